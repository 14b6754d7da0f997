"""Links that nothing comes back on: bare symbols, small frames, latency and bursts."""

import json
import pickle
import runpy
import subprocess
import sys
import tomllib

import numpy as np
import pytest
from devices import SANITIZED, CEnds, CReceiver, CSender, built, running
from support import REFERENCE, ROOT, designed, inner, kicked, simple

import fewbits as fb
from fewbits.studies.plain import plain

pytestmark = pytest.mark.filterwarnings("ignore:the simulated cost is known")

KEY = "0123456789abcdef"
BARE = {
    "clean": ({}, 2.2),
    "lossy": ({"loss": 0.1}, 2.75),
    "Sigfox": ({"trace": "sigfox_delivery.csv"}, 3.9),
    "flipped": ({"flip": 0.01}, 3.0),
    "late": ({"delay": 1, "loss": 0.1}, 6.0),
}
TWO = [[0.9, 0.2], [0.0, 1.1]]


def shared(name):
    if not (path := ROOT.parent / "shared" / "data" / name).exists():
        pytest.skip(f"{name} is not part of the project")
    return path


def bare(name):
    keys = {k: shared(v) if k == "trace" else v for k, v in BARE[name][0].items()}
    return simple(acknowledged=False, **keys)


def framed(a=1.2, integral=False, **link):
    plant = fb.Plant(a, noise="normal", dt=0.1)
    return fb.design(plant, fb.Link(**{"payload": 1} | link), integral=integral)


def closed(design, sender, receiver, ages, seed=0, change=lambda t, ends: None):
    """The states and the statuses. `ages` has the steps that each frame takes, or -1 for a loss."""
    (a, b, c), ends = inner(design).plant.matrices, [sender, receiver]
    x, flying, states, statuses = np.zeros(len(a)), {}, [], []
    for t, w in enumerate(design.plant.noise.draw(np.random.default_rng(seed), len(ages))):
        change(t, ends)
        if frame := ends[0].send(c @ x):
            assert len(frame) <= (design.link.payload or 8)
            for age in np.atleast_1d(ages[t]):
                flying.setdefault(t + age if age >= 0 else -1, []).append(frame)
        for frame in flying.pop(t, ()):
            ends[1].receive(frame)
        states.append(x)
        x = a @ x + b @ np.ravel(ends[1].act()) + w
        statuses.append(ends[1].status)
        assert ends[1].reply() is None
    return np.array(states), statuses


def ends_of(design, **keys):
    return fb.Sender(design, **keys), fb.Receiver(design, **keys)


@pytest.mark.slow
@pytest.mark.parametrize("name", BARE)
def test_one_bare_bit(name):
    assert bare(name).simulate(200_000, 5, seed=7).average_cost <= BARE[name][1]


@pytest.mark.parametrize("name", BARE)
def test_a_bare_bit_recovers_from_a_kick(name):
    late = np.abs(kicked(bare(name), 100, 200, runs=20).states[:, 170:])
    assert np.median(late, axis=1).max() < 4


