"""A one-way loop through missed steps, restarts, lone setpoints and wrong models."""

import json
import pickle
import shutil
import subprocess

import numpy as np
import pytest
from devices import SANITIZED, CReceiver, built, running
from support import DATA, ROOT, inner

import fewbits as fb

TWO = [[0.9, 0.1], [0.0, 0.8]]
RELEASED = DATA / "one-way-integral"


def design_of(a, integral=False, r=0.0, b=None, c=None, **link):
    given = {key: value for key, value in (("b", b), ("c", c)) if value is not None}
    plant = fb.Plant(a, noise="normal", dt=1.0, **given)
    return fb.design(plant, fb.Link(**{"payload": 2} | link), fb.Cost(r=r), integral=integral)


class Loop:
    """A plant and its ends, which a test drives a stretch at a time."""

    def __init__(self, design, seed=0):
        self.design, (self.a, self.b, self.c) = design, inner(design).plant.matrices
        self.sender, self.receiver = fb.Sender(design), fb.Receiver(design)
        self.x, self.rng = np.zeros(len(self.a)), np.random.default_rng(seed)
        self.statuses, self.flying, self.step = [], {}, 0

    def run(self, steps, sends=1, lost=False, late=0, gain=1.0, load=0.0, stuck=None, **told):
        """The states. `sensor` and `controller` are setpoints; `aged` gives frames their age."""
        states = []
        for _ in range(steps):
            y = self.c @ self.x if stuck is None else stuck
            for _ in range(sends):
                if (frame := self.sender.send(y, setpoint=told.get("sensor"))) and not lost:
                    self.flying.setdefault(self.step + late, []).append(frame)
            for frame in self.flying.pop(self.step, ()):
                self.receiver.receive(frame, **({"age": late + 0.2} if told.get("aged") else {}))
            u = np.ravel(self.receiver.act(setpoint=told.get("controller")))
            self.x = self.a @ self.x + gain * self.b @ u + load
            self.x += self.rng.standard_normal(len(self.x))
            self.step += 1
            states.append(self.x)
            self.statuses.append(self.receiver.status)
        return np.array(states)


@pytest.fixture(scope="module")
def stable():
    return design_of(0.9)


@pytest.mark.parametrize("sends", [0, 2])
def test_a_missed_or_doubled_call_costs_little(stable, sends):
    for seed in range(5):
        loop = Loop(stable, seed)
        loop.run(50), loop.run(1, sends=sends)
        assert np.abs(loop.run(100)).max() < 6
        assert set(loop.statuses[-50:]) == {"in step"}


def test_a_reboot_at_any_count_with_its_first_frames_lost(stable):
    for before in range(30, 45):
        loop = Loop(stable, before)
        loop.run(before)
        loop.sender = fb.Sender(stable)
        loop.run(3, lost=True)
        assert np.mean(loop.run(40)[4:] ** 2) < 2.5


def test_a_lasting_latency_is_not_taken_for_a_slip(stable):
    loop = Loop(stable)
    loop.run(20)
    assert np.mean(loop.run(1000, late=2)[500:] ** 2) == pytest.approx(1 + 0.81 + 0.81**2, rel=0.25)


def test_triggered_frames_that_come_late_with_their_age():
    loop = Loop(design_of(1.01, payload=None, radio="lorawan,sf=9", send_rate=0.05), seed=1)
    assert np.mean(loop.run(6000, late=3, aged=True) ** 2) < 40


@pytest.mark.parametrize("fault", [{"gain": -1.0}, {"stuck": 30.0}])
def test_a_stable_plant_is_never_far_worse_off_than_with_no_control(stable, fault):
    loop = Loop(stable)
    loop.run(50)
    states = loop.run(1500, **fault)
    assert "in step" not in loop.statuses[70:370]
    assert "contradict" in loop.receiver.complaint
    assert np.mean(states[200:] ** 2) < 5 / (1 - 0.81)
    assert np.mean(loop.run(3000)[-500:] ** 2) < 1.3
    assert (loop.receiver.status, loop.receiver.complaint) == ("in step", None)


def test_coarse_cells_do_not_make_the_safe_action_seem_worse():
    loop = Loop(design_of(TWO, payload=1))
    assert np.mean(loop.run(3000, gain=-1.0)[1000:] ** 2) < 10 / (1 - 0.81)


