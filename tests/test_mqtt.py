"""The live link through a mosquitto that each test starts on loopback."""

import base64
import getpass
import io
import json
import os
import queue
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, closing
from datetime import UTC, datetime

import pytest
from support import DATA

import fewbits as fb
from fewbits.deploy.live import mqtt, pacing
from fewbits.deploy.live.broker import PASSWORD_VARIABLE, Broker, read_broker
from fewbits.deploy.live.dating import Timing
from fewbits.deploy.live.transports import Stamp
from fewbits.deploy.live.uplinks import Uplink, is_json, read_uplink

#: Seconds. Only a test that fails waits so long.
PATIENCE = 60
LOOP = "--a 1.05 --payload 1"
ANY_FRAME = mqtt.Listening(Timing(period=10 * PATIENCE))


def program(name):
    found = shutil.which(name, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    return found or pytest.skip(f"{name} is not installed")


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


class Mosquitto:
    def __init__(self, folder, stack):
        self.program, self.file, self.stack = program("mosquitto"), folder / "broker.conf", stack
        self.process, self.told = None, []
        with socket.socket() as free:
            free.bind(("127.0.0.1", 0))
            self.port = free.getsockname()[1]
        stack.callback(self.stop)

    def start(self, *settings):
        # As root it would become another user, who cannot read the test's files.
        lines = [f"user {getpass.getuser()}", f"listener {self.port} 127.0.0.1"]
        self.file.write_text("\n".join([*lines, *(settings or ["allow_anonymous true"]), ""]))
        self.process = subprocess.Popen([self.program, "-c", self.file], stderr=subprocess.DEVNULL)
        until(self.is_up)

    def is_up(self):
        assert self.process.poll() is None
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def stop(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def url(self, topic="up", start="mqtt://"):
        return f"{start}127.0.0.1:{self.port}/{topic}"

    def end(self, listening=None, topic="up"):
        link = mqtt.Mqtt(read_broker(self.url(topic)), listening, self.told.append)
        return self.stack.enter_context(closing(link))

    def retain(self, topic, message):
        self.end()._client.publish(topic, message, qos=1, retain=True).wait_for_publish(PATIENCE)


@pytest.fixture
def broker(tmp_path, monkeypatch):
    pytest.importorskip("paho.mqtt")
    monkeypatch.delenv(PASSWORD_VARIABLE, raising=False)
    with ExitStack() as stack:
        yield Mosquitto(tmp_path, stack)


def dated(age):
    return datetime.fromtimestamp(time.time() - age, UTC).strftime("%Y-%m-%dT%H:%M:%S.%f123Z")


def things_stack(frame, counter, age=0.0, port=1):
    uplink = {"f_port": port, "frm_payload": base64.b64encode(frame).decode()}
    uplink |= {"received_at": dated(age), "session_key_id": "AXBS"}
    uplink |= {"f_cnt": counter} if counter else {}
    return json.dumps({"end_device_ids": {"device_id": "d"}, "uplink_message": uplink}).encode()


def chirpstack(frame, counter, age=0.0, port=1):
    event = {"time": dated(age).replace("Z", "+00:00"), "devAddr": "00189440", "fCnt": counter}
    return json.dumps(event | {"fPort": port, "data": base64.b64encode(frame).decode()}).encode()


def test_an_uplink_was_sent_its_airtime_before_it_was_received():
    uplink = {"f_port": 2, "frm_payload": "ew==", "consumed_airtime": "1.5s"}
    event = {"received_at": "1970-01-01T00:01:00.250000000Z", "uplink_message": uplink}
    assert read_uplink(json.dumps(event).encode())[:4] == (b"{", None, 2, 58.75)
    assert not is_json(b"{}")


@pytest.mark.parametrize(
    "change",
    [{"data": "*"}, {"data": 3}, {"fCnt": -1}, {"fCnt": "x"}, {"time": "noon"}, {"time": 3}],
)
def test_a_broken_uplink_is_none(change):
    good = chirpstack(b"a", 1)
    assert read_uplink(json.dumps(json.loads(good) | change).encode()) is None
    for message in (good[:-1], b'{"uplink_message": 1}', b'{"join_accept": {}}', b'{"a":' * 10**5):
        assert read_uplink(message) is None


@pytest.mark.parametrize(
    ("counter", "sent", "session", "new"),
    [
        (51, 101, "a", True),
        (50, 103, "a", False),  # Sent again.
        (49, 99, "a", False),  # Overtaken.
        (0, 101, "a", True),  # The device has restarted.
        (0, 101, "b", True),  # It has joined again.
        (49, None, "a", False),
        (0, None, "a", True),
    ],
)
def test_which_uplinks_are_new(counter, sent, session, new):
    assert Uplink(b"x", counter, 1, sent, session).follows(Uplink(b"x", 50, 1, 100, "a")) == new


def test_a_counter_dates_frames_only_if_every_step_has_one():
    assert pacing._dates(Stamp(7, 3.0), 2.0, 60.0, True) == {"age": 90.0}
    assert pacing._dates(Stamp(7, None), 2.0, 60.0, False) == {"step": 7}
    assert pacing._dates(Stamp(7, 3.0), 2.0, None, True) == {}


def test_a_user_and_a_topic_may_hold_an_at_sign():
    found = read_broker("mqtts://app@ttn@localhost/v3/app@ttn/devices/d/up")
    assert (found.user, found.host, found.port) == ("app@ttn", "localhost", 8883)
    assert found.topic == "v3/app@ttn/devices/d/up"


@pytest.mark.parametrize(
    ("flags", "cure"),
    [
        ("--mqtt-actions u", "no default"),
        ("--mqtt localhost", "HOST[:PORT]/TOPIC"),
        ("--mqtt {url}/#", "no + or #"),
        ("--mqtt {url} --udp 0", "Keep one"),
        ("--mqtt {url} --mqtt-actions up", "its own"),
        ("--mqtt {url} --mqtt-ca ca.pem", "mqtts://"),
        ("--mqtt mqtt://me:secret@{place}", "--mqtt-password-file"),
        ("--mqtt mqtts://{place} --mqtt-ca none.pem", "--mqtt-ca"),
        ("--mqtt {url}", "cannot be reached"),
    ],
)
def test_wrong_flags(flags, cure, fewbits):
    pytest.importorskip("paho.mqtt")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        place = f"127.0.0.1:{deaf.getsockname()[1]}/up"
        flags = flags.format(url=f"mqtt://{place}", place=place)
        code, _, err = fewbits("controller", LOOP, "--period 1 --steps 1", flags)
    assert (code, cure in err, "secret" in err) == (2, True, False)


def test_beyond_loopback_it_needs_tls(broker, fewbits, monkeypatch):
    broker.start()
    monkeypatch.setattr(Broker, "is_local", False)
    command = "controller", LOOP, "--period 0.01 --steps 1 --mqtt", broker.url()
    assert "Use mqtts://" in fewbits(*command)[2]
    assert fewbits(*command, "--insecure")[0] == 0


@pytest.mark.parametrize("server", [things_stack, chirpstack])
def test_only_fresh_uplinks_are_taken(broker, server):
    broker.start()
    broker.retain("up", server(b"retained", 9))
    controller, network = (
        broker.end(mqtt.Listening(Timing(500), port=1, counted=True)),
        broker.end(),
    )
    for message in (
        server(b"first", 1, age=200),
        server(b"repeat", 1),
        server(b"stale", 2, age=2000),
        server(b"battery", 2, port=9),
        server(b"", 3),
        b'{"join_accept": {"session_key_id": "AXBS"}}',
        server(b"second", 5, age=100),
        server(b"overtaken", 4, age=200),
        b"{",
    ):
        network.send(message)
    for frame, counter, age in ((b"first", 1, 200), (b"second", 5, 100)):
        assert controller.receive(PATIENCE) == frame
        assert controller.stamp == (counter, pytest.approx(age, abs=PATIENCE))
    assert (controller.receive(PATIENCE), controller.stamp) == (b"{", Stamp())
    assert [line.split()[1] for line in broker.told] == ["retained", "stale", "that"]


def test_a_loop_outlives_a_restart_of_the_broker(broker):
    broker.start()
    design = fb.design(fb.Plant(1.2, noise="normal"), fb.Link(1), states=8)
    sender, receiver = fb.Sender(design), fb.Receiver(design, timeout=5)
    ends = sensor, controller = broker.end(), broker.end(ANY_FRAME)

    def step():
        sensor.send(sender.send(0.3))
        if not controller.down:
            receiver.receive(controller.receive(PATIENCE))
        receiver.act()
        if request := receiver.reply():
            controller.send(request)
            sender.receive(sensor.receive(PATIENCE))
        return receiver.status

    assert {step() for _ in range(5)} == {"in step"}
    broker.stop()
    until(lambda: all(end.down for end in ends))
    assert [step() for _ in range(30)][-1] == "timed out"
    broker.start()
    until(lambda: not any(end.down for end in ends))
    assert [step() for _ in range(3)] == ["timed out", "in step", "in step"]
    assert ["is gone" in line for line in broker.told] == [True, True, False, False]


def test_the_sensor_publishes(broker, fewbits, monkeypatch):
    broker.start()
    controller = broker.end(ANY_FRAME)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"1\n-2\n0.5\n3\n")))
    assert fewbits("sensor", LOOP, "--mqtt", broker.url())[0] == 0
    sender = fb.Sender(fb.design(fb.Plant(1.05, noise="normal"), fb.Link(payload=1)))
    for y in (1, -2, 0.5, 3):
        assert controller.receive(PATIENCE) == sender.send(y)


