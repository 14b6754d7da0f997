"""Loads, wrong gains and new setpoints, in Python, on the live link and in C."""

import json
import pickle
import runpy
import subprocess
import sys
import tomllib

import numpy as np
import pytest
from devices import SANITIZED, STRICT, CEnds, CReceiver, CSender, built, needs, running
from random_loops import random_loop
from support import DATA, ROOT, designed, inner, simple

import fewbits as fb
from fewbits.deploy.device import Device

TWO = [[0.9, 0.2], [0.0, 1.1]]


def design_of(name, integral=True):
    if name == "table":
        plant = fb.Plant(1.1, -0.5, c=2, noise={"mean": 0.3}, u_min=-90, u_max=90)
        keys = {"policy": "table", "states": 24, "integral": integral}
        return fb.design(plant, fb.Link(2), fb.Cost(r=0.02, setpoint=4), **keys)
    plant = fb.Plant(TWO, [0.2, 1], c=[1, 0], noise="normal", sensor_noise={"std": 0.3})
    return fb.design(plant, fb.Link(4), fb.Cost(r=0.1), integral=integral)


def outputs(design, step, steps, load=0.0, seed=0):
    """`step` takes the time and the measurement, and gives the action."""
    (a, b, c), rng = inner(design).plant.matrices, np.random.default_rng(seed)
    x, found = np.zeros(len(a)), []
    for t, w in enumerate(design.plant.noise.draw(rng, steps)):
        found.append((c @ x).item())
        x = a @ x + b @ (np.ravel(step(t, found[-1])) + load) + w
    return np.array(found)


def ends(design, change, both=True):
    encoder, controller = design.encoder(), design.controller()

    def step(t, y):
        told = {"setpoint": change} if t == 50 else {}
        return controller.act(encoder.encode(y, **(told if both else {})), **told)

    return step


@pytest.mark.parametrize("policy", ["table", pytest.param("greedy", marks=pytest.mark.slow)])
def test_a_load_costs_nothing_in_the_end(policy):
    design = simple(integral=True, policy=policy)
    unloaded = design.evaluate(tolerance=0.0015).average_cost
    assert unloaded <= 1.02 * 2.1128
    for load in (1, -3, 10):
        runs = design.simulate(4000, 60, 1, noise={"mean": load})
        assert runs.step_costs[2000:].mean() == pytest.approx(unloaded, rel=0.05)
    drifting = np.random.default_rng(0).normal(size=(60, 4000)) + np.arange(4000) / 2000
    assert design.simulate(runs=60, noise=drifting).step_costs[1000:].mean() < 1.1 * unloaded


@pytest.mark.slow
@pytest.mark.parametrize(
    ("a", "link"),
    [
        (1.2, {"send_rate": 0.3}),
        (0.95, {"bits": 3, "send_rate": 0.1}),
        (1.1, {"bits": 2, "delay": 2, "loss": 0.1}),
        (1.1 * np.eye(2), {"bits": 2}),
        (np.diag([1.1, 0.9]), {"bits": 2, "send_rate": 0.5}),
        (TWO, {"bits": 3, "delay": 1}),
    ],
)
def test_other_loops_shed_a_load_too(a, link):
    plain = simple(a, **link).simulate(3000, 16).average_cost
    runs = simple(a, integral=True, **link).simulate(5000, 16, noise={"mean": 3})
    assert runs.step_costs[2500:].mean() == pytest.approx(plain, rel=0.08)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [6, 17])
def test_the_load_does_not_drift_along_a_direction_that_is_seldom_sent(seed):
    """Three and four outputs share two bits."""
    loop = random_loop(seed)
    plain, runs = (
        designed(loop | {"coder": {"integral": on}}).simulate(12_000, 4) for on in (False, True)
    )
    assert runs.step_costs[8000:].mean() == pytest.approx(plain.average_cost, rel=0.1)


def with_fewer_outputs(seed):
    """A random loop on an acknowledged link, with random mixes of its states for outputs."""
    loop, rng = random_loop(seed), np.random.default_rng(1000 + seed)
    plant = {key: loop["plant"][key] for key in ("a", "b", "noise")}
    units = np.sqrt(np.diag(plant["noise"]["cov"]))
    plant["c"] = rng.normal(size=(rng.integers(1, len(units)), len(units))) / units
    link = {k: v for k, v in loop["link"].items() if k not in ("payload", "flip", "radio")}
    return {"plant": plant, "link": link, "cost": {key: loop["cost"][key] for key in "qr"}}


