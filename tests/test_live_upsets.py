"""The live commands through garbled lines, a drifting clock, a signal and a restart."""

import io
import itertools
import json
import shutil
import signal
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from support import DATA

import fewbits as fb
from fewbits.deploy.live import pacing, transports

ONE_WAY = DATA / "one-way-format-1.fewbits"
STATES = DATA / "state-format-1"


class Wire:
    """Stands in for a UDP port. `receive` is what the test gives."""

    name, down, stamp = "a wire", False, transports.Stamp()

    def __init__(self, monkeypatch, receive=lambda _: None):
        self.frames, self.receive, self.close = [], receive, lambda: None
        self.send = self.frames.append
        monkeypatch.setattr(transports, "Udp", lambda *_: self)


def frames_for(readings):
    return [frame for frame in map(fb.Sender(fb.load(ONE_WAY)).send, readings) if frame]


@pytest.mark.parametrize("junk", [b"1.5 2.5", b"1.\xff5", b"@#! x", b"-", b"sensor timed out"])
def test_a_garbled_line_is_a_step_with_no_reading(junk, fewbits, monkeypatch):
    wire, readings = Wire(monkeypatch), [3.0, -4.0] * 10
    lines = [str(y).encode() for y in readings]
    lines[7], readings[7] = junk, None
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"\n".join(lines))))
    monkeypatch.setattr(pacing, "time", SimpleNamespace(perf_counter=lambda: 0.0))
    assert "Line 8 has no reading" in fewbits("sensor", ONE_WAY)[2]
    assert wire.frames == frames_for(readings)


@pytest.mark.parametrize("seed", range(6))
def test_debug_text_between_readings_in_real_time_is_no_step(seed, monkeypatch):
    rng, now, told = np.random.default_rng([18, seed]), [0.0], []
    readings = [None if step > 3 and rng.random() < 0.15 else 3.0 for step in range(100)]

    def lines():
        for step, y in enumerate(readings):
            now[0] = step + rng.uniform(0, 0.1)
            yield from ["reading the ADC", "OK"][: rng.integers(3) * (step > 1)]
            yield "3.0 3.0" if y is None else str(y)
            now[0] += rng.uniform(0, 0.8)
            yield from ["free heap: 1234"][: rng.integers(2) * (step > 1)]

    wire = Wire(monkeypatch)
    monkeypatch.setattr(pacing, "time", SimpleNamespace(perf_counter=lambda: now[0]))
    pacing.run_sensor(fb.Sender(fb.load(ONE_WAY)), wire, lines(), print, told.append, dt=1.0)
    assert wire.frames == frames_for(readings)
    assert sum("is no step" in line for line in told) == 1
    assert len(told) <= 3 + 2 * readings.count(None)


@pytest.mark.parametrize("pace", [0.99, 1.01])
@pytest.mark.parametrize("gap", [1, 5, 20])
@pytest.mark.parametrize("age", [None, 0.2])
def test_the_controller_keeps_the_pace_of_a_drifting_sensor(pace, gap, age, monkeypatch):
    """The receiver stands for one that dates frames by their count of steps."""
    now, steps, acted = [0.0], iter(range(0, 10**6, gap)), []
    due = [next(steps)]

    def receive(seconds):
        if (arrival := 0.3 + pace * due[0]) > now[0] + seconds:
            now[0] += seconds + 1e-9
            return None
        now[0], frame, due[0] = arrival, due[0].to_bytes(2, "little"), next(steps)
        return frame

    receiver = SimpleNamespace(
        receive=lambda frame, **_: int.from_bytes(frame, "little") >= len(acted),
        act=lambda: acted.append(now[0]),
        reply=lambda: None,
        status="in step",
        complaint=None,
    )
    link = SimpleNamespace(receive=receive, stamp=transports.Stamp(age=age))
    monkeypatch.setattr(pacing, "time", SimpleNamespace(perf_counter=lambda: now[0]))
    list(
        itertools.islice(
            pacing.run_controller(receiver, link, 1, gap > 1, lambda: None, print, 1), 1000
        )
    )
    lags = np.array(acted) - 0.3 - pace * np.arange(1000)
    assert np.abs(lags).max() < 0.35
    assert np.abs(lags[200::gap]).max() < 1e-6  # Each frame is acted on as it comes.


