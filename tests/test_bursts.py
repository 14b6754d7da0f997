"""An unstable vector plant that its link holds has no bursts, and earlier designs run as before."""

import json

import numpy as np
import pytest
from devices import SANITIZED, CEnds, CReceiver, built, running
from scipy.optimize import brentq
from support import DATA

import fewbits as fb

#: Stored designs from before `Rules.heavy_tails`, with the frames and actions of a run with a kick.
EARLIER = DATA / "light-tails"


def four_states():
    """Poles at -1.71 and 1.31 take 58% of two bits."""
    plant = fb.load(EARLIER / "focused.fewbits").plant
    return fb.design(plant, fb.Link(bits=2), fb.Cost(r=1))


def dense(seed):
    """A dense random plant whose growth takes 40% to 75% of 1 to 4 bits."""
    rng = np.random.default_rng([18, seed])
    states, bits, share = int(rng.integers(3, 7)), int(rng.integers(1, 5)), rng.uniform(0.4, 0.75)
    a, b, root = rng.normal(size=(3, states, states))
    sizes = np.abs(np.linalg.eigvals(a))
    a *= brentq(lambda k: np.log2(np.maximum(k * sizes, 1)).sum() - share * bits, 0, 100)
    plant = fb.Plant(a, b, noise={"cov": root @ root.T + 0.1 * np.eye(states)})
    return fb.design(plant, fb.Link(bits), fb.Cost(r=1))


def costs_by_run(design, steps, runs, seed=0):
    run = design.simulate(steps, runs, seed=seed)
    return ((run.states**2).sum(axis=1) + (run.actions**2).sum(axis=1)).mean(axis=1)


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2))])
def test_four_states_at_58_percent_of_the_limit_have_no_burst(seed):
    costs = costs_by_run(four_states(), 25_000, 16, seed)
    assert costs.max() < 1.5 * np.median(costs) < 140


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_no_run_of_a_dense_random_plant_costs_twice_the_usual(seed):
    costs = costs_by_run(dense(seed), 20_000, 10)
    assert costs.max() < 2 * np.median(costs)


@pytest.mark.slow
def test_a_controller_in_c_widens_its_belief_as_one_in_python(tmp_path):
    design, rng, x = four_states(), np.random.default_rng(0), np.zeros(4)
    plant, encoder, controller = design.plant, design.encoder(), design.controller()
    noise = plant.noise.draw(rng, 3000)
    noise[::100] *= rng.uniform(1, 100, (30, 1))
    with running(CEnds, built(design, tmp_path, *SANITIZED)) as in_c:
        for w in noise:
            symbol = encoder.encode(x)
            u = controller.act(symbol)
            np.testing.assert_allclose(in_c.act(symbol), u, atol=1e-7 * np.abs(u).max())
            x = plant.a @ x + plant.b @ u + w


def replay(name, receiver):
    recorded = json.loads((EARLIER / f"{name}.json").read_text())
    for frame, action in zip(recorded["frames"], recorded["actions"], strict=True):
        assert receiver.receive(bytes.fromhex(frame))
        np.testing.assert_allclose(receiver.act(), action, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("name", ["focused", "unfocused"])
def test_a_device_with_an_earlier_design_keeps_talking(name):
    replay(name, fb.Receiver(fb.load(EARLIER / f"{name}.fewbits")))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["focused", "unfocused"])
def test_an_earlier_design_runs_as_before_in_c(name, tmp_path):
    program = built(fb.load(EARLIER / f"{name}.fewbits"), tmp_path, *SANITIZED)
    with running(CReceiver, program) as receiver:
        replay(name, receiver)
