"""The vector coder holds what can be held."""

import pickle

import numpy as np
import pytest
from devices import SANITIZED, CEnds, CReceiver, CSender, built, running, sample
from random_loops import growing
from support import REFERENCE, designed, inner, plain_loop, simple

import fewbits as fb
from fewbits.coders.vector import turns

pytestmark = pytest.mark.filterwarnings("ignore:the simulated cost is known")


def takes_turns(design):
    return isinstance(inner(design).start[0].rules, turns.Rules)


def quick_or_slow(cases, quick):
    return [
        pytest.param(case, id=case["name"], marks=[] if case["name"] in quick else pytest.mark.slow)
        for case in cases
    ]


@pytest.mark.parametrize(
    "case", quick_or_slow(REFERENCE["vector_at_most"], ["batch reactor, 12 bits", "two fast modes"])
)
def test_the_reference_costs_are_reached(case):
    result = designed(case["loop"]).evaluate(tolerance=0.01)
    assert result.verdict == "stable"
    assert result.lower_bound <= result.average_cost <= 1.05 * case["cost"]


@pytest.mark.slow
def test_fifty_growing_modes():
    result = simple(1.1 * np.eye(50), bits=16).evaluate(tolerance=0.02)
    assert (result.verdict, result.average_cost <= 800) == ("stable", True)


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 12))]
)
def test_85_percent_of_the_limit_is_held(seed):
    rng = np.random.default_rng(seed)
    levels = int(rng.choice([2, 2, 3, 4, 5, 16, 256]))
    design = simple(growing(rng, rng.integers(2, 6), 0.85 * np.log2(levels)), levels=levels)
    assert design.evaluate(tolerance=0.03).verdict == "stable"


def test_a_trigger_splits_its_packets():
    result = simple(1.1 * np.eye(2), bits=8, send_rate=0.9).evaluate()
    assert result.average_cost < 2.27  # Sending by the clock.
    assert result.send_rate == pytest.approx(0.9, abs=0.003)


@pytest.mark.slow
def test_evaluate_waits_for_the_long_run():
    design = simple(np.diag([1.05, 1.02]), bits=2, send_rate=0.05)
    result, runs = design.evaluate(tolerance=0.01), design.simulate(12_000, 100, seed=1)
    assert result.verdict == "stable"
    assert result.average_cost == pytest.approx(runs.step_costs[4000:].mean(), rel=0.06)


@pytest.mark.slow
def test_a_mode_that_nothing_excites_gets_no_bits():
    result = simple(np.diag([1.2, 3.0]), {"std": [1, 0]}).evaluate()
    assert (result.verdict, result.average_cost) == ("stable", pytest.approx(2.113, rel=0.01))


@pytest.mark.parametrize("size", [100, 1e6])
def test_a_kick_in_any_state_is_survived(size):
    design = sample("turns")
    calm = 0.01 * np.random.default_rng(0).normal(size=(8, 4, 600))
    noise = calm.copy()
    noise[..., 50] += 0.01 * size * np.vstack([np.eye(4), -np.eye(4)])
    before, after = (design.simulate(runs=8, noise=w).states[..., 400:] for w in (calm, noise))
    assert np.median(np.abs(after), axis=(1, 2)).max() < 2 * np.median(np.abs(before))


@pytest.mark.parametrize(
    "link", [{"levels": [4, 1, 7, 5], "loss": 0.02}, {"bits": 2, "send_rate": 0.9}]
)
def test_the_ends_agree_with_the_simulator(link):
    design = simple([[1.1, -1.3], [1.3, 1.1]], **link)
    noise = np.random.default_rng(0).normal(size=(30, 2))
    run = design.simulate(noise=noise.T)
    assert takes_turns(design)
    np.testing.assert_array_equal(plain_loop(design, noise, run.delivered[0])[2], run.symbols[0])
    encoder, controller = pickle.loads(pickle.dumps((design.encoder(), design.controller())))
    controller.act(encoder.encode([0.3, -1.2], bits=12), bits=12)
    np.testing.assert_allclose(controller.estimate, [0.3, -1.2], atol=0.1)


@pytest.mark.parametrize("name", ["turns", pytest.param("turns, silent", marks=pytest.mark.slow)])
def test_in_c(name, tmp_path):
    design, rng = sample(name), np.random.default_rng(0)
    plant, program = design.plant, built(design, tmp_path, "-O1", *SANITIZED)
    assert takes_turns(design)
    encoder, controller, x, sizes, agreed = (
        design.encoder(),
        design.controller(),
        np.zeros(4),
        [],
        0,
    )
    with running(CEnds, program) as in_c:
        for step, w in enumerate(plant.noise.draw(rng, 1500)):
            symbol = in_c.encode(plant.c @ x)
            agreed += step == agreed and symbol == encoder.encode(plant.c @ x)
            u = in_c.act(symbol)
            np.testing.assert_allclose(u, controller.act(symbol), atol=1e-8 * np.abs(u).max())
            x = plant.a @ x + u + w * (1000 if step == 500 else 1)
            sizes.append(np.abs(x).max())
    assert agreed > 20  # Until chaos has magnified the rounding.
    assert np.median(sizes[1000:]) < 2 * np.median(sizes[100:500])

    with running(CSender, program) as c_sender, running(CReceiver, program) as c_receiver:
        for sender, receiver in ((c_sender, fb.Receiver(design)), (fb.Sender(design), c_receiver)):
            x = np.zeros(4)
            for w in plant.noise.draw(rng, 300):
                if frame := sender.send(plant.c @ x):
                    receiver.receive(frame)
                x = plant.a @ x + receiver.act() + w
            assert (receiver.status, np.abs(x).max() < 100 * np.median(sizes)) == ("in step", True)
