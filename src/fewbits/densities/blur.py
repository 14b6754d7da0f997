"""The convolution of a density with unit noise, evaluated at the nodes of one panel.

Any noise works through `_overlap`, which integrates the product of two polynomials. Two faster
ways are as exact where they apply: a sum over a panel's nodes, for a named law on a narrow panel;
and the noise's own Gauss rule, where the density is smooth and far wider than the noise.
"""

import math

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.densities.noise import EXPONENTIAL, LAPLACE, LOGISTIC, NORMAL, TABULATED, Noise
from fewbits.densities.panels import (
    HI,
    KINK_HI,
    KINK_LO,
    LO,
    MASS,
    MASSES,
    NODE,
    RULE,
    SMOOTH,
    WEIGHT,
    Density,
    centre,
    copy_panel,
    half_width,
    nodes_on,
    polynomial,
    values_on,
    write_panel,
)
from fewbits.jit.lanes import (
    WIDTH,
    Lanes,
    by_parity,
    exp,
    filled,
    folded,
    larger,
    load,
    multiply_add,
    rough_log2,
    smaller,
    store,
    total,
    where_at_least,
)
from fewbits.jit.marks import inlined, leaf

#: By law, the widest panel, in deviations of the noise, that its nodes integrate to about 1e-12.
_WIDEST = (0.0, 4.6, 3.4, 9.0, 13.0)

#: A panel that would need more parts than this is cheaper by `_overlap`.
_MOST_PARTS = 5

#: A density that no tail that is kept can tell from none.
_UNFELT = 1e-15
_LOG2_UNFELT = math.log2(_UNFELT)

_LOGISTIC_RATE = math.pi / math.sqrt(3)
_DECAY_RATE = (0.0, 0.0, 0.0, math.sqrt(2), 1.0)