def test_the_controller_takes_uplinks_and_setpoints_and_publishes(
    broker, fewbits, write, monkeypatch
):
    broker.start()
    broker.retain("aim", "2.5")
    loop = write("loop.toml", '[plant]\na = 1.05\nnoise = "normal"\ndt = 600\n[link]\npayload = 1')
    design, aims = fb.load(loop), queue.Queue()
    frames = [fb.Sender(design).send(y) for y in (1, -2, 0.5)]
    actuator, network = broker.end(ANY_FRAME, "u"), broker.end()
    ages, real = iter([0, 900, 0, 0]), pacing.setpoints

    def setpoints(*given):  # The uplinks come once the retained setpoint has been read.
        latest = real(*given)
        until(lambda: (aim := latest()) and not aims.put(aim))
        for counter, frame in enumerate([frames[0], frames[1], frames[1], frames[2]]):
            network.send(things_stack(frame, counter, next(ages)))
        return lambda: aims.queue[0]

    monkeypatch.setattr(pacing, "setpoints", setpoints)
    flags = "--steps 3 --mqtt-actions u --mqtt-setpoints aim --mqtt"
    code, out, err = fewbits("controller", loop, flags, broker.url())
    assert "only if the sensor is given it too" in err
    receiver, expected = fb.Receiver(design), []
    for frame in frames:
        receiver.receive(frame, age=0)
        expected.append(repr(receiver.act(setpoint=2.5)))
    assert (code, aims.get_nowait(), out.split()) == (0, [2.5], expected)
    assert "Late: " in err
    assert [actuator.receive(PATIENCE).decode() for _ in frames] == expected


