from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from support import LAWS, REFERENCE, designed, inner, plain_loop, simple

import fewbits as fb


def by_quadrature(law, power, level, lo, hi):
    """The integral of |x - level|^power over a cell."""
    return sum(
        integrate.quad(lambda x: abs(x - level) ** power * law.pdf(x), *part, epsabs=1e-13)[0]
        for part in ((lo, level), (level, hi))
    )


@pytest.mark.parametrize("power", [1, 1.5, 3, 7.3])
@pytest.mark.parametrize("law", [stats.norm(3, 2), stats.gamma(2.5)], ids=["normal", "gamma"])
def test_a_power_meets_both_conditions_by_direct_integration(law, power):
    q = fb.lloyd_max(law, 3, power=power)
    np.testing.assert_allclose(q.thresholds, (q.levels[1:] + q.levels[:-1]) / 2, rtol=1e-10)
    cells = pairwise([law.ppf(1e-25), *q.thresholds, law.isf(1e-25)])
    costs = np.array(
        [
            [by_quadrature(law, power, c + d, *cell) for d in (-1e-3, 0, 1e-3)]
            for c, cell in zip(q.levels, cells, strict=True)
        ]
    )
    assert costs[:, 1].sum() == pytest.approx(q.distortion, rel=1e-8)
    np.testing.assert_allclose(costs[:, 0] - costs[:, 1], costs[:, 2] - costs[:, 1], rtol=0.01)


def test_closed_forms_of_powers():
    assert fb.lloyd_max(stats.expon(), 1, power=1).levels[0] == pytest.approx(np.log(2), rel=1e-12)
    assert fb.lloyd_max("normal", 2, power=1).levels[1] == pytest.approx(stats.norm.ppf(0.75))
    assert fb.lloyd_max("normal", 1, power=20).distortion == pytest.approx(654729075, rel=1e-10)
    flat = fb.lloyd_max(stats.uniform(), 5, power=100)
    assert flat.distortion == pytest.approx(0.1**100 / 101, rel=1e-9, abs=0)
    with pytest.raises(ValueError, match="lower power"):
        fb.lloyd_max(stats.t(5), 4, power=6)
    with pytest.raises(ValueError, match="power"):
        fb.lloyd_max("normal", 4, power=0.5)


@pytest.mark.parametrize("power", [1, 2, 3.5])
def test_no_direct_search_beats_a_nested_design(power):
    law, weights = stats.gamma(3), [1, 0, 0.5, 4]
    x = law.ppf(np.linspace(1e-12, 1 - 1e-12, 3)[[0, -1]])
    x = np.linspace(*x, 6000)
    mass = law.pdf(x) / law.pdf(x).sum()
    nested = fb.nested_quantizer(law, [1, 0, 0, 1], weights, power=power)

    def total(levels):
        coarse = 1.5 * np.abs(x - levels[:2, None]).repeat(2, axis=0) ** power
        return mass @ (coarse + 4 * np.abs(x - levels[2:, None]) ** power).min(axis=0)

    found = optimize.minimize(
        total, [2, 5, 1, 3, 4, 7], method="Nelder-Mead", tol=1e-7, options={"maxfev": 3000}
    )
    assert nested.distortion == pytest.approx(found.fun, rel=2e-5)
    assert nested.stages[0].thresholds[0] == nested.stages[3].thresholds[1]


@pytest.mark.parametrize("seed", range(12))
def test_any_bits_and_weights_meet_the_weighted_nearest_neighbour_condition(seed):
    rng = np.random.default_rng(seed)
    law = [*LAWS, stats.beta(1.5, 4)][seed % 6]
    bits, weights = rng.integers(0, 4, 5), 10 ** rng.uniform(-6, 6, 5) * (rng.random(5) < 0.8)
    weights[-1] += 1e-6
    stages = fb.nested_quantizer(law, bits, weights).stages
    edges = stages[-1].thresholds
    push, size = np.zeros((2, len(edges)))
    for weight, stage in zip(weights, stages, strict=True):
        own = np.isin(edges, stage.thresholds)
        assert own.sum() == len(stage.thresholds)
        left, right = (edges[own] - stage.levels[:-1]) ** 2, (edges[own] - stage.levels[1:]) ** 2
        push[own] += weight * (left - right)
        size[own] += weight * (left + right)
    assert np.abs(push / size).max() < 1e-8


def test_one_weight_gives_lloyd_max_and_later_stages_are_greedy():
    stages = fb.nested_quantizer("exponential", [0, 1, 2, 1], [0, 0, 1, 0]).stages
    assert stages[0].distortion == pytest.approx(1)
    np.testing.assert_allclose(stages[2].levels, fb.lloyd_max("exponential", 8).levels, atol=1e-10)
    middles = (stages[3].levels[::2] + stages[3].levels[1::2]) / 2
    np.testing.assert_allclose(stages[3].thresholds[::2], middles, atol=1e-10)


@pytest.mark.slow
def test_twenty_bits():
    last = fb.nested_quantizer("normal", [1] * 20, 4.0 ** np.arange(20)).stages[-1]
    assert last.distortion == pytest.approx(fb.high_rate("normal").distortion(2**20), rel=0.002)