def test_a_load_is_reported_but_control_goes_on(stable):
    loop = Loop(stable)
    assert loop.run(600, load=5.0)[300:].mean() == pytest.approx(5, abs=0.3)
    assert set(loop.statuses[20:]) == {"lost track"}


def test_an_unstable_plant_does_not_outrun_the_cells_of_one_channel():
    design = design_of(1.19 * np.eye(2), payload=1)
    noise = np.random.default_rng(0).normal(size=(8, 2, 200))
    noise[:, 1, 20] += 100
    assert np.abs(design.simulate(runs=8, noise=noise).states[..., 150:]).max() < 20


def test_a_plant_that_has_run_away_gets_the_safe_action_until_it_is_back():
    loop = Loop(design_of(1.2))
    loop.run(20), loop.run(60, gain=-1.0)
    assert (loop.receiver.act(), loop.receiver.status) == (0.0, "lost track")
    loop.x[:] = 0.0
    assert np.abs(loop.run(100)[20:]).max() < 5


@pytest.mark.parametrize("end", ["sender", "receiver"])
def test_ends_that_disagree_after_a_restart_recover_or_say_so(end):
    loop = Loop(design_of(1.2))
    loop.run(100, sensor=20.0, controller=20.0)
    setattr(loop, end, type(getattr(loop, end))(loop.design))
    states = loop.run(200)[50:]
    if end == "sender":
        assert states.mean() == pytest.approx(20, abs=0.5)
    assert set(loop.statuses[-150:]) == {"in step" if end == "sender" else "lost track"}


def test_a_restarted_controller_that_is_given_its_setpoint_again_agrees():
    loop = Loop(design_of(1.0))
    loop.run(50, sensor=20.0, controller=20.0)
    loop.receiver = fb.Receiver(loop.design)
    assert loop.run(200, controller=20.0)[20:].mean() == pytest.approx(20, abs=0.5)


def test_a_setpoint_for_the_controller_alone_is_reached_with_two_outputs_in_a_byte():
    loop = Loop(design_of(TWO, payload=1))
    loop.run(300)
    states = loop.run(1500, controller=[30.0, -20.0])
    np.testing.assert_allclose(states[300:].mean(axis=0), [30, -20], atol=2)
    assert "both ends" in loop.receiver.complaint
    states = loop.run(300, sensor=[30.0, -20.0])[100:]
    assert np.mean((states - [30, -20]) ** 2) < 1.5
    assert loop.receiver.status == "in step"


COARSE = [
    {"a": [[1.1, 0.0], [0.0, 0.8]], "payload": 1},
    {"a": TWO, "payload": 1, "integral": True},
    pytest.param({"a": 0.95 * np.eye(8), "payload": 16, "integral": True}, marks=pytest.mark.slow),
]


@pytest.mark.parametrize("keys", COARSE)
def test_a_setpoint_that_the_sensor_cannot_follow_is_refused_until_it_has_it(keys):
    loop = Loop(design_of(**keys))
    far = np.full(len(loop.a), 30.0)
    loop.run(50)
    with pytest.raises(fb.FewbitsError, match=r"is refused.*both ends"):
        loop.run(1, controller=far)
    loop.receiver.act()
    assert np.abs(loop.run(100)[30:]).max() < 15
    assert loop.run(100, sensor=far, controller=far)[30:].mean() == pytest.approx(30, abs=1)


@pytest.mark.parametrize("keys", [*COARSE[:2], {"a": 1.0}, {"a": 0.9}, {"a": 1.2, "payload": 1}])
@pytest.mark.parametrize("steps", [3, 300])
def test_the_sensor_may_be_given_a_setpoint_first(keys, steps):
    loop = Loop(design_of(**keys))
    far = np.full(len(loop.a), 20.0)
    loop.run(50), loop.run(steps, sensor=far)
    assert loop.run(1500, controller=far)[1000:].mean() == pytest.approx(20, abs=0.5)


@pytest.mark.slow
def test_a_far_setpoint_is_not_mistaken_even_after_kicks():
    design = design_of(0.98, True, r=0.1, payload=1, send_rate=0.1)
    for seed in range(8):
        loop = Loop(design, seed)
        loop.run(2000, controller=100.0)
        loop.x += (seed - 3.5) * 15
        assert loop.run(6000)[-3000:].mean() == pytest.approx(100, abs=1.5)
    with pytest.warns(fb.FewbitsWarning, match="so far from the design's"):
        loop.receiver.act(setpoint=1e4)


