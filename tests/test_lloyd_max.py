import dataclasses
import math

import numpy as np
import pytest
from scipy import integrate, stats
from support import LAWS, REFERENCE

import fewbits as fb


@pytest.mark.parametrize("case", REFERENCE["quantizers"], ids=lambda c: f"{c['law']}-{c['levels']}")
def test_reference(case):
    quantizer = fb.lloyd_max(case["law"], case["levels"])
    assert quantizer.distortion == pytest.approx(case["distortion"], rel=1e-10, abs=0)
    assert quantizer.thresholds[-1] == pytest.approx(case["top_threshold"], abs=1e-9)
    assert len(quantizer.thresholds) == case["levels"] - 1


@pytest.mark.parametrize("sigma", [1e-9, 1.0, 1e9])
def test_any_scale_in_every_form(sigma):
    expected = sigma * np.array([-1.51042, -0.45278, 0.45278, 1.51042])
    for quantizer in (
        fb.lloyd_max(stats.norm(0, sigma), 4),
        fb.lloyd_max(stats.Normal(mu=0, sigma=sigma), 4),
        fb.lloyd_max(sigma * stats.Normal(), 4),
        fb.lloyd_max({"law": "normal", "std": sigma}, 4),
        fb.lloyd_max(stats.norm(0, sigma).pdf, 4),
        fb.lloyd_max(lambda x: math.exp(-((x / sigma) ** 2) / 2), 4),
        fb.lloyd_max(stats.norm(0, sigma).logpdf, 4, log=True),
    ):
        np.testing.assert_allclose(quantizer.levels, expected, rtol=1e-5)


def test_any_location():
    for law in (stats.norm(40, 1), stats.Normal(mu=40, sigma=1), stats.norm(40, 1).pdf):
        np.testing.assert_allclose(
            fb.lloyd_max(law, 2).levels - 40, [-0.797885, 0.797885], rtol=1e-6
        )
    far = fb.lloyd_max(lambda x: -(((x + 3e5) / 0.01) ** 2) / 2, 2, log=True)
    np.testing.assert_allclose(far.levels + 3e5, [-0.00797885, 0.00797885], rtol=1e-5)


def test_a_function_with_its_support():
    quantizer = fb.lloyd_max(lambda x: 1.0, 4, support=(2, 10))
    np.testing.assert_allclose(quantizer.levels, [3, 5, 7, 9])


def test_one_level_is_the_mean():
    quantizer = fb.lloyd_max(stats.gamma(3, loc=1, scale=2), 1)
    assert (quantizer.levels[0], quantizer.distortion) == pytest.approx((7, 12))
    assert quantizer.thresholds.size == 0


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("levels", [65_535, 65_536])
def test_the_most_levels_meet_the_high_rate_law(law, levels):
    constant = {"normal": np.pi * 3**0.5 / 2, "laplace": 4.5, "uniform": 1, "exponential": 2.25}
    constant["logistic"] = (math.gamma(1 / 3) ** 2 / math.gamma(2 / 3)) ** 3 / (4 * np.pi**2)
    quantizer = fb.lloyd_max(law, levels)
    assert quantizer.distortion * levels**2 == pytest.approx(constant[law], rel=1e-4)
    midpoints = (quantizer.levels[1:] + quantizer.levels[:-1]) / 2
    np.testing.assert_allclose(quantizer.thresholds, midpoints, atol=1e-10)


def assert_centroids(law, quantizer):
    edges = [law.support()[0], *quantizer.thresholds, law.support()[1]]
    for lo, hi, level, probability in zip(
        edges, edges[1:], quantizer.levels, quantizer.probabilities, strict=False
    ):
        assert probability == pytest.approx(law.cdf(hi) - law.cdf(lo), rel=1e-8)
        moment = integrate.quad(lambda x: x * law.pdf(x), lo, hi, epsabs=1e-11)[0]
        assert level == pytest.approx(moment / probability, rel=1e-6, abs=1e-8)
    np.testing.assert_allclose(
        quantizer.thresholds, np.convolve(quantizer.levels, [0.5, 0.5], "valid"), atol=1e-9
    )


@pytest.mark.parametrize(
    "law",
    [
        stats.gamma(1.2),
        stats.triang(0.3),
        stats.beta(2, 5),
        stats.skewnorm(4),
        stats.laplace_asymmetric(2),
        stats.truncnorm(3, 5),
    ],
    ids=lambda law: law.dist.name,
)
def test_log_concave_laws_meet_both_conditions_without_a_warning(law):
    assert_centroids(law, fb.lloyd_max(law, 5))


@pytest.mark.parametrize(
    "law",
    [stats.t(3), stats.lognorm(1), stats.gamma(0.3), stats.arcsine(), stats.pareto(4)],
    ids=lambda law: law.dist.name,
)
def test_other_laws_get_a_warning(law):
    with pytest.warns(fb.FewbitsWarning, match="local") as caught:
        assert_centroids(law, fb.lloyd_max(law, 6))
    assert caught[0].filename == __file__


def test_a_saddle_is_not_returned():
    with pytest.warns(fb.FewbitsWarning):
        assert abs(fb.lloyd_max(stats.gennorm(0.5), 2).thresholds[0]) > 1


def test_distant_peaks_are_both_found():
    law = stats.Mixture([stats.Normal(mu=-30, sigma=1), stats.Normal(mu=20, sigma=0.1)])
    with pytest.warns(fb.FewbitsWarning):
        np.testing.assert_allclose(fb.lloyd_max(law, 2).levels, [-30, 20])


@pytest.mark.parametrize(
    ("law", "levels", "message"),
    [
        (stats.cauchy(), 2, "no finite variance"),
        (stats.t(2), 2, "no finite variance"),
        (lambda x: 1 / (1 + x * x), 2, "no finite variance"),
        (stats.norm(0, -1), 2, "scale = -1 is negative"),
        (stats.Normal(mu=0, sigma=-1), 2, "positive scale"),
        (stats.poisson(3), 2, "discrete"),
        (stats.gamma, 2, "family"),
        (stats.norm([0, 1]), 2, "arrays"),
        (lambda x: -x * x, 2, "log=True"),
        (lambda x: 0 * x, 2, "support"),
        ("normle", 2, "Did you mean 'normal'"),
        ({"law": "gamma"}, 2, r"shape = \[a\]"),
        (3.0, 2, "not a law"),
        ("normal", 0, "levels = 0"),
        ("normal", 2.5, "levels = 2.5"),
        ("normal", True, "levels = True"),
        ("normal", 10**12, "65,536"),
    ],
)
def test_refusals(law, levels, message):
    with pytest.raises(ValueError, match=message):
        fb.lloyd_max(law, levels)


def test_digitize_and_quantize():
    quantizer = fb.lloyd_max("normal", 4)
    assert quantizer.digitize([-np.inf, -0.1, 0.0, 5]).tolist() == [0, 1, 2, 3]
    assert type(quantizer.digitize(0.2)) is int
    assert quantizer.quantize(0.2) == quantizer.levels[2]
    with pytest.raises(ValueError, match="NaN"):
        quantizer.quantize([0.0, np.nan])


def test_results_are_frozen():
    quantizer = fb.lloyd_max("normal", 2)
    with pytest.raises(dataclasses.FrozenInstanceError):
        quantizer.distortion = 0
    with pytest.raises(ValueError, match="read-only"):
        quantizer.levels[0] = 0
