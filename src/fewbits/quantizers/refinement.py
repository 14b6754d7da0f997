"""The generalized Lloyd-Max design (the paper's Algorithm 5), solved by Newton's method.

At each stage a threshold is coupled to its two neighbours only. Eliminating the thresholds that a
stage adds leaves a system of the same form on those of the stage before, so a Newton step costs
in proportion to the number of cells. One stage is the Lloyd-Max design for any power.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fewbits.base.arrays import Floats, Ints
from fewbits.base.errors import ConvergenceError
from fewbits.densities.cells import (
    ABOVE,
    BELOW,
    HEIGHT,
    LEVEL,
    LOWER,
    PROBABILITY,
    UPPER,
    VARIANCE,
    Cells,
    partition,
)
from fewbits.densities.panels import HI, KINK_HI, KINK_LO, LO, MASS, SMOOTH, Density
from fewbits.densities.powers import relevel
from fewbits.quantizers.newton import ROUNDING, STALLED, TOLERANCE, companded

_MAX_EVALUATIONS = 400

#: The relative rounding of the distortion.
_FLAT = 1e-11

#: The least pivot, as a share of its usual size. Laplace's middle threshold has a zero one.
_SINGULAR = 1e-7

#: The share of an outer cell's distortion that the last panel of an endless tail may hold.
_CUT_SHORT = 1e-10

# A system has one column for each edge, the two ends included, and these rows.
_BEFORE, _PIVOT, _AFTER, _PUSH, _USUAL, _RESIDUAL, _ALLOWED = range(7)


class Stage(NamedTuple):
    """One refinement."""

    fan: int
    """The cells into which it splits each of those before: two or more."""
    share: float
    """Its weight, as a share of its own and all later ones."""


class _Trial(NamedTuple):
    edges: Floats
    cells: list[Cells]
    systems: list[Floats]
    distortion: float
    misplacement: float


def _system(cells: Cells, stiffness: Floats, k: float) -> Floats:
    """One stage's pull on each edge, and its derivatives by that edge and by its neighbours."""
    below, above = cells[:, BELOW] ** (k - 1), cells[:, ABOVE] ** (k - 1)
    heights = np.concatenate([[0.0], cells[:-1, HEIGHT], [0.0]])
    # How fast each level follows its lower and its upper edge.
    lower, upper = heights[:-1] * below / stiffness, heights[1:] * above / stiffness
    left, right = above[:-1] * cells[:-1, ABOVE], below[1:] * cells[1:, BELOW]
    system = np.zeros((7, len(cells) + 1))
    inner = system[:, 1:-1]
    inner[_BEFORE], inner[_AFTER] = above[:-1] * lower[:-1], below[1:] * upper[1:]
    inner[_PIVOT] = above[:-1] * (1 - upper[:-1]) + below[1:] * (1 - lower[1:])
    inner[_PUSH] = inner[_RESIDUAL] = (right - left) / k
    inner[_USUAL] = above[:-1] + below[1:]
    inner[_ALLOWED] = 2 * TOLERANCE * (left + right)
    inner[_ALLOWED] += 2 * ROUNDING * np.abs(cells[:-1, UPPER]) * inner[_USUAL]
    return system


def _tried(density: Density, edges: Floats, stages: Sequence[Stage], power: float) -> _Trial:
    cells, systems, distortion, worst, stride = [], [], 0.0, [0.0], 1
    later = np.zeros((2, len(edges)))
    for fan, share in reversed(stages):
        cells.append(partition(density, edges[stride:-1:stride].copy()))
        systems.append(_system(cells[-1], relevel(density, cells[-1], power), power))
        own = float(cells[-1][:, PROBABILITY] @ cells[-1][:, VARIANCE])
        distortion = share * own + (1 - share) * distortion
        both = share * systems[-1][_RESIDUAL:] + (1 - share) * later
        added = both[:, :-1].reshape(2, -1, fan)[:, :, 1:]
        worst.append(np.max(np.abs(added[0]) / added[1]))
        later, stride = both[:, ::fan], stride * fan
    return _Trial(edges, cells[::-1], systems[::-1], distortion, float(np.max(worst)))


