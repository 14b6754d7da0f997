"""The controller of a one-way link. `fewbits_one_way.c` is the same but for rounding.

It is a Gaussian-sum filter and an LQR. It keeps its beliefs of the last few steps, so that a late
frame is taken in where it belongs.
"""

from fewbits.base.arrays import Floats
from fewbits.coders.one_way import hypotheses, mixture, watchdog
from fewbits.coders.one_way.measuring import measured, outrun
from fewbits.coders.one_way.state import (
    AFTER,
    AGREES,
    BEFORE,
    JUDGED,
    LATE,
    NONE,
    NOW,
    PUSH,
    QUIET,
    REDO,
    RIVALS,
    ROOM,
    SAFE,
    SETTLED,
    STAGE,
    TRACKING,
    Rules,
    State,
    load_count,
    pushed,
)
from fewbits.jit.marks import fused, leaf
from fewbits.model.budget import DEPTH, GAIN, PRICE

#: A belief whose variances have grown this many times is lost, and starts afresh.
LOST = 1e120

#: A bucket that holds this much can pay for a frame, but for rounding.
WHOLE_FRAME = 0.999


@leaf
def _chance_unheard(rules: Rules, state: State, step: int) -> float:
    """The chance of silence at a step, if the plant is outside a trigger's band.

    Silence says nothing while the step's frame may still be on its way, or while the radio's budget
    holds the sensor back. That budget is followed here, by the frames that were heard.
    """
    buckets, ring, held_back = rules.cells.buckets, len(state.budget), False
    sent = state.heard[step % len(state.heard), 0] != NONE
    for row in range(len(buckets)):
        price = buckets[row, PRICE]
        if price > 0:
            frames = state.budget[(step - 1) % ring, row] + buckets[row, GAIN] / price
            frames = min(frames, buckets[row, DEPTH] / price)
            held_back |= frames < WHOLE_FRAME
            state.budget[step % ring, row] = max(frames - sent, 0.0)
    on_its_way = step > state.clock[NOW] - rules.delay - state.clock[LATE]
    return 1.0 if held_back or on_its_way else rules.unheard


@leaf
def _forget(rules: Rules, law: Floats, first: int, stop: int) -> None:
    """Make a law the design's first one, but for the means of the states from `first` to `stop`."""
    for i in range(len(law)):
        if not first < i <= stop:
            law[i] = rules.first[i]


@leaf
def _predicted(rules: Rules, state: State, step: int, timed_out: bool) -> int:
    """Write the belief of a step before its measurement. Returns its number of components."""
    size, ring = len(rules.a), len(state.beliefs)
    belief, last = state.beliefs[step % ring], state.beliefs[(step - 1) % ring]
    count, width = state.counts[(step - 1) % ring], len(rules.first)
    push, room = state.work[PUSH, :size], state.work[ROOM, :width]
    pushed(rules, state, step - 1, push)
    for law in range(count):
        mixture.widen(last[law], size, 1.0, last[law, 0], belief[law])
        mixture.predict(belief[law], rules.a, push, rules.noise, room)
    lost = not abs(belief[0, 1]) + belief[0, size + 1] < LOST * (1 + rules.first[size + 1])
    if lost or (state.watch[STAGE] == SAFE and not state.usual.stable):
        _forget(rules, belief[0], 0, 0)
        return 1
    if timed_out:  # The plant has most likely been set right by other means, but its loads stay.
        mixture.pooled(belief[:count], size, room)
        _forget(rules, room, rules.states, rules.states + load_count(rules))
        mixture.widen(room, size, 1.0, 1.0, belief[0])
        return 1
    return int(count)


