"""A sensor that fails gives no symbol, and in time the safe action: in C as in Python."""

import functools
import math
import subprocess
from types import SimpleNamespace

import numpy as np
import pytest
from devices import STRICT, CEnds, CReceiver, CSender, built, running, sample, words
from support import inner

import fewbits as fb
from fewbits.base.defaults import TIMEOUT
from fewbits.deploy.live.pacing import run_sensor

BAD = [math.nan, math.inf, -math.inf]
NAMES = [
    "table",
    pytest.param("table on events", marks=pytest.mark.slow),
    "vector",
    "vector on events",
]
FAILS, RETURNS, STEPS = 150, 300, 600


class FailingEnds(CEnds):
    def encode(self, y):
        symbol = int(self.ask(f"e {words(y)}")[0])
        return {-1: fb.SILENT, -2: fb.LOST}.get(symbol, symbol)


@functools.cache
def heater(name):
    """Held at 60 degrees by 27% of its power. At full power it would reach 220."""
    link = fb.Link(2, send_rate=0.3 if "events" in name else None)
    limits = {"u_min": 0, "u_max": 100}
    if "table" in name:
        noise, initial = {"std": 0.1}, {"std": 1, "mean": 60}
        plant = fb.Plant(0.95, 0.11, noise=noise, initial=initial, **limits)
        return fb.design(plant, link, fb.Cost(r=1e-3, setpoint=60), policy="table", states=16)
    noise, initial = {"std": [0.1, 0.1]}, {"std": [1, 1], "mean": [60, 60]}
    a, b = [[0.95, 0], [0.2, 0.8]], [[0.11], [0]]
    plant = fb.Plant(a, b, noise=noise, initial=initial, **limits)
    return fb.design(plant, link, fb.Cost(r=1e-3, setpoint=[60, 60]))


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    return functools.cache(lambda name: built(heater(name), tmp_path_factory.mktemp("c")))


def heated(design, act, failed=range(FAILS, RETURNS)):
    """Temperatures and actions. In the failed steps one output, not always the same, is bad."""
    (a, b, _), rng = inner(design).plant.matrices, np.random.default_rng(0)
    x, temperatures, actions = np.full(len(a), 60.0), [], []
    for step in range(STEPS):
        y = x.copy()
        if step in failed:
            y[step % len(y)] = BAD[step % 3]
        u = np.ravel(act(y))
        x = a @ x + b @ u + 0.1 * rng.normal(size=len(a))
        temperatures.append(x[0])
        actions.append(u[0])
    return np.array(temperatures), np.array(actions)


def assert_safe_and_recovered(temperatures, actions):
    assert np.abs(temperatures[100 : FAILS + 30] - 60).max() < 2
    assert temperatures[:RETURNS].max() < 63
    assert not actions[FAILS + TIMEOUT : RETURNS].any()
    assert temperatures.max() < 70
    assert np.abs(temperatures[RETURNS + 150 :] - 60).max() < 2


def linked(sender, receiver, log):
    def act(y):
        frame = sender.send(y)
        now = frame and receiver.receive(frame)
        action = receiver.act()
        log.append((frame, now, receiver.status))
        if request := receiver.reply():
            sender.receive(request)
        return action

    return act


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("in_c", ["neither", "sender", "receiver"])
def test_a_link_times_out_and_recovers(program, name, in_c):
    design, log = heater(name), []
    with running(CReceiver if in_c == "receiver" else CSender, program(name)) as end:
        sender = end if in_c == "sender" else fb.Sender(design)
        receiver = end if in_c == "receiver" else fb.Receiver(design)
        assert_safe_and_recovered(*heated(design, linked(sender, receiver, log)))
    frames, _, statuses = zip(*log, strict=True)
    assert not any(frames[FAILS:RETURNS])
    assert set(statuses[FAILS + TIMEOUT : RETURNS]) == {"timed out"}
    assert "events" in name or "in step" not in statuses[FAILS:RETURNS]
    assert log[RETURNS][1:] == (True, "in step")
    assert int.from_bytes(frames[RETURNS][25:33], "little") == RETURNS + 1