@pytest.mark.slow
@pytest.mark.parametrize("stored", [False, True])
def test_integral_action_lasts(stored):
    keys = {"b": np.eye(2), "c": [[0, 1]], "r": 0.1}
    plain, design = (design_of([[0.9, 0], [0.1, 0.95]], on, **keys) for on in (False, True))
    costs = (fb.load(RELEASED / "loop.fewbits") if stored else design).simulate(300_000).step_costs
    assert costs[200_000:].mean() == pytest.approx(costs[:100_000].mean(), rel=0.05)
    assert stored or costs.mean() < 1.1 * plain.simulate(100_000).average_cost


def test_a_released_sensor_and_a_pickled_controller_keep_working():
    recorded = json.loads((RELEASED / "frames.json").read_text())
    design = fb.load(RELEASED / "loop.fewbits")
    sender, receiver = fb.Sender(design), fb.Receiver(design)
    pickled, controller = pickle.loads((RELEASED / "ends.pickle").read_bytes())
    for step, (y, frame, action) in enumerate(recorded):
        assert sender.send(y).hex() == frame
        for each in (receiver, pickled) if step >= 20 else (receiver,):
            each.receive(bytes.fromhex(frame))
            np.testing.assert_allclose(each.act(), action, atol=0.01)
    assert np.isfinite(controller.act(7)).all()


def test_a_setpoint_and_a_load_are_resumed():
    loop = Loop(design_of(0.9, True))
    loop.run(1500, controller=10.0, load=3.0)
    learnt, loop.receiver = json.loads(json.dumps(loop.receiver.learnt())), fb.Receiver(loop.design)
    loop.receiver.resume(learnt)
    assert loop.run(12, load=3.0)[2:].mean() == pytest.approx(10, abs=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"a": 0.9},
        {"a": TWO, "payload": 1},
        {"a": 1.1 * np.eye(2), "payload": 1},
        {"a": 0.95, "payload": 1, "send_rate": 0.3},
    ],
)
def test_c_decides_alike(keys, tmp_path):
    loop = Loop(design_of(**keys))
    python, outputs = loop.receiver, len(loop.c)

    class Both:
        def receive(self, frame):
            assert in_c.receive(frame) == python.receive(frame)

        def act(self, setpoint):
            theirs, ours = in_c.act(setpoint), python.act(setpoint=setpoint)
            np.testing.assert_allclose(theirs, np.ravel(ours), rtol=1e-3, atol=1e-2)
            self.status = python.status
            assert in_c.status == python.status
            return ours

    with running(CReceiver, built(loop.design, tmp_path, "-O1", *SANITIZED)) as in_c:
        loop.receiver, far = Both(), np.full(outputs, 25.0)
        for steps, upset in [
            *((1, {"sends": count}) for count in (0, 2)),
            (30, {"late": 2}),
            (1, {"load": 100.0}),
            (3, {"lost": True}),
            (1, {"sensor": far, "controller": far}),
            (1, {"controller": -far}),
            (1, {"sensor": -far}),
            (3, {"lost": True}),
            (150, {"gain": -1.0}),
        ][: None if np.max(loop.a) < 1 else 6]:
            loop.sender = fb.Sender(loop.design) if "lost" in upset else loop.sender
            loop.run(steps, **upset), loop.run(60)
    assert {"in step", "late", "lost track"} <= set(loop.statuses)


@pytest.mark.slow
def test_the_c_of_a_released_design_runs_on_this_runtime(tmp_path):
    """Designs in one folder share the runtime, which a later export replaces."""
    design = fb.load(RELEASED / "loop.fewbits")
    program = built(design, tmp_path)
    for path in RELEASED.glob("p*.[ch]"):
        shutil.copy(path, tmp_path)
    sources = [path for path in tmp_path.glob("*.c") if "example" not in path.name]
    driver = ROOT / "tests" / "c" / "driver.c"
    subprocess.run(["cc", *SANITIZED, f"-I{tmp_path}", driver, *sources, "-o", program], check=True)
    with running(CReceiver, program) as receiver:
        for _, frame, action in json.loads((RELEASED / "frames.json").read_text()):
            receiver.receive(bytes.fromhex(frame))
            np.testing.assert_allclose(receiver.act(), action, atol=0.01)
