"""The expected cost of a loop: computed over the tree of symbols, not simulated."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from fewbits.analysis import bounds
from fewbits.analysis.branches import Branches
from fewbits.analysis.costs import long_run_cost, recurrence, step_costs
from fewbits.analysis.forest import Effort, Forest, standard_error
from fewbits.analysis.settling import LongRun, long_run
from fewbits.base.arrays import repeated
from fewbits.base.errors import warn
from fewbits.base.jit import Floats
from fewbits.base.limits import MAX_STEPS
from fewbits.base.parallel import Progress
from fewbits.base.results import Result
from fewbits.model.loop import Loop
from fewbits.plots import loops as plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Verdict = Literal["stable", "impossible", "unsettled"]

TOLERANCE = 0.002

#: The most work for one round at the default tolerance. It grows as the tolerance shrinks.
_BUDGET = 6e7

#: While a round is less work than this, another digit is worth having unasked.
_CHEAP = 5e5

#: The steps shown of a cost that grows without bound.
_GLIMPSE = 16

#: A transient is over once this share of it is left.
_OVER = 1e-6


@dataclass(frozen=True, eq=False)
class Evaluation(Result):
    """The expected cost of a design's policy, without its guard."""

    step_costs: Floats
    """E[q x² + r u²] at each step of the horizon or the trace; with neither, until it settles."""
    average_cost: float
    """Their mean; with no horizon and no trace, the long-run cost per step."""
    cost_error: float
    """One standard error of `average_cost`; 0 where every branch was summed."""
    ideal_cost: float
    """The cost with an unlimited, lossless link."""
    lower_bound: float
    """What no coder on this link can beat."""
    send_rate: float
    """The share of the steps, the last excepted, on which a packet is sent."""
    verdict: Verdict
    """About the long run: the cost settles, no coder can hold the plant, or neither was shown."""
    _step_bounds: tuple[Floats, Floats] = field(repr=False)
    _branches: tuple[Branches, ...] = field(default=(), repr=False)

    @property
    def branches(self) -> tuple[Branches, ...]:
        """The branches at each of the steps that ``evaluate(branches=...)`` asked for."""
        return self._branches

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the cost of each step, over the lower bound and the cost with an unlimited link."""
        return plots.step_costs(ax, self.step_costs, *self._step_bounds)


class _Found(NamedTuple):
    costs: Floats
    average: float
    error: float
    send_rate: float


def evaluate(loop: Loop, tolerance: float, seed: int, progress: Progress | None) -> Evaluation:
    """See `Design.evaluate`."""
    forest = Forest(loop, np.random.SeedSequence(seed), progress)
    possible = bounds.can_hold(loop.plant.a, loop.link) or bounds.is_marginal(loop)
    verdict: Verdict = "stable" if possible else "impossible"
    run = None
    # A plant that settles by itself needs no proof that it settles with help.
    if verdict == "stable" and forest.branches and (abs(loop.plant.a) >= 1 or loop.span is None):
        run = long_run(loop, forest, tolerance)
        verdict = "stable" if abs(loop.plant.a) < 1 or _within_reach(run) else "unsettled"
    if loop.plant.b == 0 and abs(loop.plant.a) >= 1:
        verdict = "impossible"

    sends = loop.link._schedule > 1
    if loop.span is not None:
        costs, average, error, send_rate = _over_steps(loop, forest, loop.span, tolerance)
        sends = repeated(sends, loop.span - 1)
    elif verdict == "impossible":
        costs, _, _, send_rate = _over_steps(loop, forest, _GLIMPSE, 1.0)
        average, error = math.inf, 0.0
    else:
        costs, average, error, send_rate = _forever(
            loop, forest, run, tolerance, verdict == "stable"
        )
    ideals = step_costs(loop, np.zeros(len(costs)))
    least = step_costs(loop, bounds.least_distortion(loop, len(costs)))
    if loop.span is not None:
        ideal, bound = _mean(ideals), _mean(least)
    else:
        ideal, possible = _steady(loop, 0.0), verdict != "impossible"
        bound = _steady(loop, bounds.least_long_run_distortion(loop)) if possible else math.inf
    if verdict == "stable" and error > tolerance * average:
        warn(
            f"the cost is known to {error / average:.2%} only, short of the {tolerance:.2%} asked "
            "for: it rests on rare events. A smaller tolerance allows more work."
        )
    if loop.link.send_rate is None:
        send_rate = float(sends.sum() / max(len(sends), 1))
    # Where the bound is met exactly, rounding must not put it above the cost.
    bound = min(bound, average) if math.isclose(bound, average, rel_tol=1e-9) else bound
    return Evaluation(costs, average, error, ideal, bound, send_rate, verdict, (least, ideals))


def _within_reach(run: LongRun) -> bool:
    """Whether the error has settled, at a level that the budget can find to the usual tolerance."""
    if not run.settled or not run.levels.any():
        return run.settled
    excess = standard_error(run.levels) / (TOLERANCE * _mean(run.levels))
    return excess <= 1 or run.work * excess**1.5 <= _BUDGET / 2


def _mean(costs: Floats) -> float:
    return float((costs / len(costs)).sum())


def _steady(loop: Loop, distortion: float) -> float:
    return float(long_run_cost(loop, np.array(distortion)))


def _sharper(effort: Effort, work: float, costs: Floats, tolerance: float) -> Effort | None:
    """The effort for another round, if each tree's cost calls for one and the budget allows it."""
    error, allowed = standard_error(costs), tolerance * _mean(costs)
    if not error > allowed:
        return None
    budget = _BUDGET * max(TOLERANCE / tolerance, 1.0) ** 2
    for sharper in (effort.sharpened(error / allowed), effort.sharpened(1.0)):
        if work * sharper.against(effort) <= budget:
            return sharper
    return None


