import numpy as np
import pytest
from scipy import stats
from support import LAWS, REFERENCE, ROOT, designed, inner, plain_loop, simple

from fewbits.analysis.tree import forest
from fewbits.base.arrays import standard_error


@pytest.mark.parametrize("case", REFERENCE["greedy"])
def test_reference(case):
    result = designed(case["loop"]).evaluate()
    np.testing.assert_allclose(result.step_costs, case["step_costs"], rtol=case["rtol"])
    assert result.average_cost == pytest.approx(np.mean(case["step_costs"]), rel=case["rtol"])
    assert (result.cost_error, result.verdict) == (0, "stable")


@pytest.mark.parametrize(("a", "published", "cost"), [(1.2, 2.1131, 2.11283), (1.5, 4.462, 4.4620)])
def test_long_run_costs(a, published, cost):
    result = simple(a).evaluate()
    assert result.average_cost == pytest.approx(published, rel=0.005)
    assert result.average_cost == pytest.approx(cost, abs=4 * result.cost_error + 5e-5 * cost)
    assert 0 < result.cost_error < 0.002 * cost
    assert result.step_costs[-1] == pytest.approx(cost, rel=0.01)
    assert result.ideal_cost == pytest.approx(1)
    assert result.lower_bound == pytest.approx(1 + a * a / (4 - a * a))


def test_a_tolerance_is_met_and_a_seed_repeats():
    design = simple(1.4, horizon=30)
    fine = design.evaluate(tolerance=2e-5)
    assert 0 < fine.cost_error <= 2e-5 * fine.average_cost
    assert design.evaluate(seed=1).average_cost == design.evaluate(seed=1).average_cost
    assert design.evaluate(seed=1).average_cost != design.evaluate(seed=2).average_cost


@pytest.mark.parametrize("link", [{}, {"loss": 0.2}], ids=str)
def test_thinning_is_unbiased_and_its_error_is_honest(link, monkeypatch):
    loop = inner(simple(1.5, "exponential", **link)).loop
    steps = 10 if link else 15
    trees = forest.Forest(loop, np.random.SeedSequence(0), None)
    (exact,) = trees.grow(steps, forest.Effort(1, 1.0)).distortion
    monkeypatch.setattr(forest.Forest, "_exact_steps", lambda *_: 1)
    thinned = trees.grow(steps, forest.Effort(720, 1.0)).distortion.mean(axis=1)
    assert abs(thinned.mean() - exact.mean()) < 3.5 * standard_error(thinned)
    scores = [(g.mean() - exact.mean()) / standard_error(g) for g in thinned.reshape(-1, 12)]
    assert 0.7 < np.std(scores) < 1.5


@pytest.mark.parametrize(
    ("a", "noise", "initial", "link"),
    [
        pytest.param(
            1.3,
            stats.gamma(2.5),
            stats.uniform(-4, 6),
            {"levels": 3, "loss": 0.3},
            marks=pytest.mark.slow,
        ),
        (-1.1, stats.triang(0.2, -1, 4), stats.laplace(0, 3), {"bits": [0, 2, 1]}),
        (0.8, stats.expon(), stats.norm(5, 2), {"trace": [1, 0, 0, 1]}),
    ],
)
def test_agrees_with_a_plain_loop(a, noise, initial, link):
    steps, runs, rng = 6, 2500, np.random.default_rng(0)
    design = simple(a, noise, initial=initial, horizon=steps, r=0.5, **link)
    draws = np.c_[
        initial.rvs(runs, random_state=rng), noise.rvs((runs, steps - 1), random_state=rng)
    ]
    delivered = (rng.random((runs, steps)) >= link.get("loss", 0)) & np.resize(
        link.get("trace", 1), steps
    )
    costs = np.array(
        [x**2 + 0.5 * u**2 for x, u, _ in map(plain_loop, [design] * runs, draws, delivered)]
    )
    gaps = costs.mean(axis=0) - design.evaluate().step_costs
    assert (np.abs(gaps) < 4 * costs.std(axis=0) / np.sqrt(runs)).all()


@pytest.mark.slow
def test_the_long_run_agrees_with_simulation():
    design = simple(-1.15, stats.expon(), r=3.0, bits=[2, 0, 1], loss=0.1)
    result, runs = design.evaluate(), design.simulate(4000, 40)
    assert result.average_cost == pytest.approx(runs.average_cost, abs=4 * runs.cost_error)
    assert result.send_rate == pytest.approx(2 / 3) == runs.send_rate


@pytest.mark.parametrize("seed", range(15))
def test_scale_mirror_and_bounds(seed):
    rng = np.random.default_rng(seed)
    a = rng.uniform(-1, 1) + rng.choice([0, 4])
    unit = 10 ** rng.uniform(-12, 12)
    r = rng.exponential()
    law, first = LAWS[seed % 5], {"law": rng.choice(LAWS), "std": 10 ** rng.uniform(-3, 4)}
    keys = {
        "levels": rng.integers(1, 4, 3).tolist(),
        "loss": rng.choice([0, 0.3]),
        "r": r,
        "horizon": 6,
    }

    def evaluated(a, unit):
        initial = first | {"std": first["std"] * unit}
        return simple(a, {"law": law, "std": unit}, initial=initial, **keys).evaluate()

    base = evaluated(a, 1.0)
    np.testing.assert_allclose(evaluated(a, unit).step_costs, base.step_costs * unit**2, rtol=1e-8)
    if "exponential" not in (law, first["law"]):
        np.testing.assert_allclose(evaluated(-a, 1.0).step_costs, base.step_costs, rtol=1e-8)
    assert base.ideal_cost <= base.lower_bound <= base.average_cost


