"""The cost with an unlimited link, and the least that the real one adds to it."""

import math
from typing import NamedTuple

import numpy as np

from fewbits.analysis import bounds, vector_costs
from fewbits.analysis.costs import long_run_cost, step_costs
from fewbits.analysis.data_rate import is_possible
from fewbits.base.arrays import mean
from fewbits.base.jit import Floats
from fewbits.model.loop import Loop


class Ideal(NamedTuple):
    """What an evaluation compares its cost with."""

    cost: float
    bound: float
    by_step: tuple[Floats, Floats]
    """The bound and the ideal cost at each step."""


def _ideal_steps(loop: Loop, steps: int) -> Floats:
    if loop.plant._scalar:
        return step_costs(loop, np.zeros(steps))
    return vector_costs.ideal_step_costs(loop, steps)


def ideal_cost(loop: Loop) -> float:
    """The cost with an unlimited, lossless link."""
    if loop.span is not None:
        return mean(_ideal_steps(loop, loop.span))
    if loop.plant._scalar:
        return float(long_run_cost(loop, np.zeros(())))
    return vector_costs.ideal_long_run_cost(loop)


def ideal_of(loop: Loop, shown: int = 1) -> Ideal:
    """That cost and the bound. `shown` is the number of steps to list, in the long run."""
    steps = loop.span or shown
    ideals = _ideal_steps(loop, steps)
    if loop.plant._scalar:
        least = step_costs(loop, bounds.least_distortion(loop, steps))
    else:
        least = ideals + vector_costs.least_step_excess(loop, steps)
    if loop.span is not None:
        return Ideal(mean(ideals), mean(least), (least, ideals))
    ideal = ideal_cost(loop)
    if not is_possible(loop):
        bound = math.inf
    elif loop.plant._scalar:
        bound = float(long_run_cost(loop, np.array(bounds.least_long_run_distortion(loop))))
    else:
        bound = ideal + vector_costs.least_long_run_excess(loop)
    return Ideal(ideal, bound, (least, ideals))
