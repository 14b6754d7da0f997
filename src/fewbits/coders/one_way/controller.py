"""The controller of a one-way link. `fewbits_one_way.c` is the same but for rounding.

It keeps its beliefs of the last few steps, so that a late frame is taken in where it belongs.
"""

import math
from typing import NamedTuple

import numpy as np

from fewbits.base.arrays import Floats, Ints
from fewbits.coders.one_way import mixture
from fewbits.coders.one_way.mixture import SHOCKS
from fewbits.coders.one_way.sensor import Cells, edges, is_fine
from fewbits.coders.schemes import stored_as
from fewbits.jit.marks import helper, leaf

#: The places of `State.clock`. `NOW` is this step, `REDO` the first whose belief is out of date,
#: and `NEWEST` that of the newest measurement. `SHIFT` takes a step to its mark, or is -1;
#: `PROPOSED` is what the last frame that did not fit would make of it. `LATE` is the lateness of
#: the newest frame, and `STREAK` counts those in a row that were late.
NOW, REDO, NEWEST, SHIFT, PROPOSED, LATE, STREAK, QUIET, CLOCK = range(9)

#: What a step has brought, as the first entry of a row of `State.heard`.
NONE, USUAL, FINE = range(3)

#: A mark that is up to this many steps ahead is early, and not very late.
EARLY = 2

#: What a carrier's count of the steps is taken modulo.
STEP_MARKS = 16_384

#: After this many late frames in a row, it is taken that the clocks have slipped.
SLIPPED = 256

#: Fine cells count only while they wrap around at more than this many deviations of the belief.
SURE = 5.0

#: A belief whose variances have grown this many times is lost, and starts afresh.
LOST = 1e120


@stored_as("one-way rules")
class Rules(NamedTuple):
    """All that the two ends hold. The state ends with any loads, and then any memory of bits."""

    cells: Cells
    a: Floats
    b: Floats
    drift: Floats
    noise: Floats
    first: Floats
    """The law at the start, as a row of a belief."""
    probes: Floats
    """Those of the cells, for the state."""
    blurs: Floats
    """The variance of the sensor's noise in each channel."""
    biases: Floats
    gain: Floats
    steering: Floats
    """A row for each input's offset, and then for each channel's centre: what each output's
    setpoint adds to it, and last the rest."""
    aims: Floats
    """Those offsets and centres at the start."""
    lowest: Floats
    highest: Floats
    flip: float
    """The odds of any cell but the one that arrived."""
    unheard: float
    """The chance that a frame is sent and is not there in time. At 1, silence says nothing."""
    guarded: bool
    states: int
    """Those of the plant itself."""
    delay: int
    """The age of the quickest frames."""
    window: int
    """The steps by which a frame can be later than that, and still be used."""
    allowed: int
    """Those by which the design expects it to be."""
    timeout: int
    """The default for the steps without a frame after which the action is the safe one."""


@stored_as("one-way state")
class State(NamedTuple):
    """Its arrays change in place. The first five are rings, by step."""

    beliefs: Floats
    counts: Ints
    heard: Ints
    actions: Floats
    centres: Floats
    aims: Floats
    estimate: Floats
    clock: Ints


def started(rules: Rules) -> State:
    """A controller before its first step. It takes the plant to have been at rest until then."""
    (size, inputs), channels, ring = rules.b.shape, len(rules.probes), rules.window + 2
    beliefs, clock = np.zeros((ring, mixture.ROOM, len(rules.first))), np.zeros(CLOCK, np.int64)
    beliefs[:, 0], longer, mean = rules.first, ring + rules.delay, rules.first[1 : size + 1]
    clock[[NOW, REDO, SHIFT, PROPOSED]] = longer, longer - rules.delay, -1, -1
    rest = np.clip(rules.aims[:inputs] - rules.gain @ mean, rules.lowest, rules.highest)
    return State(
        beliefs=beliefs,
        counts=np.ones(ring, np.int64),
        heard=np.zeros((longer, channels + 1), np.int64),
        actions=np.tile(rest, (longer, 1)),
        centres=np.tile(rules.aims[inputs:], (longer, 1)),
        aims=rules.aims.copy(),
        estimate=mean.copy(),
        clock=clock,
    )


@leaf
def lateness(rules: Rules, state: State, mark: int, marks: int) -> int:
    """By its mark, how many steps later than the quickest a frame is; -1 if it cannot be dated.

    The ends share no clock, so the first frame counts as quick. So does an early one, once the next
    bears it out.
    """
    clock = state.clock
    if mark >= marks:
        clock[SHIFT] = -1
        return 0
    shift = (mark - clock[NOW]) % marks
    late = (clock[SHIFT] - shift) % marks
    early = late > rules.window
    proposed, clock[PROPOSED] = clock[PROPOSED], shift if early else -1
    clock[STREAK] = (clock[STREAK] + 1) * (late > 0)
    if clock[SHIFT] < 0 or (early and shift == proposed) or clock[STREAK] > SLIPPED:
        clock[SHIFT], clock[STREAK] = shift, 0
        return 0
    return -1 if early else int(late)


@leaf
def hear(rules: Rules, state: State, kind: int, chosen: Ints, late: int) -> bool:
    """Take what was measured `delay + late` steps ago. Returns whether it is new and in time."""
    clock, step = state.clock, state.clock[NOW] - rules.delay - late
    if step >= clock[NEWEST]:
        clock[NEWEST], clock[LATE] = step, late
    row = state.heard[step % len(state.heard)]
    if late > rules.window or row[0] != NONE:
        return False
    row[0], clock[REDO], clock[QUIET] = kind, min(clock[REDO], step), 0
    for channel in range(len(chosen)):
        row[channel + 1] = chosen[channel]
    return True


