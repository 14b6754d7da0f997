"""Find the step at which a frame was measured, and file it there.

The ends share no clock. A frame that comes with its age is dated by that. Any other is dated by its
count of the sensor's steps, against the count of the quickest frames so far. A count that falls
behind can mean a late frame or a sensor that has missed a step: `hypotheses.py` decides which.
"""

from fewbits.base.arrays import Ints
from fewbits.coders.one_way.sensor import is_fine
from fewbits.coders.one_way.state import (
    FINE,
    JUMPED,
    LATE,
    MARKED,
    MODULUS,
    NEWEST,
    NONE,
    NOW,
    PROPOSED,
    QUIET,
    REDATED,
    REDO,
    RESTART,
    RIVALS,
    SETTLED,
    SHIFT,
    SLIPPED,
    USUAL,
    Rules,
    State,
)
from fewbits.jit.marks import leaf

#: A mark that is up to this many steps ahead is early, and not very late.
EARLY = 2

#: What a carrier's count of the steps is taken modulo.
STEP_MARKS = 16_384


@leaf
def lateness(rules: Rules, state: State, count: int, modulus: int, chosen: Ints) -> int:
    """How many steps later than the quickest a frame is, by its count; -1 if it cannot be dated.

    The first frame counts as quick. Two in a row that are out of place by as much show that a clock
    has jumped. Where frames are few, none can be spared, and one that is early is enough.
    """
    clock = state.clock
    if count >= modulus:  # The sensor has just started, or its frames have no count.
        _redate(state, -1, 0)
        return 0
    shift = (count - clock[NOW]) % modulus
    late, proposed = int((clock[SHIFT] - shift) % modulus), clock[PROPOSED]
    clock[PROPOSED] = -1
    if clock[SHIFT] >= 0 and clock[MODULUS] == modulus:
        early = late > rules.window
        if not (early or _is_out_of_place(rules, state, late, chosen)):
            return late
        if shift != proposed and not (early and (rules.cells.rate < 1 or clock[RIVALS] > 0)):
            clock[PROPOSED] = shift
            return -1 if early else late
        clock[RESTART] = max(clock[RESTART], SLIPPED if late in (1, modulus - 1) else JUMPED)
    _redate(state, shift, modulus)
    return 0


@leaf
def _is_out_of_place(rules: Rules, state: State, late: int, chosen: Ints) -> bool:
    """Whether a frame's step has brought another, or it is overtaken, and unexpectedly late."""
    step = state.clock[NOW] - rules.delay - late
    row, other = state.heard[step % len(state.heard)], False
    if row[0] == NONE:
        return bool(late > rules.allowed and step < state.clock[NEWEST])
    for channel in range(len(chosen)):
        other |= row[channel + 1] != chosen[channel]
    return other and late > 0


@leaf
def _redate(state: State, shift: int, modulus: int) -> None:
    state.clock[SHIFT], state.clock[MODULUS], state.clock[REDATED] = shift, modulus, True


@leaf
def dated_by_age(rules: Rules, state: State, age: int) -> int:
    """The lateness of a frame that was measured this many steps ago."""
    _redate(state, -1, 0)
    return age - rules.delay


@leaf
def hear(rules: Rules, state: State, mark: int, chosen: Ints, late: int) -> bool:
    """Take what was measured `delay + late` steps ago. Returns whether it is new and in time."""
    clock, step = state.clock, state.clock[NOW] - rules.delay - late
    if step >= clock[NEWEST]:
        clock[NEWEST], clock[LATE] = step, late
    row = state.heard[step % len(state.heard)]
    if late > rules.window or row[0] != NONE or step <= clock[SETTLED]:
        return False
    row[0] = FINE if is_fine(rules.cells, mark) else USUAL
    for channel in range(len(chosen)):
        row[channel + 1] = chosen[channel]
    clock[REDO], clock[QUIET] = min(clock[REDO], step), 0
    if mark == rules.cells.marks > 0:
        clock[RESTART] = MARKED
    return True
