"""Cells of which one, the silent one, holds at least a given probability: Algorithm 3.

If the Lloyd-Max cells have no such cell, the silent one holds exactly that probability. Once the
mass to its left is fixed, the cells on its two sides are Lloyd-Max cells of their own. So each
choice of the silent cell leaves a search over one number, for the zero of a known slope.
"""

import math

import numpy as np

from fewbits.densities.cells import (
    ABOVE,
    BELOW,
    LEVEL,
    LOWER,
    PROBABILITY,
    UPPER,
    VARIANCE,
    Cells,
    measure,
    new_cells,
    quantile,
    set_threshold,
)
from fewbits.densities.panels import Density, within
from fewbits.jit.interrupts import interrupt_safe
from fewbits.jit.marks import helper, inlined, kernel
from fewbits.jit.parts import calls, part
from fewbits.quantizers.newton import descend, lloyd_max_cells

#: Probabilities and distortions this close are equal. The cell nearest the middle then wins, and
#: then the lower one, so that rounding does not decide between mirror images.
_TIE = 1e-9

#: The search is over the log-odds of a sent symbol being to the left, up to this size. Beyond it,
#: one cell is as good as empty, and another choice of the silent cell does better.
_LOPSIDED = 14.0

#: The search ends when its step is this small, and takes far fewer steps than this.
_CLOSE, _MOST_STEPS = 1e-11, 100

#: Up to this many cells, each is tried as the silent one. Beyond, the distortion is bisected.
_FEW_CELLS = 9


@inlined
def _from_middle(rank: int, count: int) -> int:
    """Cells in the order in which they win ties."""
    middle = (count - 1) // 2
    return middle + (rank + 1) // 2 * (1 if rank % 2 != count % 2 else -1)


@inlined
def likeliest(cells: Cells) -> int:
    """The cell that is best left silent."""
    best = _from_middle(0, len(cells))
    for rank in range(1, len(cells)):
        cell = _from_middle(rank, len(cells))
        if cells[cell, PROBABILITY] > cells[best, PROBABILITY] * (1 + _TIE):
            best = cell
    return best


@helper
def _fill(density: Density, cells: Cells, first: int, stop: int) -> bool:
    """Make these cells, whose outer edges are set, the Lloyd-Max cells of their range."""
    if stop - first < 2:
        return True
    span = within(density, cells[first, LOWER], cells[stop - 1, UPPER])
    if stop - first == 2:
        inner = new_cells(span, 2)
        measure(span, cells[first : first + 1])  # Its upper edge is provisionally that of both.
        set_threshold(inner, 0, cells[first, LEVEL])
        inner, converged = descend(span, inner)
    else:
        inner, converged = lloyd_max_cells(span, stop - first)
    for index in range(stop - first - 1):
        set_threshold(cells, first + index, inner[index, UPPER])
    return converged


@helper
def _placed(
    density: Density, cells: Cells, silent: int, silence: float, odds: float
) -> tuple[float, bool]:
    """Lay out the cells for these log-odds. Returns the distortion's slope, and convergence."""
    left, last = (1 - silence) / (1 + math.exp(-odds)), len(cells) - 1
    if silent > 0:
        cells[0, UPPER] = quantile(density, left)
        set_threshold(cells, silent - 1, cells[0, UPPER])
    if silent < last:
        set_threshold(cells, silent, quantile(density, left + silence))
    if silent + 1 < last:
        cells[silent + 1, UPPER] = cells[last, UPPER]
    converged = _fill(density, cells, 0, silent) & _fill(density, cells, silent + 1, last + 1)
    measure(density, cells)
    if not 0 < silent < last:
        return 0.0, converged
    gain = cells[silent - 1, ABOVE] ** 2 + cells[silent, ABOVE] ** 2
    return math.log(gain / (cells[silent, BELOW] ** 2 + cells[silent + 1, BELOW] ** 2)), converged


@helper
def _balanced(
    density: Density, count: int, silent: int, silence: float, lo: float, hi: float
) -> tuple[Cells, float, bool]:
    """The best cells with this silent one and log-odds from `lo` to `hi`, by secants."""
    cells, inner = new_cells(density, count), 0 < silent < count - 1
    odds = (lo + hi) / 2 if inner else -math.inf if silent == 0 else math.inf
    before, slope_before, converged = odds, 0.0, False
    for _ in range(_MOST_STEPS):
        slope, converged = _placed(density, cells, silent, silence, odds)
        if slope == 0:
            break
        lo, hi = (lo, odds) if slope > 0 else (odds, hi)
        rise = (slope - slope_before) / (odds - before) if odds != before else 1.0
        following = odds - slope / rise
        if abs(following - odds) < _CLOSE or hi - lo < _CLOSE or min(hi, -lo) < 1 - _LOPSIDED:
            break
        before, slope_before = odds, slope
        odds = following if lo < following < hi else (lo + hi) / 2
    else:
        converged = False
    distortion = 0.0
    for cell in range(count):
        distortion += cells[cell, PROBABILITY] * cells[cell, VARIANCE]
    return cells, distortion, converged


@part
def silent_cells(
    density: Density, count: int, silence: float, brackets: int
) -> tuple[Cells, int, bool]:
    """The best `count` cells, the index of the silent one, and whether they converged.

    The search is split into `brackets` parts. For log-concave laws one has always been enough.
    """
    best, converged = lloyd_max_cells(density, count)
    chosen = likeliest(best)
    if best[chosen, PROBABILITY] >= silence * (1 - 1e-12):
        return best, chosen, converged
    least, span, widest = np.inf, 2 * _LOPSIDED / brackets, np.float64(_LOPSIDED)
    first, last = min(1, count), count - 2
    while count > _FEW_CELLS and last - first > 1:
        middle = (first + last) // 2
        here = _balanced(density, count, middle, silence, -widest, widest)[1]
        rising = _balanced(density, count, middle + 1, silence, -widest, widest)[1] > here
        first, last = (first, middle) if rising else (middle + 1, last)
    for rank in range(count):
        silent = _from_middle(rank, count)
        inner = 0 < silent < count - 1
        if inner and not first <= silent <= last:
            continue
        for bracket in range(brackets if inner else 1):
            lo = bracket * span - _LOPSIDED
            cells, distortion, settled = _balanced(density, count, silent, silence, lo, lo + span)
            if distortion < least * (1 - _TIE):
                best, chosen, least, converged = cells, silent, distortion, settled
    return best, chosen, converged


@calls(lambda *_: (silent_cells, lloyd_max_cells))
@kernel
def compiled_silent_cells(
    density: Density, count: int, silence: float, brackets: int
) -> tuple[Cells, int, bool]:
    """`silent_cells`, for Python to call."""
    return interrupt_safe(silent_cells(density, count, silence, brackets))
