"""The cells with which the modes take turns.

What a cut leaves of a belief has a sharp edge at the cut, and on its far side an older edge that
noise has softened. That is a core: a density Φ(h - y) for y > 0, which is flat for a large h and
exponential for a very negative one. A belief is a core plus a normal blur. So beliefs have two
numbers for their shape, and the cells of a grid of them are computed here. Each cell then stands
for the core that has the same sharp edge, and a tail that reaches as far.
"""

from functools import cache, lru_cache

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.base.limits import MIN_SEND_RATE
from fewbits.coders.vector import turns
from fewbits.coders.vector.codebooks import STRICT_SHARE
from fewbits.coders.vector.turns import BLUR_STEP, BLURS, GRADES, LEAST_BLUR, Rules

#: h for each grade of core.
_EDGES = np.array([-12, -2, -0.5, 0.5, 1.3, 2.1, 3, 4.2, 6, 9, 14, 24, 45, 120])[:, None]

#: The variance of each blur, over that of its core.
_RATIOS = LEAST_BLUR * BLUR_STEP ** np.arange(BLURS)[:, None]

#: Densities are masses on this many even steps, over so many deviations to either side.
_POINTS, _SPAN = 4096, 16.0

#: A cell stands for the core that best matches it at these quantiles. Matching its mean instead
#: lets more errors out of the belief, and costs a tenth more near the limit.
_MARKS = np.array([0.9, 0.99, 0.9999])

#: Bennett's thresholds suit a belief that many more bits will narrow, and Lloyd-Max's one that the
#: noise soon renews. They count equally at this ratio of blur to core.
_EVEN = 0.25

#: Lloyd's iteration from Bennett's thresholds. Its first digits are all that the blend needs.
_ROUNDS = 12

#: The cells of a packet's first cut. With cuts in two, they use 89% of any packet's symbols.
_FIRST_COUNTS = (2, 3, 5, 7)

#: Cells are whole numbers of 1 / UNITS, which a device stores in 16 bits.
UNITS = 2048

_X = np.linspace(-_SPAN, _SPAN, _POINTS + 1)
_MIDDLES = (_X[1:] + _X[:-1]) / 2


@cache
def _cores() -> tuple[Floats, Floats, Floats, Floats]:
    """Each standard core's distribution function, on its own points; its mean and its `_MARKS`."""
    from scipy import special  # noqa: PLC0415 - slow to import

    y = (np.hypot(np.minimum(_EDGES, 0), 7) + _EDGES) * np.linspace(0, 1, _POINTS + 1)
    middles = (y[:, 1:] + y[:, :-1]) / 2
    masses = special.ndtr(_EDGES - middles)
    masses /= masses.sum(axis=1, keepdims=True)
    mean = (masses * middles).sum(axis=1, keepdims=True)
    std = np.sqrt((masses * (middles - mean) ** 2).sum(axis=1, keepdims=True))
    below = _summed(masses)
    reach = _at(np.tile(_MARKS, (GRADES, 1)), below, y)
    return (y - mean) / std, below, (mean / std).ravel(), reach / std


def _summed(masses: Floats) -> Floats:
    return np.pad(np.cumsum(masses, axis=1), ((0, 0), (1, 0)))


def _at(points: Floats, x: Floats, y: Floats) -> Floats:
    """`numpy.interp` for each row."""
    rows = zip(points, *np.broadcast_arrays(x, y), strict=True)
    return np.array([np.interp(*row) for row in rows])


@cache
def _beliefs() -> tuple[Floats, Floats, Floats, Floats]:
    """Each belief's running mass, first moment and cube root; and the share of it that is soft."""
    points, below, _, _ = _cores()
    pace = 2 * np.pi * np.fft.rfftfreq(_POINTS, _X[1] - _X[0])
    blur, masses = np.exp(-_RATIOS / (1 + _RATIOS) * pace**2 / 2), []
    for grade in range(GRADES):
        core = np.diff(np.interp(_X * np.sqrt(1 + _RATIOS), points[grade], below[grade]))
        masses.append(np.fft.irfft(np.fft.rfft(core) * blur))
    # The transform's rounding, which differs between machines, would show in the cube root.
    mass = np.maximum(np.concatenate(masses) - 1e-13, 0)
    soft = np.minimum(2 * np.sqrt(_RATIOS.T + 12 / (np.maximum(_EDGES, 1.0) ** 2)), 1)
    return _summed(mass), _summed(mass * _MIDDLES), _summed(np.cbrt(mass)), soft.reshape(-1, 1)


