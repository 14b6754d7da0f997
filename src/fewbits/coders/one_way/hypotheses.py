"""Multiple-hypothesis tracking of what a frame cannot say: the sensor's clock, and its setpoint.

A sensor that has missed a step sends the same counts as one whose frames are late. One that has not
been given a new setpoint sends the same cells as one whose plant has jumped. Only the plant's
response to the actions tells them apart. So each such event starts a Kalman filter for each way to
explain it, and the frames' likelihoods weigh them, as in a sequential probability ratio test. The
controller always follows the likeliest. Between events there is one hypothesis, and no work.
"""

from fewbits.base.arrays import Floats
from fewbits.coders.one_way import mixture
from fewbits.coders.one_way.measuring import likelihood
from fewbits.coders.one_way.state import (
    AFTER,
    AGE,
    AGREES,
    AIMS,
    BEFORE,
    HEARING,
    JUDGED,
    JUDGED_LATE,
    JUMPED,
    LATE,
    LEAD,
    MARKED,
    MODULUS,
    NEWEST,
    NO_SIGN,
    NONE,
    NOW,
    ODDS,
    PUSH,
    REDATED,
    REDO,
    RESTART,
    RIVALS,
    ROOM,
    SETTLED,
    SHIFT,
    SLIPPED,
    TOLD,
    TRACKING,
    UPSET,
    Rules,
    State,
    pushed,
)
from fewbits.jit.marks import leaf

#: The prior odds that a late count is a missed step. As a rule they are those of a clock that
#: drifts by 1%. A count that falls later than the design allows for is about as likely to be one.
DRIFT, SLIP = 0.01, 0.3

#: The odds that a lateness which the design does not allow for lasts another step. So, where the
#: plant cannot tell, a missed step is the explanation after about 25 steps.
LASTING = 0.95

#: The prior odds of a fault that an event makes possible, such as a new setpoint that the sensor
#: was not given. By Ville's inequality, they also bound the chance that it is ever wrongly
#: believed. With no such event they are squared.
FAULT = 1e-3

#: A hypothesis is dropped at these odds; and all but the likeliest, so many frames after an event.
DISMISSED, LONGEST_HEARING = 1e-7, 256

#: The latenesses, from zero on, that an event puts up as hypotheses.
LATENESSES = 3


@leaf
def _differ(one: Floats, other: Floats, inputs: int) -> bool:
    """Whether two rows of aims have other centres."""
    found = False
    for i in range(inputs, len(one)):
        found |= one[i] != other[i]
    return found


@leaf
def _copy(source: Floats, target: Floats) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@leaf
def _branch(rules: Rules, state: State, late: int, odds: float) -> int:
    """Add a copy of the likeliest hypothesis at these odds, and return its place."""
    clock, rivals, size = state.clock, state.rivals, len(rules.a)
    if not clock[RIVALS]:
        due = clock[NOW] - rules.delay
        step, row = min(due - late, clock[REDO]) - 1, rivals[0]
        step = max(step, clock[SETTLED])
        row[ODDS], row[LEAD], row[AGE], row[TOLD] = 1.0, 0, due - step, clock[AGREES]
        _copy(state.sensor_aims, row[AIMS:])
        at = step % len(state.beliefs)
        mixture.pooled(state.beliefs[at, : state.counts[at]], size, row[AIMS + len(state.aims) :])
        clock[RIVALS] = 1
    clock[RIVALS], clock[HEARING] = min(clock[RIVALS] + 1, len(rivals)), LONGEST_HEARING
    row = rivals[clock[RIVALS] - 1]
    _copy(rivals[0], row)
    row[ODDS] *= odds
    return int(clock[RIVALS] - 1)