def _newton_step(systems: list[Floats], stages: Sequence[Stage], damping: float) -> Floats:
    """The move of every edge, by cyclic reduction from the last stage to the first."""
    system = np.zeros_like(systems[-1][:_RESIDUAL])
    eliminated: list[tuple[Ints, Ints, Floats]] = []
    for own, stage in zip(reversed(systems), reversed(stages), strict=True):
        system, fan = stage.share * own[:_RESIDUAL] + (1 - stage.share) * system, stage.fan
        while fan > 1:
            odd = np.arange(system.shape[1]) % fan % 2 == 1
            rows, kept = np.flatnonzero(odd), np.flatnonzero(~odd)
            before, pivot, after, push, usual = system[:, rows]
            pivot = np.maximum(np.abs(pivot), _SINGULAR * usual) + damping * usual
            solved = np.array([before, push, after]) / pivot
            # Each edge that goes is replaced in the equations of its two neighbours.
            for side, towards, near, far in ((-1, _AFTER, 0, 2), (1, _BEFORE, 2, 0)):
                coupling = system[towards, rows + side]
                system[_PIVOT, rows + side] -= coupling * solved[near]
                system[_PUSH, rows + side] += coupling * solved[1]
                system[towards, rows + side] = coupling * solved[far]
            eliminated.append((rows, kept, solved))
            system, fan = system[:, kept], (fan + 1) // 2
            system[_USUAL] /= 2
    step = np.zeros(2)
    for rows, kept, solved in reversed(eliminated):
        known, step = step, np.empty(len(rows) + len(kept))
        step[kept] = known
        step[rows] = solved[0] * step[rows - 1] + solved[1] + solved[2] * step[rows + 1]
    return step


def _descended(
    density: Density, thresholds: Floats, stages: Sequence[Stage], power: float
) -> _Trial | None:
    edges = np.concatenate([density[:1, LO], thresholds, density[-1:, HI]])
    best, damping, before = _tried(density, edges, stages, power), 0.0, math.inf
    for _ in range(_MAX_EVALUATIONS):
        if not math.isfinite(best.misplacement + best.distortion):
            return None
        if best.misplacement <= 1 or before / 2 < best.misplacement < STALLED:
            return best
        before = best.misplacement if damping == 0 else math.inf
        step = _newton_step(best.systems, stages, damping)
        squeeze = np.max(-np.diff(step) / np.diff(best.edges))  # Each cell keeps a quarter.
        trial = _tried(density, best.edges + step / max(squeeze / 0.75, 1.0), stages, power)
        nearer = trial.misplacement < min(best.misplacement / 2, STALLED)
        if nearer or trial.distortion <= best.distortion * (1 + _FLAT):
            best, damping = trial, (damping / 4 if damping > 0.01 else 0.0)
        else:
            damping = max(4 * damping, 0.01)
    return None


def refined(
    density: Density,
    stages: Sequence[Stage],
    power: float,
    start: tuple[float, float],
) -> tuple[list[Cells], float] | None:
    """Each stage's cells and the weighted distortion; None if they did not converge.

    `start` is an exponent and a shift, as `high_rate_cells` takes them.
    """
    thresholds = companded(density, math.prod(stage.fan for stage in stages), *start)
    with np.errstate(all="ignore"):
        found = _descended(density, thresholds, stages, power)
    return None if found is None else (found.cells, found.distortion)


def check_tails(density: Density, cells: Cells, power: float) -> None:
    """Refuse cells whose distortion rests on the part of a tail that the table does not hold."""
    for end, edge, kink, cell_edge in ((0, LO, KINK_LO, LOWER), (-1, HI, KINK_HI, UPPER)):
        distance = np.float64(abs(cells[end, cell_edge] - cells[end, LEVEL]))
        with np.errstate(all="ignore"):
            beyond = np.log(density[end, MASS]) + power * np.log(distance)
            held = np.log(_CUT_SHORT * cells[end, PROBABILITY] * cells[end, VARIANCE])
        if density[end, kink] == SMOOTH and not beyond < held < math.inf:
            raise ConvergenceError(
                f"the error to the power {power:g} rests on this law's tail beyond "
                f"{abs(density[end, edge]):.3g} deviations, which cannot be followed. Use a lower "
                "power or fewer levels, or truncate the law."
            )
