import numpy as np
import pytest
from scipy import optimize, stats
from support import LAWS, REFERENCE, designed, kicked, plain_loop, simple

import fewbits as fb
from fewbits.densities.laws import as_law
from fewbits.quantizers.silent_cells import _balanced


@pytest.mark.parametrize("case", REFERENCE["silent_quantizers"])
def test_reference_quantizers(case):
    q = fb.silent_quantizer(case["law"], case["silence"])
    assert q.distortion == pytest.approx(case["distortion"], rel=1e-10)
    assert q.probabilities[q.silent_cell] >= case["silence"] - 1e-11


def random_log_concave(rng):
    """A bounded, skewed, kinked or nearly flat density, and a fine grid of its running moments."""
    knots, bends = rng.uniform(-1, 1, 3), rng.exponential(10 ** rng.uniform(-1.5, 1.2), 4)
    tilt = rng.normal() * bends.sum()

    def logpdf(x):
        return tilt * x - bends[3] * x * x - np.abs(np.subtract.outer(x, knots)) @ bends[:3]

    edges = np.linspace(-1, 1, 200_001)
    x = (edges[1:] + edges[:-1]) / 2
    mass = np.exp(logpdf(x) - logpdf(x).max())
    sums = [np.append(0, np.cumsum(mass * x**k)) / mass.sum() for k in range(3)]
    return logpdf, sums


def on_the_grid(sums, chances):
    first = np.diff(np.interp(np.append(0, np.cumsum(chances)), sums[0], sums[1]))
    return sums[2][-1] - (first**2 / np.maximum(chances, 1e-300)).sum()


def direct_search(sums, silence, cells, rng):
    """The least distortion over the probabilities of the cells, by a general optimiser."""

    def distortion(logits, silent):
        shares = np.exp(logits - logits.max())
        chances = (1 - silence) * shares / shares.sum() + silence * (np.arange(cells) == silent)
        return on_the_grid(sums, chances)

    options = {"xatol": 1e-4, "fatol": 1e-13, "maxfev": 400 * cells}
    return min(
        optimize.minimize(distortion, start, (silent,), "Nelder-Mead", options=options).fun
        for silent in range(cells)
        for start in rng.normal(size=(2, cells))
    )


@pytest.mark.parametrize(
    "seed", [*range(6), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(6, 200))]
)
def test_no_direct_search_does_better(seed):
    rng = np.random.default_rng(seed)
    logpdf, sums = random_log_concave(rng)
    silence = rng.choice([rng.uniform(0.3, 0.95), 0.99, 0.999], p=[0.7, 0.15, 0.15])
    bits = 1 + (seed % 4 == 0)
    q = fb.silent_quantizer(logpdf, silence, bits=bits, support=(-1, 1), log=True)
    assert q.probabilities[q.silent_cell] >= silence - 1e-11
    best = direct_search(sums, silence, 2**bits + 1, rng)
    assert q.distortion <= best * (1 + 1e-6)
    assert q.distortion == pytest.approx(on_the_grid(sums, q.probabilities), rel=1e-6)


@pytest.mark.parametrize("bits", [2, 4, 8])
def test_more_bits_have_a_closed_form_on_a_flat_law(bits):
    q = fb.silent_quantizer("uniform", 0.4, bits=bits)
    assert len(q.levels) == 2**bits + 1
    assert q.distortion == pytest.approx(0.4**3 + 0.6**3 / 4**bits, rel=1e-10)


def test_bisection_finds_the_best_silent_cell():
    law = stats.gamma(4)
    found = fb.silent_quantizer(law, 0.5, bits=4)
    density = as_law("law", law).shape.coarse
    each = [
        _balanced(density, 17, k, 0.5, -14.0, 14.0)[1]
        for k in range(max(found.silent_cell - 2, 0), found.silent_cell + 3)
    ]
    assert found.distortion == pytest.approx(law.var() * min(each), rel=1e-7)


@pytest.mark.parametrize("bad", [{"silence": 1}, {"silence": -0.1}, {"silence": 0.5, "bits": 0}])
def test_bad_arguments(bad):
    with pytest.raises(ValueError, match=list(bad)[-1]):
        fb.silent_quantizer("normal", **bad)


@pytest.mark.parametrize("case", REFERENCE["event_triggered"])
def test_reference_loops(case):
    result = designed(case["loop"]).evaluate()
    np.testing.assert_allclose(result.step_costs, case["step_costs"], rtol=1e-9)
    assert result.send_rate == pytest.approx(case["send_rate"], rel=1e-6)


@pytest.mark.parametrize("law", LAWS)
def test_the_ends_agree_with_the_simulator_through_losses_and_a_kick(law):
    design = simple(-1.2, law, r=0.3, bits=[1, 2, 0], loss=0.1, send_rate=0.6)
    noise = np.random.default_rng(0).normal(size=300) * np.where(np.arange(300) == 100, 300, 1)
    run = design.simulate(noise=noise)
    states, _, symbols = plain_loop(design, noise, run.delivered[0])
    np.testing.assert_array_equal(symbols, run.symbols[0])
    np.testing.assert_allclose(states, run.states[0], rtol=1e-8, atol=1e-8)
    assert set(symbols[::3]) == {-1, 0, 1}


@pytest.mark.slow
@pytest.mark.parametrize(
    "link", [{"loss": 0.15}, {"trace": [1, 0, 1, 1] * 100}, {"bits": 2}], ids=list
)
def test_evaluation_agrees_with_simulation(link):
    design = simple(1.15, "laplace", send_rate=0.35, **link)
    result, runs = design.evaluate(), design.simulate(400, 60)
    assert result.average_cost == pytest.approx(runs.average_cost, abs=4 * runs.cost_error)
    assert result.send_rate == pytest.approx(runs.send_rate, abs=0.012)
    assert result.lower_bound < result.average_cost


@pytest.mark.parametrize("law", ["normal", "exponential", "uniform"])
@pytest.mark.parametrize(("a", "rate"), [(1.2, 0.2), (-1.5, 0.35)])
def test_the_guard_recovers_and_returns_to_the_rate(law, a, rate):
    design = simple(a, law, send_rate=rate)
    run = kicked(design, 1e6, 300, runs=10)
    assert np.quantile(np.abs(run.states[:, 220:]), 0.9) < 6
    assert np.mean(run.symbols[:, 220:] >= 0) < rate + 0.05


@pytest.mark.slow
def test_verdicts_at_low_rates():
    assert simple(1.5, send_rate=0.2).evaluate().verdict == "unsettled"
    assert simple(1.5, send_rate=0.1).evaluate().verdict == "impossible"
    assert simple(2.2, send_rate=1).evaluate().verdict == "stable"