@pytest.mark.parametrize("delay", [0, 1])
def test_bare_ends_are_those_of_the_simulator_and_can_restart(delay):
    design, noise = bare("late" if delay else "lossy"), np.random.default_rng(0).normal(size=900)
    run, ends = design.simulate(noise=noise), [design.encoder(), design.controller()]
    x, u, arrived, states = 0.0, 0.0, [fb.PENDING] * delay, []
    for t, w in enumerate(noise):
        if t == 100:
            ends = pickle.loads(pickle.dumps(ends))
        if t in (300, 600):
            ends[t // 600] = (design.encoder, design.controller)[t // 600]()
            arrived = [fb.PENDING] * delay if t == 600 else arrived
        states.append(x := 1.2 * x + u + w)
        symbol = ends[0].encode(x)
        arrived.append(symbol if run.delivered[0, t] else fb.LOST)
        u = ends[1].act(arrived.pop(0))
    np.testing.assert_allclose(states[:300], run.states[0, :300], atol=1e-6)
    assert max(np.median(np.abs(states[t : t + 200])) for t in (400, 700)) < 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("a", "link", "most"),
    [
        (1.5, {"bits": 3, "loss": 0.05}, 1.15),
        (-1.3, {"levels": 5, "flip": 0.002}, 1.25),
        (1.1, {"bits": [2, 0], "delay": 1}, 1.6),
        (1.2, {"bits": 1, "send_rate": 0.4}, 1.25),
        (TWO, {"bits": 4, "loss": 0.1}, 1.15),
        (1.1 * np.eye(2), {"bits": 2}, 1.15),
    ],
)
def test_any_number_of_bits_and_states(a, link, most):
    told = simple(a, **{k: v for k, v in link.items() if k != "flip"}).simulate(4000, 8)
    result = simple(a, acknowledged=False, **link).evaluate(tolerance=0.02)
    assert result.verdict == "stable"
    assert result.lower_bound < result.average_cost < most * told.average_cost


@pytest.mark.parametrize(
    ("link", "most"),
    [({"loss": 0.1}, 1.03 * 1.17), ({"delay": 1}, 1.05 * 2.44), ({"delay": 2}, 1.05 * 4.51)],
)
def test_one_byte_is_as_good_as_a_reading(link, most):
    assert framed(**link).simulate(100_000, 2, seed=7).average_cost <= most


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [{"a": 1.2, "send_rate": 0.32, "loss": 0.1, "cost": 1.65 / 1.03}, *REFERENCE["packet_optimum"]],
)
def test_silence_is_used(case):
    design = framed(case["a"], send_rate=case["send_rate"], loss=case.get("loss", 0))
    runs = design.simulate(200_000, 4, seed=7)
    assert runs.average_cost <= 1.03 * case["cost"]
    assert runs.send_rate <= 1.015 * case["send_rate"]


@pytest.mark.slow
@pytest.mark.parametrize("link", ["loss", "latency"])
def test_the_robot_in_two_bytes(link):
    model = json.loads(shared("segway.json").read_text())
    keys = {"loss": 0.1} if link == "loss" else {"latency": shared("latency_urban.csv")}
    design = fb.design(
        fb.Plant(**model, noise={"std": 0.01}), fb.Link(payload=2, **keys), fb.Cost(r=0.1)
    )
    whole = plain(inner(design), "reading").simulate(8000, 2).average_cost
    assert design.simulate(8000, 2).average_cost <= 1.03 * whole