@pytest.mark.slow
def test_the_command_outlives_a_restart_of_the_broker(broker, tmp_path):
    broker.start()
    words = f"-m fewbits controller {LOOP} --period 0.05 --steps 6000 --mqtt {broker.url()}"
    log = tmp_path / "log"
    with log.open("w") as errors:
        quiet = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL}
        process = subprocess.Popen([sys.executable, *words.split()], stderr=errors, **quiet)
    broker.stack.callback(process.wait)
    broker.stack.callback(process.kill)
    sensor = broker.end()
    sender = fb.Sender(fb.design(fb.Plant(1.05, noise="normal"), fb.Link(payload=1)))

    def in_step_after(text):
        sensor.send(sender.send(0.1))
        time.sleep(0.04)
        return "In step" in log.read_text().partition(text)[2]

    until(lambda: in_step_after("Listening"))
    broker.stop()
    until(lambda: "Timed out" in log.read_text().partition("is gone")[2])
    broker.start()
    until(lambda: in_step_after("is back"))


def test_tls_and_a_password(broker, fewbits, tmp_path, write, monkeypatch):
    cert, key, users = tmp_path / "cert.pem", tmp_path / "key.pem", tmp_path / "users"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=test"
    request += " -addext subjectAltName=IP:127.0.0.1"
    for command in (
        [program("openssl"), *request.split(), "-keyout", key, "-out", cert],
        [program("mosquitto_passwd"), "-b", "-c", users, "app@ttn", "right"],
    ):
        subprocess.run(command, check=True, capture_output=True)
    files = [f"cafile {cert}", f"certfile {cert}", f"keyfile {key}", f"password_file {users}"]
    broker.start(*files, "require_certificate true")
    own = write("own.pem", cert.read_text() + key.read_text())

    def run(*flags):
        url = broker.url(start="mqtts://app@ttn@")
        return fewbits("controller", LOOP, "--period 0.01 --steps 1 --mqtt", url, *flags)

    trusting = "--mqtt-ca", cert, "--mqtt-cert", own
    assert "is not trusted" in run()[2]
    monkeypatch.setenv(PASSWORD_VARIABLE, "wrong")
    assert "refuses the login" in run(*trusting)[2]
    assert run(*trusting, "--mqtt-password-file", write("password", "right\n"))[0] == 0
    monkeypatch.setenv(PASSWORD_VARIABLE, "right")
    assert run(*trusting)[0] == 0


