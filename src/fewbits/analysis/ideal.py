"""The cost with an unlimited link, and the least that the real one adds to it."""

import math
from typing import NamedTuple

import numpy as np

from fewbits.analysis import bounds, vector_costs
from fewbits.analysis.costs import long_run_cost, step_costs
from fewbits.analysis.evaluation import Verdict
from fewbits.base.jit import Floats
from fewbits.model.loop import Loop


class Ideal(NamedTuple):
    """What an evaluation compares its cost with."""

    cost: float
    bound: float
    by_step: tuple[Floats, Floats]
    """The bound and the ideal cost at each step."""


def ideal_of(loop: Loop, steps: int, verdict: Verdict) -> Ideal:
    """Those of a loop, with this many steps shown."""
    if loop.plant._scalar:
        ideals = step_costs(loop, np.zeros(steps))
        least = step_costs(loop, bounds.least_distortion(loop, steps))
    else:
        ideals = vector_costs.ideal_step_costs(loop, steps)
        least = ideals + vector_costs.least_step_excess(loop, steps)
    if loop.span is not None:
        return Ideal(float((ideals / steps).sum()), float((least / steps).sum()), (least, ideals))
    possible, bound = verdict != "impossible", math.inf
    if loop.plant._scalar:
        ideal = float(long_run_cost(loop, np.zeros(())))
        if possible:
            bound = float(long_run_cost(loop, np.array(bounds.least_long_run_distortion(loop))))
    else:
        ideal = vector_costs.ideal_long_run_cost(loop)
        if possible:
            bound = ideal + vector_costs.least_long_run_excess(loop)
    return Ideal(ideal, bound, (least, ideals))