@pytest.mark.slow
def test_two_bytes_leave_the_margins_of_an_unlimited_link():
    margins = fb.load(ROOT / "examples" / "robot.toml").margins()
    assert margins.gain == pytest.approx(margins.unlimited.gain, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("log", ["emulated", "measured"])
def test_the_heater_on_one_byte_in_twenty_steps(log, order, fewbits, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path, zero = (
        ("heater.csv", 0.0) if log == "emulated" else (shared("tclab_step_test.csv"), 273.15)
    )
    subprocess.run(
        [sys.executable, ROOT / "examples" / "heater_log.py"], check=True, capture_output=True
    )
    loop = tomllib.loads(fewbits("fit", path, "--order", order)[1])
    loop["plant"] |= {"u_min": 0, "u_max": 100}
    loop["cost"]["setpoint"], loop["link"] = 50 + zero, {"payload": 1, "send_rate": 0.05}
    design, errors = designed(loop), runpy.run_path(ROOT / "examples" / "heater_loop.py")["errors"]
    offsets = []
    for ambient, power in [(16, 0.8), (16, 1.2), (26, 0.8), (26, 1.2)]:
        (sender, receiver), frames = ends_of(design), []

        def control(y, setpoint, sender=sender, receiver=receiver, frames=frames):
            if frame := sender.send(y + zero):
                frames.append(frame)
                receiver.receive(frame)
            return float(np.ravel(receiver.act(setpoint=setpoint + zero))[0])

        offsets.append(errors(control, ambient, power)[:, 800:].mean(axis=1))
        assert len(b"".join(frames)) == len(frames) <= 3600 / 20 + 1
    assert np.abs(offsets).max() <= 0.2, np.round(offsets, 2).tolist()


def test_late_repeated_and_reordered_frames():
    rng = np.random.default_rng(0)
    ages = rng.choice([0, 1, 2, 3, -1], 2000, p=[0.8, 0.06, 0.04, 0.03, 0.07])
    ages[:10] = 0
    design = framed(latency=(0.1 * np.maximum(ages, 0) + 0.05).tolist(), trace=ages >= 0)
    states, statuses = closed(design, *ends_of(design), ages)
    noise = design.plant.noise.draw(np.random.default_rng(0), 2000)
    np.testing.assert_allclose(
        design.simulate(noise=np.append(0, noise[:-1])).states[0], states[:, 0], atol=1e-6
    )
    assert "late" not in statuses
    twice = [[age, age + 2] if age in (0, 1) and t > 10 else age for t, age in enumerate(ages)]
    np.testing.assert_array_equal(closed(design, *ends_of(design), twice)[0], states)
    ages[10:] = rng.choice([0, 1, 2], 1990)
    used, dropped = (
        closed(design, *ends_of(design), each)[0] for each in (ages, np.where(ages > 0, -1, ages))
    )
    assert np.mean(used**2) < 0.5 * np.mean(dropped**2)


@pytest.mark.parametrize("end", [0, 1])
@pytest.mark.parametrize("at", [100, 103])
def test_a_restarted_end_is_soon_useful(end, at):
    design = framed()

    def restart(t, ends):
        if t == at:
            ends[end] = ends_of(design)[end]

    states, statuses = closed(design, *ends_of(design), [0] * 200, change=restart)
    assert set(statuses[at + 1 :]) == {"in step"}
    assert np.abs(states).max() < 5


def test_latency_that_is_not_allowed_for_is_reported():
    design = framed()
    sender, receiver = ends_of(design)
    states, statuses = closed(design, sender, receiver, [0] * 50 + [2] * 150)
    assert set(statuses[52:]) == {"late"}
    assert "link.delay" in receiver.complaint
    assert np.mean(states[60:] ** 2) < 7  # It is made up for all the same.

    design = framed(stamped=True, delay=1)
    sender, receiver = ends_of(design)
    for age, status in ((0.15, "in step"), (0.25, "late")):
        for _ in range(3):
            receiver.receive(sender.send(0.0), age=age)
            receiver.act()
        assert receiver.status == status
    assert inner(design).start[0].cells.levels == 256


def test_through_outages_the_action_is_safe_and_comes_back():
    plant = fb.Plant(0.95, noise="normal", dt=0.035, u_min=1, u_max=9)
    link = fb.Link(payload=2, latency=shared("latency_rural.csv"))
    design = fb.design(plant, link, fb.Cost(setpoint=100))
    ages = inner(design).link.ages
    statuses = np.array(closed(design, *ends_of(design), [*ages, *[0] * 300])[1])
    assert (statuses[100:] == "timed out").any()
    assert statuses[-1] == "in step"


@pytest.mark.slow
@pytest.mark.parametrize("integral", [False, True])
def test_the_usual_losses_do_not_time_out(integral):
    design = framed(0.9, integral, send_rate=0.05, loss=0.2)
    (sender, receiver), rng, statuses = ends_of(design), np.random.default_rng(0), []
    for _ in range(30_000):  # So quiet a plant leaves a trigger only its heartbeat.
        if (frame := sender.send(0.0)) and rng.random() > 0.2:
            receiver.receive(frame)
        receiver.act()
        statuses.append(receiver.status)
    assert "timed out" not in statuses[1000:]


def test_a_key_needs_room_and_stops_forgeries():
    with pytest.raises(fb.FewbitsError, match=r"no room for a key.* 6 or more"):
        fb.Sender(framed(payload=4), key=KEY)
    assert len(fb.Sender(framed(payload=6), key=KEY).send(0.3)) == 6
    design, rng = framed(payload=8), np.random.default_rng(0)
    sender, receiver = ends_of(design, key=KEY)
    frame = sender.send(0.3)
    assert len(frame) == 8
    for bit in range(64):
        assert not receiver.receive((int.from_bytes(frame) ^ 1 << bit).to_bytes(8))
    assert not any(receiver.receive(rng.bytes(n)) for n in rng.integers(0, 12, 500))
    assert receiver.receive(frame)


def test_frames_of_version_2_keep_their_bytes():
    design = fb.load(ROOT / "tests" / "data" / "one-way-format-1.fewbits")
    recorded = json.loads((ROOT / "tests" / "data" / "frames-format-2.json").read_text())
    sender, receiver = ends_of(design, key=KEY)
    for y, frame, action in recorded:
        assert sender.send(y).hex() == frame
        receiver.receive(bytes.fromhex(frame))
        assert receiver.act() == pytest.approx(action, abs=1e-3)


IN_C = {
    "byte": lambda: framed(loss=0.1, delay=1),
    "silent": lambda: framed(send_rate=0.4, loss=0.1),
    "keyed": lambda: framed(TWO, payload=8, loss=0.1),
    "wrapping": lambda: framed(0.9, integral=True, send_rate=0.3),
    "bit": lambda: bare("late"),
    "delayed": lambda: simple(1.1, bits=[3, 3, 0], delay=2),
}


@pytest.mark.parametrize(
    "name",
    [name if name == "byte" else pytest.param(name, marks=pytest.mark.slow) for name in IN_C],
)
def test_c_gives_the_same_bytes_and_survives_any(name, tmp_path):
    design, rng = IN_C[name](), np.random.default_rng(0)
    program, key = built(design, tmp_path, "-O1", *SANITIZED), [KEY] * (name == "keyed")
    (a, b, c), delay = inner(design).plant.matrices, design.link.delay
    sender, receiver = ends_of(design, key=key[0] if key else None)
    x, flying, sizes = np.zeros(len(a)), {}, []
    with (
        running(CSender, program, *key) as c_sender,
        running(CReceiver, program, *key) as c_receiver,
    ):
        for t, w in enumerate(design.plant.noise.draw(rng, 600)):
            told = {"setpoint": np.full(len(c), 3.0)} if t == 200 else {}
            y = c @ x * (np.nan if t == 50 else 1)
            frame = sender.send(y, **told)
            assert c_sender.send(y, **told) == frame
            if frame and rng.random() > 0.05:
                late = name != "bit" and t > 9 and rng.random() < 0.1
                flying.setdefault(t + delay + late, []).append(frame)
            for frame in flying.pop(t, ()):
                assert c_receiver.receive(frame) == receiver.receive(frame)
            u, theirs = np.ravel(receiver.act(**told)), c_receiver.act(**told)
            assert c_receiver.status == receiver.status
            np.testing.assert_allclose(theirs, u, rtol=1e-4, atol=1e-3)
            sizes.append(np.abs(x).max())
            x = a @ x + b @ u + w + 50 * (t == 300)
        assert np.median(sizes[450:]) < 7
        for length in rng.choice([0, 1, 1, 1, 2, 3, 8, 9], 1500):
            frame = rng.bytes(length)
            receiver.receive(frame), c_receiver.receive(frame)
            assert np.isfinite([receiver.act(), c_receiver.act().squeeze()]).all()
    if name == "bit":
        encoder, controller, waiting = design.encoder(), design.controller(), fb.PENDING
        with running(CEnds, program) as in_c:
            for y in rng.normal(size=100):
                theirs = in_c.act(fb.LOST if waiting is fb.PENDING else waiting)
                assert theirs[0] == pytest.approx(controller.act(waiting), abs=1e-3)
                waiting = encoder.encode(y)
                assert in_c.encode(y) == waiting


def test_bursts_have_their_own_limit():
    delivered = simple(0.5, loss=0.1, burst=5).simulate(40_000, 2).delivered
    assert 1 - delivered.mean() == pytest.approx(0.1, abs=0.01)
    assert (~delivered).sum() / (np.diff(delivered.astype(int)) < 0).sum() == pytest.approx(
        5, rel=0.1
    )
    # A run of losses lasts another step with probability 0.8, and 1.2² × 0.8 > 1.
    verdicts = [
        simple(bits=4, loss=0.1, burst=n).evaluate(tolerance=0.02).verdict for n in (1.5, 5)
    ]
    assert verdicts == ["stable", "impossible"]


@pytest.mark.parametrize(
    ("link", "cause"),
    [
        ({"bits": 1, "burst": 3}, "needs their share"),
        ({"bits": 1, "loss": 0.9, "burst": 2}, "out of range"),
        ({"payload": 1, "flip": 0.1}, "bare symbols"),
        ({"bits": 1, "latency": [0.1]}, "link.payload"),
        ({"payload": 1, "latency": [0.1]}, "plant.dt"),
        ({"bits": [1, 2], "acknowledged": False}, "one size"),
        ({"bits": 1, "flip": 0.1, "policy": "table"}, "needs a link with ack"),
        ({"payload": 1, "horizon": 5}, "without end"),
    ],
)
def test_what_cannot_work_is_refused(link, cause):
    with pytest.raises(fb.FewbitsError, match=cause):
        simple(**{"bits": None} | link)


def test_a_log_of_latencies(write):
    for text in (
        "sent_ms,rtt_ms\n0,42\n55,120\n",
        "Latency (s)\r\n0.042\r\n0.12",
        "t;ping ms\n1;42,0\n2;120",
    ):
        assert fb.Link(payload=1, latency=write("l.csv", text)).latency == pytest.approx(
            (0.042, 0.12)
        )
    for text, cause in (
        ("rtt\n4\n5", "no unit"),
        ("a_ms,b_ms\n1,2\n3,4", "which column"),
        ("rtt_ms\n4\n-1", "line 3"),
        ("sent_ms\n0\n55\n110\n165", "only rises"),
    ):
        with pytest.raises(fb.FewbitsError, match=cause):
            fb.Link(payload=1, latency=write("l.csv", text))


@pytest.mark.slow
def test_the_commands_take_these_links(fewbits, write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("ping.csv", "rtt_ms\n" + "20\n20\n130\n20\n20\n" * 20)
    link = 'payload = 2\nlatency = "ping.csv"\nloss = 0.05\nburst = 1.5'
    write("l.toml", f'[plant]\na = 1.1\nnoise = "normal"\ndt = 0.1\n[link]\n{link}')
    out = fewbits("design l.toml --tolerance 0.02 --report r.html --save l.fewbits")[1]
    assert all(
        part in out for part in ("Yes", "frames of 2 bytes", "0 to 1 step late", "does as well")
    )
    assert fewbits("simulate l.fewbits --runs 4")[1] == fewbits("simulate l.toml --runs 4")[1]
    assert "payload = 1 is the least" in fewbits("size l.toml --within 60%")[1]
    assert fewbits("sweep l.toml --vary payload=1,2 --jobs 1 --tolerance 0.05")[0] == 0
    assert "Wrote" in fewbits("export l.fewbits")[1]
    flags = "--a 1.2 --payload 1 --send-rate 0.32 --loss 0.1 --runs 20 --json"
    rows = {row["policy"]: row for row in json.loads(fewbits("compare", flags)[1])["policies"]}
    assert {name: row["bytes"] for name, row in rows.items()} == {
        "greedy": 1,
        "reading": 2,
        "threshold": 2,
        "delta": 2,
    }
    assert rows["threshold"]["average_cost"] == pytest.approx(1.61, rel=0.04)
    assert all(row["send_rate"] == pytest.approx(0.32, rel=0.04) for row in rows.values())
