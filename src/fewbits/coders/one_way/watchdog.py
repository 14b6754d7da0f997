"""Notice when readings keep contradicting the model, and limit the harm.

Two CUSUM tests (Page, 1954) watch the corrections that frames make to the estimate: one their size,
and one their mean. At the first alarm the estimate starts afresh, by covariance resetting. At a
later one, the safe action takes over if control is doing harm:

- A stable plant is harmed if it is much further off than it would be with no control, or if the
  actions alone would have taken it there, as when the sensor is stuck. A large load looks the same,
  so control returns at once if the safe action proves worse. Otherwise it is tried again once
  the plant has settled, after a wait that doubles each time.
- Any other plant is lost under the safe action too. So that takes over only once the plant has run
  away, and until a reading shows that it is back.
"""

from typing import NamedTuple

from fewbits.base.arrays import Floats
from fewbits.coders.one_way.state import (
    ALARMED,
    BACK_OFF,
    BIASES,
    CALM,
    CONTROLLED,
    ERROR,
    EVIDENCE,
    FIRST_HARM,
    ROOM,
    SAFE,
    SAFE_FOR,
    STAGE,
    UNCONTROLLED,
    UPSET,
    WAITED,
    Rules,
    State,
)
from fewbits.jit.marks import leaf

#: In usual corrections, squared: the size up to which a frame bears the model out, and that at
#: which it contradicts it outright. No frame counts for more, so that one kick raises no alarm.
PLAUSIBLE, OUTRIGHT = 4.0, 25.0

#: The test of the mean, in usual corrections: the most that a frame counts for, the bias that is
#: let pass, and the sum that raises an alarm. Siegmund's approximation then gives a false alarm in
#: about 2 × 10⁷ frames.
MOST_BIAS, SLACK, BIASED = 3.0, 0.25, 30.0

#: After an alarm a test keeps this share of its sum. It is calm again below the second share.
KEPT, CALMED = 0.75, 0.25

#: The factors on the squared error: over that with no control, at which a stable plant is harmed;
#: over that under control, at which the safe action is the worse; and over that at the first alarm,
#: at which any other plant has run away.
FAR_WORSE, WORSE, RUN_AWAY = 10.0, 2.0, 1e16

#: No more harm than this is waited for, since single precision holds little more.
MOST_HARM = 1e29

#: The frames in the running mean of the error, and those of the first wait.
SMOOTHING, FIRST_WAIT = 8, 16

#: With no more patience than this, which is 6 bits a channel or more, the estimate follows at once.
PROMPT = 3

#: Each calm frame takes this many frames off the next wait.
FORGIVEN = 0.25


@leaf
def _at_rest(row: Floats, action: Floats) -> float:
    total = row[-1]
    for j in range(len(row) - 1):
        total += row[j] * action[j]
    return float(total)


class _Errors(NamedTuple):
    """Mean squares over the channels, in usual corrections."""

    estimated: float
    """The distance from the setpoint."""
    driven: float
    """The distance at which the actions alone would have left the plant."""
    uncontrolled: float
    """The distance that the safe action would leave, by the model."""
    lingering: float
    """How far the actions of the past still move the plant from where the safe action leaves it."""


@leaf
def _errors(rules: Rules, state: State, law: Floats, safe: Floats) -> _Errors:
    usual, channels = state.usual, len(rules.probes)
    estimated, driven, uncontrolled, lingering = 0.0, 0.0, usual.wandering, 0.0
    for channel in range(channels):
        target = _at_rest(usual.controlled[channel], state.aims)
        idle, seen, replica = _at_rest(usual.uncontrolled[channel], safe), 0.0, 0.0
        for i in range(rules.states):
            seen += rules.probes[channel, i] * law[i + 1]
            replica += rules.probes[channel, i] * state.replica[i]
        weight = 1 / (usual.corrections[channel] ** 2 * channels)
        estimated += weight * (seen - target) ** 2
        driven += weight * (replica - target) ** 2
        uncontrolled += weight * (idle - target) ** 2
        lingering += weight * (replica - idle) ** 2
    return _Errors(estimated, driven, uncontrolled, lingering)


