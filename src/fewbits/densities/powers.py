"""Cells measured by a power k of the error other than the square.

A cell's level is then the point c at which the integrals of |x - c|^(k - 1) on its two sides
balance. They are singular at c, so the piece next to c takes a Gauss-Jacobi rule.
"""

import math
from functools import lru_cache

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.densities.cells import (
    ABOVE,
    BELOW,
    LEVEL,
    LOWER,
    PROBABILITY,
    UPPER,
    VARIANCE,
    Cells,
    height,
)
from fewbits.densities.panels import (
    HI,
    LO,
    NODE,
    RULE,
    WEIGHT,
    Density,
    centre,
    half_width,
    nodes_on,
    polynomial,
)
from fewbits.jit.interrupts import interrupt_safe
from fewbits.jit.lanes import WIDTH, load, multiply_add, store, total
from fewbits.jit.marks import inlined, kernel, leaf

#: Bisection alone would reach the last bit of a level in fewer steps than this.
_STEPS = 400

#: A level is in place once Newton's step is this share of its distance from the nearer edge.
_SETTLED = 1e-14

_SCRATCH = 2


@lru_cache(maxsize=16)
def _jacobi_rule(power: float) -> Floats:
    """Nodes and weights for s^(power - 1) on [0, 1], and a spare row."""
    from scipy.special import roots_sh_jacobi  # noqa: PLC0415 - slow to import

    return np.array([*roots_sh_jacobi(WIDTH, power, power), np.zeros(WIDTH)])


@inlined
def _panel_of(density: Density, x: float) -> int:
    first, last = 0, len(density) - 1
    while first < last:
        middle = (first + last) // 2
        first, last = (middle + 1, last) if x > density[middle, HI] else (first, middle)
    return first


@leaf
def _one_side(
    density: Density, level: float, edge: float, k: float, rule: Floats
) -> tuple[float, float, float]:
    """From the level to an edge, the integrals of (k - 1) s^(k - 2), s^(k - 1) and s^k."""
    side, panel = (1 if edge > level else -1), _panel_of(density, level)
    outer, reach = (HI if side > 0 else LO), abs(edge - level)
    if density[panel, outer] == level and 0 <= panel + side < len(density):
        panel += side
    done, half = min(reach, abs(density[panel, outer] - level)), half_width(density, panel)
    if not done > 0:
        return 0.0, 0.0, 0.0
    nodes, weights = load(rule, NODE, 0), load(rule, WEIGHT, 0)
    t = multiply_add(nodes, side * done / half, (level - centre(density, panel)) / half)
    values, at_level = polynomial(density, panel, t) / half, height(density, panel, level)
    unit = done ** (k - 1)
    stiffness = unit * (at_level + (k - 1) * total(weights * (values - at_level) / nodes))
    pull = unit * done * total(weights * values)
    cost = unit * done * done * total(weights * values * nodes)

    growth = 1 + min(1.5, 8 / k)  # Over a piece this long, a polynomial follows s^k.
    while done < reach and 0 <= panel < len(density):
        stop = min(reach, abs(density[panel, outer] - level), growth * done)
        if not stop > done:
            panel += side
            continue
        s, half = nodes_on(done, stop), half_width(density, panel)
        t = multiply_add(s, side / half, (level - centre(density, panel)) / half)
        store(rule, _SCRATCH, 0, s)
        for node in range(WIDTH):
            rule[_SCRATCH, node] = math.pow(rule[_SCRATCH, node], k - 1)
        part = polynomial(density, panel, t) * ((stop - done) / (2 * half))
        part = part * load(RULE, WEIGHT, 0) * load(rule, _SCRATCH, 0)
        stiffness, pull = stiffness + (k - 1) * total(part / s), pull + total(part)
        cost, done = cost + total(part * s), stop
    return stiffness, pull, cost


@kernel
def _relevel(density: Density, cells: Cells, k: float, rule: Floats) -> Floats:
    stiffness = np.empty(len(cells))
    for index in range(len(cells)):
        lower, upper, level = cells[index, LOWER], cells[index, UPPER], cells[index, LEVEL]
        lo, hi, cost, step = lower, upper, 0.0, 0.0
        for _ in range(_STEPS):
            left = _one_side(density, level, lower, k, rule)
            right = _one_side(density, level, upper, k, rule)
            stiffness[index], cost = left[0] + right[0], left[2] + right[2]
            before, step = step, (right[1] - left[1]) / stiffness[index]
            if not abs(step) > _SETTLED * min(level - lower, upper - level) + 4e-16 * abs(level):
                break
            lo, hi = (level, hi) if step > 0 else (lo, level)
            # Far from the level of a high power, Newton's steps shrink too slowly.
            slow = step * before > 0 and abs(step) > 0.6 * abs(before)
            level = level + step if lo < level + step < hi and not slow else (lo + hi) / 2
        cells[index, LEVEL], cells[index, VARIANCE] = level + step, cost / cells[index, PROBABILITY]
        cells[index, BELOW], cells[index, ABOVE] = (level - lower) + step, (upper - level) - step
    return interrupt_safe(stiffness)


def relevel(density: Density, cells: Cells, power: float) -> Floats:
    """Turn measured cells' centroids and variances into their likes for another power.

    Returns each cell's stiffness: what its mass is for the square, the resistance of its level
    to a move of an edge.
    """
    if power == 2:
        return cells[:, PROBABILITY]
    return _relevel(density, cells, power, _jacobi_rule(power).copy())