@pytest.mark.parametrize(
    ("bits", "weights", "message"),
    [
        ([11, 10], None, "limit of 20"),
        ([1, 1], [1], "one weight"),
        ([1], [-1], "negative"),
        ([1], [0], "all 0"),
        ([], None, "entries"),
    ],
)
def test_bad_stages(bits, weights, message):
    with pytest.raises(ValueError, match=message):
        fb.nested_quantizer("normal", bits, weights)


@pytest.mark.parametrize("power", [1, 2, 4])
@pytest.mark.parametrize("law", ["normal", "laplace", stats.triang(0.3, 5, 2)])
def test_the_true_distortion_approaches_bennetts(law, power):
    bennett = fb.high_rate(law, power=power)
    designs = [fb.lloyd_max(law, levels, power=power) for levels in (16, 256, 4096)]
    gaps = [abs(q.distortion / bennett.distortion(len(q.levels)) - 1) for q in designs]
    assert gaps[2] < min(gaps[1] / 10, gaps[0] / 100, 2e-3)
    levels = designs[-1].levels[400:-400]
    np.testing.assert_allclose(
        4096 * np.gradient(levels) * bennett.point_density(levels), 1, rtol=0.005
    )


def test_bennetts_closed_forms():
    assert fb.high_rate(stats.expon(), power=60).coefficient == pytest.approx(30.5**60, rel=1e-9)
    assert fb.high_rate(stats.laplace(0, 3)).coefficient == pytest.approx(81, rel=1e-10)
    assert fb.high_rate(stats.triang(0)).coefficient == pytest.approx(2 * 0.75**3 / 12, rel=1e-10)
    assert fb.high_rate("normal").point_density(1.0) == pytest.approx(stats.norm(0, 3**0.5).pdf(1))


def regulator(a=1.5, law="normal", **keys):
    return simple(a, None, initial=law, **keys)


def test_the_gap_between_greedy_and_optimal_closes_as_the_first_rate_grows():
    def last_gap(bits):
        greedy, best = (
            regulator(3, bits=[bits, 1, 1, 1], horizon=5, policy=policy)
            .evaluate()
            .step_costs[1:]
            .sum()
            for policy in ("greedy", "optimal")
        )
        return greedy / best - 1

    gaps = [last_gap(bits) for bits in (3, 5, 7, 9)]
    assert all(wide > 2 * narrow > 0 for wide, narrow in pairwise(gaps))


@pytest.mark.parametrize("case", REFERENCE["regulator"])
def test_reference_regulators(case):
    result = designed(case["loop"]).evaluate()
    np.testing.assert_allclose(result.step_costs, case["step_costs"], rtol=case["rtol"])
    assert result.cost_error == 0


@pytest.mark.parametrize("a", [1.5, -1.5, 0.0])
def test_the_optimal_ends_earn_the_cost_that_is_claimed(a):
    law = stats.gamma(2, loc=-1)
    design = regulator(a, law, levels=[2, 1, 3], horizon=7, r=0.5, policy="optimal")
    starts = np.zeros((20_000, 7))
    starts[:, 0] = np.linspace(-1, 35, 20_000)
    result, runs = design.evaluate(branches=6), design.simulate(runs=20_000, noise=starts)
    costs = np.average(runs.states**2 + 0.5 * runs.actions**2, 0, law.pdf(starts[:, 0]))
    np.testing.assert_allclose(costs, result.step_costs, rtol=0.001, atol=1e-12)
    np.testing.assert_array_equal(plain_loop(design, starts[777])[2], runs.symbols[777])
    last = result.branches[-1]
    assert last.probabilities @ last.errors == pytest.approx(inner(design).loop.plan.distortion[-1])


def test_the_optimal_ends_carry_on_after_a_loss_or_another_budget():
    design = regulator(horizon=20, policy="optimal", bits=[1, 1, 0, 1], a=1.2)
    encoder, controller, x = design.encoder(), design.controller(), 1.7
    for step in range(20):
        budget = {"bits": 3} if step == 5 else {}
        symbol = encoder.encode(x, **budget)
        if step == 1:
            encoder.lost()
            symbol = fb.LOST
        x = 1.2 * x + controller.act(symbol, **budget)
    assert abs(x) < 0.01


@pytest.mark.parametrize("r", [0, 50])
def test_the_greedy_regulator_runs_ten_thousand_steps(r):
    design = regulator(horizon=10_000, r=r)
    costs, run = design.evaluate().step_costs, design.simulate(runs=3)
    assert np.isfinite(costs).all()
    assert costs[-1] < 1e-100
    assert np.abs(run.states[:, -1]).max() < 1e-100


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"horizon": 22}, "limit of 20"),
        ({}, "cost.horizon"),
        ({"horizon": 4, "loss": 0.1}, "losses"),
        ({"horizon": 4, "send_rate": 0.5}, "send_rate"),
        ({"horizon": 4, "noise": "normal"}, "noise"),
    ],
)
def test_optimal_is_refused_with_the_alternative(keys, message):
    with pytest.raises(ValueError, match=f"{message}.*greedy"):
        simple(1.5, **{"noise": None, "initial": "normal", "policy": "optimal"} | keys)
