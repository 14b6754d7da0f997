"""What each end knows: the agreed design, and all that the symbols so far have told it."""

import math
from copy import deepcopy
from typing import NamedTuple

from fewbits.base.checks import whole
from fewbits.base.errors import FewbitsError
from fewbits.base.limits import MAX_BITS, MAX_LEVELS
from fewbits.coders.belief import LARGEST, Belief, Rules, first_belief, rules_of
from fewbits.coders.step import action_and_prediction, compiled_exchange
from fewbits.model.loop import Loop


class Agreement(NamedTuple):
    """The part of a design that the two ends need."""

    rules: Rules
    b: float
    drift: float
    gains: list[float]
    offsets: list[float]
    horizon: int | None
    schedule: list[int]


class State(NamedTuple):
    """An end between two steps."""

    steps: int
    """How many are done."""
    belief: Belief
    prediction: float
    estimate: float
    action: float


def start(loop: Loop) -> tuple[Agreement, State]:
    """An end before its first step, with arrays of its own."""
    rules, belief, plant = rules_of(loop, loop.coder.guard), first_belief(loop), loop.plant
    agreement = Agreement(
        deepcopy(rules),
        plant.b,
        plant._drift,
        loop.control.gain.tolist(),
        loop.control.offset.tolist(),
        loop.cost.horizon,
        loop.link._schedule.tolist(),
    )
    mean = plant._first.mean
    return agreement, State(0, deepcopy(belief), mean, mean, 0.0)


def budget(agreement: Agreement, state: State, bits: int | None, levels: int | None) -> int:
    """The number of symbols at the next step: as the caller says, or else as scheduled."""
    if state.steps == agreement.horizon:
        raise FewbitsError(
            f"all {agreement.horizon} steps of the horizon are done. Make a new encoder and "
            "controller, or leave cost.horizon out to run without end."
        )
    if bits is not None and levels is not None:
        raise FewbitsError("bits and levels are both given. Keep one of them.")
    if bits is not None:
        return 1 << whole("bits", bits, 0, MAX_BITS)
    if levels is not None:
        return whole("levels", levels, 1, MAX_LEVELS)
    return agreement.schedule[state.steps % len(agreement.schedule)]


def stepped(
    agreement: Agreement, state: State, levels: int, symbol: int, error: float = 0.0
) -> tuple[int, State]:
    """The symbol of the next step, and the state after it."""
    rules, b, drift, gains, offsets, _, _ = agreement
    symbol, correction, belief = compiled_exchange(rules, state.belief, levels, symbol, error)
    estimate, index = state.prediction + correction, state.steps % len(gains)
    action, prediction = action_and_prediction(
        rules.a, b, drift, gains[index], offsets[index], estimate
    )
    if belief.scale == LARGEST or not math.isfinite(prediction):
        raise FewbitsError(
            "the loop has diverged past the range of floating point. Ask design.evaluate() "
            "whether this link can hold this plant, and start again with more bits."
        )
    return symbol, State(state.steps + 1, belief, prediction, estimate, action)
