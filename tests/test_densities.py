"""The density layer against closed forms."""

from itertools import pairwise

import numba
import numpy as np
import pytest
from scipy import integrate, stats
from support import LAWS

from fewbits.densities import convolve
from fewbits.densities.cells import LEVEL, PROBABILITY, VARIANCE, partition, quantiles
from fewbits.densities.laws import as_law
from fewbits.densities.noise import TABULATED
from fewbits.densities.panels import density_at, mapped, within
from fewbits.jit import lanes
from fewbits.jit.parts import calls


def shape(law):
    return as_law("law", law).shape


@calls(lambda *_: [convolve.convolved])
@numba.njit
def convolved(density, law, deviation, unimodal, side):
    return convolve.convolved(density, law, deviation, unimodal, side)


@numba.njit
def lane_arithmetic(table):
    x = lanes.load(table, 0, 0)
    lanes.store(table, 1, 0, lanes.exp(x))
    clamped = lanes.smaller(lanes.larger(x, -30.0), 2.0)
    lanes.store(table, 2, 0, lanes.where_at_least(x, -9.0, (1.0 - clamped) / 3.0 * x + 1))
    return lanes.total(x)


def test_compiled_lanes_match_their_definitions():
    compiled = np.zeros((3, 16))
    compiled[0] = np.linspace(-40, 9, 16)
    plain = compiled.copy()
    assert lane_arithmetic(compiled) == pytest.approx(lane_arithmetic.py_func(plain))
    np.testing.assert_allclose(compiled, plain, rtol=1e-14)
    np.testing.assert_allclose(compiled[1], np.exp(compiled[0]), rtol=3e-14)


def test_cells_keep_their_digits_in_far_tails_and_slivers():
    cells = partition(shape("normal").fine, np.array([1.0, 1 + 1e-9, 9.0]))
    assert cells[1, VARIANCE] == pytest.approx(1e-18 / 12, rel=1e-6, abs=0)
    assert cells[3, PROBABILITY] == pytest.approx(stats.norm.sf(9), rel=1e-11, abs=0)
    assert cells[3, LEVEL] == pytest.approx(stats.norm.pdf(9) / stats.norm.sf(9), rel=1e-12)


def test_quantiles_invert_the_distribution():
    below = np.array([1e-9, 0.01, 0.5, 0.9, 0.9999])
    expected = (stats.gamma(2.5).ppf(below) - 2.5) / np.sqrt(2.5)
    np.testing.assert_allclose(quantiles(shape(stats.gamma(2.5)).fine, below), expected, rtol=1e-9)


@pytest.mark.parametrize("width", [1e-3, 1, 30, 1e3, 1e6])
def test_normal_laws_add_at_any_ratio_of_widths_on_few_panels(width):
    normal, deviation = shape("normal"), np.hypot(width, 1)
    total = convolved(mapped(normal.coarse, 0.0, width), normal.noise, deviation, True, 0.0)
    z = np.linspace(-6, 6, 101)
    np.testing.assert_allclose(density_at(total, z), stats.norm.pdf(z), atol=1e-8)
    assert len(total) <= 16


@pytest.mark.parametrize("law", [*LAWS, stats.gamma(1.5), stats.triang(0.2)])
@pytest.mark.parametrize("stretch", [-1.5, 40.0])
def test_a_cut_belief_convolves_as_direct_integration_says(law, stretch):
    noise, cut = shape(law), stats.truncnorm(0.3, np.inf)
    error = mapped(within(shape("normal").coarse, 0.3, np.inf), cut.mean(), stretch)
    deviation = np.hypot(stretch * cut.std(), 1)
    total = convolved(error, noise.noise, deviation, True, 0.0)
    kinks = noise.coarse[:, 32]
    for x in stretch * (0.3 - cut.mean()) + np.array([-0.9, 0.2, 1.1, 0.5 * stretch]):
        edge = x - stretch * (0.3 - cut.mean())
        expected = 0.0
        stops = np.unique(np.clip([*kinks, edge, noise.coarse[-1, 33]], -40, 40))
        for lo, hi in pairwise(stops):
            expected += integrate.fixed_quad(
                lambda w, x=x: density_at(noise.fine, w) * cut.pdf((x - w) / stretch + cut.mean()),
                lo,
                hi,
                n=60,
            )[0] / abs(stretch)
        assert density_at(total, np.array(x / deviation)) == pytest.approx(
            expected * deviation, abs=1e-7
        )


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("side", [-1.0, 1.0])
def test_one_side_of_a_sum_measures_both_cells(law, side):
    error = mapped(shape("exponential").coarse, 0.0, -1.3)
    half, whole = (
        partition(convolved(error, shape(law).noise, np.hypot(1.3, 1), True, s), np.array([0.4]))
        for s in (side, 0.0)
    )
    np.testing.assert_allclose(half[:, 2:5], whole[:, 2:5], rtol=1e-8)


@pytest.mark.parametrize("law", ["normal", "laplace", "logistic", "exponential"])
def test_each_formula_agrees_with_its_table(law):
    noise = shape(law).noise
    error = mapped(shape("exponential").coarse, 0.0, -1.3)
    moments = [
        partition(convolved(error, form, np.hypot(1.3, 1), True, 0.0), np.array([-2.0, 0.4]))[
            :, 2:5
        ]
        for form in (noise, noise._replace(formula=TABULATED))
    ]
    np.testing.assert_allclose(*moments, rtol=1e-8)


@pytest.mark.parametrize("law", [stats.norm(), stats.laplace(), stats.expon(), stats.gamma(1.5)])
def test_entropy_power(law):
    expected = np.exp(2 * law.entropy()) / (2 * np.pi * np.e) / law.var()
    assert shape(law).entropy_power == pytest.approx(expected, rel=1e-10)


def test_a_named_law_in_disguise_is_recognised():
    assert shape(3 * stats.Uniform(a=0, b=1) + 1) is shape("uniform")
    assert shape(lambda x: np.exp(-abs(x - 7))) is shape("laplace")
    assert not shape(stats.gennorm(2.0001)).named
