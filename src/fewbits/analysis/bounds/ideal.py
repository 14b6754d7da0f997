"""The cost with an unlimited link, and the least that the real one adds to it."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fewbits.analysis import vector_costs
from fewbits.analysis.bounds import scalar as bounds
from fewbits.analysis.bounds import vector as vector_bounds
from fewbits.analysis.bounds.data_rate import is_possible
from fewbits.analysis.bounds.packets import has_packet_bound, packet_distortion
from fewbits.analysis.costs import long_run_cost, step_costs
from fewbits.base.arrays import Floats, mean
from fewbits.model.control import optimal_control
from fewbits.model.loop import Loop

#: The first horizon over which the best gains are solved for, in the hope that they settle in it.
_SETTLING = 256


class Ideal(NamedTuple):
    """What an evaluation compares its cost with."""

    cost: float
    bound: float
    by_step: tuple[Floats, Floats]
    """The bound and the ideal cost at each step."""


def ideal_steps(loop: Loop, steps: int) -> Floats:
    """The cost of each step with an unlimited, lossless link, under the loop's own gains."""
    if loop.plant.scalar:
        return step_costs(loop, np.zeros(steps))
    return vector_costs.ideal_step_costs(loop, steps)


def ideal_cost(loop: Loop) -> float:
    """Their mean, or their limit."""
    if loop.span is not None:
        return mean(ideal_steps(loop, loop.span))
    if loop.plant.scalar:
        return float(long_run_cost(loop, np.zeros(())))
    return vector_costs.ideal_long_run_cost(loop)


def ideal_of(loop: Loop, shown: int = 1, spent: float = 0.0) -> Ideal:
    """The best cost with an unlimited link, and the bound. Neither depends on the policy.

    `shown` is the number of steps to list, in the long run. Where a policy has `spent` more than
    the link's send rate, the bound is for the rate that it spent.
    """
    link = stated = loop.link.stated
    possible = is_possible(loop._replace(link=link))
    if loop.link.send_rate is None and loop.span is None:  # A clock keeps to the rate.
        spent = 0.0
    if link.send_rate is not None and spent > link.send_rate:
        link = link.but(send_rate=min(spent, 1.0))
    loop = _with_best_gains(loop._replace(link=link))
    steps = loop.span or shown
    ideals = ideal_steps(loop, steps)
    if loop.plant.scalar:
        least = step_costs(loop, bounds.least_distortion(loop, steps))
    else:
        excess = vector_bounds.least_step_excess(loop, steps)
        least = ideals + excess
    if loop.span is not None:
        bound = mean(least)
        if not loop.plant.scalar:
            bound = mean(ideals) + vector_bounds.least_mean_excess(loop, excess)
        return Ideal(mean(ideals), bound, (least, ideals))
    ideal = ideal_cost(loop)
    if not possible:
        bound = math.inf
    elif loop.plant.scalar:
        distortion = bounds.least_long_run_distortion(loop)
        if has_packet_bound(loop):
            rate = max((stated.send_rate or 0.0) * (link.schedule > 1).mean(), spent)
            exact = packet_distortion(loop.plant.a, min(float(rate), 1.0), link.loss)
            distortion = max(distortion, loop.filter.innovation[-1] * exact)
        bound = float(long_run_cost(loop, np.array(distortion)))
    else:
        bound = ideal + vector_bounds.least_long_run_excess(loop, ideal)
    return Ideal(ideal, bound, (least, ideals))


def _with_best_gains(loop: Loop) -> Loop:
    """A trace is run with steady gains, but over its steps those of a horizon cost less."""
    if loop.span is None or loop.cost.horizon is not None:
        return loop
    solved = _SETTLING
    while True:
        solved = min(solved, loop.span)
        control = optimal_control(loop.plant, replace(loop.cost, horizon=solved))
        parts = {name: getattr(control, name) for name in ("gain", "offset", "to_go", "penalty")}
        if solved == loop.span or all(
            np.abs(part[0] - part[solved // 4]).max() <= 1e-13 * np.abs(part[0]).max()
            for part in parts.values()
        ):
            break
        solved *= 4
    steps = np.maximum(np.arange(solved - loop.span, solved), 0)
    parts |= {"q": control.q, "r": control.r}
    control = control._replace(**{name: part[steps] for name, part in parts.items()})
    return loop._replace(cost=replace(loop.cost, horizon=loop.span), control=control)
