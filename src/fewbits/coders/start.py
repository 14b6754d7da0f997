"""From a loop to what its two ends start with."""

from typing import Any

import numpy as np

from fewbits.coders.baselines.tuning import tuned
from fewbits.coders.exact import belief
from fewbits.coders.step import Agreement, State, action_at, predicted
from fewbits.coders.table import compiler, machine
from fewbits.coders.vector import choice
from fewbits.model.gaussian import moments
from fewbits.model.loop import Loop

_EARLY_STEPS, _EARLY_ENTRIES = 12, 2000

#: What two ends agree on, and their state before the first step.
Start = tuple[Agreement, State] | tuple[machine.Machine, machine.State]


def start(loop: Loop) -> Start:
    """The agreement, and the state before the first step."""
    if loop.coder.policy == "table":
        return compiler.compiled(loop)
    plant, (_, inputs, outputs) = loop.plant, loop.plant._sizes
    coder: Any
    if loop.coder.policy in ("uniform", "zoom"):
        coder = tuned(loop)
    elif plant._scalar:
        coder = (
            belief.rules_of(loop, loop.coder.guard or loop.coder.adapt),
            belief.first_belief(loop),
        )
    else:
        coder = choice.chosen(loop)

    def own(value: Any) -> Any:
        return plant._value(np.array(value, float, order="C"))

    innovation = loop.filter.innovation
    if not plant._scalar:  # A device can hold only the steps in which the filter changes most.
        early = min(max(_EARLY_ENTRIES // plant.a.size, 2), _EARLY_STEPS, len(innovation) - 1)
        innovation = np.concatenate([innovation[:early], innovation[-1:]])
    bias = moments(plant.sensor_noise, outputs)[0]
    agreed = Agreement._make(
        [
            coder[0],
            *map(own, (plant.a, plant.b, plant.c, plant._drift, bias, *plant._limits)),
            *(
                np.array(part, order="C")
                for part in (*loop.control[:2], loop.filter.gain, innovation)
            ),
            loop.filter.direct,
            loop.coder.adapt,
        ]
    )
    x = mean = own(plant._first.mean)
    planned = np.empty((loop.link.delay, *np.shape(loop.control.offset[0])))
    for step in range(len(planned)):
        planned[step] = action_at(agreed, step, x)
        x = predicted(agreed, x, planned[step])
    return agreed, State(
        0, coder[1], mean, 0 * mean, mean, mean, own(np.zeros(inputs)), planned, 1.0
    )