def _measured(thresholds: Floats) -> tuple[Floats, Floats]:
    """The mass below each edge, the outer two included; and the mean of each cell."""
    below, moment, _, _ = _beliefs()
    edges = np.pad(thresholds, ((0, 0), (1, 1)), constant_values=(-_SPAN, _SPAN))
    place = (edges + _SPAN) / (_X[1] - _X[0])
    left, rows = np.minimum(place.astype(int), _POINTS - 1), np.arange(len(below))[:, None]
    mass, first = (
        part[rows, left] + (place - left) * (part[rows, left + 1] - part[rows, left])
        for part in (below, moment)
    )
    return mass, np.diff(first) / np.diff(mass)


def _thresholds(count: int, send_rate: float, later: int) -> Floats:
    below, _, roots, _ = _beliefs()
    best = bennett = _at(roots[:, -1:] * np.arange(1, count) / count, roots, _X)
    for _ in range(_ROUNDS):
        levels = _measured(best)[1]
        best = (levels[:, 1:] + levels[:, :-1]) / 2
    best = best + (bennett - best) / (1 + np.tile(_RATIOS, (GRADES, 1)) / _EVEN)
    if not send_rate:
        return np.asarray(best)
    # No cut follows silence, so its cell is as narrow as the others end up, if the rate allows.
    chances = np.diff(_measured(best)[0])
    middle = chances[:, [count // 2]]
    chances *= np.minimum(max(send_rate, MIN_SEND_RATE), 1 - middle / 2**later) / (1 - middle)
    chances[:, count // 2] += below[:, -1] - chances.sum(axis=1)
    return _at(np.cumsum(chances, axis=1)[:, :-1], below, _X)


@lru_cache(maxsize=64)
def cells_of(count: int, send_rate: float = 0.0, later: int = 0) -> Floats:
    """Those of every belief. With a send rate the middle one is silent, and `later` cuts follow."""
    (_, _, means, reaches), (below, _, _, soft) = _cores(), _beliefs()
    thresholds = _thresholds(count, send_rate, later)
    mass, levels = _measured(thresholds)
    chances = np.diff(mass)
    edges = np.pad(thresholds, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
    # An inner cell has two sharp edges. Its core keeps the one that is further from its mean.
    side = np.where(edges[:, 1:] - levels > levels - edges[:, :-1] + 1e-6, -1.0, 1.0)
    side[:, 0], side[:, -1] = -1.0, 1.0
    edge, start = (np.where(side > 0, part[:, :-1], part[:, 1:]) for part in (edges, mass))
    marks = start[..., None] + (side * chances)[..., None] * _MARKS
    marks = _at(marks.reshape(len(marks), -1), below, _X).reshape(marks.shape)
    gaps = np.log(np.abs(marks - edge[..., None])[:, :, None] / reaches)
    scales = gaps.mean(axis=-1)
    grade = gaps.var(axis=-1).argmin(axis=-1)
    deviations = np.exp(np.take_along_axis(scales, grade[..., None], -1)[..., 0])
    levels = edge + side * deviations * means[grade]

    outer = np.isin(np.arange(count), (count - 1, 0 if count > 2 else -1))
    cells = np.zeros((len(below), count, turns.COLUMNS))
    cells[:, :-1, turns.UPPER], cells[..., turns.LEVEL] = thresholds, levels
    cells[..., turns.DEVIATION] = deviations
    cells[..., turns.GRADE], cells[..., turns.SOFT_SIDE] = grade, side
    cells[..., turns.SCORE] = soft * (outer - chances[:, outer].sum(axis=1, keepdims=True))
    cells[..., turns.PROBABILITY] = np.maximum(chances, 1 / UNITS)
    return np.asarray(np.rint(cells * UNITS) / UNITS).reshape(-1, turns.COLUMNS)


def with_levels(rules: Rules, levels: int) -> Rules:
    """The same rules, with cells for packets of this many symbols too."""
    if levels == 1 or levels in rules.menu[:, turns.LEVELS]:
        return rules
    splits = [(n, (levels // n).bit_length() - 1) for n in _FIRST_COUNTS if n <= levels]
    count, halvings = max(splits, key=lambda split: split[0] << split[1])
    cells, rate, starts = rules.cells, rules.send_rate, [0, 0]
    count += rate > 0
    if count > 2:
        rates = (rate, STRICT_SHARE * rate) if rate else (rate,)
        codebooks = [cells_of(count, each, halvings) for each in rates]
        starts = [len(cells), len(cells) + len(codebooks[0]) * (rate > 0)]
        cells = np.vstack([cells, *codebooks])
    menu = np.vstack([rules.menu, [levels, count, *starts, halvings]])
    return rules._replace(menu=menu, cells=cells)
