import json
import os
import runpy
import select
import subprocess
import sys

import numpy as np
import pytest
from devices import SANITIZED, CReceiver, CSender, built, running, sample
from network import across, faultless, faulty, traced
from support import DATA, ROOT, inner, simple

import fewbits as fb
from fewbits.deploy.live import frames, transports

KEY = "correct horse battery staple"
NAMES = ["plain", "triggered", "cart-pole", "silent"]


def ends(name, key=None, **receiver):
    return fb.Sender(sample(name), key=key), fb.Receiver(sample(name), key=key, **receiver)


def usual(states):
    return np.median(np.abs(states))


def assert_in_step(sender, receiver, y):
    for _ in range(2):  # The first action may make up for missed ones.
        while (frame := sender.send(y)) is None:
            receiver.act()
        assert receiver.receive(frame)
        action = receiver.act()
    np.testing.assert_allclose(action, sender._state.action, rtol=1e-9, atol=1e-12)


def test_without_faults_the_actions_are_the_controllers():
    design, (sender, receiver) = sample("triggered"), ends("triggered")
    encoder, controller, sizes = design.encoder(), design.controller(), set()
    for y in np.random.default_rng(0).normal(size=600):
        if frame := sender.send(y):
            assert receiver.receive(frame)
            sizes.add(len(frame))
        assert receiver.act() == controller.act(encoder.encode(y))
    assert sizes == {15, 62}


@pytest.mark.parametrize("key", [None, KEY])
@pytest.mark.parametrize("name", NAMES)
def test_seeded_faults_a_long_gap_and_restarts(name, key):
    design, (sender, receiver), fate = sample(name), ends(name, key), faulty(1)
    fresh = ends(name, key)
    restarts = {700: lambda _, r: (fresh[0], r), 1100: lambda s, _: (s, fresh[1])}
    states = across(
        design,
        sender,
        receiver,
        2000,
        lambda t, f: [] if 300 < t < 330 else fate(t, f),
        restarts=restarts,
    )
    assert usual(states[1500:]) < 2.5 * usual(design.simulate(1000).states)
    assert np.abs(states).max() < 1e6
    for _ in range(3):  # Whatever the last frames met, three good ones mend it.
        fresh[1].receive(
            fresh[0].send(design.plant.c * 0 if inner(design).plant.scalar else [0, 0]) or b""
        )
        fresh[1].act()
        fresh[0].receive(fresh[1].reply() or b"")
    assert_in_step(*fresh, 0.0 if inner(design).plant.scalar else [0, 0])


def test_a_one_way_link_finds_its_way_back():
    sender, receiver = ends("plain")
    restart = {500: lambda s, _: (s, ends("plain")[1])}
    states = across(
        sample("plain"),
        sender,
        receiver,
        900,
        lambda t, f: [(0, f)] * (not 100 < t < 160),
        back=False,
        restarts=restart,
    )
    assert usual(states[350:500]) < 2 > usual(states[700:])


def test_the_counter_wraps():
    sender, receiver = ends("plain")
    sender._context, sender._key_every = sender._context._replace(step=65_520), 0
    counters = []
    for y in np.random.default_rng(0).normal(size=20):
        frame = sender.send(y)
        counter = int.from_bytes(frame[1:3], "little") if len(frame) == 9 else None
        if counter != 1:
            assert receiver.receive(frame)
            counters.append(counter)
        action = receiver.act()
        assert receiver.status == ("coasting" if counter == 1 else "in step")
        assert counter in (1, 2) or action == sender._state.action
    assert counters[-6:-2] == [65534, 65535, 0, 2]


@pytest.mark.slow
@pytest.mark.parametrize("source", ["independent", "sigfox"])
def test_no_acknowledgements_cost_half_as_much_again_at_most(source):
    path = ROOT.parent / "shared" / "data" / "sigfox_delivery.csv"
    if source == "sigfox" and not path.exists():
        pytest.skip("the measured Sigfox trace is not distributed with the project")
    trace = (
        fb.Link(1, trace=path).trace
        if source == "sigfox"
        else np.random.default_rng(0).random(1600) > 0.15
    )
    ideal = simple(trace=trace).evaluate(tolerance=0.01).average_cost
    states = across(sample("plain"), *ends("plain"), 160_000, traced(trace), back=False)
    assert np.mean(states**2) < 1.5 * ideal