def test_a_mirrored_law_costs_the_same():
    mirrored = {"pdf": np.exp, "support": (-np.inf, 0)}
    left, right = (simple(0.9, law, horizon=7, r=1).evaluate() for law in (mirrored, stats.expon()))
    np.testing.assert_allclose(left.step_costs, right.step_costs, rtol=1e-9)


@pytest.mark.parametrize(
    ("a", "link"),
    [
        (2, {}),
        (-2.5, {}),
        (1, {"bits": 0}),
        (1.2, {"loss": 0.6}),
        (1.2, {"loss": 1}),
        (1.5, {"bits": [1, 0]}),
        (1e30, {}),
    ],
)
def test_an_impossible_link_is_a_verdict(a, link):
    result = simple(a, **link).evaluate()
    assert (result.verdict, result.average_cost, result.lower_bound) == (
        "impossible",
        np.inf,
        np.inf,
    )
    assert not np.isnan(result.step_costs).any()
    short = simple(a, horizon=4, **link).evaluate()
    assert short.verdict == "impossible"
    assert short.lower_bound <= short.average_cost < np.inf


def test_a_cost_that_overflows_is_infinite():
    result = simple(50, horizon=400).evaluate()
    assert result.average_cost == np.inf
    assert not np.isnan(result.step_costs).any()


@pytest.mark.slow
def test_a_link_at_the_very_limit_is_unsettled():
    assert simple(1.995).evaluate().verdict == "unsettled"


def test_closed_forms():
    assert simple(0).evaluate().average_cost == 1
    assert simple(horizon=1).evaluate().step_costs.tolist() == [1]
    blind = simple(0.99, bits=0).evaluate()
    assert (blind.average_cost, blind.cost_error, blind.send_rate) == (
        pytest.approx(1 / 0.0199),
        0,
        0,
    )
    assert blind.lower_bound <= blind.average_cost == pytest.approx(blind.step_costs[-1])
    fine = simple(1.5, bits=12).evaluate()
    assert fine.average_cost - 1 == pytest.approx(2.25 * np.pi * 3**0.5 / 2 / 4**12, rel=0.01)


def test_a_slow_closed_loop_is_shown_until_it_settles():
    result = simple(1.0, r=1e4).evaluate()
    assert result.step_costs[-1] == pytest.approx(result.average_cost, rel=1e-3)


def test_a_trace_sets_the_length():
    trace = [1, 0, 0, 1, 1, 1, 0, 1]
    result = simple(trace=trace).evaluate()
    scheduled = simple(bits=trace, horizon=8).evaluate()
    np.testing.assert_allclose(result.step_costs, scheduled.step_costs, rtol=1e-12)
    assert (result.send_rate, scheduled.send_rate) == (1, 4 / 7)


def test_the_measured_radio_trace():
    path = ROOT.parent / "shared" / "data" / "sigfox_delivery.csv"
    if not path.exists():
        pytest.skip("the measured Sigfox trace is not distributed with the project")
    design = simple(trace=path)
    result, runs = design.evaluate(), design.simulate(runs=100)
    assert result.average_cost == pytest.approx(3.394, rel=0.003)
    assert runs.average_cost == pytest.approx(result.average_cost, abs=4 * runs.cost_error)


def test_without_noise_the_limit_itself_can_be_held():
    for design in (
        simple(2, None, initial="uniform", guard=False),
        simple(1, None, initial="normal", bits=0),
    ):
        result = design.evaluate()
        assert result.verdict == "stable"
        assert result.lower_bound <= result.average_cost == pytest.approx(1)
    with pytest.warns(UserWarning, match="guard = false"):
        simple(2, None, initial="uniform").evaluate()


@pytest.mark.parametrize(
    "link", [{}, {"loss": 0.2, "send_rate": 0.4}, {"bits": [2, 0], "trace": [1, 1, 0]}]
)
def test_branches_add_up_to_the_step_costs(link):
    result = simple(1.3, "exponential", horizon=5, **link).evaluate(branches=4)
    for step, found in enumerate(result.branches, start=1):
        assert found.probabilities.sum() == pytest.approx(1)
        assert len(np.unique(found.symbols, axis=0)) == len(found.errors)
        assert 1 + 1.69 * found.probabilities @ found.errors == pytest.approx(
            result.step_costs[step]
        )
    with pytest.raises(ValueError, match="at most"):
        simple(**link).evaluate(branches=500)


def test_variable_rate_bounds_follow_the_papers_recursions():
    design = simple(1.2, horizon=9)
    bounds, lower, upper = design.variable_rate_bounds(), [1.0], [1.0]
    for _ in range(8):
        lower.append(1.44 * lower[-1] / 4 + 1)
        upper.append(2 * np.pi * np.e / 12 * 1.44 * upper[-1] / 4 + 1)
    np.testing.assert_allclose([bounds.lower, bounds.upper], [lower, upper], rtol=1e-12)
    assert (design.evaluate().step_costs[1:] > bounds.upper[1:]).all()
