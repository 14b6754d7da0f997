"""One step of the loop, as the encoder, the controller and the simulator all take it.

A coder deals only in errors. All else is here: the sensor's filter, the prediction across a
delay, the gain and the limits. The same lines serve scalar and vector plants, compiled or not.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fewbits.coders.adaptation import rescaled, widened
from fewbits.coders.exact.coder import Rules, parts_of
from fewbits.coders.integral import Memory, followed, learnt
from fewbits.coders.schemes import EXCHANGES, stored_as
from fewbits.coders.symbols import FROM_ERROR
from fewbits.coders.table import machine
from fewbits.jit.interrupts import interrupt_safe
from fewbits.jit.linear import Value, clipped, size, times
from fewbits.jit.marks import COMPILING, by_type, fused, kernel
from fewbits.jit.parts import calls, specialised


@stored_as("agreement")
class Agreement(NamedTuple):
    """The part of a design that the two ends need. See `Plant`, `Control` and `Filter`."""

    rules: Any
    """Their class decides which coder runs."""
    a: Value
    b: Value
    c: Value
    drift: Value
    bias: Value
    """The mean of the sensor's noise."""
    lowest: Value
    highest: Value
    gains: Any
    offsets: Any
    filter_gains: Any
    innovation: Any
    direct: bool
    adaptive: bool
    integral: Any = None
    """An `Integral`, or None."""


@stored_as("terms")
class Terms(NamedTuple):
    """What an end needs to know of the link and the horizon."""

    schedule: list[int]
    horizon: int | None
    triggered: bool


@stored_as("state")
class State(NamedTuple):
    """An end between two steps."""

    steps: int
    """How many are done."""
    belief: Any
    prediction: Value
    """The mean of the next state, given the symbols."""
    unsent: Value
    """What the sensor's filter expects of it beyond that. Only the encoder knows this."""
    seen: Value
    """That filter's estimate of the last state."""
    estimate: Value
    action: Value
    planned: Any
    """The actions of the next steps, which a delay has fixed already."""
    noise_scale: float
    """The scale of the noise, as a multiple of the stated one. The belief is in units of it."""
    memory: Any = None
    """That of integral action, or None."""


def exchange(
    rules: Any, belief: Any, levels: int, symbol: int, error: Value, innovation: Value
) -> tuple[int, Value, Any, float]:
    """The symbol, the correction that it makes to the estimate, the next belief, and its score.

    `innovation` is the covariance of what is added to the error before the next step.
    """
    arguments = rules, belief, levels, symbol, error, innovation
    if not COMPILING:
        return EXCHANGES[type(rules)](*arguments)  # type: ignore[no-any-return]
    if type(rules) is not Rules:
        return _compiled_exchange(*arguments)
    # Finding the types of these arguments takes longer than the step, and they never change.
    if (features := rules.features) not in _scalar_exchange:
        _scalar_exchange[features] = specialised(_compiled_exchange, *arguments)
    return _scalar_exchange[features](*arguments)


_scalar_exchange: dict[tuple[bool, ...], Callable[..., tuple[int, Value, Any, float]]] = {}


by_type(EXCHANGES, exchange)


@calls(parts_of)
@kernel
def _compiled_exchange(
    rules: Any, belief: Any, levels: int, symbol: int, error: Value, innovation: Value
) -> tuple[int, Value, Any, float]:
    return interrupt_safe(exchange(rules, belief, levels, symbol, error, innovation))


@fused
def predicted(agreed: Agreement, x: Value, u: Value) -> Value:
    """The mean of the next state."""
    return times(agreed.a, x) + times(agreed.b, u) + agreed.drift


@fused
def wanted_at(agreed: Agreement, step: int, x: Value) -> Value:
    """The action for an estimate of the state at a step, counted from 0, before the limits."""
    index = step % len(agreed.gains)
    return agreed.offsets[index] - times(agreed.gains[index], x)