@fused
def _filter(rules: Rules, state: State, timed_out: bool, safe: Floats) -> None:
    """Bring the beliefs up to the step that is due."""
    clock, heard, (size, inputs) = state.clock, state.heard, rules.b.shape
    due, last, newest = clock[NOW] - rules.delay, clock[JUDGED], -1
    for step in range(max(clock[REDO], last + 1), due + 1):
        newest = step if heard[step % len(heard), 0] != NONE else newest
    if timed_out:
        clock[RIVALS], clock[TRACKING] = 0, False
    if newest >= 0:
        newest = hypotheses.weigh(rules, state, newest)
    before, after = state.work[BEFORE, : len(rules.first)], state.work[AFTER, : len(rules.first)]
    for step in range(max(clock[REDO], clock[SETTLED] + 1), due + 1):
        at, count = step % len(state.beliefs), _predicted(rules, state, step, timed_out)
        belief, unheard = state.beliefs[at], _chance_unheard(rules, state, step)
        aims = state.centres[step % len(heard)] if clock[AGREES] else state.sensor_aims
        brought, centres = heard[step % len(heard)], aims[inputs:]
        if step == newest:
            mixture.pooled(belief[:count], size, before)
            zoom = outrun(rules, state, before, brought, centres)
            if zoom > 0:
                mixture.widen(before, size, 1.0, 1.0, belief[0])
                mixture.loosen(belief[0], state.usual.uncertainty, zoom, rules.states)
                count = 1
        count = measured(rules, belief, count, brought, centres, unheard)
        if step == newest:
            mixture.pooled(belief[:count], size, after)
            was_safe = state.watch[STAGE] == SAFE
            afresh = watchdog.judge(rules, state, before, after, step - last, safe)
            if afresh > 0:
                for law in belief[:count]:
                    mixture.loosen(law, state.usual.uncertainty, afresh, size)
                clock[SETTLED] = step
            # With no feedback, coarse cells cannot say how far off the plant is.
            if was_safe and state.watch[STAGE] != SAFE and state.usual.patience > watchdog.PROMPT:
                _forget(rules, belief[0], 0, 0)
                count, clock[SETTLED] = 1, step
        state.counts[at] = count
    hypotheses.pass_a_step(rules, state)


@fused
def act(rules: Rules, state: State, timeout: int, safe: Floats) -> bool:
    """End a step, whose action is then in the ring. Returns whether the link has timed out."""
    clock, (size, inputs), now = state.clock, rules.b.shape, state.clock[NOW]
    for i in range(len(state.aims)):
        state.centres[now % len(state.centres), i] = state.aims[i]
    clock[QUIET] += 1
    timed_out, due = clock[QUIET] > timeout, now - rules.delay
    _filter(rules, state, timed_out, safe)

    whole, push, at = (
        state.work[ROOM, : len(rules.first)],
        state.work[PUSH, :size],
        due % len(state.beliefs),
    )
    mixture.pooled(state.beliefs[at, : state.counts[at]], size, whole)
    for i in range(size):
        state.estimate[i] = whole[i + 1]
    for step in range(due, now):
        pushed(rules, state, step, push)
        for i in range(size):
            for j in range(size):
                push[i] += rules.a[i, j] * whole[j + 1]
        for i in range(size):
            whole[i + 1] = push[i]
    # Only a stable plant can be left where the sensor's cells do not see it.
    blind = not state.usual.stable and hypotheses.are_apart(rules, state)
    aims, idle = state.sensor_aims if blind else state.aims, state.watch[STAGE] == SAFE
    for j in range(inputs):
        wanted = aims[j]
        for i in range(size):
            wanted -= rules.gain[j, i] * whole[i + 1]
        wanted = min(max(wanted, rules.lowest[j]), rules.highest[j])
        state.actions[now % len(state.actions), j] = safe[j] if timed_out or idle else wanted
    pushed(rules, state, now, push)
    watchdog.follow(rules, state, push)

    # A trigger's silences are taken in once their frames can no longer be on their way.
    waiting = min(max(clock[LATE], 0), rules.window) if rules.cells.bands[0] else 0
    state.heard[(now + 1) % len(state.heard), 0] = NONE
    clock[NOW], clock[REDO] = now + 1, due + 1 - waiting
    return bool(timed_out)
