"""The vector coder for links near the data-rate limit: the plant's modes take turns.

The error is split into uncorrelated parts, one a mode, from the fastest. Each part is the error in
its mode less what the faster ones tell of it, so a step only stretches it and blurs it. A complex
pair is followed in a frame that turns with it. A part therefore keeps the sharp edges that its
cells gave it, and so can lose a whole bit of width for each bit, as no normal belief can.

Each bit of a packet cuts the part that gains most by it. `shapes` has the cuts.
`deploy/c/runtime/fewbits_turns.h` is the same in C.
"""

import math
from typing import NamedTuple

import numpy as np

from fewbits.base.arrays import Floats, Ints
from fewbits.coders.adaptation import ESCAPE_SCORE
from fewbits.coders.schemes import exchange_of, stored_as
from fewbits.coders.symbols import FROM_ERROR, NO_SYMBOL, cell_for, symbol_of
from fewbits.coders.vector.coder import OVERDRAFT, owed
from fewbits.coders.vector.moments import TIE, dot
from fewbits.jit.marks import helper, leaf

#: The columns of `Rules.menu`: a size of packet; the cells of its first cut, and where they start
#: for a trigger that is in credit or in debt; and the number of cuts in two that follow.
LEVELS, COUNT, START, STRICT_START, HALVINGS = range(5)

#: The columns of `Rules.cells`. The first four are in deviations of the belief that is cut.
#: `SOFT_SIDE` is the side of the cell on which the belief that it leaves has its tail.
UPPER, LEVEL, DEVIATION, PROBABILITY, GRADE, SOFT_SIDE, SCORE, COLUMNS = range(8)

#: The rows of `Belief.parts`. A part is a `CORE` of some `SHAPE`, `FACING` one way, plus a normal
#: `BLUR`, of which the last step added `FRESH`; these three are variances. It grew by `GROWTH`.
#: `ODDS` are those of its present run of outer cells. A pair's two `TURN`s are a cosine and a sine.
CORE, BLUR, FRESH, GROWTH, SHAPE, FACING, ODDS, TURN, FIELDS = range(9)

#: The shapes of a core, from exponential to flat; and the blurs for which each has cells. The
#: least is this share of the core's variance, and each next one is so many times more.
GRADES, BLURS, LEAST_BLUR, BLUR_STEP = 14, 20, 1e-4, 2.0

#: A run of outer cells less likely than this is taken for a shock, and each further cell then
#: moves the belief's mean this many times as far beyond its edge. The other parts widen as much:
#: one of them may be the cause, and would otherwise wait for ever behind the part that it feeds.
UNLIKELY, ZOOM = 1e-7, 2.5

#: A part with less fresh noise than this share of its variance is ranked as if it had so much.
QUIET = 1e-4


@stored_as("turns rules")
class Rules(NamedTuple):
    """What the two ends agree on before they start."""

    a: Floats
    weight: Floats
    """What an error costs."""
    modes: Floats
    """One row each, from the fastest. Each row of `modes @ a` is made of it and those before."""
    axes: Floats
    """The error at one unit of each mode."""
    pairs: Floats
    """For the two modes of a complex pair, their 2 × 2 block of the dynamics; otherwise zeros."""
    least: float
    """The variance that each step adds to each part beyond the noise."""
    damping: float
    """How many times the noise counts when a part is cleared of the faster ones. At 1 the parts are
    uncorrelated, but those of a chain of like poles shear until they magnify the noise. More keeps
    them apart; the blur that they pass on is then correlated, and is raised by the fourth root."""
    menu: Ints
    cells: Floats
    """For each size of cut, by shape, blur and cell. Cuts in two come first."""
    guarded: bool
    send_rate: float
    """0 without an event trigger."""


@stored_as("turns belief")
class Belief(NamedTuple):
    """The error before a step's symbol."""

    directions: Floats
    """One row a part: its product with the error is that part."""
    spreads: Floats
    """One row a part: the error at one unit of it."""
    parts: Floats
    debt: float


@leaf
def _neediest(parts: Floats, prices: Floats, guarded: bool) -> int:
    """A part in shock; or that whose cost a bit lowers most, by a scalar plant's curve of cost."""
    best, most = 0, 0.0
    for part in range(len(prices)):
        if guarded and parts[ODDS, part] < UNLIKELY:
            return part
        variance = parts[CORE, part] + parts[BLUR, part]
        stale = parts[GROWTH, part] * variance / max(parts[FRESH, part], QUIET * variance)
        gain = prices[part] * variance * (1 + stale / 2)
        if gain > most * (1 + TIE):
            best, most = part, gain
    return best


@leaf
def _codebook(part: Floats) -> int:
    """The nearest of the beliefs for which there are cells."""
    blur, limit = 0, part[CORE] * LEAST_BLUR * math.sqrt(BLUR_STEP)
    while blur < BLURS - 1 and part[BLUR] > limit:
        blur, limit = blur + 1, limit * BLUR_STEP
    return min(max(int(part[SHAPE]), 0), GRADES - 1) * BLURS + blur


@leaf
def _cut(parts: Floats, index: int, cells: Floats, cell: int, guarded: bool) -> tuple[float, float]:
    """Narrow a part to one of its cells. Returns the correction to it, and the score."""
    part = parts[:, index]
    deviation, facing = math.sqrt(part[CORE] + part[BLUR]), part[FACING]
    level, left, score = cells[cell, LEVEL], cells[cell, DEVIATION], cells[cell, SCORE]
    last = len(cells) - 1
    odds = part[ODDS] if cell == last else 1.0
    part[ODDS] = max(odds * cells[cell, PROBABILITY], UNLIKELY / 2) if cell in (0, last) else 1.0
    part[SHAPE], part[FACING] = cells[cell, GRADE], facing * cells[cell, SOFT_SIDE]
    if guarded and odds < UNLIKELY:
        left = ZOOM * (level - cells[cell - 1, UPPER])
        level, score, part[SHAPE] = cells[cell - 1, UPPER] + left, ESCAPE_SCORE, 0.0
        for other in range(parts.shape[1]):
            parts[BLUR, other] += (ZOOM * ZOOM - 1) * (parts[CORE, other] + parts[BLUR, other])
    part[CORE], part[BLUR] = (deviation * left) ** 2, 0.0
    return facing * deviation * level, score