@fused
def action_for(agreed: Agreement, memory: Memory, wanted: Value) -> Value:
    """The shared model's action, moved to the target for an end's own setpoint and load."""
    own = wanted + memory.aim - times(agreed.integral.cancelling, memory.load)
    return clipped(own, agreed.lowest, agreed.highest)


@fused
def _queued(planned: Any, action: Value) -> tuple[Value, Any]:
    """The action that is due now, and those that then wait."""
    if not len(planned):
        return action, planned
    later = np.empty_like(planned)
    for waiting in range(1, len(planned)):
        later[waiting - 1] = planned[waiting]
    later[-1] = action
    return planned[0], later


@fused
def _acted(
    agreed: Agreement, state: State, memory: Any, estimate: Value, correction: Value
) -> tuple[Value, Any, Value, Any]:
    """The action, those that wait, the next prediction and the next memory."""
    ahead, planned, due = estimate, state.planned, state.steps + len(state.planned)
    if memory is None:  # Numba compiles only the branch that the type calls for.
        for waiting in range(len(planned)):
            ahead = predicted(agreed, ahead, planned[waiting])
        wanted = clipped(wanted_at(agreed, due, ahead), agreed.lowest, agreed.highest)
        action, planned = _queued(planned, wanted)
        return action, planned, predicted(agreed, estimate, action), memory

    scale = max(state.noise_scale, 1.0)
    surprise, bias, lead, doubt, evidence, age = learnt(
        agreed.integral, memory, agreed.b, correction, scale
    )
    for waiting in range(len(planned)):
        ahead = predicted(agreed, ahead, memory.planned[waiting]) + bias
    wanted = wanted_at(agreed, due, ahead)
    action, planned = _queued(planned, action_for(agreed, memory, wanted))
    shared = clipped(wanted + lead, agreed.lowest, agreed.highest)
    left = max(memory.left - (size(wanted + lead - shared) == 0), 0.0)
    shared, queue = _queued(memory.planned, shared)
    own = times(agreed.b, action - shared)
    load, trend = followed(agreed.integral, memory, surprise, own, scale)
    told, aim = memory.told, memory.aim
    later = Memory(bias, lead, told, evidence, wanted, doubt, age, left, aim, load, trend, queue)
    return action, planned, predicted(agreed, estimate, shared) + bias, later


def linear_step(
    agreed: Agreement, state: State, levels: int, symbol: int, y: Value
) -> tuple[int, State]:
    """The symbol of the next step, and the state after it. `y` counts only with `FROM_ERROR`."""
    steps, belief, prediction, unsent, _, _, _, _, noise_scale, memory = state
    error = unsent
    if symbol == FROM_ERROR:
        surprise = y - agreed.bias - times(agreed.c, prediction + unsent)
        error = unsent + times(
            agreed.filter_gains[min(steps, len(agreed.filter_gains) - 1)], surprise
        )
    innovation = agreed.innovation[min(steps + 1, len(agreed.innovation) - 1)]
    sent, found, belief, score = exchange(
        agreed.rules, belief, levels, symbol, error / noise_scale, innovation
    )
    correction = noise_scale * found
    if agreed.adaptive:
        noise_scale = rescaled(noise_scale, score)
    elif memory is not None and levels > 1:
        noise_scale = widened(noise_scale, score)
    if symbol == FROM_ERROR and not agreed.direct:
        unsent = times(agreed.a, error - correction)

    estimate, seen = prediction + correction, prediction + error
    action, planned, prediction, memory = _acted(agreed, state, memory, estimate, correction)
    return sent, State(
        steps + 1, belief, prediction, unsent, seen, estimate, action, planned, noise_scale, memory
    )


def step(agreed: Any, state: Any, levels: int, symbol: int, y: Value) -> tuple[int, Any]:
    """`linear_step`, or the table coder's, which does all of it in integers."""
    own = machine.compiled_step if type(agreed) is machine.Machine else linear_step
    return own(agreed, state, levels, symbol, y)


by_type({Agreement: linear_step, machine.Machine: machine.step}, step)
