"""One symbol of the vector coder, as either end takes it.

A step picks the direction whose error costs most, quantizes the error along it, and updates the
covariance. Each cut also leaves a skew, which is kept as a vector; see `leans`. The cells along a
direction are those of the gamma law with the skew that these vectors give it, so that a run of
outer cells widens the belief as it does the exact one. A large packet is split over several
directions in turn. None of this is proved optimal.

The directions come from a list that is fixed in the design. Given the same picks, the update
forgets rounding errors, so two ends on different machines stay in step.

The guard is in `shock`. Once it suspects one, the outer cells are set aside to ask whether the
error is beyond the belief's edge, as in the scalar coder.
"""

import math
from typing import NamedTuple

import numpy as np

from fewbits.base.arrays import Floats, Ints
from fewbits.coders.schemes import exchange_of, stored_as
from fewbits.coders.symbols import FROM_ERROR, NO_SYMBOL, cell_for, symbol_of
from fewbits.coders.vector import leans as skews
from fewbits.coders.vector import shock
from fewbits.coders.vector.moments import (
    LEAST_VARIANCE,
    TIE,
    WIDE_TIE,
    add_outer,
    carried,
    dot,
    product,
    spread_along,
)
from fewbits.coders.vector.shock import Shock
from fewbits.densities.cells import CELL_COLUMNS, LEVEL, PROBABILITY, VARIANCE, Cells, cell_of
from fewbits.jit.marks import leaf

#: The columns of `Rules.menu`.
LEVELS, START, COUNT, SKEWS = range(4)

#: The further columns of `Rules.cells`: the cube root of the third moment, the score, and the
#: silent cell.
LEAN, SCORE, SILENT_CELL = range(CELL_COLUMNS, CELL_COLUMNS + 3)

#: The skews for which there are cells are this far apart.
SKEW_STEP = 0.2

#: Which cells a part uses: the usual ones; the guard's question; a trigger's, when it is in debt.
USUAL, ASKING, STRICT, CODEBOOKS = range(4)

#: The packets that an event trigger may owe before it turns strict, and at most.
OVERDRAFT, MOST_DEBT = 8.0, 16.0


@stored_as("vector rules")
class Rules(NamedTuple):
    """What the two ends agree on before they start."""

    a: Floats
    weight: Floats
    """What an error costs, now and later."""
    directions: Floats
    """One row each."""
    menu: Ints
    """For each size of packet, each of its parts and each codebook, where the cells are.
    With an event trigger, the first part decides whether the packet is sent."""
    cells: Cells
    """Those of standard laws: for each row of the menu, `COUNT` for each of `SKEWS` skews."""
    caution: float
    """The factor by which the variances of the outer cells have been raised."""
    guarded: bool
    send_rate: float
    """0 without an event trigger."""
    focus: float = 0.0
    """The guard heeds only cuts that take this share of its bearing. A shock in one state leaves
    the other cuts calm, and that must not count against it."""
    heavy_tails: bool = False
    """Whether a cut also rescales the belief in the other directions, replaces the weakest lean
    instead of the oldest, and is picked with `WIDE_TIE`. Only designs stored by earlier releases
    lack it."""


@stored_as("vector belief")
class Belief(NamedTuple):
    """The error before a step's symbol."""

    cov: Floats
    leans: Floats
    """One row for each recent cut. The third moment along v is the sum of (v · row)³."""
    shock: Shock
    debt: float


@leaf
def owed(debt: float, sent: bool, send_rate: float) -> float:
    """An event trigger's debt in packets, a step later."""
    return min(max(debt + sent - send_rate, -MOST_DEBT), MOST_DEBT)


@leaf
def _costliest(directions: Floats, spreads: Floats, weighted: Floats, tie: float) -> int:
    best, most = 0, 0.0
    for row in range(len(spreads)):
        variance = dot(spreads[row], directions[row])
        if variance > LEAST_VARIANCE:
            cost = 0.0
            for index in range(spreads.shape[1]):
                cost += weighted[row, index] * (spreads[row, index] / variance)
            if cost > most * (1 + tie):
                best, most = row, cost
    return best


@leaf
def _share(weight: Floats, x: Floats, y: Floats) -> float:
    """The squared cosine between two errors, by what they cost."""
    xx = xy = yy = 0.0
    for row in range(len(x)):
        xx, xy = xx + x[row] * dot(weight[row], x), xy + x[row] * dot(weight[row], y)
        yy += y[row] * dot(weight[row], y)
    return xy * xy / max(xx * yy, LEAST_VARIANCE)


@leaf
def _widen(cov: Floats, leans: Floats, factor: float) -> None:
    """Multiply a belief's covariance by a factor in place, and keep its skews."""
    for index in range(len(cov)):
        for row in range(len(cov)):
            cov[row, index] *= factor
        for row in range(len(leans)):
            leans[row, index] *= math.sqrt(factor)