@leaf
def _admit_either_setpoint(rules: Rules, state: State, aims: Floats) -> None:
    """Widen every law by the way between the setpoints, since the plant may be at either.

    It may if the controller has just joined a running loop, or if the plant has seemed to jump, as
    it does when the sensor is given a setpoint first.
    """
    inputs, factor = rules.b.shape[1], 0.0
    for channel in range(len(rules.probes)):
        offset = aims[inputs + channel] - state.sensor_aims[inputs + channel]
        factor += (offset / state.usual.corrections[channel]) ** 2
    for row in state.rivals[: state.clock[RIVALS]]:
        mixture.loosen(row[AIMS + len(aims) :], state.usual.uncertainty, factor, len(rules.a))


@leaf
def _branch_on_events(rules: Rules, state: State, late: int, aims: Floats) -> None:
    """Put up the other explanations of a frame that is this late, and for these aims."""
    clock, rivals, inputs = state.clock, state.rivals, rules.b.shape[1]
    behind = clock[MODULUS] > 0 and late > clock[JUDGED_LATE]
    odds = SLIP if behind and late > rules.allowed else DRIFT
    # A slip of the controller's own clock shows only once the frames on their way have come, so
    # every late frame may be the first that is not.
    for other in range(min(LATENESSES if behind else 1, late) if clock[MODULUS] else 0):
        rivals[_branch(rules, state, late, odds), LEAD] = late - other
    if behind and late > rules.allowed:
        clock[RESTART] = max(clock[RESTART], SLIPPED if late == clock[JUDGED_LATE] + 1 else JUMPED)

    if _differ(state.sensor_aims, aims, inputs):
        doubted = False
        for rival in range(clock[RIVALS]):
            doubted |= not rivals[rival, TOLD]
        if not clock[AGREES]:  # The sensor may have been told by now.
            rivals[_branch(rules, state, late, FAULT**2), TOLD] = True
        elif not doubted:
            rivals[_branch(rules, state, late, FAULT), TOLD] = False
        if clock[AGREES]:
            if clock[UPSET] or not (clock[TRACKING] or clock[RESTART] == MARKED):
                _admit_either_setpoint(rules, state, aims)
            clock[UPSET] = False
    centred = aims if clock[AGREES] else state.sensor_aims
    if clock[RESTART] != NO_SIGN and _differ(centred, rules.aims, inputs):
        row = rivals[_branch(rules, state, late, FAULT**2 if clock[RESTART] == SLIPPED else FAULT)]
        row[TOLD] = False
        _copy(rules.aims, row[AIMS:])
        if behind:  # A sensor that restarts also counts anew.
            row[LEAD] = late
    clock[RESTART], clock[TRACKING] = NO_SIGN, True


@leaf
def _advance(rules: Rules, state: State, row: Floats, late: int) -> None:
    """Predict a hypothesis's law up to the step that is this late."""
    law, due = row[AIMS + len(state.aims) :], state.clock[NOW] - rules.delay
    push, room = state.work[PUSH, : len(rules.a)], state.work[ROOM]
    while row[AGE] > late:
        pushed(rules, state, due - int(row[AGE]), push)
        mixture.predict(law, rules.a, push, rules.noise, room)
        row[AGE] -= 1


