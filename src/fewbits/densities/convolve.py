"""The density of a sum, on panels chosen to resolve it.

Panels are laid from the mean outwards, each as wide as the tolerance allows and ending at the
kinks of the sum. Their number depends on the shape of the sum and hardly on its width, so a
belief far wider than the noise costs little more than a narrow one.
"""

import math

from fewbits.base.arrays import Floats
from fewbits.densities.blur import SUM_COLUMNS, blur, node_sums, rows_when_split, split
from fewbits.densities.noise import Noise
from fewbits.densities.panels import (
    COLUMNS,
    FIRST,
    HI,
    KINK_HI,
    KINK_LO,
    LO,
    MASS,
    MASSES,
    NODE,
    POWERS,
    RULE,
    SECOND,
    SMOOTH,
    WEIGHT,
    Density,
    centre,
    half_width,
    move,
    new_density,
    values_on,
    write_panel,
)
from fewbits.jit.lanes import WIDTH, filled, rough_log2, store
from fewbits.jit.marks import inlined
from fewbits.jit.parts import part
from fewbits.jit.scratch import scratch

#: What the last two Legendre coefficients of a heavy panel may hold. Moments come out some
#: thousand times more accurate than this, as the error oscillates.
TOLERANCE = 1e-7

#: A tail ends where it holds less than this share of the variance.
NEGLIGIBLE = 1e-13

#: Panels always end at a kink up to the first order, and at one up to the second when they fail.
_SHARP, _FAINT = 4.0, 10.0

#: More faint kinks than this in one panel are cheaper to smooth over than to follow.
_CROWD = 4

#: Neighbouring panels that differ this many times in width mark a change of scale.
_ABRUPT = 10.0

#: Points closer than this many deviations are one point.
_SAME = 1e-10

#: The width of the first panel to try, in deviations of the sum.
_FIRST_WIDTH = 2.2

#: One side of a sum starts this many deviations short of the mean. The two-cell threshold of a
#: log-concave law lies within that: it is at 0.594 for the exponential law.
REACH = 0.65

_PLACE, _ORDER = 0, 1

#: In place of an order: where a jump that narrow noise blurs now, or has blurred, starts or ends.
_LAYER, _OLD_LAYER = -1.0, _FAINT


@inlined
def _edge(density: Density, index: int) -> tuple[float, float]:
    """The place and the order of one of the len(density) + 1 edges."""
    if index == len(density):
        return density[-1, HI], density[-1, KINK_HI]
    before = density[index - 1, KINK_HI] if index > 0 else SMOOTH
    return density[index, LO], min(before, density[index, KINK_LO])


@inlined
def _most_landmarks(density: Density, noise: Density) -> int:
    kinks = 0
    for j in range(len(noise) + 1):
        kinks += _edge(noise, j)[1] < _FAINT
    return (len(density) + 1) * (kinks + 3)


@inlined
def _landmarks(density: Density, noise: Density, marks: Floats) -> int:
    """Write the places where the sum is not smooth, each with its order. Returns their number."""
    count, span = 0, noise[-1, HI] - noise[0, LO]
    for i in range(len(density) + 1):
        place, order = _edge(density, i)
        if 0 < i < len(density):
            # Where a blurred jump from an earlier step meets the bulk, the noise widens it.
            left, right = half_width(density, i - 1), half_width(density, i)
            if max(left, right) > max(_ABRUPT * min(left, right), span):
                shift = noise[0, LO] if left > right else noise[-1, HI]
                marks[count, _PLACE], marks[count, _ORDER] = place + shift, _OLD_LAYER
                count += 1
        if order >= _FAINT:
            continue
        for j in range(len(noise) + 1):
            shift, noise_order = _edge(noise, j)
            if order + noise_order + 1 <= _FAINT and noise_order < _FAINT:
                marks[count, _PLACE], marks[count, _ORDER] = place + shift, order + noise_order + 1
                count += 1
        if order <= 1 and half_width(density, min(i, len(density) - 1)) > span:
            for shift in (noise[0, LO], noise[-1, HI]):
                marks[count, _PLACE], marks[count, _ORDER] = place + shift, _LAYER
                count += 1
    return count