def _over_steps(loop: Loop, forest: Forest, steps: int, tolerance: float) -> _Found:
    if loop.coder.policy == "optimal":  # Its design has measured every branch already.
        costs = step_costs(loop, np.append(loop.plan.distortion, 0.0))
        return _Found(costs, _mean(costs), 0.0, 0.0)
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
    return _Found(costs, _mean(costs), standard_error(averages), _mean(sent))


def _forever(
    loop: Loop, forest: Forest, run: LongRun | None, tolerance: float, refine: bool
) -> _Found:
    """The cost of each step until it settles, and the long-run figures."""
    plant = loop.plant
    if run is None:  # Nothing ever arrives, and the error is the whole state.
        steps, noise = _lifetime(plant.a) if abs(plant.a) < 1 else _GLIMPSE, plant._spread**2
        series = recurrence(plant._first.std**2, np.full(steps, plant.a**2), np.full(steps, noise))
        level = noise / (1 - plant.a**2) if abs(plant.a) < 1 else series[0]
        rate = _mean(forest.grow(min(steps, 4096), Effort(1, 1.0)).sent[-loop.link._period :])
        return _Found(step_costs(loop, series), _steady(loop, level), 0.0, rate)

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
        return _Found(step_costs(loop, series), math.inf, math.inf, run.send_rate)
    costs = long_run_cost(loop, run.levels)
    error = standard_error(costs)
    if run.settled:  # The closed loop may be slower to settle than the error is.
        missing = _lifetime(plant.a - plant.b * loop.control.gain[0]) - len(series)
        tail = series[2 * run.window :] if run.levels.any() else np.zeros(1)
        series = np.append(series, repeated(tail, max(missing, 0)))
    else:
        error = max(error, _steady(loop, abs(run.drift)) - _steady(loop, 0.0))
    return _Found(step_costs(loop, series), _mean(costs), error, run.send_rate)


def _lifetime(pole: float) -> int:
    """The number of steps in which a transient with this pole is over."""
    rate = -math.log(max(abs(pole), 1e-3))
    return 2 + math.ceil(min(-math.log(_OVER) / max(rate, 1e-300), MAX_STEPS))
