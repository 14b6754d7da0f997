"""Turn a log-density into panels, find its kinks, and tell whether it is log-concave."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre, polynomial

from fewbits.base.arrays import Floats
from fewbits.base.errors import ConvergenceError, FewbitsError
from fewbits.densities.convolve import NEGLIGIBLE
from fewbits.densities.locate import USUAL_DEPTH, Location, LogPdf, locate
from fewbits.densities.panels import (
    HI,
    JUMP,
    KINK_HI,
    KINK_LO,
    LO,
    MASS,
    MASSES,
    NODE,
    RULE,
    SMOOTH,
    TO_LEGENDRE,
    WEIGHT,
    Density,
    density_at,
    from_values,
    mapped,
    nodes_between,
)
from fewbits.jit.lanes import WIDTH

#: The relative accuracy of each panel of a fine table, and the absolute one of a coarse table.
_FINE, _COARSE = 2e-13, 2e-8

#: The error allowed in the mass of a coarse panel, whose other errors oscillate and cancel.
_COARSE_MASS = 1e-12

#: The most relative noise that a function may have before panels are halved against it.
_NOISY = 1e-8

#: Errors in mass that a fine table may ignore: none at first, more if the function is noisy.
_IGNORABLE = (0.0, 1e-22, 1e-16, 1e-12)

#: No panel is narrower than this many scales, so that moving a density cannot close one.
_NARROWEST = 2.0**-42

#: Beyond this many scales from zero, floating point leaves a law too few digits.
_FARTHEST = 1e9

_MOST_PANELS = 20_000

_GAUSS = legendre.leggauss(WIDTH)[0]
_FROM_GAUSS = np.linalg.solve(
    legendre.legvander(_GAUSS, WIDTH - 1).T, legendre.legvander(RULE[NODE], WIDTH - 1).T
)

#: Given the edges of panels, returns the values at their nodes and which of them are resolved.
Sampler = Callable[[Floats, Floats], tuple[Floats, np.typing.NDArray[np.bool_]]]


class Table(NamedTuple):
    """A law moved to zero mean and unit variance, and what was learnt on the way."""

    density: Density
    mean: float
    std: float
    log_mass: float
    log_concave: bool
    source: tuple[LogPdf, float, float, Floats]
    """The arguments of `tabulate`."""


def tabulate(
    logpdf: LogPdf, lo: float, hi: float, hints: Floats, depth: float = USUAL_DEPTH
) -> Table:
    """Tabulate a law to about 13 digits everywhere, its far tails included."""
    with np.errstate(all="ignore"):
        place = locate(logpdf, lo, hi, hints, depth)
        if abs(place.mode) > _FARTHEST * place.scale:
            raise FewbitsError(
                f"this law is about {place.scale:.2g} wide and lies at {place.mode:.6g}, which "
                "leaves floating point too few digits. Shift it to zero, and add the shift back."
            )
        for ignorable in _IGNORABLE:
            panels = _bisect(place.edges, _fine_sampler(logpdf, place, ignorable or 1e-9 * depth))
            if panels is not None:
                break
        else:
            raise ConvergenceError(
                "the density is too rough or too noisy to tabulate. Give a piecewise smooth "
                "function, computed to ten digits or more."
            )
        starts, stops, values = _without_empty_ends(*panels)
        log_concave = _is_log_concave(logpdf, place, np.append(starts, stops[-1]))
    density = from_values(
        (starts - place.mode) / place.scale, (stops - place.mode) / place.scale, values
    )
    _mark_kinks(density)
    x, masses = nodes_between(density[:, LO], density[:, HI]), density[:, MASSES : MASSES + WIDTH]
    mean = float(np.average(x, weights=masses))
    std = float(np.sqrt(np.average((x - mean) ** 2, weights=masses)))
    return Table(
        mapped(density, mean, 1 / std),
        place.mode + place.scale * mean,
        place.scale * std,
        float(np.log(masses.sum() * place.scale)) + place.log_height,
        log_concave,
        (logpdf, lo, hi, hints),
    )


def _bisect(edges: Floats, sample: Sampler) -> tuple[Floats, Floats, Floats] | None:
    """Halve panels until all are resolved. Returns their edges and values; None if too many."""
    lo, hi = edges[:-1], edges[1:]
    done, count = [], 0
    while len(lo):
        if count + len(lo) > _MOST_PANELS:
            return None
        values, resolved = sample(lo, hi)
        done.append((lo[resolved], hi[resolved], values[resolved]))
        count += int(resolved.sum())
        middle = (lo + hi)[~resolved] / 2
        lo, hi = np.append(lo[~resolved], middle), np.append(middle, hi[~resolved])
    lo, hi, values = (np.concatenate(part) for part in zip(*done, strict=True))
    order = np.argsort(lo)
    return lo[order], hi[order], values[order]


def _missed(values: Floats) -> Floats:
    return np.asarray(np.abs(values @ TO_LEGENDRE[:, -2:]).sum(axis=1))


def _fine_sampler(logpdf: LogPdf, place: Location, ignorable: float) -> Sampler:
    def pdf(x: Floats) -> Floats:
        return np.exp(logpdf(x.ravel()) - place.log_height).reshape(x.shape)

    def sample(lo: Floats, hi: Floats) -> tuple[Floats, np.typing.NDArray[np.bool_]]:
        x = nodes_between(lo, hi)
        x[:, 0], x[:, -1] = np.nextafter(lo, hi), np.nextafter(hi, lo)
        values, width, size = pdf(x), hi - lo, np.maximum(np.abs(lo), np.abs(hi))
        top, missed = values.max(axis=1), _missed(values)
        # The function sees rounded points, and its logarithm is rounded too.
        slope = np.median(np.abs(np.diff(values) / np.diff(x)), axis=1)
        rounding = 8 * np.spacing(size) * slope + 2e-15 * top * abs(place.log_height)
        leverage = 1 + (np.maximum(hi - place.mode, place.mode - lo) / place.scale) ** 2
        resolved = missed <= _FINE * top + rounding
        resolved |= missed * leverage * width <= ignorable * place.scale
        # Coefficients that are small and no longer fall are the noise of the function itself.
        series = np.abs(values @ TO_LEGENDRE)
        flat = series[:, 12:].sum(axis=1) > 0.5 * series[:, 6:10].sum(axis=1)
        narrowest = width <= np.maximum(_NARROWEST * place.scale, 64 * np.spacing(size))
        resolved |= (flat | narrowest) & (missed <= _NOISY * top)
        resolved &= np.isfinite(top)
        sliver = narrowest & ~resolved
        if sliver.any():
            values[sliver] = _sliver_height(pdf, lo[sliver], hi[sliver], values[sliver])[:, None]
        return values, resolved | sliver

    return sample


def _sliver_height(pdf: LogPdf, lo: Floats, hi: Floats, values: Floats) -> Floats:
    """The mean height over panels too narrow to halve: at a jump, or next to a pole."""
    pole_at_lo = values[:, 0] > values[:, -1]
    near = np.where(pole_at_lo, values[:, -1], values[:, 0])
    power = np.log2(pdf(np.where(pole_at_lo, 2 * hi - lo, 2 * lo - hi)) / near)
    pole = np.isfinite(power) & (power < -1e-3)
    if (power[pole] <= -1).any():
        raise FewbitsError("the density has a pole of infinite mass. Check its formula.")
    usual = np.median(np.where(np.isfinite(values), values, 0.0), axis=1)
    return np.where(pole, near / (1 + power), usual)


def _without_empty_ends(lo: Floats, hi: Floats, values: Floats) -> tuple[Floats, Floats, Floats]:
    filled = np.flatnonzero(values.max(axis=1) > 0)
    kept = slice(filled[0], filled[-1] + 1)
    return lo[kept], hi[kept], values[kept]


def _is_log_concave(logpdf: LogPdf, place: Location, edges: Floats) -> bool:
    """Whether no point of a grid that follows the panels lies below the chord of two others."""
    x = nodes_between(edges[:-1], edges[1:], np.array([-0.75, -0.25, 0.25, 0.75])).ravel()
    x = x[np.diff(x, prepend=-np.inf) > 1e-7 * place.scale]
    y = logpdf(x) - place.log_height
    trusted = np.flatnonzero(y > -60)  # Deeper than this, many formulas lose their digits.
    x, y = x[trusted[0] : trusted[-1] + 1], y[trusted[0] : trusted[-1] + 1]
    allowed = 1e-8 + 1e-13 * abs(place.mode) / place.scale
    for gap in (1, 4):
        share = (x[gap:-gap] - x[: -2 * gap]) / (x[2 * gap :] - x[: -2 * gap])
        chord = (1 - share) * y[: -2 * gap] + share * y[2 * gap :]
        if not (y[gap:-gap] >= chord - allowed).all():
            return False
    return True


def _mark_kinks(density: Density) -> None:
    """Record the edges at which the density, or its slope, jumps."""
    half = (density[:, HI] - density[:, LO]) / 2
    series = density[:, :WIDTH].T / half
    value = polynomial.polyval(np.array([-1.0, 1.0]), series)
    slope = polynomial.polyval(np.array([-1.0, 1.0]), polynomial.polyder(series) / half)
    order = np.full(len(density) + 1, SMOOTH)
    inner, top = order[1:-1], np.maximum(value[1:, 0], value[:-1, 1])

    # A kink either fell on an edge, or drew ever narrower panels to itself.
    narrower = np.minimum(half[1:], half[:-1])
    inner[np.abs(slope[1:, 0] - slope[:-1, 1]) * narrower > 1e-6 * top] = 1.0
    inner[np.abs(value[1:, 0] - value[:-1, 1]) > 1e-6 * top] = JUMP
    crowded = np.flatnonzero(np.diff(np.concatenate([[0], half < 1e-4, [0]]).astype(int)))
    for first, stop in crowded.reshape(-1, 2):
        order[first : stop + 1] = SMOOTH
        if first > 0 and stop < len(density):
            order[first + half[first:stop].argmin()] = JUMP if half[first:stop].min() < 1e-12 else 1
    for end, height in ((0, value[0, 0]), (-1, value[-1, 1])):
        order[end] = JUMP if height > 1e-9 else 1.0
    heavy = np.cumsum(density[:, MASS])
    light = (density[:, MASS] < NEGLIGIBLE) & (np.minimum(heavy, heavy[-1] - heavy) < NEGLIGIBLE)
    faded = light & (half > 1e-2)
    order[:-1][faded] = order[1:][faded] = SMOOTH
    density[:, KINK_LO], density[:, KINK_HI] = order[:-1], order[1:]


def coarsened(fine: Density) -> Density:
    """A standard density on as few panels as a belief needs, without its negligible tails."""
    x = nodes_between(fine[:, LO], fine[:, HI]).ravel()
    shares = fine[:, MASSES : MASSES + WIDTH].ravel() * (1 + x * x)
    lo = x[max(int(np.searchsorted(np.cumsum(shares), NEGLIGIBLE)) - 1, 0)]
    hi = x[::-1][max(int(np.searchsorted(np.cumsum(shares[::-1]), NEGLIGIBLE)) - 1, 0)]
    places = np.append(fine[:, LO], fine[-1, HI])
    orders = np.append(fine[:, KINK_LO], fine[-1, KINK_HI])
    # A true end of the support stays, however little mass is next to it.
    lo = places[0] if orders[0] < SMOOTH and lo - places[0] < 0.1 else lo
    hi = places[-1] if orders[-1] < SMOOTH and places[-1] - hi < 0.1 else hi
    kinks = {p: order for p, order in zip(places, orders, strict=True) if order < SMOOTH}
    edges = np.array(sorted({lo, hi, *(p for p in kinks if lo < p < hi)}))

    def sample(lo: Floats, hi: Floats) -> tuple[Floats, np.typing.NDArray[np.bool_]]:
        values = density_at(fine, nodes_between(lo, hi, _GAUSS)) @ _FROM_GAUSS
        half, mass = (hi - lo) / 2, _mass_below(fine, hi) - _mass_below(fine, lo)
        leverage = 1 + np.clip(0, lo, hi) ** 2
        resolved = _missed(values) * half * leverage <= _COARSE
        resolved &= np.abs(values @ RULE[WEIGHT] * half - mass) <= _COARSE_MASS
        resolved &= values.min(axis=1) * half >= -_COARSE_MASS
        sliver = ~resolved & (half < _NARROWEST * 4)
        values[sliver] = (mass / (2 * half))[sliver, None]
        return values, resolved | sliver

    panels = _bisect(edges, sample)
    if panels is None:
        return fine
    coarse = from_values(*panels)
    coarse[:, KINK_LO] = [kinks.get(place, SMOOTH) for place in coarse[:, LO]]
    coarse[:, KINK_HI] = [kinks.get(place, SMOOTH) for place in coarse[:, HI]]
    return coarse


def _mass_below(density: Density, x: Floats) -> Floats:
    panel = np.clip(np.searchsorted(density[:, HI], x), 0, len(density) - 1)
    lo, hi = density[panel, LO], density[panel, HI]
    integral = polynomial.polyint(density[panel, :WIDTH].T, lbnd=-1)
    inside = polynomial.polyval((2 * x - lo - hi) / (hi - lo), integral, tensor=False)
    return np.asarray(np.append(0, np.cumsum(density[:, MASS]))[panel] + inside)