@leaf
def kind_of(rules: Rules, mark: int) -> int:
    """What a frame with this mark brings."""
    return FINE if is_fine(rules.cells, mark) else USUAL


@leaf
def _cell(
    rules: Rules, heard: Ints, channel: int, mean: float, deviation: float
) -> tuple[float, float, float]:
    """The edges that a step has put on a channel's value, and the odds of its being elsewhere."""
    cells, index = rules.cells, heard[channel + 1]
    if heard[0] == USUAL:
        low, high = edges(cells, channel, index)
        return low, high, rules.flip
    if heard[0] == FINE:
        width = cells.fine[channel]
        turn = width * cells.levels[channel]
        low = width * index + turn * math.floor((mean - width * (index + 0.5)) / turn + 0.5)
        return low, low + width, 0.0 if SURE * deviation < turn else 1.0
    if cells.memory[1]:  # The bit is not known, but either value would have moved the memory.
        return 0.0, 1e300, 1.0
    band = cells.bands[channel]
    return -band, band, rules.unheard if band else 1.0


@helper
def _measured(rules: Rules, belief: Floats, count: int, heard: Ints, centres: Floats) -> int:
    """Take one step's measurements into a belief. Returns its number of laws."""
    size, whole = len(rules.a), np.empty(belief.shape[1])
    spread = np.empty(size)
    for channel in range(len(centres)):
        probe, blur = rules.probes[channel], rules.blurs[channel]
        centre = centres[channel] - rules.biases[channel]
        mixture.pooled(belief[:count], size, whole)
        seen = mixture.along(whole, probe, blur, spread)
        low, high, outside = _cell(rules, heard, channel, seen[0] - centre, seen[1])
        tagged, stride = rules.cells.memory[1] != 0, 1 + (heard[0] == NONE and low < 0)
        if outside >= 1 and not tagged:
            continue
        for shock in range(len(SHOCKS) * rules.guarded * (outside < 1)):
            mixture.widen(whole, size, SHOCKS[shock, 0], SHOCKS[shock, 1], belief[count])
            count += 1
        cell = low + centre, high + centre
        count = mixture.sliced(belief, count, probe, blur, cell, outside, seen, stride, tagged)
        if not count:  # Then it is a shock of just that size.
            factor = max(max(cell[0] - seen[0], seen[0] - cell[1]) / seen[1], 1.0)
            mixture.widen(whole, size, factor, 1.0, belief[0])
            count = 1
            seen = seen[0], factor * seen[1]
            count = max(
                mixture.sliced(belief, count, probe, blur, cell, outside, seen, stride, tagged), 1
            )
    return count


@leaf
def _pushed(rules: Rules, state: State, step: int, push: Floats) -> None:
    action = state.actions[step % len(state.actions)]
    for i in range(len(push)):
        push[i] = rules.drift[i]
        for j in range(len(action)):
            push[i] += rules.b[i, j] * action[j]


@helper
def act(rules: Rules, state: State, timeout: int, safe: Floats) -> bool:
    """End a step, whose action is then in the ring. Returns whether that is the safe one."""
    beliefs, counts, heard, actions, centres, aims, estimate, clock = state
    (size, inputs), now, ring = rules.b.shape, clock[NOW], len(beliefs)
    whole, push, due = np.empty(beliefs.shape[2]), np.empty(size), now - rules.delay
    for channel in range(centres.shape[1]):
        centres[now % len(centres), channel] = aims[inputs + channel]
    clock[QUIET] += 1
    timed_out = clock[QUIET] > timeout
    for step in range(clock[REDO], due + 1):
        belief, count = beliefs[step % ring], counts[(step - 1) % ring]
        for law in range(count):
            mixture.widen(
                beliefs[(step - 1) % ring, law],
                size,
                1.0,
                beliefs[(step - 1) % ring, law, 0],
                belief[law],
            )
        _pushed(rules, state, step - 1, push)
        mixture.predict(belief[:count], rules.a, push, rules.noise, whole)
        # After a time-out the plant has most likely been set right by other means.
        if timed_out or not abs(belief[0, 1]) + belief[0, size + 1] < LOST * (
            1 + rules.first[size + 1]
        ):
            mixture.widen(rules.first, size, 1.0, 1.0, belief[0])
            count = 1
        counts[step % ring] = _measured(
            rules, belief, count, heard[step % len(heard)], centres[step % len(heard)]
        )
    mixture.pooled(beliefs[due % ring, : counts[due % ring]], size, whole)
    for i in range(size):
        estimate[i] = whole[i + 1]
    for step in range(due, now):
        _pushed(rules, state, step, push)
        for i in range(size):
            for j in range(size):
                push[i] += rules.a[i, j] * whole[j + 1]
        for i in range(size):
            whole[i + 1] = push[i]
    for j in range(inputs):
        wanted = aims[j]
        for i in range(size):
            wanted -= rules.gain[j, i] * whole[i + 1]
        wanted = min(max(wanted, rules.lowest[j]), rules.highest[j])
        actions[now % len(actions), j] = safe[j] if timed_out else wanted
    heard[(now + 1) % len(heard), 0], clock[NOW], clock[REDO] = NONE, now + 1, due + 1
    return bool(timed_out)