def test_a_huge_message_is_ignored(broker):
    broker.start()
    controller, network = broker.end(ANY_FRAME._replace(setpoints="aim")), broker.end()
    network.publish("aim", "1" * 100_000)
    network.publish("aim", "2")
    network.send(b"x" * 100_000)
    network.send(b"x")
    assert (controller.receive(PATIENCE), next(controller.setpoints())) == (b"x", "setpoint 2")
    assert ["too large" in line for line in broker.told] == [True]


def test_a_last_message_is_confirmed_only_by_a_broker(broker, monkeypatch):
    broker.start()
    actuator, controller = broker.end(ANY_FRAME, "u"), broker.end(ANY_FRAME)
    assert controller.deliver("u", "0.0")
    assert actuator.receive(PATIENCE) == b"0.0"
    broker.stop()
    until(lambda: controller.down)
    monkeypatch.setattr(mqtt, "_FAREWELL", 0.05)
    assert not controller.deliver("u", "0.0")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["SIGTERM", "SIGINT"])
def test_a_stopped_controller_publishes_its_safe_action(name, broker, tmp_path):
    broker.start()
    actuator, sensor, state = broker.end(ANY_FRAME, "u"), broker.end(), tmp_path / "state.json"
    loop = DATA / "one-way-format-1.fewbits"
    words = f"--period 600 --safe-action 0.25 --mqtt-actions u --mqtt {broker.url()} --state"
    command = [sys.executable, "-m", "fewbits", "controller", loop, *words.split(), state]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    process = broker.stack.enter_context(subprocess.Popen(command, text=True, **pipes))
    broker.stack.callback(process.kill)
    next(line for line in process.stderr if "Listening" in line)
    sensor.send(fb.Sender(fb.load(loop)).send(3.0))
    assert float(actuator.receive(PATIENCE)) < 0
    # The complaint about the second line shows that the first was read.
    print("setpoint 1.5\nsetpoint hot", file=process.stdin, flush=True)
    next(line for line in process.stderr if "passed over" in line)
    process.send_signal(getattr(signal, name))
    out, err = process.communicate(timeout=PATIENCE)
    assert (actuator.receive(PATIENCE), out.split()[1:]) == (b"0.25", ["0.25"])
    assert (process.returncode, err) == (
        130 if name == "SIGINT" else -signal.SIGTERM,
        "Stopped: the action is the safe one.\n",
    )
    assert json.loads(state.read_text())["learnt"]["setpoint"] == [1.5]
