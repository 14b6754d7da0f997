"""The expected cost of a scalar loop: summed over the tree of symbols, not simulated."""

import math
from typing import NamedTuple

import numpy as np

from fewbits.analysis.bounds.data_rate import is_marginal, verdict_in_theory
from fewbits.analysis.bounds.ideal import ideal_of
from fewbits.analysis.bounds.packets import has_packet_bound
from fewbits.analysis.costs import long_run_cost, recurrence, step_costs
from fewbits.analysis.evaluation import GLIMPSE, Evaluation, at_least
from fewbits.analysis.monte_carlo.run_costs import root_mean_squares
from fewbits.analysis.tree.forest import Effort, Forest
from fewbits.analysis.tree.settling import LongRun, lifetime, long_run
from fewbits.base.arrays import Floats, mean, repeated, standard_error
from fewbits.base.defaults import TOLERANCE
from fewbits.base.errors import warn
from fewbits.base.parallel import Progress
from fewbits.model.kalman import at_steps
from fewbits.model.loop import Loop

#: The most work for one round at the default tolerance. It grows as the tolerance shrinks.
_BUDGET = 6e7

#: While a round is less work than this, another digit is worth having unasked.
_CHEAP = 1e5


class _Found(NamedTuple):
    costs: Floats
    average: float
    error: float
    send_rate: float
    distortion: Floats
    """At each step of a span; or its level in the long run, by each tree."""


def summed(loop: Loop, tolerance: float, seed: int, progress: Progress | None) -> Evaluation:
    """See `Design.evaluate`."""
    forest = Forest(loop, np.random.SeedSequence(seed), progress)
    verdict = verdict_in_theory(loop)
    lost, run = verdict != "stable", None
    # A plant that settles by itself needs no proof that it settles with help.
    if verdict == "stable" and forest.branches and (abs(loop.plant.a) >= 1 or loop.span is None):
        run = long_run(loop, forest, tolerance)
        verdict = "stable" if abs(loop.plant.a) < 1 or _within_reach(run) else "unsettled"
    if loop.plant.b == 0 and abs(loop.plant.a) >= 1:
        verdict, lost = "impossible", True

    sends = loop.link.schedule > 1
    if loop.span is not None:
        costs, average, error, send_rate, distortion = _over_steps(
            loop, forest, loop.span, tolerance
        )
        sends = repeated(sends, loop.span - 1)
    elif lost:
        costs, _, _, send_rate, distortion = _over_steps(loop, forest, GLIMPSE, 1.0)
        average, error = math.inf, 0.0
    else:
        costs, average, error, send_rate, distortion = _forever(
            loop, forest, run, tolerance, verdict == "stable"
        )
    if verdict == "stable" and error > tolerance * average:
        warn(
            f"the cost is known to {error / average:.2%} only, short of the {tolerance:.2%} asked "
            "for: it rests on rare events. A smaller tolerance allows more work."
        )
    if is_marginal(loop) and loop.coder.guard and forest.branches:
        warn(
            "this link is right on the limit, so it cannot win back what the guard's false alarms "
            "cost. The cost holds only with guard = false."
        )
    send_rate = min(max(round(send_rate, 13), 0.0), 1.0)
    if loop.link.send_rate is None:
        send_rate = float(sends.sum() / max(len(sends), 1))
    ideal, bound, by_step = ideal_of(loop, len(costs), send_rate)
    # Where the bound is met, neither rounding nor the error of the spent rate may put it above.
    doubt = 3 * error if verdict == "stable" and has_packet_bound(loop) else 0.0
    if math.isclose(bound, average, rel_tol=1e-9, abs_tol=doubt):
        bound = min(bound, average)
    average, error, agrees = at_least(bound, average, error)
    if verdict == "stable" and not (agrees or loop.span):
        verdict = "unsettled"
    squares = _mean_squares(loop, distortion) if average < math.inf else np.full(2, math.inf)
    figures = costs, average, error, ideal, bound, send_rate, verdict, by_step
    return Evaluation(*figures, **root_mean_squares(loop, squares))


@np.errstate(all="ignore")
def _mean_squares(loop: Loop, distortion: Floats) -> Floats:
    """Those of the output and the action: the costs under other weights, with the same gains."""
    one, cost = np.ones(len(loop.control.q)), step_costs if loop.span else long_run_cost
    weights = (loop.plant.c**2 * one, 0 * one), (0 * one, one)
    controls = (loop.control._replace(q=q, r=r) for q, r in weights)
    return np.array([cost(loop._replace(control=c), distortion).mean() for c in controls]).clip(0)