SPECIAL = {
    "weak input": {
        "plant": {"a": 0.9 * np.eye(2), "b": [[1, 0.01], [0, 1]], "c": [[1, 0]], "noise": "normal"},
        "link": {"bits": 4},
        "cost": {"r": 0.1},
    },
    "dear action": {
        "plant": {"a": 0.93, "b": 0.02, "noise": "normal"},
        "link": {"bits": 2},
        "cost": {"r": 1},
    },
    "a mode that the coder may drop": {
        "plant": {"a": np.diag([0.5, 0.95]), "b": np.eye(2), "noise": "normal"},
        "link": {"bits": 1},
        "cost": {"r": 0.1},
    },
    "six states": tomllib.loads((DATA / "integral_six_states.toml").read_text()),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", [*SPECIAL, 4, 7, 22])
def test_with_no_load_it_costs_little_early_and_late(case):
    loop = SPECIAL.get(case) or with_fewer_outputs(case)
    plain, costs = (
        designed(loop | {"coder": {"integral": on}}).simulate(100_000).step_costs.reshape(2, -1)
        for on in (False, True)
    )
    assert (costs.mean(axis=1) <= 1.1 * plain.mean(axis=1)).all()


@pytest.mark.slow
@pytest.mark.parametrize("case", ["weak input", "a mode that the coder may drop", 7])
def test_the_outputs_reach_a_setpoint_told_to_the_controller_alone(case):
    design = designed(
        (SPECIAL.get(case) or with_fewer_outputs(case)) | {"coder": {"integral": True}}
    )
    (a, b, c), rng = inner(design).plant.matrices, np.random.default_rng(0)
    setpoint = c @ np.linalg.solve(np.eye(len(a)) - a, b @ np.full(b.shape[1], 30.0))
    encoder, controller, x, found = design.encoder(), design.controller(), np.zeros(len(a)), []
    for t, w in enumerate(design.plant.noise.draw(rng, 4000)):
        found.append(c @ x)
        u = controller.act(encoder.encode(found[-1]), setpoint=setpoint if t == 50 else None)
        x = a @ x + b @ u + w
    np.testing.assert_allclose(np.mean(found[2500:], axis=0), setpoint, rtol=0.02)


@pytest.mark.parametrize("integral", [False, True])
@pytest.mark.parametrize("states", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_setpoint_beyond_the_limits_is_not_taken_silently(states, integral):
    a = 0.9 * np.eye(states)
    plant = fb.Plant(a, np.eye(states), noise="normal", u_min=-1, u_max=2)
    keys = {"policy": "table", "states": 8} if states == 1 else {}
    controller = fb.design(plant, fb.Link(3), integral=integral, **keys).controller()
    controller.act(0, setpoint=[20.0] * states)  # It takes just the highest action.
    with pytest.warns(fb.FewbitsWarning, match="steady action of 2.5.*u_max"):
        assert np.all(controller.act(0, setpoint=[25.0] * states) == pytest.approx(2, abs=0.05))


def test_an_output_that_cannot_be_held_is_named_at_the_design():
    plant = fb.Plant([[0.5, 0], [1, 0]], [1, 0], c=[1, -0.999], noise="normal")
    with pytest.warns(fb.FewbitsWarning, match="barely moves"):
        fb.design(plant, fb.Link(4), fb.Cost(r=0.1), integral=True)


@pytest.mark.parametrize("name", ["table", pytest.param("vector", marks=pytest.mark.slow)])
def test_a_design_stored_with_the_earlier_gains_runs_as_it_did(name):
    design = fb.load(DATA / "integral-format-1" / f"{name}.fewbits")
    recorded = json.loads((DATA / "integral-format-1" / f"{name}.json").read_text())
    encoder, controller = design.encoder(), design.controller()
    assert Device(inner(design)).fingerprint == recorded["fingerprint"]
    for t, (y, u) in enumerate(recorded["steps"]):
        action = controller.act(encoder.encode(y), setpoint=9.0 if t == 50 else None)
        assert np.ravel(action) == pytest.approx(u, rel=1e-9 * (name == "vector"), abs=0)


def test_there_is_no_wind_up():
    plant = fb.Plant(0.98, 0.01, noise={"std": 0.05}, u_min=0, u_max=100)
    design = fb.design(
        plant, fb.Link(1), fb.Cost(r=1e-3, setpoint=30), integral=True, policy="table", states=24
    )
    peaks = []
    for steps in (600, 20_000):
        noise = 0.05 * np.random.default_rng(0).normal(size=(20, steps + 1000))
        noise[:, :steps] -= 0.5  # No action can hold the setpoint against this.
        runs = design.simulate(runs=20, noise=noise)
        assert runs.actions[:, steps - 100 : steps].mean() > 99
        assert runs.states[:, -300:].mean() == pytest.approx(30, abs=0.1)
        peaks.append(runs.states[:, steps:].mean(axis=0).max() - 30)
    assert peaks[1] < 1.25 * peaks[0]


@pytest.mark.parametrize("integral", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("change", [4.0, -500.0])
def test_a_change_told_to_both_ends_costs_nothing(integral, change):
    design = simple(integral=integral)
    errors = [outputs(design, ends(design, change), 351, seed=n)[51:] - change for n in range(12)]
    assert np.mean(np.square(errors)) == pytest.approx(2.113, rel=0.1)


@pytest.mark.parametrize("name", ["table", pytest.param("vector", marks=pytest.mark.slow)])
@pytest.mark.parametrize("both", [True, False])
def test_a_setpoint_is_reached_under_a_load(name, both):
    design = design_of(name)
    late = outputs(design, ends(design, 60.0, both), 4000, load=2.0)[2500:]
    assert late.mean() == pytest.approx(60, abs=0.15 * late.std())


def test_a_setpoint_is_checked_kept_and_saved():
    design = simple(TWO, bits=8)
    encoder, controller = design.encoder(), design.controller()
    for wrong in (float("nan"), "hot", [1, 2, 3]):
        with pytest.raises(fb.FewbitsError, match="setpoint"):
            controller.act(0, setpoint=wrong)
    x = controller.act(encoder.encode([0, 0], setpoint=[5, -7]), setpoint=[5, -7])
    encoder, controller = pickle.loads(pickle.dumps((encoder, controller)))
    for _ in range(5):
        x = TWO @ x + controller.act(encoder.encode(x))
    np.testing.assert_allclose(x, [5, -7], atol=0.5)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [({"horizon": 5}, "long run"), ({"noise": None, "initial": "normal"}, "noise")],
)
def test_what_cannot_be_integrated_is_refused(keys, cause):
    with pytest.raises(fb.FewbitsError, match=cause):
        simple(integral=True, **keys)


@pytest.mark.parametrize("integral", [True, False])
@pytest.mark.parametrize("name", ["table", pytest.param("vector", marks=pytest.mark.slow)])
def test_c_does_the_same(name, integral, tmp_path):
    design = design_of(name, integral)
    program, load = built(design, tmp_path, "-O1", *SANITIZED), 2.0 * integral
    encoder, controller, agreed = design.encoder(), design.controller(), []

    def step(t, y):
        told = {"setpoint": {50: 7.0, 300: 40.0, 600: -20.0}[t]} if t in (50, 300, 600) else {}
        both = t != 600 or not integral
        if told:
            in_c.tell(told["setpoint"], "ec" if both else "c")
        symbol = in_c.encode(y)
        agreed.append(symbol == encoder.encode(y, **(told if both else {})))
        u = in_c.act(symbol)
        np.testing.assert_allclose(u, controller.act(symbol, **told), rtol=1e-6, atol=1e-6)
        return u

    with running(CEnds, program) as in_c:
        found = outputs(design, step, 3000, load)
    assert all(agreed if name == "table" else agreed[:20])
    assert found[2000:].mean() == pytest.approx(-20, abs=0.2 * found[2000:].std())

    for both in (True, False)[: 1 + integral]:
        with running(CSender, program) as c_sender, running(CReceiver, program) as c_receiver:
            for pair in ((c_sender, fb.Receiver(design)), (fb.Sender(design), c_receiver)):
                late = outputs(design, framed(*pair, both), 2500, load)[1500:]
                assert late.mean() == pytest.approx(40, abs=0.2 * late.std())
                assert late.std() < 1.5 * found[2000:].std()


def framed(sender, receiver, both):
    def step(t, y):
        told = {"setpoint": 40.0} if t == 50 else {}
        frame = sender.send(y, **(told if both else {}))
        if frame and t % 37 != 20:
            receiver.receive(frame)
        return receiver.act(**told)

    return step


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("log", ["emulated", "measured"])
def test_the_tclab_emulator_is_held_through_generated_c(log, order, fewbits, tmp_path, monkeypatch):
    needs("cc")
    monkeypatch.chdir(tmp_path)
    path, zero = ROOT.parent / "shared" / "data" / "tclab_step_test.csv", 273.15
    if log == "emulated":
        path, zero = "heater.csv", 0.0
        subprocess.run(
            [sys.executable, ROOT / "examples" / "heater_log.py"], check=True, capture_output=True
        )
    elif not path.exists():
        pytest.skip("the measured log is not part of the project")
    (tmp_path / "heater.toml").write_text(fewbits("fit", path, "--order", order)[1])
    assert fewbits("export heater.toml --u-min 0 --u-max 100 --setpoint", 50 + zero)[0] == 0
    sources = [
        ROOT / "examples" / "heater_ends.c",
        "c/heater.c",
        *tmp_path.glob("c/fewbits_[tv]*.c"),
    ]
    subprocess.run(["cc", *STRICT, "-Ic", *sources, "-o", "ends"], check=True)
    through = runpy.run_path(ROOT / "examples" / "heater_loop.py")["through"]
    found = {}
    for ambient, power in [(21, 1.0), (16, 0.8), (16, 1.2), (26, 0.8), (26, 1.2)]:
        errors = through("./ends", ambient, power, zero)
        found[ambient, power] = errors[0].max(), np.abs(errors[:, 800:].mean(axis=1)).max()
    assert (np.max(list(found.values()), axis=0) <= (1.0, 0.2)).all(), np.round(
        list(found.values()), 2
    ).tolist()