@inlined
def _first_mark(marks: Floats, start: float, stop: float, order: float, same: float) -> float:
    """The first landmark up to this order on the way from `start` to `stop`, or else `stop`."""
    side = math.copysign(1.0, stop - start)
    for k in range(len(marks)):
        place = marks[k, _PLACE]
        if marks[k, _ORDER] <= order and min(side * (place - start), side * (stop - place)) > same:
            stop = place
    return stop


@inlined
def _marks_between(marks: Floats, lo: float, hi: float) -> int:
    count = 0
    for k in range(len(marks)):
        count += lo < marks[k, _PLACE] < hi
    return count


@inlined
def _order_at(marks: Floats, place: float, same: float) -> float:
    order = SMOOTH
    for k in range(len(marks)):
        if abs(marks[k, _PLACE] - place) <= same and _LAYER < marks[k, _ORDER] < _OLD_LAYER:
            order = min(order, marks[k, _ORDER])
    return order


@inlined
def _is_under(density: Density, panel: int, side: float, rank: int, bound: float) -> bool:
    """Whether the value at a panel's node, counted outwards, is under a bound."""
    node = rank if side > 0 else WIDTH - 1 - rank
    return bool(density[panel, MASSES + node] < bound * RULE[WEIGHT, node])


@inlined
def _half(
    density: Density,
    sums: Floats,
    law: Noise,
    marks: Floats,
    deviation: float,
    start: float,
    side: float,
    unimodal: bool,
    room: Density,
    row: int,
) -> int:
    """Write the panels of the sum on one side of `start`, outwards from `row`.

    Returns the row after the last, or -1 if the room is too small.
    """
    noise, inverse = law.density, 1 / deviation
    end = density[-1, HI] + noise[-1, HI] if side > 0 else density[0, LO] + noise[0, LO]
    same = _SAME * deviation
    width, order = _FIRST_WIDTH * deviation, _SHARP
    while side * (end - start) > same:
        if not 0 < row < len(room) - 1:
            return -1
        stop = start + side * width if side * (end - start) > width + same else end
        stop = _first_mark(marks, start, stop, order, same)
        lo, hi = min(start, stop), max(start, stop)
        values = blur(density, sums, law, lo, hi) * ((hi - lo) / 2)
        missed = write_panel(room, row, lo, hi, values)
        # Errors count by their effect on the variance. Light panels are held to less than heavy
        # ones in absolute terms, since later cuts can magnify them.
        leverage = 1 + (start * inverse) ** 2
        share = max(room[row, MASS] * leverage, NEGLIGIBLE)
        excess = rough_log2(missed * (leverage / TOLERANCE)) - rough_log2(share) / 4
        fitting = (hi - lo) * _resize(excess)
        if excess > 0 and hi - lo > 1e3 * same:
            # Blame the first faint kink, unless it is one of a crowd that blurs into a curve.
            blamed = abs(_first_mark(marks, start, stop, _FAINT, same) - start)
            crowd = blamed < (hi - lo) / 8 and _marks_between(marks, lo, hi) > _CROWD
            width, order = (fitting, _SHARP) if crowd or blamed == hi - lo else (width, _FAINT)
            continue
        # Keep the nodes that stand clear of the polynomial's error, so that it stays positive.
        floor = NEGLIGIBLE * (hi - lo) / (2 * deviation * (1 + (stop * inverse) ** 2))
        last, clear = WIDTH - 1, max(floor, 10 * missed)
        while unimodal and last > 1 and _is_under(room, row, side, last - 1, clear):
            last -= 1
        finished = unimodal and _is_under(room, row, side, last, 30 * floor)
        if last < WIDTH // 2 and not finished and hi - lo > 1e3 * same:  # A faint cliff.
            if share < 100 * NEGLIGIBLE:
                break
            width = (hi - lo) / 3
            continue
        # To cut off the last few nodes is not worth the work, unless they are in that error.
        if last < WIDTH - 1 and (
            last < WIDTH - 4 or _is_under(room, row, side, WIDTH - 1, 10 * missed)
        ):
            stop = start + (stop - start) * (1 + RULE[NODE, last]) / 2
            lo, hi = min(start, stop), max(start, stop)
            write_panel(room, row, lo, hi, values_on(room, row, lo, hi))
        room[row, KINK_LO] = _order_at(marks, lo, same)
        room[row, KINK_HI] = _order_at(marks, hi, same)
        room[row, LO], room[row, HI] = lo * inverse, hi * inverse
        row += int(side)
        if finished:
            break
        # A panel cut short by a landmark says nothing against the width that was to be tried.
        start, width, order = stop, max(fitting, width if excess < -10 else 0.0), _SHARP
    return row


