"""The compiled closed loop. The two ends always agree, so one belief serves both."""

import math
from typing import Any, NamedTuple

import numpy as np

from fewbits.base.jit import Floats, Ints, kernel
from fewbits.coders.belief import Belief, Rules
from fewbits.coders.step import FROM_ERROR, NO_SYMBOL, action_and_prediction, exchange

#: A state beyond this has diverged: its square is about to overflow.
_RUNAWAY = 1e150


class Plan(NamedTuple):
    """What every run has in common. The arrays repeat."""

    rules: Rules
    b: float
    drift: float
    gain: Floats
    offset: Floats
    levels: Ints


class Record(NamedTuple):
    """One row a run and one column a step."""

    states: Floats
    actions: Floats
    estimates: Floats
    symbols: np.typing.NDArray[np.int32]
    delivered: np.typing.NDArray[np.bool_]

    def rows(self, some: slice) -> "Record":
        """A view of some of the runs."""
        parts: list[Any] = [part[some] for part in self]
        return Record(*parts)


@kernel
def run(
    plan: Plan, record: Record, start: int, stop: int, first: Belief, first_prediction: float
) -> tuple[Belief, float]:
    """Fill in the steps from `start` to `stop` of each run. Returns where the last run got to.

    On entry `delivered` is drawn, and `states` holds the first state and then the noise that goes
    into each later one. Each run starts from the given belief and prediction.
    """
    rules, states = plan.rules, record.states
    belief, prediction = first, first_prediction
    for row in range(len(states)):
        belief, prediction = first, first_prediction
        for t in range(start, stop):
            x = states[row, t]
            if not abs(x) < _RUNAWAY:
                states[row, t : stop + 1] = math.inf
                record.actions[row, t:stop] = record.estimates[row, t:stop] = math.inf
                break
            levels, sent = plan.levels[t % len(plan.levels)], FROM_ERROR
            symbol, correction, following = exchange(rules, belief, levels, sent, x - prediction)
            record.symbols[row, t] = symbol
            if levels > 1 and not record.delivered[row, t]:
                levels, sent = 1, NO_SYMBOL
                _, correction, following = exchange(rules, belief, levels, sent, 0.0)
            estimate, belief, index = prediction + correction, following, t % len(plan.gain)
            action, prediction = action_and_prediction(
                rules.a, plan.b, plan.drift, plan.gain[index], plan.offset[index], estimate
            )
            record.estimates[row, t], record.actions[row, t] = estimate, action
            if t + 1 < states.shape[1]:
                states[row, t + 1] += rules.a * x + plan.b * action
    return belief, prediction
