"""A density as a run of adjacent panels, each a polynomial of degree 15.

A density is a plain array with one row a panel, from left to right. A row describes the density
with respect to the panel's own coordinate t in [-1, 1], so moving or stretching a density
changes only its edges. Only `move` changes a density that it is given.
"""

import numpy as np
from numpy.polynomial import legendre

from fewbits.base.arrays import Floats
from fewbits.jit.lanes import (
    WIDTH,
    Lanes,
    by_parity,
    filled,
    folded,
    larger,
    load,
    multiply_add,
    store,
    total,
)
from fewbits.jit.marks import fused, helper, inlined, leaf

Density = Floats

# The columns of a row.
POWERS = 0  # the coefficients of 1, t, ..., t^15
MASSES = 16  # the value at each node times its quadrature weight
LO, HI = 32, 33
MASS, FIRST, SECOND = 34, 35, 36  # the integrals of 1, t and t²
KINK_LO, KINK_HI = 37, 38  # the order of the first derivative that jumps at each edge
COLUMNS = 39

JUMP, SMOOTH = 0.0, 99.0

#: Stands in for zero, so that every cell has a centroid and no product is subnormal.
TINY = 1e-290


def _lobatto_rule() -> Floats:
    """Nodes and weights. They include the ends, so no step in a density can hide at an edge."""
    last = legendre.Legendre.basis(WIDTH - 1)
    inner = np.sort(last.deriv().roots().real)
    inner -= last.deriv()(inner) / last.deriv(2)(inner)
    nodes = np.concatenate([[-1.0], (inner - inner[::-1]) / 2, [1.0]])
    return np.array([nodes, 2 / (WIDTH * (WIDTH - 1) * last(nodes) ** 2)])


RULE = _lobatto_rule()
NODE, WEIGHT = 0, 1