@pytest.mark.parametrize("name", NAMES)
def test_the_example_program_times_out_and_recovers(program, name):
    folder, symbols = program(name).parent, []
    sources = [folder / f for f in ("p_example.c", "p.c", f"fewbits_{name.split()[0]}.c")]
    unbuffered = folder / "unbuffered.c"
    unbuffered.write_text(
        "#include <stdio.h>\n"
        "__attribute__((constructor)) static void first(void) { setbuf(stdout, NULL); }\n"
    )
    subprocess.run(["cc", *STRICT, *sources, unbuffered, "-o", folder / "example"], check=True)
    with running(CEnds, folder / "example") as example:

        def act(y):
            symbol, action = example.ask(words(y))
            symbols.append(int(symbol))
            return float(action)

        assert_safe_and_recovered(*heated(heater(name), act))
    assert np.flatnonzero(np.array(symbols) == -2).tolist() == list(range(FAILS, RETURNS))


@pytest.mark.parametrize("name", NAMES)
def test_the_plain_ends_take_a_missing_reading_as_a_loss(program, name):
    controller = heater(name).controller()
    with running(FailingEnds, program(name)) as ends:

        def act(y):
            symbol = ends.encode(y)
            assert (symbol is fb.LOST) != np.isfinite(y).all()
            action = ends.act(symbol)
            np.testing.assert_allclose(action, controller.act(symbol), atol=1e-6)
            return action

        failed = {*range(FAILS, RETURNS), *range(RETURNS, STEPS, 7)}
        assert np.abs(heated(heater(name), act, failed)[0][100:] - 60).max() < 2


@pytest.mark.parametrize("name", NAMES[:2])
@pytest.mark.parametrize("in_c", [False, True])
def test_no_frame_is_misread_when_readings_and_frames_both_go_missing(program, name, in_c):
    design, rng, taken = heater(name), np.random.default_rng(1), 0
    ours, whole, lossy = fb.Sender(design), fb.Receiver(design), fb.Receiver(design)
    with running(CSender, program(name)) as theirs:
        for _ in range(1500):
            y = math.nan if rng.random() < 0.03 else 60 + 0.2 * rng.normal()
            own = ours.send(y)
            frame = theirs.send(y) if in_c else own
            assert len(frame or b"") == len(own or b"")
            if frame:
                assert whole.receive(frame)
                if rng.random() < 0.3 and lossy.receive(frame):
                    assert lossy._state[:2] == ours._state[:2]
                    assert lossy._state[3:9] == ours._state[3:9]
                    taken += 1
            whole.act()
            lossy.act()
    assert taken > 100


@pytest.mark.slow
@pytest.mark.parametrize("key", [None, "correct horse battery staple"])
def test_an_unstable_plant_is_taken_up_again_after_a_very_long_failure(key):
    design, rng, log = sample("cart-pole"), np.random.default_rng(0), []
    sender, (a, b, c) = fb.Sender(design, key=key), inner(design).plant.matrices
    act = linked(sender, fb.Receiver(design, key=key), log)
    for y in [[0, 0]] * 10 + [None] * 5000:
        act(y)
    x, states = np.zeros(len(a)), []
    for w in design.plant.noise.draw(rng, 1000):
        states.append(x := a @ x + b @ act(c @ x) + w)
    usual = np.median(np.abs(design.simulate(1000).states))
    assert np.median(np.abs(states[500:])) < 2.5 * usual
    assert log[5010][1:] == (True, "in step")


def test_fast_math_does_not_remove_the_check(tmp_path):
    with running(FailingEnds, built(heater("table"), tmp_path, "-O1", "-ffast-math")) as ends:
        assert [ends.encode(y) is fb.LOST for y in (*BAD, 60.0, 1e308)] == [1, 1, 1, 0, 0]


def test_what_is_no_measurement_at_all_still_raises():
    design = heater("vector")
    for y in ([math.nan], [1, 2, math.nan], "warm", [1, "x"]):
        with pytest.raises(ValueError, match="2 finite numbers"):
            fb.Sender(design).send(y)
    with pytest.raises(ValueError, match="2 finite numbers"):
        design.encoder().encode([60, math.nan])


def test_the_sensor_counts_a_failed_reading_as_a_step():
    frames, told = [], []
    link = SimpleNamespace(send=frames.append, receive=lambda _: None)
    lines = ["60", "nan", "-inf", "ovf", "a line of the log", "60.1"]
    run_sensor(fb.Sender(heater("table")), link, lines, print, told.append)
    assert [int.from_bytes(frame[25:33], "little") for frame in frames] == [1, 6]
    assert [line.partition(":")[0] for line in told] == [
        "Line 2 has no reading",
        "Line 6 has a reading again.",
    ]
