"""Lloyd-Max quantization (the paper's Algorithm 1), solved by Newton's method.

Each threshold must lie midway between the centroids on its two sides. That condition couples a
threshold to its neighbours only, so a Newton step is one tridiagonal solve. A step that does not
lower the distortion is damped, which turns it by degrees into a step of Lloyd's iteration.
"""

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.densities.cells import (
    ABOVE,
    BELOW,
    HEIGHT,
    LOWER,
    PROBABILITY,
    UPPER,
    Cells,
    height,
    measure,
    new_cells,
    set_threshold,
)
from fewbits.densities.panels import (
    FIRST,
    HI,
    LO,
    MASS,
    MASSES,
    NODE,
    RULE,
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
from fewbits.jit.parts import part

#: A threshold is in place when it is this close to midway, as a share of the gap between levels.
TOLERANCE = 1e-12

#: In the far tail of a belief, the density's own rounding can stall Newton's method. Up to this
#: many tolerances, that moves the distortion by less than its last digits.
STALLED = 1e5

#: The relative rounding of a threshold, and of a distortion.
ROUNDING, _DISTORTION_ROUNDING = 4e-16, 1e-12

#: A pivot this small is zero: the middle threshold of a Laplace law can move at no cost.
_SINGULAR = 1e-9

#: Log-concave laws take about ten evaluations; laws with several peaks can take hundreds.
_MAX_EVALUATIONS = 1000

_GUESSES = 6

_STEP, _PIVOT, _LEFT, _RIGHT = range(4)


@helper
def high_rate_cells(density: Density, levels: int, exponent: float, shift: float) -> Cells:
    """Unmeasured cells that share density^exponent equally, moved by `shift` of a cell."""
    cells = new_cells(density, levels)
    places, sums = np.empty(len(density) * WIDTH), np.empty(len(density) * WIDTH)
    running = before = 0.0
    for panel in range(len(density)):
        half = half_width(density, panel)
        for node in range(WIDTH):
            k = panel * WIDTH + node
            places[k] = centre(density, panel) + half * RULE[NODE, node]
            value = max(density[panel, MASSES + node], 0.0) / (RULE[WEIGHT, node] * half)
            value **= exponent
            if node > 0:
                running += (places[k] - places[k - 1]) * (value + before) / 2
            sums[k], before = running, value
    k = 1
    for index in range(levels - 1):
        target = running * (index + 1 + shift) / levels
        while sums[k] < target:
            k += 1
        share = (target - sums[k - 1]) / (sums[k] - sums[k - 1])
        set_threshold(cells, index, places[k - 1] + share * (places[k] - places[k - 1]))
    return cells


@inlined
def _misplacement(cells: Cells) -> float:
    """How far the worst threshold is from midway, in units of what is allowed."""
    worst = 0.0
    for index in range(len(cells) - 1):
        left, right = cells[index, ABOVE], cells[index + 1, BELOW]
        allowed = TOLERANCE * (left + right) + ROUNDING * abs(cells[index, UPPER])
        worst = max(worst, abs(right - left) / (2 * allowed))
    return worst


@inlined
def _linearise(cells: Cells, damping: float, system: Floats) -> None:
    for index in range(len(system)):
        left, right = cells[index], cells[index + 1]
        # A centroid follows an edge by density × distance / mass.
        own = left[ABOVE] / left[PROBABILITY] + right[BELOW] / right[PROBABILITY]
        before = cells[index - 1, HEIGHT] if index > 0 else 0.0
        system[index, _STEP] = (right[BELOW] - left[ABOVE]) / 2
        system[index, _PIVOT] = 1 + damping - left[HEIGHT] * own / 2
        system[index, _LEFT] = before * left[BELOW] / (2 * left[PROBABILITY])
        system[index, _RIGHT] = right[HEIGHT] * right[ABOVE] / (2 * right[PROBABILITY])


@inlined
def _eliminate(system: Floats, row: int, solved: int, towards: int, back: int) -> None:
    factor = system[row, towards] / system[solved, _PIVOT]
    system[row, _PIVOT] -= factor * system[solved, back]
    system[row, _STEP] += factor * system[solved, _STEP]


@leaf
def _solve(system: Floats) -> bool:
    """Solve in place, or return False if the distortion is not convex here.

    Elimination runs from both ends to the middle, where the mass is: rounding would be magnified
    on the way out into a tail.
    """
    middle = len(system) // 2
    for row in range(1, middle + 1):
        _eliminate(system, row, row - 1, _LEFT, _RIGHT)
    for row in range(len(system) - 2, middle - 1, -1):
        _eliminate(system, row, row + 1, _RIGHT, _LEFT)
    if abs(system[middle, _PIVOT]) < _SINGULAR:
        system[middle, _PIVOT] = 1.0
    for row in range(len(system)):
        if not system[row, _PIVOT] > 0:
            return False
    system[middle, _STEP] /= system[middle, _PIVOT]
    for row in range(middle - 1, -1, -1):
        pull = system[row, _RIGHT] * system[row + 1, _STEP]
        system[row, _STEP] = (system[row, _STEP] + pull) / system[row, _PIVOT]
    for row in range(middle + 1, len(system)):
        pull = system[row, _LEFT] * system[row - 1, _STEP]
        system[row, _STEP] = (system[row, _STEP] + pull) / system[row, _PIVOT]
    return True


@inlined
def _move(cells: Cells, system: Floats, trial: Cells) -> None:
    """Take the step, shortened so that every cell keeps a quarter of its width."""
    length = 1.0
    for index in range(len(cells)):
        squeeze = system[index - 1, _STEP] if index > 0 else 0.0
        squeeze -= system[index, _STEP] if index < len(system) else 0.0
        room = 0.75 * (cells[index, UPPER] - cells[index, LOWER])
        if squeeze * length > room:
            length = room / squeeze
    trial[0, LOWER], trial[-1, UPPER] = cells[0, LOWER], cells[-1, UPPER]
    for index in range(len(system)):
        set_threshold(trial, index, cells[index, UPPER] + length * system[index, _STEP])


@helper
def descend(density: Density, cells: Cells) -> tuple[Cells, bool]:
    """Move the inner edges of `cells` to a Lloyd-Max quantizer, and say if they got there.

    The cells returned are measured and in order either way. The argument is overwritten.
    """
    distortion = measure(density, cells)
    if _misplacement(cells) <= 1:
        return cells, True
    trial, system = new_cells(density, len(cells)), np.empty((len(cells) - 1, 4))
    damping, least_damping, before = 0.0, 0.1 / len(cells) ** 2, np.inf
    for _ in range(_MAX_EVALUATIONS):
        misplacement = _misplacement(cells)
        if misplacement <= 1 or before / 2 < misplacement < STALLED:
            return cells, True
        before = misplacement if damping == 0 else np.inf
        _linearise(cells, damping, system)
        if _solve(system):
            _move(cells, system, trial)
            reached = measure(density, trial)
            # Next to the optimum the distortion is too flat to judge a step by.
            nearer = _misplacement(trial) < min(misplacement / 2, STALLED)
            if nearer or reached <= distortion * (1 + _DISTORTION_ROUNDING):
                cells, trial, distortion = trial, cells, reached
                damping = damping / 4 if damping > least_damping else 0.0
                continue
        damping = max(4 * damping, least_damping)
    return cells, False


@inlined
def _two_cell_guess(density: Density) -> float:
    """Newton's method while the threshold stays in the panel of the mean, as it mostly does.

    A step then needs only part of that one panel, and `descend` has only to confirm the result.
    """
    panel, mass, first, below, pull = 0, 0.0, 0.0, 0.0, 0.0
    for row in range(len(density)):
        if density[row, LO] <= 0:
            panel, below, pull = row, mass, first
        mass += density[row, MASS]
        first += (
            centre(density, row) * density[row, MASS]
            + half_width(density, row) * density[row, FIRST]
        )
    x, lo = 0.0, density[panel, LO]
    for _ in range(_GUESSES):
        masses = values_on(density, panel, lo, x) * load(RULE, WEIGHT, 0)
        left, moment = below + total(masses), pull + total(masses * nodes_on(lo, x))
        to_left, to_right = x - moment / left, (first - moment) / (mass - left) - x
        slope = 2 - height(density, panel, x) * (to_left / left + to_right / (mass - left))
        step = (to_right - to_left) / slope
        if not (slope > 0.1 and lo < x + step < density[panel, HI]):
            break
        x += step
        if step * step < TOLERANCE / 10:
            break
    return x


@part
def lloyd_max_cells(density: Density, levels: int) -> tuple[Cells, bool]:
    """The Lloyd-Max cells of a density of zero mean, and whether they converged."""
    if levels > 2:
        return descend(density, high_rate_cells(density, levels, 1 / 3, 0.0))
    cells = new_cells(density, levels)
    if levels == 2:
        set_threshold(cells, 0, _two_cell_guess(density))
    return descend(density, cells)


@kernel
def lloyd_max_from(
    density: Density, levels: int, exponent: float, shift: float
) -> tuple[Cells, bool]:
    """`descend` from one of a family of starts; see `high_rate_cells`."""
    return interrupt_safe(descend(density, high_rate_cells(density, levels, exponent, shift)))


@kernel
def companded(density: Density, levels: int, exponent: float, shift: float) -> Floats:
    """The thresholds of `high_rate_cells`."""
    return interrupt_safe(high_rate_cells(density, levels, exponent, shift)[:-1, UPPER])