#: node^k / k! for the normal law's series, with its constant factor.
_TERMS = 3 * WIDTH
_TAYLOR = np.vander(RULE[NODE], _TERMS, increasing=True) / np.array(
    [math.factorial(k) * math.sqrt(2 * math.pi) for k in range(_TERMS)]
)
_TAYLOR = np.ascontiguousarray(_TAYLOR[: WIDTH // 2])
#: The further columns of the node sums: how many terms a panel has, or 0 if it is too wide for
#: them; and the squared distance beyond which the normal law leaves it unfelt.
_COUNT, _FELT = _TERMS, _TERMS + 1
#: Each row then starts on a cache line.
SUM_COLUMNS = _TERMS + 8


@inlined
def _excess(density: Density, panel: int, formula: int) -> float:
    """How many times too wide a panel is for a sum over its nodes."""
    mass = density[panel, MASS]
    slack = 1.0 if mass > 1e-3 else 1.15 if mass > 1e-7 else 1.3  # Light panels need fewer digits.
    return 2 * half_width(density, panel) / (_WIDEST[formula] * slack)


@inlined
def _parts(density: Density, panel: int, formula: int) -> int:
    excess = 0.0 if formula == TABULATED else _excess(density, panel, formula)
    return int(excess) + 1 if 1 < excess < _MOST_PARTS else 1


@inlined
def rows_when_split(density: Density, formula: int) -> int:
    """The room that `split` needs."""
    rows = 0
    for panel in range(len(density)):
        rows += _parts(density, panel, formula)
    return rows


@inlined
def split(density: Density, formula: int, room: Density) -> None:
    """Copy a density, with panels split where that lets `blur` sum over their nodes."""
    row = 0
    for panel in range(len(density)):
        parts = _parts(density, panel, formula)
        if parts == 1:
            copy_panel(density, panel, room, row)
            row += 1
            continue
        lo, hi = density[panel, LO], density[panel, HI]
        for part in range(parts):
            stop = lo + (hi - lo) / (parts - part) if part < parts - 1 else hi
            write_panel(room, row, lo, stop, values_on(density, panel, lo, stop))
            row, lo = row + 1, stop
        room[row - parts, KINK_LO] = density[panel, KINK_LO]
        room[row - 1, KINK_HI] = density[panel, KINK_HI]


@inlined
def node_sums(density: Density, formula: int, sums: Floats) -> None:
    """For each panel, write the part of a sum over its nodes that is the same at every point."""
    for panel in range(len(density)):
        sums[panel, _COUNT] = formula != TABULATED and _excess(density, panel, formula) <= 1
        if not sums[panel, _COUNT]:
            continue
        half = half_width(density, panel)
        offsets, masses = load(RULE, NODE, 0) * half, load(density, panel, MASSES)
        if formula == NORMAL:
            bits = rough_log2(density[panel, MASS]) - _LOG2_UNFELT
            sums[panel, _FELT], terms = 2 * math.log(2) * bits, _terms(half, bits)
            sums[panel, _COUNT] = terms
            store(sums, panel, 0, folded(masses * exp(offsets * offsets * -0.5)))
            # The first block goes last, as it takes the place of what all of them read.
            for first in range((terms - 1) // WIDTH * WIDTH, -1, -WIDTH):
                store(sums, panel, first, by_parity(sums, panel, 0, _TAYLOR, first))
        elif formula == LOGISTIC:
            store(sums, panel, 0, exp(offsets * _LOGISTIC_RATE))
        else:
            tilt = exp(offsets * _DECAY_RATE[formula])
            sums[panel, 0], sums[panel, 1] = total(masses * tilt), total(masses / tilt)


@inlined
def _terms(half: float, bits: float) -> int:
    """The terms of the series for a panel of this half-width, whose mass is felt to so many bits.

    half^k / √k! is then under 1e-13, or else leaves an error that is not felt.
    """
    spared = min(max(43 - bits, 0.0), 30.0) / 4.5
    return min(max(2 * int(6.5 + 7.5 * half - spared), 4), _TERMS)


@inlined
def _normal_sum(density: Density, sums: Floats, panel: int, z: Lanes) -> Lanes:
    """exp(-(z - d)²/2) is exp(-z²/2) exp(-d²/2) exp(z d), and the last is a series in z."""
    u = z * half_width(density, panel)
    square = u * u
    even, odd = filled(0.0), filled(0.0)
    for power in range(int(sums[panel, _COUNT]) - 2, -1, -2):
        even = multiply_add(even, square, sums[panel, np.uint64(power)])
        odd = multiply_add(odd, square, sums[panel, np.uint64(power + 1)])
    return multiply_add(odd, u, even) * exp(z * z * -0.5)


@inlined
def _logistic_sum(density: Density, sums: Floats, panel: int, z: Lanes) -> Lanes:
    """The law is rate / (g + 2 + 1/g), and g = exp(rate × (z - d)) factors."""
    g = exp(smaller(larger(z * _LOGISTIC_RATE, -100.0), 100.0))
    inverse = 1.0 / g
    result = filled(0.0)
    for node in range(WIDTH // 2):  # A node and its mirror image share one division.
        mirror = WIDTH - 1 - node
        down, up = sums[panel, node], sums[panel, mirror]
        left = multiply_add(g, up, multiply_add(inverse, down, 2.0))
        right = multiply_add(g, down, multiply_add(inverse, up, 2.0))
        mixed = right * density[panel, MASSES + node] + left * density[panel, MASSES + mirror]
        result += mixed / (left * right)
    return result * _LOGISTIC_RATE


@leaf
def _decay_part(density: Density, panel: int, z: Lanes, rate: float) -> Lanes:
    """The integral against exp(-rate × (z - d)), over the d for which that is at most one."""
    half = half_width(density, panel)
    end = -1.0 if rate > 0 else 1.0
    kink = smaller(larger(z * (1 / half), -1.0), 1.0)
    middle, reach = (kink + end) * 0.5, (kink - end) * (-0.5 * end)
    exponent = smaller(z * -rate, abs(rate) * half)
    result = filled(0.0)
    for node in range(WIDTH):
        t = multiply_add(reach, RULE[NODE, node], middle)
        product = polynomial(density, panel, t) * exp(multiply_add(t, rate * half, exponent))
        result = multiply_add(product, RULE[WEIGHT, node], result)
    return result * reach


@leaf
def _overlap(narrow: Density, i: int, wide: Density, j: int, x: Lanes) -> Lanes:
    """The convolution of two panels, integrated over the narrower so as to keep its digits."""
    to_narrow, to_wide = 1 / half_width(narrow, i), 1 / half_width(wide, j)
    offset = x - centre(narrow, i)
    lo = smaller(larger((offset - wide[j, HI]) * to_narrow, -1.0), 1.0)
    hi = smaller(larger((offset - wide[j, LO]) * to_narrow, -1.0), 1.0)
    middle, half = (hi + lo) * 0.5, (hi - lo) * 0.5
    # Lanes with no overlap are clamped, so that the polynomial stays finite there.
    origin = smaller(larger((offset - centre(wide, j)) * to_wide, -2.0), 2.0)
    slope = -to_wide / to_narrow
    result = filled(0.0)
    for node in range(WIDTH):
        t = multiply_add(half, RULE[NODE, node], middle)
        product = polynomial(narrow, i, t) * polynomial(wide, j, multiply_add(t, slope, origin))
        result = multiply_add(product, RULE[WEIGHT, node], result)
    return result * half * to_wide


@inlined
def _fades(order: float, mass: float) -> bool:
    """Whether a density ends in a negligible tail, from its last kink and its last node's mass."""
    return order == SMOOTH and mass < 1e-14


@leaf
def _averaged(density: Density, first: int, stop: int, rule: Floats, x: Lanes) -> Lanes:
    """The mean over the noise's Gauss rule of these panels, as one smooth function."""
    result = filled(0.0)
    for panel in range(first, stop):
        inverse = 1 / half_width(density, panel)
        lo, hi = density[panel, LO], density[panel, HI]
        for node in range(WIDTH):
            y = x - rule[NODE, node]
            value = polynomial(density, panel, (y - centre(density, panel)) * inverse)
            value = where_at_least(y, lo, value) - where_at_least(y, hi, value)
            result = multiply_add(value, rule[WEIGHT, node] * inverse, result)
    return result


@inlined
def blur(density: Density, sums: Floats, law: Noise, lo: float, hi: float) -> Lanes:
    """The density of X + W at the nodes of the panel from `lo` to `hi`."""
    noise, formula, x = law.density, law.formula, nodes_on(lo, hi)
    touch = 1e-13 * max(abs(lo), abs(hi))  # Panels that meet at a kink may overlap by rounding.
    leftmost, rightmost = lo - noise[-1, HI] + touch, hi - noise[0, LO] - touch
    first, stop = 0, len(density)
    while first < stop and density[first, HI] <= leftmost:
        first += 1
    while stop > first and density[stop - 1, LO] >= rightmost:
        stop -= 1
    broad = density[0, LO] <= leftmost or _fades(density[0, KINK_LO], density[0, MASSES])
    broad &= density[-1, HI] >= rightmost or _fades(
        density[-1, KINK_HI], density[-1, MASSES + WIDTH - 1]
    )
    for i in range(first, stop):
        if not broad:
            break
        broad &= half_width(density, i) >= law.broad
        broad &= i == first or min(density[i, KINK_LO], density[i - 1, KINK_HI]) == SMOOTH
    if broad:
        return _averaged(density, first, stop, law.rule, x)

    result = filled(0.0)
    for i in range(first, stop):
        # The range of the noise that leads from this panel to these nodes.
        least, most = lo - density[i, HI] + touch, hi - density[i, LO] - touch
        z = x - centre(density, i)
        if not sums[i, _COUNT]:
            for j in range(len(noise)):
                if least >= noise[j, HI] or most <= noise[j, LO]:
                    continue
                if half_width(density, i) <= half_width(noise, j):
                    result += _overlap(density, i, noise, j, x)
                else:
                    result += _overlap(noise, j, density, i, x)
        elif formula == NORMAL:
            if max(least, -most, 0.0) ** 2 < sums[i, _FELT]:
                result += _normal_sum(density, sums, i, z)
        elif formula == LOGISTIC:
            result += _logistic_sum(density, sums, i, z)
        elif formula == EXPONENTIAL:
            if least >= -1:
                result += exp(-1.0 - z) * sums[i, 0]
            else:
                result += _decay_part(density, i, z + 1.0, 1.0)
        else:
            rate = _DECAY_RATE[LAPLACE]
            if least >= 0:
                both = exp(z * -rate) * sums[i, 0]
            elif most <= 0:
                both = exp(z * rate) * sums[i, 1]
            else:
                both = _decay_part(density, i, z, rate) + _decay_part(density, i, z, -rate)
            result += both * (rate / 2)
    return result
