"""Notice when readings keep contradicting the model, and limit the harm.

Two CUSUM tests (Page, 1954) watch the corrections that frames make to the estimate: one their size,
and one their mean. At the first alarm the estimate starts afresh, by covariance resetting. At a
later one, the safe action takes over if control is doing harm:

- A stable plant is harmed if it is much further off than it would be with no control, or if the
  actions alone would have taken it there, as when the sensor is stuck. A large load looks the same,
  so control returns at once if the safe action proves worse. Otherwise it is tried again after a
  wait that doubles each time.
- Any other plant is lost under the safe action too. So that takes over only once the plant has run
  away, and until a reading shows that it is back.
"""

from fewbits.base.arrays import Floats
from fewbits.coders.one_way.state import (
    ALARMED,
    BACK_OFF,
    BIASES,
    CALM,
    CONTROLLED,
    DOUBTED,
    ERROR,
    EVIDENCE,
    FIRST_HARM,
    ROOM,
    SAFE,
    SAFE_FOR,
    STAGE,
    UNCONTROLLED,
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
FAR_WORSE, WORSE, RUN_AWAY = 10.0, 2.0, 1e8

#: The frames in the running mean of the error, and those of the first wait.
SMOOTHING, FIRST_WAIT = 8, 16

#: An error under this share of its running mean is still settling, and the wait has not begun.
SETTLING = 0.999

#: Each calm frame takes this many frames off the next wait.
FORGIVEN = 0.25


@leaf
def _at_rest(row: Floats, action: Floats) -> float:
    total = row[-1]
    for j in range(len(row) - 1):
        total += row[j] * action[j]
    return float(total)


@leaf
def _errors(rules: Rules, state: State, law: Floats, safe: Floats) -> tuple[float, float, float]:
    """Mean squared errors of the channels: as estimated, by the actions alone, and uncontrolled."""
    usual, channels = state.usual, len(rules.probes)
    estimated, driven, uncontrolled = 0.0, 0.0, usual.wandering
    for channel in range(channels):
        target = _at_rest(usual.controlled[channel], state.aims)
        seen, replica = -target, -target
        for i in range(rules.states):
            seen += rules.probes[channel, i] * law[i + 1]
            replica += rules.probes[channel, i] * state.replica[i]
        weight = 1 / (usual.corrections[channel] ** 2 * channels)
        estimated += weight * seen**2
        driven += weight * replica**2
        uncontrolled += weight * (_at_rest(usual.uncontrolled[channel], safe) - target) ** 2
    return estimated, driven, uncontrolled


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
def _may_resume(rules: Rules, state: State, size: float, error: float, uncontrolled: float) -> bool:
    """Count a frame under the safe action. Returns whether control is to be tried again."""
    watch = state.watch
    if not state.usual.stable:
        return size <= PLAUSIBLE
    watch[SAFE_FOR] += 1
    if watch[SAFE_FOR] <= rules.states + rules.delay:  # The last actions are still taking effect.
        watch[CONTROLLED] = max(watch[CONTROLLED], error)
    # Each time that control has failed, it takes more to show that the safe action is worse.
    if watch[ERROR] > WORSE * watch[BACK_OFF] / FIRST_WAIT * watch[CONTROLLED]:
        watch[UNCONTROLLED] = watch[ERROR]
        return True
    watch[WAITED] += error < uncontrolled or error > SETTLING * watch[ERROR]
    return bool(watch[WAITED] >= watch[BACK_OFF])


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
    error, driven, uncontrolled = _errors(rules, state, after, safe)
    watch[ERROR] += (error - watch[ERROR]) / SMOOTHING
    # Once the readings have been seen to follow the actions, they alone show the harm.
    harm = max(error, driven) if usual.stable and not watch[UNCONTROLLED] else error

    if watch[STAGE] == SAFE:
        if _may_resume(rules, state, size, error, uncontrolled):
            watch[STAGE], watch[EVIDENCE] = ALARMED, KEPT * usual.patience
            watch[FIRST_HARM] = 0.0 if usual.stable else max(error, 1.0)
        return 0.0
    if calm:
        watch[STAGE], watch[UNCONTROLLED] = CALM, 0.0
        watch[BACK_OFF] = max(watch[BACK_OFF] - FORGIVEN, 0.0)
    if not alarm:
        return 0.0
    state.clock[DOUBTED] = True
    if watch[STAGE] == CALM:
        watch[STAGE], watch[FIRST_HARM] = ALARMED, max(harm, 1.0)
        return max(size, 1.0)
    if usual.stable:
        limit = max(FAR_WORSE * max(uncontrolled, watch[UNCONTROLLED]), watch[FIRST_HARM])
    else:
        limit = RUN_AWAY * watch[FIRST_HARM]
    if harm > limit:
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