def test_a_time_out_gives_the_safe_action_and_ends():
    sender, receiver = ends("plain", timeout=5, safe_action=0.25)
    assert (receiver.act(), receiver.status) == (0.25, "timed out")
    receiver.receive(sender.send(1.0))
    seen = [(receiver.act() == 0.25, receiver.status) for _ in range(6)]
    assert seen == [(False, "in step")] + [(False, "coasting")] * 4 + [(True, "timed out")]
    receiver.receive(sender.send(1.0))
    assert_in_step(sender, receiver, 0.5)


def test_different_designs_refuse_each_other():
    sender, receiver = ends("plain")[0], ends("triggered")[1]
    assert not receiver.receive(sender.send(1.0))
    assert "different design" in receiver.complaint
    with pytest.raises(ValueError, match="different design"):
        sender.receive(receiver.reply())


def test_forged_and_replayed_frames_are_dropped_across_restarts():
    design, (sender, receiver), recorded, requests = sample("plain"), ends("plain", KEY), [], []
    take = sender.receive
    sender.receive = lambda request: (requests.append(request), take(request))
    across(design, sender, receiver, 300, lambda t, f: recorded.append(f) or [(0, f)])
    forger = fb.Sender(design, key=KEY[::-1])
    for victim in (receiver, ends("plain", KEY)[1]):
        for frame in recorded + [forger.send(1.0) for _ in range(5)]:
            assert not victim.receive(frame)
        assert victim._state is None or victim._context.step == 300
    restarted = ends("plain", KEY)[0]
    across(design, restarted, receiver, 10, faultless)
    assert not any(map(receiver.receive, recorded))
    for request in requests:
        restarted.receive(request)
    assert_in_step(restarted, receiver, 0.0)
    with pytest.raises(ValueError, match="16 bytes"):
        fb.Sender(design, key="short")


