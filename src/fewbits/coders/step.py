"""One step of the loop, as the encoder, the controller and the simulator all take it.

A coder deals only in errors. All else is here: the sensor's filter, the prediction across a
delay, the gain and the limits. The same lines serve scalar and vector plants, compiled or not.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fewbits.coders.adaptation import rescaled
from fewbits.coders.exact.coder import Rules
from fewbits.coders.schemes import EXCHANGES, stored_as
from fewbits.coders.symbols import FROM_ERROR
from fewbits.coders.table import machine
from fewbits.jit.interrupts import interrupt_safe
from fewbits.jit.linear import Value, clipped, times
from fewbits.jit.marks import by_type, fused, kernel, specialised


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


def exchange(
    rules: Any, belief: Any, levels: int, symbol: int, error: Value, innovation: Value
) -> tuple[int, Value, Any, float]:
    """The symbol, the correction that it makes to the estimate, the next belief, and its score.

    `innovation` is the covariance of what is added to the error before the next step.
    """
    arguments = rules, belief, levels, symbol, error, innovation
    if type(rules) is not Rules:
        return _compiled_exchange(*arguments)
    # Finding the types of these arguments takes longer than the step, and they never change.
    if not _scalar_exchange:
        _scalar_exchange.append(specialised(_compiled_exchange, *arguments))
    return _scalar_exchange[0](*arguments)


_scalar_exchange: list[Callable[..., tuple[int, Value, Any, float]]] = []


by_type(EXCHANGES, exchange)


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
def action_at(agreed: Agreement, step: int, x: Value) -> Value:
    """The action for an estimate of the state at a step, counted from 0."""
    index = step % len(agreed.gains)
    wanted = agreed.offsets[index] - times(agreed.gains[index], x)
    return clipped(wanted, agreed.lowest, agreed.highest)


def linear_step(
    agreed: Agreement, state: State, levels: int, symbol: int, y: Value
) -> tuple[int, State]:
    """The symbol of the next step, and the state after it. `y` counts only with `FROM_ERROR`."""
    steps, belief, prediction, unsent, _, _, _, planned, noise_scale = state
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
    if symbol == FROM_ERROR and not agreed.direct:
        unsent = times(agreed.a, error - correction)

    ahead = estimate = prediction + correction
    for waiting in range(len(planned)):
        ahead = predicted(agreed, ahead, planned[waiting])
    action = action_at(agreed, steps + len(planned), ahead)
    if len(planned):
        later = np.empty_like(planned)
        for waiting in range(1, len(planned)):
            later[waiting - 1] = planned[waiting]
        later[-1] = action
        action, planned = planned[0], later
    seen, prediction = prediction + error, predicted(agreed, estimate, action)
    return sent, State(
        steps + 1, belief, prediction, unsent, seen, estimate, action, planned, noise_scale
    )


def step(agreed: Any, state: Any, levels: int, symbol: int, y: Value) -> tuple[int, Any]:
    """`linear_step`, or the table coder's, which does all of it in integers."""
    own = machine.compiled_step if type(agreed) is machine.Machine else linear_step
    return own(agreed, state, levels, symbol, y)


by_type({Agreement: linear_step, machine.Machine: machine.step}, step)