# Values go to powers by way of Legendre coefficients: the direct map would lose five digits.
TO_LEGENDRE = np.ascontiguousarray(np.linalg.inv(legendre.legvander(RULE[NODE], WIDTH - 1)).T)
_TO_POWERS = np.array(
    [np.pad(legendre.leg2poly(np.eye(k + 1)[k]), (0, WIDTH - 1 - k)) for k in range(WIDTH)]
)
# The same two maps for `by_parity`. The first takes folded values.
_FOLDED_TO_LEGENDRE, _PAIRS_TO_POWERS = (
    TO_LEGENDRE[: WIDTH // 2],
    _TO_POWERS[::2] + _TO_POWERS[1::2],
)


@inlined
def nodes_on(lo: float, hi: float) -> Lanes:
    """The nodes of a panel from `lo` to `hi`."""
    return multiply_add(load(RULE, NODE, 0), (hi - lo) / 2, (hi + lo) / 2)


@inlined
def half_width(density: Density, panel: int) -> float:
    """Half the width of a panel."""
    return float(density[panel, HI] - density[panel, LO]) / 2


@inlined
def centre(density: Density, panel: int) -> float:
    """The middle of a panel."""
    return float(density[panel, HI] + density[panel, LO]) / 2


@inlined
def polynomial(density: Density, panel: int, t: Lanes) -> Lanes:
    """A panel's polynomial at its own coordinates `t`."""
    # Two chains of multiplications, as each must wait for the one before.
    square = t * t
    even, odd = filled(density[panel, WIDTH - 2]), filled(density[panel, WIDTH - 1])
    for power in range(WIDTH - 4, -1, -2):
        even = multiply_add(even, square, density[panel, power])
        odd = multiply_add(odd, square, density[panel, power + 1])
    return multiply_add(odd, t, even)


@inlined
def values_on(density: Density, panel: int, lo: float, hi: float) -> Lanes:
    """The part of a panel from `lo` to `hi`, as the node values of a panel of its own."""
    middle, inverse = centre(density, panel), 1 / half_width(density, panel)
    t = nodes_on((lo - middle) * inverse, (hi - middle) * inverse)
    return larger(polynomial(density, panel, t) * ((hi - lo) / 2 * inverse), TINY)


@leaf
def write_panel(density: Density, panel: int, lo: float, hi: float, values: Lanes) -> float:
    """Fill in a row with smooth edges. Returns the size of what the polynomial may miss."""
    store(density, panel, MASSES, values * load(RULE, WEIGHT, 0))
    store(density, panel, POWERS, folded(values))
    store(density, panel, POWERS, by_parity(density, panel, POWERS, _FOLDED_TO_LEGENDRE, 0))
    density[panel, LO], density[panel, HI] = lo, hi
    density[panel, KINK_LO], density[panel, KINK_HI] = SMOOTH, SMOOTH
    # For now the row holds Legendre coefficients, of which the first three give the moments.
    density[panel, MASS], density[panel, FIRST] = 2 * density[panel, 0], 2 / 3 * density[panel, 1]
    density[panel, SECOND] = 2 / 3 * density[panel, 0] + 4 / 15 * density[panel, 2]
    missed = abs(density[panel, WIDTH - 1]) + abs(density[panel, WIDTH - 2])
    store(density, panel, POWERS, by_parity(density, panel, POWERS, _PAIRS_TO_POWERS, 0))
    return float(missed)


@inlined
def third_moment(density: Density) -> float:
    """The integral of x³."""
    result = filled(0.0)
    for panel in range(len(density)):
        x = nodes_on(density[panel, LO], density[panel, HI])
        result = multiply_add(x * x, x * load(density, panel, MASSES), result)
    return total(result)


@inlined
def copy_panel(source: Density, panel: int, target: Density, row: int) -> None:
    """Copy one row."""
    store(target, row, POWERS, load(source, panel, POWERS))
    store(target, row, MASSES, load(source, panel, MASSES))
    for column in range(LO, COLUMNS):
        target[row, column] = source[panel, column]


@fused
def new_density(panels: int) -> Density:
    """Room for a density."""
    return np.empty((panels, COLUMNS))


@inlined
def _cut(density: Density, first: int, lo: float, hi: float, part: Density) -> None:
    for row in range(len(part)):
        panel = first + row
        start, stop = max(lo, density[panel, LO]), min(hi, density[panel, HI])
        if start > density[panel, LO] or stop < density[panel, HI]:
            write_panel(part, row, start, stop, values_on(density, panel, start, stop))
            part[row, KINK_LO] = density[panel, KINK_LO]
            part[row, KINK_HI] = density[panel, KINK_HI]
        else:
            copy_panel(density, panel, part, row)
    if lo > density[0, LO]:
        part[0, KINK_LO] = JUMP
    if hi < density[-1, HI]:
        part[-1, KINK_HI] = JUMP


@fused
def within(density: Density, lo: float, hi: float) -> Density:
    """The part of a density from `lo` to `hi`, with the mass that it had there."""
    first, last = 0, len(density) - 1
    while first < last and density[first, HI] <= lo:
        first += 1
    while last > first and density[last, LO] >= hi:
        last -= 1
    part = new_density(last - first + 1)
    _cut(density, first, lo, hi, part)
    return part


@helper
def mapped(density: Density, origin: float, factor: float) -> Density:
    """The law of factor × (X - origin), with a mass of one."""
    image = new_density(len(density))
    for panel in range(len(density)):
        copy_panel(density, panel, image, panel)
    return image[: move(image, origin, factor)]


@leaf
def move(density: Density, origin: float, factor: float) -> int:
    """`mapped` in place, for a density that is not shared. Returns how many rows it keeps."""
    mass, count = 0.0, len(density)
    for panel in range(count):
        mass += density[panel, MASS]
    for panel in range(count // 2 if factor < 0 else 0):
        for column in range(COLUMNS):
            other = density[count - 1 - panel, column]
            density[count - 1 - panel, column] = density[panel, column]
            density[panel, column] = other
    inverse, rows = 1 / mass, 0
    for panel in range(count):
        if rows < panel:
            copy_panel(density, panel, density, rows)
        store(density, rows, POWERS, load(density, rows, POWERS) * inverse)
        store(density, rows, MASSES, load(density, rows, MASSES) * inverse)
        for column in range(MASS, SECOND + 1):
            density[rows, column] *= inverse
        for column in range(LO, HI + 1):
            density[rows, column] = (density[rows, column] - origin) * factor
        if factor < 0:
            _mirror(density, rows)
        rows += density[rows, HI] > density[rows, LO]  # Rounding can close a sliver left by a cut.
    return rows


@inlined
def _mirror(density: Density, panel: int) -> None:
    row = density[panel]
    for k in range(WIDTH // 2):
        row[POWERS + 2 * k + 1] *= -1
        left, right = MASSES + k, MASSES + WIDTH - 1 - k
        row[left], row[right] = row[right], row[left]
    row[FIRST] *= -1
    row[LO], row[HI] = row[HI], row[LO]
    row[KINK_LO], row[KINK_HI] = row[KINK_HI], row[KINK_LO]


def from_values(lo: Floats, hi: Floats, values: Floats) -> Density:
    """The density that has these values at the nodes of these panels."""
    values = np.maximum(values * ((hi - lo) / 2)[:, None], TINY)
    masses = values * RULE[WEIGHT]
    density = np.full((len(lo), COLUMNS), SMOOTH)
    density[:, POWERS : POWERS + WIDTH] = (values @ TO_LEGENDRE) @ _TO_POWERS
    density[:, MASSES : MASSES + WIDTH] = masses
    density[:, LO], density[:, HI] = lo, hi
    density[:, MASS : SECOND + 1] = masses @ np.vander(RULE[NODE], 3, increasing=True)
    return density


def nodes_between(lo: Floats, hi: Floats, nodes: Floats = RULE[NODE]) -> Floats:
    """The nodes of many panels, one row each."""
    return ((lo + hi) / 2)[:, None] + ((hi - lo) / 2)[:, None] * nodes


def density_at(density: Density, x: Floats) -> Floats:
    """The density at each of `x`."""
    rows = density[np.clip(np.searchsorted(density[:, HI], x), 0, len(density) - 1)]
    lo, hi = rows[..., LO], rows[..., HI]
    t = np.clip((2 * x - lo - hi) / (hi - lo), -1, 1)
    value = np.zeros_like(t)
    for power in range(WIDTH - 1, -1, -1):
        value = value * t + rows[..., power]
    return np.where((lo <= x) & (x <= hi), np.maximum(value, 0) * 2 / (hi - lo), 0.0)


def outline(density: Density) -> tuple[Floats, Floats]:
    """Points of a density's graph, over the range in which it can be seen."""
    x = nodes_between(density[:, LO], density[:, HI]).ravel()
    below = np.cumsum(density[:, MASSES : MASSES + WIDTH])
    lo, hi = np.interp([1e-4, 1 - 1e-4], below / below[-1], x)
    x = np.linspace(lo - 0.06 * (hi - lo), hi + 0.06 * (hi - lo), 600)
    return x, density_at(density, x)