@exchange_of(Rules)
def exchange(
    rules: Rules, belief: Belief, levels: int, symbol: int, error: Floats, innovation: Floats
) -> tuple[int, Floats, Belief, float]:
    """See `step.exchange`."""
    cov, leans, debt = belief.cov.copy(), belief.leans.copy(), belief.debt
    far, far_cov = belief.shock.mean.copy(), belief.shock.cov.copy()
    odds, alarm, score = belief.shock.odds, belief.shock.alarm, 0.0
    correction, sent, radix = np.zeros(len(error)), NO_SYMBOL if levels == 1 else 0, 1
    tie = WIDE_TIE if rules.heavy_tails else TIE
    for part in range(0, len(rules.menu), CODEBOOKS):
        if rules.menu[part, LEVELS] != levels:
            continue
        spreads = product(rules.directions, cov)
        direction = rules.directions[
            _costliest(rules.directions, spreads, product(spreads, rules.weight), tie)
        ]
        deviation, spread = spread_along(cov, direction)
        alongs = skews.take_along(leans, direction, deviation, spread)
        skew = skews.skew_of(alongs)
        z, far_spread = shock.bearing(far, far_cov, direction)
        telling = not rules.focus or _share(rules.weight, spread, far) >= rules.focus
        asking = rules.guarded and telling and odds > alarm and abs(z) > shock.SURE
        strict = radix == 1 and debt > OVERDRAFT
        codebook = rules.menu[part + (ASKING if asking else STRICT if strict else USUAL)]
        # A skew that is not a number, once the loop has diverged, must still give an index.
        steps, count = abs(skew) / SKEW_STEP + 0.5, codebook[COUNT]
        grade = int(steps) if steps < codebook[SKEWS] else codebook[SKEWS] - 1
        cells = rules.cells[codebook[START] + grade * count : codebook[START] + (grade + 1) * count]
        facing = -1.0 if (z < 0 if asking else grade > 0 and skew < 0) else 1.0

        silent = int(cells[0, SILENT_CELL])
        symbols = count - (silent >= 0)
        if symbol == FROM_ERROR:
            along = dot(direction, error) - dot(direction, correction)
            cell = cell_of(cells, facing * along, deviation)
        else:
            cell = silent if symbol == NO_SYMBOL else cell_for(symbol // radix % symbols, silent)
        sent, radix = sent + radix * symbol_of(cell, silent), radix * symbols
        if silent >= 0:
            debt = owed(debt, cell != silent, rules.send_rate)

        level, lean, chance = cells[cell, LEVEL], cells[cell, LEAN], cells[cell, PROBABILITY]
        side, outer = facing if cell else -facing, cell in (0, count - 1)
        repeat = 1 if count > 2 or asking or grade > 0 else int(skew > TIE) - int(skew < -TIE)
        score += repeat * cells[cell, SCORE]
        dropped = skews.weakest(leans, rules.weight, spread) if rules.heavy_tails else 0
        if chance == 0 or (outer and not asking):
            shock.learn(far, far_cov, z, far_spread, side)
        if chance == 0:  # An escape: the second belief, at the scale that the edge gives it.
            reach = abs(level) * deviation / max(abs(dot(far, direction)), 1e-150)
            if rules.heavy_tails:  # The bearing may be wrong, so every direction is in doubt.
                cov *= shock.EDGE * shock.EDGE
            cov += reach * reach * far_cov
            add_outer(cov, reach * reach / 4, far)
            spread = far
            level = facing * reach
            lean = facing * reach / 2
            odds = shock.ALARM
            alarm = shock.WARY
        else:
            wider = 1.0
            if rules.heavy_tails:
                skews.condition(cov, leans, alongs, facing * level)
                if rules.guarded and telling and odds > 1:
                    wider = shock.widening(odds, len(cov))
                    _widen(cov, leans, wider)
            add_outer(cov, cells[cell, VARIANCE] - wider, spread)
            if asking:
                odds, alarm = math.sqrt(alarm), min(alarm * shock.REASSURANCE, shock.ALARM)
            elif telling and outer:
                odds *= shock.below(side * z) * (1 - shock.INNER * (count > 2)) / chance
            elif telling:
                odds *= shock.INNER / (1 - cells[0, PROBABILITY] - cells[-1, PROBABILITY])
        for index in range(len(spread)):
            correction[index] += facing * level * spread[index]
        skews.replace(leans, dropped, facing * lean, spread)
        if cell == silent:
            break
    cov = carried(rules.a, cov) + innovation
    suspicion = shock.later(Shock(far, far_cov, odds, alarm), rules.a, cov)
    return sent, correction, Belief(cov, product(leans, rules.a), suspicion, debt), score
