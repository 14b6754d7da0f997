"""The mass, centroid and variance of a density in each cell of a partition."""

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.densities.panels import (
    FIRST,
    HI,
    LO,
    MASS,
    RULE,
    SECOND,
    TINY,
    WEIGHT,
    Density,
    centre,
    half_width,
    nodes_on,
    values_on,
)
from fewbits.jit.interrupts import interrupt_safe
from fewbits.jit.lanes import WIDTH, load, total
from fewbits.jit.marks import helper, inlined, kernel, leaf

#: A plain array with one row a cell, from left to right.
Cells = Floats

LOWER, UPPER = 0, 1
PROBABILITY, LEVEL, VARIANCE = 2, 3, 4
BELOW, ABOVE = 5, 6  # LEVEL - LOWER and UPPER - LEVEL, without the rounding of LEVEL
HEIGHT = 7  # the density at UPPER
CELL_COLUMNS = 8

#: Bisection alone would reach the last bit of a quantile in fewer steps than this.
_QUANTILE_STEPS = 100


@helper
def new_cells(density: Density, count: int) -> Cells:
    """Room for a partition of a density's support, whose inner edges are still to be set."""
    cells = np.empty((count, CELL_COLUMNS))
    cells[0, LOWER], cells[-1, UPPER] = density[0, LO], density[-1, HI]
    return cells


@inlined
def set_threshold(cells: Cells, index: int, x: float) -> None:
    """Put the edge between cell `index` and the next at `x`."""
    cells[index, UPPER] = cells[index + 1, LOWER] = x


@inlined
def height(density: Density, panel: int, x: float) -> float:
    """The density at a point of a panel."""
    half = half_width(density, panel)
    t = (x - centre(density, panel)) / half
    square, even, odd = t * t, 0.0, 0.0
    for power in range(WIDTH - 2, -1, -2):
        even = even * square + density[panel, power]
        odd = odd * square + density[panel, power + 1]
    return max(odd * t + even, TINY) / half


@inlined
def _moments(
    density: Density, panel: int, lo: float, hi: float, anchor: float
) -> tuple[float, float, float]:
    """The integrals of 1, x - anchor and its square over a part of one panel."""
    if lo == density[panel, LO] and hi == density[panel, HI]:
        half, offset = half_width(density, panel), centre(density, panel) - anchor
        mass, first = density[panel, MASS], half * density[panel, FIRST]
        second = half * half * density[panel, SECOND]
        return mass, offset * mass + first, offset * (offset * mass + 2 * first) + second
    masses = values_on(density, panel, lo, hi) * load(RULE, WEIGHT, 0)
    offsets = nodes_on(lo - anchor, hi - anchor)
    return total(masses), total(masses * offsets), total(masses * offsets * offsets)


@leaf
def measure(density: Density, cells: Cells) -> float:
    """Fill in cells whose edges are set, and return their mean squared error."""
    panel, distortion = 0, 0.0
    for index in range(len(cells)):
        lower, upper = cells[index, LOWER], cells[index, UPPER]
        # Moments about a point of the cell near the bulk keep their digits in narrow cells.
        anchor = min(max(0.0, lower), upper)
        mass = first = second = 0.0
        while True:
            lo, hi = max(lower, density[panel, LO]), min(upper, density[panel, HI])
            if hi > lo:
                part = _moments(density, panel, lo, hi, anchor)
                mass, first, second = mass + part[0], first + part[1], second + part[2]
            if density[panel, HI] >= upper or panel == len(density) - 1:
                break
            panel += 1
        mass = max(mass, TINY)
        offset = first / mass
        cells[index, PROBABILITY] = mass
        cells[index, LEVEL] = anchor + offset
        cells[index, VARIANCE] = max(second / mass - offset * offset, TINY)
        cells[index, BELOW] = (anchor - lower) + offset
        cells[index, ABOVE] = (upper - anchor) - offset
        cells[index, HEIGHT] = height(density, panel, upper)
        distortion += mass * cells[index, VARIANCE]
    return distortion


@kernel
def partition(density: Density, thresholds: Floats) -> Cells:
    """The measured cells between these ascending thresholds."""
    cells = new_cells(density, len(thresholds) + 1)
    for index in range(len(thresholds)):
        set_threshold(cells, index, thresholds[index])
    measure(density, cells)
    return interrupt_safe(cells)


@inlined
def cell_of(cells: Cells, x: float, scale: float) -> int:
    """The cell that holds `x`, once edges are multiplied by `scale`. The outer two are endless."""
    first, last = 0, len(cells) - 1
    while first < last:
        middle = (first + last) // 2
        if x >= cells[middle, UPPER] * scale:
            first = middle + 1
        else:
            last = middle
    return first


@leaf
def quantile(density: Density, below: float) -> float:
    """The point with this much mass below it."""
    panel = 0
    while panel < len(density) - 1 and below > density[panel, MASS]:
        below -= density[panel, MASS]
        panel += 1
    start = lo = density[panel, LO]
    hi = density[panel, HI]
    close = 1e-9 * (hi - lo)  # Newton's next step would be of the order of its square.
    x = lo + (hi - lo) * min(max(below / density[panel, MASS], 0.0), 1.0)
    for _ in range(_QUANTILE_STEPS):
        excess = total(values_on(density, panel, start, x) * load(RULE, WEIGHT, 0)) - below
        lo, hi = (lo, x) if excess > 0 else (x, hi)
        step = excess / height(density, panel, x)
        if not lo <= x - step <= hi:
            x = (lo + hi) / 2
            continue
        x -= step
        if abs(step) <= close:
            break
    return float(x)


@kernel
def quantiles(density: Density, below: Floats) -> Floats:
    """`quantile` of each of a vector of masses."""
    points = np.empty(len(below))
    for index in range(len(below)):
        points[index] = quantile(density, below[index])
    return interrupt_safe(points)
