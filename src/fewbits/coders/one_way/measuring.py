"""The measurement update of a one-way controller: what a frame, or a silence, says of the state."""

import math

import numpy as np

from fewbits.base.arrays import Floats, Ints
from fewbits.coders.one_way import mixture
from fewbits.coders.one_way.mixture import SHOCKS
from fewbits.coders.one_way.sensor import edges
from fewbits.coders.one_way.state import FINE, NONE, PUSH, USUAL, Rules, State
from fewbits.jit.marks import fused, leaf

#: Fine cells count only while they wrap around at more than this many deviations of the belief.
SURE = 5.0

#: A cell that reaches this many deviations to both sides of the belief cannot show a shock.
BLIND = 3.0

#: The factor on the belief's widest deviation at each frame, while the plant outruns the cells.
#: On 18 random loops, 2 to 3 did about as well after kicks, and 3 did harm in calm running.
ZOOM = 2.0


@leaf
def cell_heard(
    rules: Rules, heard: Ints, channel: int, mean: float, deviation: float
) -> tuple[float, float, float]:
    """The edges that a frame puts on a channel's value, and the odds of its being elsewhere."""
    cells, index = rules.cells, heard[channel + 1]
    if heard[0] != FINE:
        low, high = edges(cells, channel, index)
        return low, high, rules.flip
    width = cells.fine[channel]
    turn = width * cells.levels[channel]
    low = width * index + turn * math.floor((mean - width * (index + 0.5)) / turn + 0.5)
    return low, low + width, 0.0 if SURE * deviation < turn else 1.0


@fused
def measured(
    rules: Rules, belief: Floats, count: int, heard: Ints, centres: Floats, unheard: float
) -> int:
    """Take one step into a Gaussian-sum belief. Returns its number of components.

    `unheard` is the chance that a trigger's sensor is not heard at this step, though the plant is
    outside its band.
    """
    size, whole = len(rules.a), np.empty(belief.shape[1])
    spread, tagged = np.empty(size), rules.cells.memory[1] != 0
    for channel in range(len(centres)):
        probe, blur, band = rules.probes[channel], rules.blurs[channel], rules.cells.bands[channel]
        if heard[0] == NONE and not tagged and not (band and unheard < 1):
            continue
        centre = centres[channel] - rules.biases[channel]
        mixture.pooled(belief[:count], size, whole)
        mean, deviation = mixture.along(whole, probe, blur, spread)
        low, high, outside, stride = -band, band, unheard, 2
        if heard[0] != NONE:
            low, high, outside = cell_heard(rules, heard, channel, mean - centre, deviation)
            stride = 1
        elif tagged:  # The bit is not known, but either value would have moved the memory.
            low, high, outside, stride = 0.0, 1e300, 1.0, 1
        if outside >= 1 and not tagged:
            continue
        cell = low + centre, high + centre
        # A shock that nothing could show would only widen the belief, step after step.
        blind = min(mean - cell[0], cell[1] - mean) > BLIND * deviation
        if rules.guarded and heard[0] != NONE and outside < 1 and not blind:
            for shock in range(len(SHOCKS)):
                mixture.widen(whole, size, SHOCKS[shock, 0], SHOCKS[shock, 1], belief[count])
                count += 1
        seen = mean, deviation
        count = mixture.sliced(belief, count, probe, blur, cell, outside, seen, stride, tagged)
        if not count:  # Then it is a shock of just that size.
            factor = max(max(cell[0] - mean, mean - cell[1]) / deviation, 1.0)
            mixture.widen(whole, size, factor, 1.0, belief[0])
            seen = mean, factor * deviation
            count = mixture.sliced(belief, 1, probe, blur, cell, outside, seen, stride, tagged)
            count = max(count, 1)
    return count


@leaf
def outrun(rules: Rules, state: State, law: Floats, heard: Ints, centres: Floats) -> float:
    """How many times its usual uncertainty to add to a belief that the plant outruns; as a rule 0.

    Slicing along one channel merges the shocks of the others, so with several channels the mixture
    cannot follow a growing plant through an outermost cell. Once a run of such cells is rarer than
    a shock, each further one zooms the belief out in every direction.
    """
    if len(centres) == 1 or heard[0] != USUAL or state.usual.stable or not rules.guarded:
        return 0.0
    runs, spread, widest, found = state.runs, state.work[PUSH, : len(rules.a)], 0.0, False
    for channel in range(len(centres)):
        index, last = heard[channel + 1], rules.cells.levels[channel] - 1
        side = 1.0 if index == last else -1.0 if index == 0 else 0.0
        mean, deviation = mixture.along(law, rules.probes[channel], rules.blurs[channel], spread)
        mean += rules.biases[channel] - centres[channel]
        low, high = edges(rules.cells, channel, index)
        chance = mixture.cut((low - mean) / deviation, (high - mean) / deviation)[0]
        if side * runs[channel] > 0:
            chance *= abs(runs[channel])
            found |= chance < SHOCKS[0, 1]
        runs[channel] = side * max(chance, SHOCKS[0, 1] / 2)
        variance = deviation**2 - rules.blurs[channel]
        widest = max(widest, variance / state.usual.corrections[channel] ** 2)
    return (ZOOM**2 - 1) * widest if found else 0.0


@leaf
def likelihood(rules: Rules, law: Floats, heard: Ints, centres: Floats, spread: Floats) -> float:
    """Take a frame into one normal law, by moment matching. Returns the chance of that frame.

    Of no shock and the shocks, the one that explains the frame best is taken to have happened. The
    chance is never less than that of a shock into any cell, so that a frame which no hypothesis
    explains favours none.
    """
    size, total = len(rules.a), 1.0
    for channel in range(len(centres)):
        probe, centre = rules.probes[channel], centres[channel] - rules.biases[channel]
        mean, deviation = mixture.along(law, probe, rules.blurs[channel], spread)
        low, high, outside = cell_heard(rules, heard, channel, mean - centre, deviation)
        if outside >= 1:
            total /= rules.cells.levels[channel]
            continue
        low, high = (low + centre - mean) / deviation, (high + centre - mean) / deviation
        best, widening, shift, left = outside, 1.0, 0.0, 1.0
        total *= max(mixture.cut(low, high)[0], outside, SHOCKS[0, 1] / rules.cells.levels[channel])
        for shock in range(-1, len(SHOCKS)):
            factor, chance = (1.0, 1.0) if shock < 0 else (SHOCKS[shock, 0], SHOCKS[shock, 1])
            if shock == len(SHOCKS) - 1:  # The widest shock is as wide as it must be.
                factor = max(factor, low, -high)
            mass, moved, kept = mixture.cut(low / factor, high / factor)
            if chance * mass > best:
                best, widening, shift, left = chance * mass, factor, moved, kept
        for i in range(size):
            law[i + 1] += widening * shift * spread[i]
            for j in range(size):
                at = (i + 1) * size + j + 1
                law[at] = widening**2 * (law[at] + (left - 1) * (spread[i] * spread[j]))
        if rules.cells.memory[1]:
            law[size] = 2.0 * heard[channel + 1] - 1
    return total
