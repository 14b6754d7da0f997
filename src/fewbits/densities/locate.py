"""Find where a law given only as a function has its mass, whatever its location and scale."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.base.errors import FewbitsError

#: Maps an array to log-densities, up to a constant; -inf outside the support.
LogPdf = Callable[[Floats], Floats]

#: Tails end at this share of the variance, far beyond the last threshold of the finest quantizer.
#: Higher powers of the error than the square reach much further out.
USUAL_DEPTH, GREAT_DEPTH = 1e-36, 1e-220

#: A tail that floating point cuts short may still hold this share of the variance.
_LOG_TOLERABLE = np.log(1e-12)

#: Tails are followed until the density has fallen by e^600 or the distance is 2^300 scales.
_DEEPEST, _DOUBLINGS = 600.0, 300

#: For the sake of a great depth alone, they are followed to 2^80 scales only.
_FAR = 2.0**80

#: The most peaks that get panel edges of their own.
_MOST_PEAKS = 32


class Location(NamedTuple):
    """A law's highest point, the distance from it at which mass gathers, and first panel edges."""

    mode: float
    scale: float
    log_height: float
    edges: Floats


def locate(logpdf: LogPdf, lo: float, hi: float, hints: Floats, depth: float) -> Location:
    """Search the support from `lo` to `hi`. `hints` are points known to have mass near them."""
    probes, values = _probe(logpdf, lo, hi, hints)
    padded = np.concatenate([[-np.inf], values, [-np.inf]])
    tops = np.flatnonzero((values > padded[:-2]) & (values >= padded[2:]))
    tops = tops[np.argsort(-values[tops], kind="stable")][:_MOST_PEAKS]
    tops = tops[values[tops] >= values[tops[0]] - _DEEPEST]
    peaks = [_climb(logpdf, probes, int(top)) for top in tops]
    sizes = [_size(logpdf, peak) for peak in peaks]
    log_mass, scale, mode = max((*size, peak) for size, peak in zip(sizes, peaks, strict=True))
    log_height = log_mass - np.log(scale)

    marks = [*hints[np.isfinite(hints)]]
    for peak, (mass, width) in zip(peaks, sizes, strict=True):
        if mass > log_mass + _LOG_TOLERABLE and abs(peak - mode) > width / 4:
            marks += [peak - 8 * width, peak - width, peak, peak + width, peak + 8 * width]
    known = np.array([mode, *marks])
    left = _tail(logpdf, mode, -scale, log_height, lo, known.min(), depth)
    right = _tail(logpdf, mode, scale, log_height, hi, known.max(), depth)
    edges = np.unique(np.concatenate([left, [mode], right]))
    for mark in marks:
        if edges[0] < mark < edges[-1] and np.abs(edges - mark).min() > 1e-6 * scale:
            edges = np.insert(edges, np.searchsorted(edges, mark), mark)
    return Location(mode, scale, float(log_height), edges)


def _probe(logpdf: LogPdf, lo: float, hi: float, hints: Floats) -> tuple[Floats, Floats]:
    """Ascending points of the support, some of which have density, and their log-densities."""
    anchors = [anchor for anchor in (0.0, lo, hi) if np.isfinite(anchor)]
    grids = [np.logspace(-60, 60, 481), np.logspace(-12, 12, 24 * 64), np.logspace(-12, 12, 2**18)]
    for depth in (1, 3) if len(hints) else (2, 3):
        distances = np.concatenate([[0.0], *grids[:depth]])
        points = [anchor + side * distances for anchor in anchors for side in (-1, 1)]
        if np.isfinite(hi - lo):
            points.append(np.linspace(lo, hi, len(distances) | 1))
        probes = np.unique(np.concatenate([hints, *points]))
        probes = probes[(lo <= probes) & (probes <= hi)]
        values = logpdf(probes)
        if (values > -np.inf).any():
            return probes, values
    raise FewbitsError(
        "the density is zero wherever it was tried. Give a support close around its mass, or give "
        "its logarithm with log=True, which can be followed from afar."
    )


def _climb(logpdf: LogPdf, points: Floats, best: int) -> float:
    """The highest point between the neighbours of `points[best]`."""
    for _ in range(16):  # Each round narrows the bracket 32 times, or more.
        lo, top, hi = points[max(best - 1, 0)], points[best], points[min(best + 1, len(points) - 1)]
        points = np.unique(np.concatenate([np.linspace(lo, top, 33), np.linspace(top, hi, 33)]))
        values = logpdf(points)
        best = int(np.searchsorted(points, top))
        if values.max() > values[best]:
            best = int(values.argmax())
    return float(points[best])


def _size(logpdf: LogPdf, peak: float) -> tuple[float, float]:
    """The logarithm of the rough mass of a peak, and its width."""
    distances = 0.93 * 2.0 ** np.arange(-250, 250)  # Not round, so as to miss a second pole.
    distances = distances[distances > 16 * np.spacing(abs(peak))]
    masses = np.maximum(logpdf(peak - distances), logpdf(peak + distances)) + np.log(distances)
    masses[masses == np.inf] = -np.inf
    # Stop where the mass has clearly fallen, so as not to run on to another peak.
    fallen = np.flatnonzero(masses < np.maximum.accumulate(masses) - 3)
    best = masses[: fallen[0] if len(fallen) else None].argmax()
    return float(masses[best]), float(distances[best])


def _tail(
    logpdf: LogPdf,
    mode: float,
    step: float,
    log_height: float,
    end: float,
    known: float,
    depth: float,
) -> Floats:
    """Edges at doubling distances from the mode, out to where the tail is negligible."""
    distances = 2.0 ** np.arange(_DOUBLINGS)
    points = mode + step * distances
    inside = (end - points) / step > 1e-6
    fall = logpdf(points[inside]) - log_height
    share = fall + 3 * np.log(distances[inside])
    negligible = np.log(np.where(distances[inside] < _FAR, depth, USUAL_DEPTH))
    over = ((share < negligible) | (fall < -_DEEPEST)) & ((points[inside] - known) / step > 0)
    if not over.any() and not inside.all():
        return np.append(points[inside], end)
    last = int(over.argmax()) if over.any() else len(share) - 1
    # Only a tail that falls as a power gets this far; it may have underflowed on the way.
    if last > 40 and share[last - 1] > _LOG_TOLERABLE:
        raise FewbitsError(
            "this law has no finite variance, or tails too heavy to compute it, so no quantizer "
            "has a finite distortion. Use a law with lighter tails, or truncate it."
        )
    return points[: last + 1]
