"""Lines such as `setpoint 60` on the standard input of the live commands, on loopback."""

import re
import socket
import subprocess
import sys

import pytest
from support import simple

import fewbits as fb

PATIENCE = 120


@pytest.fixture(params=[False, True], ids=["plain", "integral"])
def stored(request, tmp_path):
    design = simple(0.9, bits=3, policy="table", states=8, integral=request.param)
    design.save(tmp_path / "d.fewbits")
    return design, tmp_path / "d.fewbits"


@pytest.fixture
def peer():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as own:
        own.bind(("127.0.0.1", 0))
        own.settimeout(PATIENCE)
        yield own


def command(*words):
    return [sys.executable, "-m", "fewbits", *map(str, words)]


def test_the_sensor_takes_a_setpoint_among_its_readings(stored, peer):
    design, path = stored
    lines = "1\nsetpoint 60\n-2\nsetpoint hot\n59\nsetpoint\n61\nSetpoint: 0\n60\nsetpoint 1 2\n1\n"
    run = subprocess.run(
        command("sensor", path, "--udp", peer.getsockname()[1]),
        input=lines,
        capture_output=True,
        text=True,
        timeout=PATIENCE,
        check=True,
    )
    assert run.stderr.count("is passed over") == 3
    receiver, sender, twin = fb.Receiver(design), fb.Sender(design), fb.Receiver(design)
    for y, setpoint in [(1, None), (-2, 60), (59, None), (61, None), (60, 0), (1, None)]:
        assert receiver.receive(peer.recv(4096))
        assert twin.receive(sender.send(y, setpoint=setpoint))
        assert receiver.act(setpoint=setpoint) == twin.act(setpoint=setpoint)


def test_the_controller_takes_a_setpoint_while_it_runs(stored, peer):
    design, path = stored
    pipe, steps = subprocess.PIPE, 40
    words = command("controller", path, "--udp", 0, "--period", 5, "--steps", steps)
    with subprocess.Popen(words, stdin=pipe, stdout=pipe, stderr=pipe, text=True) as process:

        def awaited(pattern):
            return next(found for line in process.stderr if (found := re.search(pattern, line)))

        address = "127.0.0.1", int(awaited(r"Listening on UDP 127.0.0.1\D+(\d+)")[1])
        sender, x, setpoint, states = fb.Sender(design), 0.0, None, []
        for step in range(steps):
            if step == 10:  # The complaint about the second line shows that the first was read.
                print("setpoint 60\nsetpoint hot", file=process.stdin, flush=True)
                awaited("'setpoint hot' is passed over")
                setpoint = 60.0
            peer.sendto(sender.send(x, setpoint=setpoint), address)
            x = 0.9 * x + float(process.stdout.readline())
            states.append(x)
        assert process.wait(PATIENCE) == 0  # Though its input is still open.
    assert states == pytest.approx([0] * 10 + [60] * 30, abs=1)
