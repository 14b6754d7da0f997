"""From a loop to what its two ends start with."""

from typing import Any

import numpy as np

from fewbits.coders.attention import attentive_coder
from fewbits.coders.exact import belief
from fewbits.coders.integral import Memory
from fewbits.coders.step import Agreement, State, predicted, wanted_at
from fewbits.coders.vector import choice
from fewbits.jit.linear import clipped
from fewbits.model.gaussian import moments
from fewbits.model.integral import integral_of
from fewbits.model.loop import Loop

_EARLY_STEPS, _EARLY_ENTRIES = 12, 2000

#: What two ends agree on, and their state before the first step: an `Agreement` and a `State`, or
#: those of a table, or the rules of a one-way link and None.
Start = tuple[Any, Any]


def greedy_start(loop: Loop) -> Start:
    """With the exact coder of a scalar plant, or else the better vector coder."""
    if not loop.plant.scalar:
        return _vector_start(loop)
    guarded = loop.coder.guard or loop.coder.adapt or loop.coder.integral
    return start_with(loop, belief.rules_of(loop, guarded), belief.first_belief(loop))


def _vector_start(loop: Loop) -> Start:
    if not loop.coder.integral:
        return start_with(loop, *choice.chosen(loop))
    scheme, response = attentive_coder(loop)
    agreed, first = start_with(loop, *scheme)
    return agreed._replace(integral=integral_of(loop, response)), first


def start_with(loop: Loop, rules: Any, first: Any) -> Start:
    """The agreement and the first state, for a coder with these rules and this first belief."""
    plant, (states, inputs, outputs) = loop.plant, loop.plant.sizes

    def own(value: Any) -> Any:
        return plant.value(np.array(value, float, order="C"))

    innovation = loop.filter.innovation
    if not plant.scalar:  # A device can hold only the steps in which the filter changes most.
        early = min(max(_EARLY_ENTRIES // plant.a.size, 2), _EARLY_STEPS, len(innovation) - 1)
        innovation = np.concatenate([innovation[:early], innovation[-1:]])
    bias = moments(plant.sensor_noise, outputs)[0]
    agreed = Agreement._make(
        [
            rules,
            *map(own, (plant.a, plant.b, plant.c, plant.drift, bias, *plant.limits)),
            *(
                np.array(part, order="C")
                for part in (*loop.control[:2], loop.filter.gain, innovation)
            ),
            loop.filter.direct,
            loop.coder.adapt,
            integral_of(loop) if loop.coder.integral else None,
        ]
    )
    x = mean = own(plant.first.mean)
    planned = np.empty((loop.link.delay, *np.shape(loop.control.offset[0])))
    for step in range(len(planned)):
        planned[step] = clipped(wanted_at(agreed, step, x), agreed.lowest, agreed.highest)
        x = predicted(agreed, x, planned[step])
    x, u, memory = own(np.zeros(states)), own(np.zeros(inputs)), None
    if agreed.integral:
        memory = Memory(x, u, u, x, u, u, 0.0, 0.0, aim=u, load=x, trend=x, planned=planned)
    return agreed, State(0, first, mean, x, mean, mean, u, planned, 1.0, memory)


def start_of(loop: Loop) -> Start:
    """What the ends of a loop start with. They are made for the plant that it assumes."""
    start: Start = loop.policy.start(loop.assumed or loop)
    return start