@inlined
def _resize(excess: float) -> float:
    """The factor on a panel's width that should undo an error of 2^excess tolerances."""
    # The error grows as width^16, so this is near 2^(-excess / 16).
    root = 1 - min(max(excess, -30.0), 26.0) * (math.log(2) / 64)
    return (root * root) ** 2 * (0.8 if excess > 0 else 0.87)


@inlined
def _lump(density: Density, row: int, side: float) -> None:
    """Fill in one row with all the moments that the others leave to a standard law."""
    lo = -REACH - 2 if side > 0 else REACH
    mass, first, second = 1.0, -(lo + 1), 1 + (lo + 1) ** 2
    for panel in range(len(density)):
        if panel != row:
            half, offset = half_width(density, panel), centre(density, panel) - (lo + 1)
            moment = half * density[panel, FIRST]
            mass -= density[panel, MASS]
            first -= offset * density[panel, MASS] + moment
            second -= offset * (offset * density[panel, MASS] + 2 * moment)
            second -= half * half * density[panel, SECOND]
    store(density, row, POWERS, filled(0.0))
    density[row, POWERS] = mass / 2
    density[row, LO], density[row, HI] = lo, lo + 2
    density[row, HI if side > 0 else LO] = density[row + int(side), LO if side > 0 else HI]
    density[row, MASS], density[row, FIRST], density[row, SECOND] = mass, first, second


@inlined
def _lay(
    density: Density,
    sums: Floats,
    law: Noise,
    marks: Floats,
    deviation: float,
    unimodal: bool,
    side: float,
    room: Density,
) -> tuple[int, int]:
    """Write the sum from the middle of the room. Returns its rows, or none if they do not fit."""
    middle, start = len(room) // 2, -side * REACH * deviation
    first, stop = middle - 1, middle + 1
    for outwards in (-1.0, 1.0):
        if outwards != -side:
            row = middle - (outwards < 0)
            row = _half(density, sums, law, marks, deviation, start, outwards, unimodal, room, row)
            if row < 0:
                return 0, 0
            first, stop = (row + 1, stop) if outwards < 0 else (first, row)
    if side:
        _lump(room[first:stop], 0 if side > 0 else stop - first - 1, side)
        return first, stop
    while not unimodal and room[first, MASS] * room[first, LO] ** 2 < NEGLIGIBLE:
        first += 1
    while not unimodal and room[stop - 1, MASS] * room[stop - 1, HI] ** 2 < NEGLIGIBLE:
        stop -= 1
    return first, first + move(room[first:stop], 0.0, 1.0)


@part
def convolved(
    density: Density, law: Noise, deviation: float, unimodal: bool, side: float
) -> Density:
    """The density of (X + W) / deviation, for X and W of zero mean and W of unit variance.

    `deviation` is that of the sum. `unimodal` promises that a tail, once negligible, stays so.
    A `side` of -1 or 1 halves the work: what lies more than `REACH` to the other side is one
    lump with the right moments, which must not be cut.
    """
    source = scratch(rows_when_split(density, law.formula), COLUMNS)
    if len(source) > len(density):
        split(density, law.formula, source)
    else:
        source = density
    sums = scratch(len(source), SUM_COLUMNS)
    node_sums(source, law.formula, sums)
    marks = scratch(_most_landmarks(source, law.density), 2)
    count, rows = _landmarks(source, law.density, marks), 2 * (len(source) + len(law.density)) + 16
    while True:
        room = new_density(rows)
        first, stop = _lay(source, sums, law, marks[:count], deviation, unimodal, side, room)
        if stop:
            return room[first:stop]
        rows *= 4
