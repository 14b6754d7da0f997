"""The compiled closed loop."""

import math
from typing import Any, NamedTuple

import numpy as np

from fewbits.base.arrays import Floats, Ints
from fewbits.coders.exact.coder import parts_of
from fewbits.coders.step import step
from fewbits.coders.symbols import FROM_ERROR, NO_SYMBOL
from fewbits.jit.interrupts import interrupt_safe
from fewbits.jit.linear import Value, clipped, size, times
from fewbits.jit.marks import fused, kernel
from fewbits.jit.parts import calls
from fewbits.jit.references import uncounted
from fewbits.model.loop import Loop

#: A state beyond this has diverged: its square is about to overflow.
_RUNAWAY = 1e150

#: A trial rounds the state to about 2⁻¹⁶ of its usual error. The loop is chaotic, and would
#: otherwise magnify the last digits, which differ between machines, into another choice.
_LIFT = 1.5 * 2.0**36


class Record(NamedTuple):
    """One row a run and one column a step; then, for a vector plant, an axis of components."""

    states: Floats
    actions: Floats
    estimates: Floats
    symbols: np.typing.NDArray[np.int32]
    delivered: np.typing.NDArray[np.bool_]
    sensor_noise: Floats
    """One column of zeros, if there is none."""
    seen: Floats
    """The estimates of the sensor's filter; no column if it sees the state itself."""

    def rows(self, some: slice) -> "Record":
        """A view of some of the runs."""
        parts: list[Any] = [part[some] for part in self]
        return Record(*parts)


class World(NamedTuple):
    """The true plant, and the symbols on offer at each step of the schedule."""

    a: Value
    b: Value
    c: Value
    schedule: Ints
    lift: Value
    """Zero; or a large number that is added to the state and taken off again, to round it."""
    acknowledged: bool = True
    """Whether the encoder learns of a loss. If not, the controller needs a state of its own."""
    limits: Any = None
    """The lowest and the highest action, where the controller has others in mind."""


def lift_of(loop: Loop) -> Value:
    """The `World.lift` for a trial whose outcome must be the same on every machine."""
    usual = np.sqrt(np.diag(loop.usual_error)) * loop.driven
    return loop.plant.value(_LIFT * np.ldexp(usual > 0, np.frexp(1.01 * usual)[1], dtype=float))


@fused
def _applied(limits: Any, action: Value) -> Value:
    if limits is None:
        return action
    return clipped(action, limits[0], limits[1])


@calls(lambda _, agreed, *__: parts_of(getattr(agreed, "rules", None)))
@kernel
def run(
    world: World, agreed: Any, record: Record, start: int, stop: int, first: Any, apart: Any
) -> Any:
    """Fill in the steps from `start` to `stop` of each run. Returns the last run's two ends.

    On entry `delivered` and `sensor_noise` are drawn, and `states` holds the first state and then
    the noise that goes into each later one. Each run starts from the encoder's state `first`
    and the controller's state `apart`. Where the ends always agree, that is None, and the encoder's
    serves both in half the time.
    """
    (a, b, c, schedule, lift, acknowledged, limits), agreed = uncounted(world), uncounted(agreed)
    states, actions, estimates, symbols, delivered, sensor_noise, seen = record
    state, own = first, apart
    for row in range(len(states)):
        state, own, phase = first, apart, start % len(schedule)
        for t in range(start, stop):
            x = states[row, t]
            if not size(x) < _RUNAWAY:
                states[row, t : stop + 1] = math.inf
                actions[row, t:stop] = estimates[row, t:stop] = math.inf
                break
            y = times(c, x) + sensor_noise[row, min(t, sensor_noise.shape[1] - 1)]
            levels, phase = schedule[phase], phase + 1 if phase + 1 < len(schedule) else 0
            offered = levels
            while True:  # After a loss, the step is taken again without a packet.
                symbol, following = step(agreed, state, offered, FROM_ERROR, y)
                if offered == levels:
                    symbols[row, t] = symbol
                if offered == 1 or delivered[row, t] or not acknowledged:
                    break
                offered = 1
            state = following
            estimate, action = state.estimate, state.action
            if apart is not None:
                heard = symbol if delivered[row, t] else NO_SYMBOL
                own = step(agreed, own, levels if delivered[row, t] else 1, heard, y)[1]
                estimate, action = own.estimate, own.action
            action = _applied(limits, action)
            estimates[row, t], actions[row, t] = estimate, action
            if seen.shape[1]:
                seen[row, t] = state.seen
            if t + 1 < states.shape[1]:
                moved = times(a, x) + times(b, action)
                states[row, t + 1] = states[row, t + 1] + moved + lift - lift
    return interrupt_safe((state, own))


def squared_errors(
    ends: tuple[Any, Any], a: float, noise: Floats, delivered: Any, schedule: Ints
) -> Floats:
    """Those of the estimates of a scalar plant with b = c = 1, in a trial of a coder's settings."""
    record = Record(
        noise.copy(),
        np.empty_like(noise),
        np.empty_like(noise),
        np.empty(noise.shape, np.int32),
        np.broadcast_to(delivered, noise.shape).copy(),
        np.zeros((len(noise), 1)),
        np.zeros((len(noise), 0)),
    )
    run(World(a, 1.0, 1.0, schedule, 0.0), ends[0], record, 0, noise.shape[1], ends[1], None)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.fmin((record.states - record.estimates) ** 2, _RUNAWAY))