def _within_reach(run: LongRun) -> bool:
    """Whether the error has settled, at a level that the budget can find to the usual tolerance."""
    if not run.settled or not run.levels.any():
        return run.settled
    excess = standard_error(run.levels) / (TOLERANCE * mean(run.levels))
    return excess <= 1 or run.work * excess**1.5 <= _BUDGET / 2


def _steady(loop: Loop, distortion: float) -> float:
    return float(long_run_cost(loop, np.array(distortion)))


def _sharper(effort: Effort, work: float, costs: Floats, tolerance: float) -> Effort | None:
    """The effort for another round, if each tree's cost calls for one and the budget allows it."""
    error, allowed = standard_error(costs), tolerance * mean(costs)
    if not error > allowed:
        return None
    budget = _BUDGET * max(TOLERANCE / tolerance, 1.0) ** 2
    for sharper in (effort.sharpened(error / allowed), effort.sharpened(1.0)):
        if work * sharper.against(effort) <= budget:
            return sharper
    return None


def _over_steps(loop: Loop, forest: Forest, steps: int, tolerance: float) -> _Found:
    if loop.policy.planned:  # Its design has measured every branch already.
        costs = step_costs(loop, distortion := np.append(loop.plan.distortion, 0.0))
        return _Found(costs, mean(costs), 0.0, 0.0, distortion)
    # The last symbol changes no cost, unless the steps go on beyond those shown.
    grown = steps - 1 if steps == loop.span else steps
    effort: Effort | None = forest.first_effort(steps, moments=4.0)
    while effort is not None:
        distortion, sent, work = forest.grow(grown, effort)
        distortion = np.pad(distortion, ((0, 0), (0, steps - grown)))
        costs = np.array([step_costs(loop, tree) for tree in distortion])
        averages = (costs / steps).sum(axis=1)
        effort = _sharper(effort, work, averages, tolerance)
    costs = (costs / len(costs)).sum(axis=0)
    return _Found(
        costs,
        mean(costs),
        standard_error(averages),
        mean(sent),
        (distortion / len(distortion)).sum(axis=0),
    )


def _forever(
    loop: Loop, forest: Forest, run: LongRun | None, tolerance: float, refine: bool
) -> _Found:
    """The cost of each step until it settles, and the long-run figures."""
    plant = loop.plant
    if run is None:  # Nothing ever arrives, and the error is the whole state.
        steps = max(lifetime(plant.a), len(loop.filter.innovation)) if abs(plant.a) < 1 else GLIMPSE
        innovation = at_steps(loop.filter.innovation, 0, steps + 1)
        series = recurrence(innovation[0], np.full(steps, plant.a**2), innovation[1:])
        level = innovation[-1] / (1 - plant.a**2) if abs(plant.a) < 1 else series[-1]
        rate = mean(forest.grow(min(steps, 4096), Effort(1, 1.0)).sent[-loop.link.period :])
        return _Found(step_costs(loop, series), _steady(loop, level), 0.0, rate, np.array(level))

    while refine and run.settled:
        effort = _sharper(run.effort, run.work, long_run_cost(loop, run.levels), tolerance)
        if (
            effort is None
            and run.work < _CHEAP
            and standard_error(run.levels) > 1e-6 * run.levels[0]
        ):
            effort = run.effort.sharpened(2.0)
        if effort is None:
            break
        sharper = long_run(loop, forest, tolerance, run._replace(effort=effort))
        if not sharper.settled:
            break
        run = sharper
    series = (run.distortion / len(run.distortion)).sum(axis=0)
    if not np.isfinite(series).all():
        return _Found(step_costs(loop, series), math.inf, math.inf, run.send_rate, series)
    costs = long_run_cost(loop, run.levels)
    error = standard_error(costs)
    if run.settled:  # The closed loop may be slower to settle than the error is.
        missing = lifetime(plant.a - plant.b * loop.control.gain[0]) + loop.link.delay - len(series)
        tail = series[2 * run.window :] if run.levels.any() else np.zeros(1)
        series = np.append(series, repeated(tail, max(missing, 0)))
    else:
        error = max(error, _steady(loop, abs(run.drift)) - _steady(loop, 0.0))
    return _Found(step_costs(loop, series), mean(costs), error, run.send_rate, run.levels)