def fed(monkeypatch, frames, then=lambda: None):
    """A wire that brings a frame whenever the controller waits for one."""
    frames = iter(frames)
    return Wire(monkeypatch, lambda _: next(frames, None) or then())


def test_a_loop_that_has_lost_track_says_so(fewbits, monkeypatch):
    rng = np.random.default_rng(0)
    fed(monkeypatch, frames_for(rng.choice([-300.0, 300.0], 400)))
    _, out, err = fewbits("controller", ONE_WAY, "--period 600 --json --steps 100")
    assert json.loads(out.splitlines()[-1])["status"] == "lost track"
    assert err.splitlines()[-1].startswith("Lost track: ")


def test_ctrl_c_ends_with_the_safe_action(fewbits, monkeypatch):
    fed(monkeypatch, frames_for([3.0] * 3), then=lambda: signal.raise_signal(signal.SIGINT))
    usual = signal.getsignal(signal.SIGTERM)
    code, out, _ = fewbits("controller", ONE_WAY, "--period 600 --json --safe-action 0.25")
    assert (code, json.loads(out.splitlines()[-1])) == (130, {"action": 0.25, "status": "stopped"})
    assert signal.getsignal(signal.SIGTERM) == usual


@pytest.fixture(params=["one-way", "acknowledged"])
def kept(request, tmp_path):
    """A stored design with integral action, and a copy of a state file of format 1 for it."""
    state = shutil.copy(STATES / f"{request.param}.json", tmp_path / "state.json")
    return STATES / f"{request.param}.fewbits", state


def test_a_state_file_brings_back_the_setpoint_and_the_load(kept, fewbits, monkeypatch):
    (loop, state), wire = kept, Wire(monkeypatch)
    before = state.read_text()
    code, _, err = fewbits("controller", loop, "--period 0.001 --steps 2 --state", state)
    assert (code, "with the setpoint 5.0" in err, wire.frames) == (0, True, [])
    old, new = (json.loads(text)["learnt"] for text in (before, state.read_text()))
    assert (new["setpoint"], new["load"]) == ([5.0], pytest.approx(old["load"]))
    assert old["load"][0] != 0


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda text: text[:40], "cut short"),
        (lambda text: "", "cut short"),
        (lambda text: "[1]", "not a controller's state file"),
        (lambda text: text.replace("5.0", "6.0"), "checksum"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "Upgrade"),
        (lambda text: (STATES / "acknowledged.json").read_text(), "another design"),
    ],
)
def test_a_state_file_that_cannot_be_used_is_refused_and_left(change, cause, fewbits, write):
    text = change((STATES / "one-way.json").read_text())
    state = write("state.json", text)
    command = "controller", STATES / "one-way.fewbits", "--udp 0 --period 1 --steps 1 --state"
    code, out, err = fewbits(*command, state)
    assert (code, out, cause in err, state.read_text()) == (2, "", True, text)


def test_the_state_is_written_while_the_controller_runs(fewbits, monkeypatch, tmp_path):
    loop, state, seen = STATES / "one-way.fewbits", tmp_path / "state.json", []
    sender, now = fb.Sender(fb.load(loop)), itertools.count(step=4.0)

    def receive(_):
        seen.append(json.loads(state.read_text())["learnt"]["load"][0])
        return sender.send(1.0)

    Wire(monkeypatch, receive)
    clock = SimpleNamespace(perf_counter=lambda: next(now))
    monkeypatch.setattr("fewbits.deploy.live.state_file.time", clock)
    assert fewbits("controller", loop, "--period 600 --steps 12 --state", state)[0] == 0
    assert len(set(seen)) == 4  # At the start, and after each third step.
    assert [path.name for path in tmp_path.iterdir()] == ["state.json"]


def test_a_state_file_that_cannot_be_written_is_refused_at_the_start(fewbits, tmp_path):
    flags = "--udp 0 --period 1 --steps 1 --state"
    code, out, _ = fewbits("controller", ONE_WAY, flags, tmp_path / "none" / "state.json")
    assert (code, out) == (2, "")
