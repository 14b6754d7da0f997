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
from fewbits.analysis.outages import with_exact_packets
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
    ideals = ideal_steps(loop, loop.span or shown)
    ideal = mean(ideals) if loop.span else ideal_cost(loop)
    # The send rate is taken as a share of all the steps, however many the schedule leaves out.
    rate = max(min(stated.send_rate or 0.0, float((link.schedule > 1).mean())), spent)
    # These theorems are for independent losses. Bursts do no better than a link without any.
    plain = loop if link.losses.independent else loop._replace(link=link.but(loss=0, burst=None))
    least, bound = _least_costs(plain, ideals, ideal, rate, possible)
    if link.losses.random:
        # The two book an error's cost at different steps, so they cannot be mixed step by step.
        least = max(least, _least_steps_in_outages(loop, len(ideals)), key=mean)
        if loop.span:
            bound = max(bound, mean(least))
        elif possible:
            bound = max(bound, _least_cost_in_outages(loop, ideal))
    return Ideal(ideal, bound, (least, ideals))


def _least_costs(
    loop: Loop, ideals: Floats, ideal: float, rate: float, possible: bool
) -> tuple[Floats, float]:
    """The bound at each step, and on the mean, that the link's bits and its send rate set."""
    if loop.plant.scalar:
        least = step_costs(loop, bounds.least_distortion(loop, len(ideals)))
    else:
        excess = vector_bounds.least_step_excess(loop, len(ideals))
        least = ideals + excess
        if loop.span:
            return least, ideal + vector_bounds.least_mean_excess(loop, excess)
    if loop.span:
        return least, mean(least)
    if not possible:
        return least, math.inf
    if not loop.plant.scalar:
        return least, ideal + vector_bounds.least_long_run_excess(loop, ideal)
    distortion = bounds.least_long_run_distortion(loop)
    if has_packet_bound(loop):
        exact = packet_distortion(loop.plant.a, min(rate, 1.0), loop.link.loss)
        distortion = max(distortion, loop.filter.innovation[-1] * exact)
    return least, float(long_run_cost(loop, np.array(distortion)))


def _least_steps_in_outages(loop: Loop, steps: int) -> Floats:
    """The bound at each step that follows the link's chain of losses."""
    if not loop.plant.scalar:
        return ideal_steps(with_exact_packets(loop, steps), steps)
    if loop.link.losses.independent:  # The other bound has counted them.
        return np.zeros(steps)
    return step_costs(loop, bounds.least_distortion_in_bursts(loop, steps))


def _least_cost_in_outages(loop: Loop, ideal: float) -> float:
    """The long-run bound that follows the link's chain of losses."""
    if not loop.plant.scalar:
        by_windows = ideal + vector_bounds.least_excess_in_outages(loop)
        return max(ideal_cost(with_exact_packets(loop)), by_windows)
    if loop.link.losses.independent:
        return 0.0
    return float(long_run_cost(loop, bounds.least_distortion_in_bursts(loop, None)))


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