@leaf
def _tested(state: State, corrections: Floats) -> tuple[float, bool, bool]:
    """Run both tests. Returns the corrections' mean square, and whether there is alarm, or calm."""
    watch, patience, size, biased = state.watch, state.usual.patience, 0.0, 0.0
    for channel in range(len(corrections)):
        size += corrections[channel] ** 2 / len(corrections)
        for side in range(2):
            at = BIASES + 2 * channel + side
            bias = min(max(corrections[channel], -MOST_BIAS), MOST_BIAS) * (1 - 2 * side)
            total = max(watch[at] + bias - SLACK, 0.0)
            watch[at], biased = KEPT * BIASED if total >= BIASED else total, max(biased, total)
    gained = (min(size, OUTRIGHT) - PLAUSIBLE) / (OUTRIGHT - PLAUSIBLE)
    evidence = max(watch[EVIDENCE] + gained, 0.0)
    watch[EVIDENCE] = KEPT * patience if evidence >= patience else evidence
    calm = evidence == 0 and biased < CALMED * BIASED
    return size, evidence >= patience or biased >= BIASED, calm


@leaf
def _may_resume(rules: Rules, state: State, size: float, errors: _Errors) -> bool:
    """Count a frame under the safe action. Returns whether control is to be tried again."""
    watch = state.watch
    if not state.usual.stable:
        return size <= PLAUSIBLE
    watch[SAFE_FOR] += 1
    if watch[SAFE_FOR] <= rules.states + rules.delay:  # The last actions are still taking effect.
        watch[CONTROLLED] = max(watch[CONTROLLED], errors.estimated)
    watch[WAITED] += errors.lingering <= errors.uncontrolled
    level = min(watch[ERROR], errors.estimated)
    worse = level > WORSE * watch[CONTROLLED]
    # With coarse cells the estimate rises for a while even if the plant is coming back. Then, and
    # once control has failed twice, the errors are compared only when the plant has settled.
    at_once = worse and state.usual.patience <= PROMPT and watch[BACK_OFF] <= FIRST_WAIT
    if watch[WAITED] < watch[BACK_OFF] and not at_once:
        return False
    watch[UNCONTROLLED] = level if worse else 0.0
    return True


@leaf
def judge(
    rules: Rules, state: State, before: Floats, after: Floats, gap: int, safe: Floats
) -> float:
    """Judge a frame by the laws before and after it, `gap` steps after the last one.

    Returns 0; or else how many times its usual uncertainty the estimate starts afresh with.
    """
    watch, usual, states = state.watch, state.usual, len(rules.a)
    corrections = state.work[ROOM, : len(rules.probes)]
    for channel in range(len(corrections)):
        probe, moved, variance = rules.probes[channel], 0.0, 0.0
        for i in range(rules.states):
            moved += probe[i] * (after[i + 1] - before[i + 1])
            for j in range(rules.states):
                variance += probe[i] * before[(i + 1) * states + j + 1] * probe[j]
        expected = usual.corrections[channel]
        if gap > usual.gap + 0.5 and variance > expected**2:  # Frames were lost.
            expected = variance**0.5
        corrections[channel] = moved / expected
    size, alarm, calm = _tested(state, corrections)
    if alarm or watch[EVIDENCE] >= 1:
        state.clock[UPSET] = True
    errors = _errors(rules, state, after, safe)
    error = errors.estimated
    watch[ERROR] += (error - watch[ERROR]) / SMOOTHING
    # Once the readings have been seen to follow the actions, they alone show the harm.
    harm = max(error, errors.driven) if usual.stable and not watch[UNCONTROLLED] else error

    if watch[STAGE] == SAFE:
        if _may_resume(rules, state, size, errors):
            watch[STAGE], watch[EVIDENCE] = ALARMED, KEPT * usual.patience
            watch[FIRST_HARM] = 0.0 if usual.stable else max(error, 1.0)
        return 0.0
    if calm:
        watch[STAGE], watch[UNCONTROLLED] = CALM, 0.0
        watch[BACK_OFF] = max(watch[BACK_OFF] - FORGIVEN, 0.0)
    if not alarm:
        return 0.0
    if watch[STAGE] == CALM:
        watch[STAGE], watch[FIRST_HARM] = ALARMED, max(harm, 1.0)
        return max(size, 1.0)
    if usual.stable:
        limit = max(FAR_WORSE * max(errors.uncontrolled, watch[UNCONTROLLED]), watch[FIRST_HARM])
    else:
        limit = RUN_AWAY * watch[FIRST_HARM]
    if harm > min(limit, MOST_HARM):
        watch[STAGE], watch[CONTROLLED] = SAFE, max(error, watch[ERROR])
        watch[SAFE_FOR] = watch[WAITED] = 0
        watch[BACK_OFF] = max(2 * watch[BACK_OFF], FIRST_WAIT)
    return 0.0


@leaf
def follow(rules: Rules, state: State, push: Floats) -> None:
    """Move the replica of a stable plant on by a step's push, which is overwritten."""
    if state.usual.stable:
        for i in range(rules.states):
            for j in range(rules.states):
                push[i] += rules.a[i, j] * state.replica[j]
        for i in range(rules.states):
            state.replica[i] = push[i]