@helper
def _turned(rules: Rules, parts: Floats) -> tuple[Floats, Floats]:
    """The modes and their axes a step later, when each complex pair has turned."""
    modes, axes, pairs = rules.modes.copy(), rules.axes.copy(), rules.pairs
    first = 0
    while first < len(modes):
        second = first + (pairs[first, 1] != 0)
        if second > first:
            cosine = parts[TURN, first] * pairs[second, 1] - parts[TURN, second] * pairs[second, 0]
            sine = parts[TURN, second] * pairs[first, 0] - parts[TURN, first] * pairs[first, 1]
            size = math.sqrt(cosine * cosine + sine * sine)
            parts[TURN, first], parts[TURN, second] = cosine, sine = cosine / size, sine / size
            for rows in (modes, axes):
                for index in range(len(modes)):
                    one, other = rows[first, index], rows[second, index]
                    rows[first, index] = cosine * one + sine * other
                    rows[second, index] = cosine * other - sine * one
        first = second + 1
    return modes, axes


@helper
def predicted(
    rules: Rules, spreads: Floats, parts: Floats, innovation: Floats
) -> tuple[Floats, Floats]:
    """The directions and the spreads of the next step. `parts` is carried to it in place.

    This is Gram-Schmidt on the modes, with the next covariance as the inner product. That is never
    formed, so parts of very different sizes keep their digits.
    """
    states, caution = len(spreads), math.sqrt(math.sqrt(rules.damping))
    directions, later = _turned(rules, parts)
    shares, row = np.empty((states, states)), np.empty(states)
    variances, weighted = np.empty(states), np.empty(states)
    for old in range(states):
        variances[old] = parts[CORE, old] + parts[BLUR, old]
        for index in range(states):
            row[index] = dot(rules.a[index], spreads[old])
        for new in range(states):
            shares[new, old] = dot(directions[new], row)
    for part in range(states):
        fresh, stretch = rules.least, shares[part, part]
        for index in range(states):
            row[index] = dot(innovation[index], directions[part])
            weighted[index] = shares[part, index] * variances[index]
            fresh += weighted[index] * shares[part, index] * (index != part)
            weighted[index] *= index <= part  # What rounding lets through from slower parts.
        noise = max(dot(row, directions[part]), 0.0)
        total = dot(weighted, shares[part]) + rules.damping * (noise + rules.least)
        fresh = caution * fresh + noise
        parts[GROWTH, part], parts[FRESH, part] = stretch * stretch, fresh
        parts[CORE, part] *= stretch * stretch
        parts[BLUR, part] = parts[BLUR, part] * (stretch * stretch) + fresh
        parts[FACING, part] *= -1.0 if stretch < -TIE else 1.0
        for slower in range(part + 1, states):
            common = rules.damping * dot(directions[slower], row) + dot(shares[slower], weighted)
            common /= total
            for index in range(states):
                directions[slower, index] -= common * directions[part, index]
                shares[slower, index] -= common * shares[part, index]
                later[part, index] += common * later[slower, index]
    return directions, later


@exchange_of(Rules)
def exchange(
    rules: Rules, belief: Belief, levels: int, symbol: int, error: Floats, innovation: Floats
) -> tuple[int, Floats, Belief, float]:
    """See `step.exchange`."""
    directions, spreads, parts, debt = belief
    parts, states, cuts, packet = parts.copy(), len(error), 0, rules.menu[:0].ravel()
    for row in rules.menu:
        if row[LEVELS] == levels:
            cuts, packet = 1 + row[HALVINGS], row
    correction, prices, found = np.zeros(states), np.zeros(states), np.zeros(states)
    for part in range(states):
        for index in range(states):
            prices[part] += spreads[part, index] * dot(rules.weight[index], spreads[part])
    sent, radix, score = NO_SYMBOL if levels == 1 else 0, 1, 0.0
    for cut in range(cuts):
        index = _neediest(parts, prices, rules.guarded)
        own, start, count, silent = parts[:, index], 0, 2, -1
        if cut == 0:
            start, count = packet[STRICT_START if debt > OVERDRAFT else START], packet[COUNT]
            silent = count // 2 if rules.send_rate else -1
        start += _codebook(own) * count
        cells, cell, symbols = rules.cells[start : start + count], 0, count - (silent >= 0)
        if symbol == FROM_ERROR:
            along = own[FACING] * (dot(directions[index], error) - found[index])
            deviation = math.sqrt(own[CORE] + own[BLUR])
            while cell < count - 1 and along >= cells[cell, UPPER] * deviation:
                cell += 1
        else:
            cell = silent if symbol == NO_SYMBOL else cell_for(symbol // radix % symbols, silent)
        sent, radix = sent + radix * symbol_of(cell, silent), radix * symbols
        shift, its_score = _cut(parts, index, cells, cell, rules.guarded)
        found[index], score = found[index] + shift, score + its_score
        if silent >= 0:
            debt = owed(debt, cell != silent, rules.send_rate)
        if cell == silent:
            break
    for part in range(states):
        for index in range(states):
            correction[index] += found[part] * spreads[part, index]
    directions, spreads = predicted(rules, spreads, parts, innovation)
    return sent, correction, Belief(directions, spreads, parts, debt), score