def mangled(rng, good, framing):
    """Noise, a damaged frame, or nonsense under a valid tag."""
    frame = bytearray(good[rng.integers(len(good))])
    kind = rng.integers(4)
    if kind == 0:
        return rng.bytes(rng.integers(80))
    if kind == 1:
        return bytes(frame[: rng.integers(len(frame))] + rng.bytes(rng.integers(3)))
    for _ in range(rng.integers(1, 6)):
        frame[rng.integers(len(frame))] ^= rng.integers(1, 256)
    return bytes(frame) if kind == 2 else bytes(frame[:-4]) + framing._tag(bytes(frame[:-4]))


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_the_parsers_agree_and_survive_any_bytes(name, tmp_path):
    design, (sender, receiver), rng, good = sample(name), ends(name), np.random.default_rng(0), []
    across(design, sender, ends(name)[1], 40, lambda t, f: good.append(f) or [])
    with running(CReceiver, built(design, tmp_path, "-O1", *SANITIZED)) as in_c:
        for count in range(2500):
            frame = (
                good[count // 50 % len(good)]
                if count % 50 == 0
                else mangled(rng, good, sender._framing)
            )
            assert receiver.receive(frame) == in_c.receive(frame)
            ours, theirs = receiver.act(), in_c.act()
            assert np.isfinite([np.ravel(ours), theirs]).all()
            assert not inner(design).plant.scalar or ours == theirs[0]


@pytest.mark.slow
@pytest.mark.parametrize("key", [None, KEY])
@pytest.mark.parametrize("name", ["triggered", "cart-pole"])
def test_a_device_talks_to_python_and_back(name, key, tmp_path):
    design = sample(name)
    command = [built(sample(name), tmp_path, "-O1", *SANITIZED), *filter(None, [key])]
    expected = across(design, *ends(name, key), 1000, faultless)
    for kind in (CSender, CReceiver):
        with running(kind, *command) as in_c:
            pair, fate = ends(name, key), faulty(2)
            pair = (in_c, pair[1]) if kind is CSender else (pair[0], in_c)
            states = across(
                design, *pair, 1000, lambda t, f, fate=fate: [] if 200 < t < 225 else fate(t, f)
            )
            assert usual(states[600:]) < 2.5 * usual(expected)
            assert in_c.ask("w x01c0dbdc") == ["xc001dbdcdbdddcc0", "x01c0dbdc"]


def test_both_receivers_make_up_alike_for_missed_actions(tmp_path):
    design = simple(-1.2, r=0.5, policy="table", states=16)
    sender = fb.Sender(design)
    receiver = fb.Receiver(design)
    rng = np.random.default_rng(0)
    mended = 0
    with running(CReceiver, built(design, tmp_path, "-O1", *SANITIZED)) as in_c:
        for y, lost in zip(rng.normal(size=500), rng.random(500) < 0.3, strict=True):
            frame = sender.send(y)
            assert lost or receiver.receive(frame) == in_c.receive(frame)
            action = receiver.act()
            assert action == in_c.act()
            mended += not lost and action != sender._state.action
    assert mended > 50


def test_frames_of_version_1_are_read():
    stored = json.loads((DATA / "frames-format-1.json").read_text())
    framing = frames.Framing(stored["levels"], True, stored["key"])
    context, snapshot = framing.read_stated(bytes.fromhex(stored["key frame"]), frames.KEY)
    assert (list(context), snapshot.hex()) == (stored["context"], stored["snapshot"])
    step, symbols = framing.read_data(bytes.fromhex(stored["data frame"]), context)
    assert (step, symbols[-len(stored["symbols"]) :]) == (stored["step"], stored["symbols"])


def test_listening_beyond_loopback_needs_a_key(fewbits):
    code, _, err = fewbits("controller --a 1.2 --bits 1 --period 1 --udp 0.0.0.0:0")
    assert code == 2
    assert "--key-file" in err
    assert "plant.dt or --period" in fewbits("controller --a 1.2 --bits 1")[2]
    assert "PORT or HOST:PORT" in fewbits("sensor --a 1.2 --bits 1 --udp nowhere")[2]


def test_the_controller_acts_when_nothing_arrives(fewbits):
    _, out, err = fewbits(
        "controller --a 1.2 --bits 1 --states 8 --udp 0 --period 0.01 --steps 3 --safe-action 2"
    )
    assert out.split() == ["2.0"] * 3
    assert "Listening on UDP 127.0.0.1" in err
    assert "the action is the safe one" in err


def test_the_sensor_on_a_pseudo_terminal():
    pytest.importorskip("serial")
    if not hasattr(os, "openpty"):
        pytest.skip("this system has no pseudo-terminals")
    near, far = os.openpty()
    try:
        words = f"-m fewbits sensor --a 1.2 --bits 1 --serial {os.ttyname(far)}".split()
        run = subprocess.run(
            [sys.executable, *words],
            input="1\n-2\n# a comment\n\n0.5\n3\nnot a reading\n",
            capture_output=True,
            text=True,
            timeout=200,
            check=True,
        )
        port = transports.Serial(os.ttyname(far), 9600)
        while select.select([near], [], [], 0.1)[0]:  # Back down the line, for our own end to read.
            os.write(near, os.read(near, 4096))
        receiver = ends("plain")[1]
        encoder = sample("plain").encoder()
        controller = sample("plain").controller()
        for y in (1, -2, 0.5, 3):
            assert receiver.receive(port.receive(1.0))
            assert receiver.act() == controller.act(encoder.encode(y))
        assert port.receive(0.01) is None
        assert "Line 7 has no reading" in run.stderr
        port.close()
    finally:
        os.close(near)
        os.close(far)


def test_the_controller_on_a_pseudo_terminal(fewbits, monkeypatch):
    pytest.importorskip("serial")
    if not hasattr(os, "openpty"):
        pytest.skip("this system has no pseudo-terminals")
    near, far = os.openpty()
    design, ys = sample("plain"), (1, -2, 0.5, 3)

    class Fed(transports.Serial):
        def __init__(self, *given):  # Opening a port empties it, so the frames come after.
            super().__init__(*given)
            for frame in map(fb.Sender(design).send, ys):
                self.send(frame)
            while select.select([near], [], [], 0.1)[0]:
                os.write(near, os.read(near, 4096))

    monkeypatch.setattr(transports, "Serial", Fed)
    code, out, _ = fewbits(
        "controller --a 1.2 --bits 1 --period 5 --steps 4 --serial", os.ttyname(far)
    )
    os.close(near)
    os.close(far)
    encoder, controller = design.encoder(), design.controller()
    assert code == 0
    assert list(map(float, out.split())) == [controller.act(encoder.encode(y)) for y in ys]


@pytest.mark.slow
def test_the_example_closes_the_loop_across_two_processes():
    assert np.mean(np.square(runpy.run_path(ROOT / "examples" / "live.py")["states"])) < 3