@leaf
def _rank(state: State) -> None:
    """Sort the hypotheses by their odds, and keep the likelier half at most."""
    rivals, count = state.rivals, state.clock[RIVALS]
    for place in range(count):
        for other in range(place + 1, count):
            if rivals[other, ODDS] > rivals[place, ODDS]:
                for i in range(rivals.shape[1]):
                    rivals[place, i], rivals[other, i] = rivals[other, i], rivals[place, i]
    best, kept = rivals[0, ODDS], 0
    for place in range(min(count, (len(rivals) + 1) // 2)):
        rivals[place, ODDS] /= best
        kept += rivals[place, ODDS] > DISMISSED
    state.clock[RIVALS] = kept


@leaf
def _adopt(rules: Rules, state: State, step: int, law: Floats) -> int:
    """Go over to the likeliest hypothesis. Returns the step to which the frame at `step` moves.

    `law` is that hypothesis's law of the step before.
    """
    clock, best, ring = state.clock, state.rivals[0], len(state.heard)
    lead = int(best[LEAD])
    for rival in range(clock[RIVALS]):
        state.rivals[rival, LEAD] -= lead
    if lead:
        clock[SHIFT] = (clock[SHIFT] - lead) % clock[MODULUS]
        _copy(state.heard[step % ring], state.heard[(step + lead) % ring])
    for misdated in range(step + lead + 1, step + 1):
        state.heard[misdated % ring, 0] = NONE
    step += lead
    clock[NEWEST] = clock[JUDGED] = clock[REDO] = step
    clock[LATE] = clock[JUDGED_LATE] = clock[NOW] - rules.delay - step
    clock[SETTLED], clock[AGREES] = step - 1, int(best[TOLD])
    _copy(best[AIMS : AIMS + len(state.aims)], state.sensor_aims)
    _copy(law, state.beliefs[(step - 1) % len(state.beliefs), 0])
    state.counts[(step - 1) % len(state.beliefs)] = 1
    return step


@leaf
def weigh(rules: Rules, state: State, step: int) -> int:
    """Weigh the hypotheses by the newest frame, which is filed at this step.

    Returns the step at which the likeliest one has it filed.
    """
    clock, rivals, inputs, width = state.clock, state.rivals, rules.b.shape[1], len(state.aims)
    late, ring = clock[NOW] - rules.delay - step, len(state.centres)
    if clock[REDATED]:  # No hypothesis about an earlier dating holds any longer.
        rivals[:, LEAD], clock[REDATED] = 0, False
    _branch_on_events(rules, state, late, state.centres[step % ring])
    clock[JUDGED], clock[JUDGED_LATE] = step, late
    if clock[AGREES] or not _differ(state.sensor_aims, state.centres[step % ring], inputs):
        clock[AGREES] = rivals[0, TOLD] = True
        _copy(state.centres[step % ring], state.sensor_aims)
    if not clock[RIVALS]:
        return step

    spread, best = state.work[PUSH, : len(rules.a)], 0
    prior, best_prior = (
        state.work[AFTER, : len(rules.first)],
        state.work[BEFORE, : len(rules.first)],
    )
    for place in range(clock[RIVALS]):
        row = rivals[place]
        own_late, aims, law = late - int(row[LEAD]), row[AIMS : AIMS + width], row[AIMS + width :]
        if not 0 <= own_late <= rules.window:
            row[ODDS] = 0.0
            continue
        _advance(rules, state, row, own_late + 1)
        _copy(law, prior)
        row[AGE] = own_late + 1  # It may have been less, but no two frames are of one step.
        _advance(rules, state, row, own_late)
        if row[TOLD]:
            _copy(state.centres[(step + int(row[LEAD])) % ring], aims)
        row[ODDS] *= max(
            likelihood(rules, law, state.heard[step % ring], aims[inputs:], spread), 1e-30
        )
        if row[ODDS] > rivals[best, ODDS]:
            best = place
            _copy(prior, best_prior)
    _rank(state)
    if best:
        step = _adopt(rules, state, step, best_prior)
    clock[HEARING] -= 1
    if clock[RIVALS] == 1 or not clock[HEARING]:
        clock[RIVALS] = 0
    return step


@leaf
def pass_a_step(rules: Rules, state: State) -> None:
    """Keep each hypothesis within reach of the actions that the controller remembers."""
    for row in state.rivals[: state.clock[RIVALS]]:
        _advance(rules, state, row, rules.window)
        row[AGE] += 1
        if state.clock[JUDGED_LATE] - row[LEAD] > rules.allowed:
            row[ODDS] = max(row[ODDS] * LASTING, DISMISSED)


@leaf
def are_apart(rules: Rules, state: State) -> bool:
    """Whether the sensor has another setpoint, so far off that its cells cannot follow ours."""
    inputs, found = rules.b.shape[1], False
    for channel in range(len(rules.probes)):
        offset = state.aims[inputs + channel] - state.sensor_aims[inputs + channel]
        found |= abs(offset) > state.usual.reach[channel]
    return found and not state.clock[AGREES]
