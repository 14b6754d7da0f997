"""The fast path does what the paper's algorithms do, as `fewbits.algorithms` writes them."""

import copy

import numpy as np
import pytest
from scipy import stats
from support import plain_loop, simple

import fewbits as fb
from fewbits.algorithms.constrained_quantizer import constrained_quantizer
from fewbits.algorithms.event_triggered_control import EventTriggeredControl
from fewbits.algorithms.generalized_lloyd_max import generalized_lloyd_max
from fewbits.algorithms.greedy_control import GreedyControl, separation
from fewbits.algorithms.grid import Density
from fewbits.algorithms.lloyd_max import lloyd_max
from fewbits.algorithms.optimal_regulator import OptimalRegulator

#: Each has mean zero, as the paper assumes of the noise.
LAWS = {
    "normal": stats.norm(),
    "laplace": stats.laplace(0, 0.7),
    "uniform": stats.uniform(-1, 2),
    "gamma": stats.gamma(3, -1.5, 0.5),
    "gumbel": stats.gumbel_l(0.8 * np.euler_gamma, 0.8),
}
each_law = pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)

#: The grid's bins are about 0.01 wide, and its errors are of the order of their square.
POINTS, DISTORTION = {"atol": 5e-4, "rtol": 0}, 2e-4


def assert_same(density, partition, quantizer):
    np.testing.assert_allclose(partition[1:-1], quantizer.thresholds, **POINTS)
    np.testing.assert_allclose(density.centroids(partition), quantizer.levels, **POINTS)
    assert density.distortion(partition) == pytest.approx(quantizer.distortion, abs=DISTORTION)


def assert_same_runs(design, law, make_end, seed):
    noise = law.rvs(design.cost.horizon - 1, random_state=seed)
    sensor, controller, x, symbols, actions = make_end(), make_end(), 0.0, [], []
    for w in noise:
        x += w
        symbol = sensor.encode(x)
        symbols.append(-1 if symbol is None else symbol)
        actions.append(controller.act(symbol))
        assert sensor.act(symbol) == actions[-1]
        x = design.plant.a * x + actions[-1]
    _, fast_actions, fast_symbols = plain_loop(design, noise)
    assert symbols == fast_symbols.tolist()
    np.testing.assert_allclose(actions, fast_actions, **POINTS)


@each_law
@pytest.mark.parametrize("levels", [1, 2, 3, 8])
def test_algorithm_1_lloyd_max(law, levels):
    density = Density.of(law)
    assert_same(density, lloyd_max(density, levels), fb.lloyd_max(law, levels))


@each_law
@pytest.mark.parametrize(("a", "levels", "r", "seed"), [(1.2, 2, 0, 0), (-1.5, 3, 0.7, 1)])
def test_algorithm_2_greedy_control(law, a, levels, r, seed):
    design = simple(a, law, levels=levels, r=r, horizon=16, guard=False)
    gains = separation(a, 1, r, 16)[0]
    assert_same_runs(design, law, lambda: GreedyControl(a, Density.of(law), gains, levels), seed)


@pytest.mark.parametrize("name", ["normal", "laplace", "gamma", "gumbel"])
@pytest.mark.parametrize("silence", [0.2, 0.6, 0.9])
def test_algorithm_3_constrained_quantizer(name, silence):
    density, fast = Density.of(LAWS[name]), fb.silent_quantizer(LAWS[name], silence)
    partition, silent = constrained_quantizer(density, silence)
    assert_same(density, partition, fast)
    assert silent == fast.silent_cell


@pytest.mark.parametrize(("law", "silent"), [(stats.expon(), 0), (stats.beta(3, 1), 2)])
def test_algorithm_3_with_an_outer_cell_silent(law, silent):
    density, fast = Density.of(law), fb.silent_quantizer(law, 0.8)
    partition, found = constrained_quantizer(density, 0.8)
    assert_same(density, partition, fast)
    assert found == fast.silent_cell == silent


@pytest.mark.parametrize("name", ["normal", "laplace", "gamma"])
@pytest.mark.parametrize(("a", "rate", "r", "seed"), [(1.5, 0.3, 0, 2), (-1.1, 0.8, 0.7, 3)])
def test_algorithm_4_event_triggered_control(name, a, rate, r, seed):
    law, gains = LAWS[name], separation(a, 1, r, 12)[0]
    design = simple(a, law, send_rate=rate, r=r, horizon=12, guard=False)
    noise = Density.of(law)
    assert_same_runs(design, law, lambda: EventTriggeredControl(a, noise, gains, rate), seed)


@each_law
@pytest.mark.parametrize(("bits", "weights"), [([1, 1, 1], [1, 2, 4]), ([2, 1], [5, 1])])
def test_algorithm_5_generalized_lloyd_max(law, bits, weights):
    density, fast = Density.of(law), fb.nested_quantizer(law, bits, weights)
    stages = generalized_lloyd_max(density, [2**count for count in bits], np.array(weights))
    for partition, stage in zip(stages, fast.stages, strict=True):
        assert_same(density, partition, stage)


@each_law
@pytest.mark.parametrize(("a", "levels", "r", "horizon"), [(1.5, 2, 0, 5), (-1.2, 3, 0.7, 3)])
def test_algorithm_6_optimal_regulator(law, a, levels, r, horizon):
    keys = {"levels": levels, "r": r, "horizon": horizon, "policy": "optimal", "guard": False}
    design = simple(a, None, initial=law, **keys)
    sensor = OptimalRegulator(a, Density.of(law), *separation(a, 1, r, horizon), levels)
    for first in law.rvs(8, random_state=4):
        controller, symbols = copy.copy(sensor), np.array(sensor.encode(first))
        _, actions, fast_symbols = plain_loop(design, [first] + [0.0] * (horizon - 2))
        np.testing.assert_allclose([controller.act(s) for s in symbols], actions, **POINTS)
        # The fast path counts the cells of the present state, which a < 0 mirrors at every step.
        mirrored = a ** np.arange(horizon - 1) < 0
        assert np.where(mirrored, levels - 1 - symbols, symbols).tolist() == fast_symbols.tolist()
