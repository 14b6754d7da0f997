"""When the controller acts, on a clock of the test's own; and the commands on a one-way link."""

import functools
import io
import itertools
import json
import socket
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from devices import sample

import fewbits as fb
from fewbits.deploy.live import pacing, transports

READINGS = [0.3, -2.5, 0.1, 3.0, -0.2, 0.0, -4.0, 0.4, 2.0, -1.0, 5.0, 0.2]


@functools.cache
def small(**link):
    return fb.design(fb.Plant(1.05, noise="normal", dt=1.0), fb.Link(payload=1, **link))


def sent(design, readings):
    """Each step that has a frame, with it."""
    frames = map(fb.Sender(design).send, readings)
    return [(step, frame) for step, frame in enumerate(frames) if frame]


@pytest.fixture
def paced(monkeypatch):
    """Runs a controller with a period of 1 on (time, frame) pairs. Returns times and remarks."""

    def run(design, arrivals, steps, gappy=True):
        clock, waiting, told = [0.0], sorted(arrivals), []

        def receive(seconds):
            if waiting and waiting[0][0] <= clock[0] + seconds:
                clock[0] = max(clock[0], waiting[0][0])
                return waiting.pop(0)[1]
            clock[0] += seconds + 1e-12
            return None

        monkeypatch.setattr(pacing, "time", SimpleNamespace(perf_counter=lambda: clock[0]))
        link = SimpleNamespace(receive=receive, send=told.append, stamp=transports.Stamp())
        actions = pacing.run_controller(
            fb.Receiver(design), link, 1.0, gappy, lambda: None, told.append
        )
        return np.array([clock[0] for _ in itertools.islice(actions, steps)]), told

    return run


def test_silence_is_acted_on_about_when_a_frame_would_have_come(paced):
    design = small(send_rate=0.3)
    frames = dict(sent(design, [9.0, *READINGS * 4]))
    first = min(frames)
    times, told = paced(design, [(0.5 + step - first, f) for step, f in frames.items()], 40)
    expected = [0.5 + step + 0.1 * (step + first not in frames) for step in range(40)]
    np.testing.assert_allclose(times, expected, atol=1e-9)
    assert len(frames) < 40
    assert told == ["In step with the sensor."]


@pytest.mark.parametrize(
    ("junk", "remark"), [(b"\xff\xfe\x00", "Refused: "), (b"T = 21.5\r\n", "Text between")]
)
def test_what_is_no_frame_does_not_slow_the_clock(paced, junk, remark):
    times, told = paced(small(send_rate=0.3), [(0.2 + step, junk) for step in range(30)], 30)
    np.testing.assert_allclose(np.diff(times), 1.0)
    assert told[0].startswith(remark)


def test_the_controller_follows_a_slower_sensor(paced):
    design = small(send_rate=0.3)
    frames = sent(design, [9.0, *READINGS * 30])
    times, _ = paced(design, [(0.5 + 1.01 * (s - frames[0][0]), f) for s, f in frames], 300)
    assert np.abs(times - 0.5 - 1.01 * np.arange(300)).max() < 0.5


def test_a_late_frame_is_called_late(paced):
    frames = sent(small(), READINGS)
    arrivals = [(0.5 + step + 0.7 * (step == 6), frame) for step, frame in frames]
    times, told = paced(small(), arrivals, 12, gappy=False)
    np.testing.assert_allclose(times, 0.5 + np.arange(12) + 0.5 * (np.arange(12) == 6))
    assert [line.partition(":")[0] for line in told[1:]] == ["Late"]


def test_debug_text_brings_no_advice_and_no_request():
    receiver = fb.Receiver(sample("plain"))
    for text in (b"Booting...\r\n", "21.5 °C\n".encode(), b"123456789", b"."):
        assert not receiver.receive(text)
        assert (receiver.complaint, receiver.reply()) == (None, None)
    assert not receiver.receive(b"\x30\x00\xff")
    assert "later version" in receiver.complaint


@pytest.mark.parametrize("link", [{}, {"send_rate": 0.3}], ids=["every step", "send rate"])
def test_the_commands_run_a_one_way_design_over_udp(link, fewbits, monkeypatch):
    flags = "--a 1.05 --payload 1" + " --send-rate 0.3" * bool(link)
    frames = sent(small(**link), READINGS)
    lines = "".join(f"{y}\n" for y in READINGS).encode()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(lines)))
    with socket.socket(type=socket.SOCK_DGRAM) as wire:
        wire.bind(("127.0.0.1", 0))
        wire.settimeout(30)
        assert fewbits("sensor", flags, "--udp", wire.getsockname()[1])[0] == 0
        heard = {step: wire.recv(99) for step, _ in frames}
        assert heard == dict(frames)

        class Fed(transports.Udp):
            """Each step's frame is sent as the controller begins to wait for it."""

            steps = itertools.count()

            def receive(self, seconds):
                if frame := heard.get(next(self.steps)):
                    wire.sendto(frame, self._socket.getsockname())
                    return super().receive(30)
                pacing.time.sleep(seconds + 0.001)
                return None

        monkeypatch.setattr(transports, "Udp", Fed)
        # The clock stands still but for silence, so a loaded machine misses no step.
        clock = [0.0]
        monkeypatch.setattr(
            pacing,
            "time",
            SimpleNamespace(perf_counter=lambda: sum(clock), sleep=clock.append),
        )
        code, out, err = fewbits("controller", flags, "--udp 0 --period 1 --json --steps 12")
    receiver, expected = fb.Receiver(small(**link)), []
    for step in range(12):
        if step in heard:
            receiver.receive(heard[step])
        expected.append({"action": receiver.act(), "status": receiver.status})
    assert (code, "Refused" in err, "Late" in err) == (0, False, False)
    assert list(map(json.loads, out.splitlines())) == expected
    assert expected[-1]["status"] == "in step"


@pytest.mark.parametrize(("link", "spike"), [({}, 0.6), ({"send_rate": 0.3}, 0.3)])
def test_a_dated_frame_that_just_misses_its_step_adds_none(link, spike, monkeypatch):
    design, clock = small(**link), [0.0]
    frames = sent(design, [9.0, *READINGS * 5])
    ages = [0.2 + spike * (index == 5) for index in range(len(frames))]
    waiting = [(s - frames[0][0] + age, age, f) for (s, f), age in zip(frames, ages, strict=True)]

    def receive(seconds):
        if waiting[0][0] > clock[0] + seconds:
            clock[0] += seconds + 1e-12
            return None
        clock[0], age, frame = waiting.pop(0)
        carrier.stamp = transports.Stamp(age=age)
        return frame

    carrier = SimpleNamespace(receive=receive)
    monkeypatch.setattr(pacing, "time", SimpleNamespace(perf_counter=lambda: clock[0]))
    actions = pacing.run_controller(
        fb.Receiver(design), carrier, 1.0, bool(link), lambda: None, print, 1.0
    )
    assert frames[5][0] - frames[0][0] < 35
    assert [int(clock[0]) for _ in itertools.islice(actions, 40)] == list(range(40))
