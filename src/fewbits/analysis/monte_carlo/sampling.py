"""The expected cost from seeded runs, for loops whose tree of symbols cannot be summed.

Most of a run's cost is luck that any controller would share. Any loop costs what it would with
exact packets, which is known in closed form, plus the weighted squares by which its actions miss
those of that loop. Only that excess is sampled, and under random losses, by importance.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fewbits.analysis.bounds.data_rate import margin, tightest, verdict_in_theory
from fewbits.analysis.bounds.ideal import ideal_cost, ideal_of, ideal_steps
from fewbits.analysis.evaluation import GLIMPSE, Evaluation, Verdict, at_least
from fewbits.analysis.monte_carlo.excess import excess_of
from fewbits.analysis.monte_carlo.importance import Tilt, reweighted, tilt_for
from fewbits.analysis.monte_carlo.recording import recorded, step_work
from fewbits.analysis.monte_carlo.run_costs import costs_of, mean_squares, root_mean_squares
from fewbits.analysis.monte_carlo.time_outs import sending_steps, time_outs
from fewbits.analysis.outages import with_exact_packets
from fewbits.analysis.tree.settling import lifetime
from fewbits.base.arrays import Floats, repeated, standard_error
from fewbits.base.defaults import TOLERANCE
from fewbits.base.errors import FewbitsError, warn
from fewbits.base.parallel import Progress
from fewbits.coders.start import Start, start_of
from fewbits.model.excitation import excited_growth
from fewbits.model.integral import integral_of
from fewbits.model.linear_systems import ON_THE_CIRCLE
from fewbits.model.loop import Loop, assuming, solved_loop

#: The most work at the default tolerance, and in one batch, as `step_work` counts it.
_BUDGET, _BATCH = 1.5e7, 4e5

#: The share of that work that goes to short runs.
_PILOT = 0.05

#: The fewest runs from which a spread is taken, and the fewest and most steps of a transient.
_RUNS, _SHORTEST, _SLOW = 24, 60, 5000

#: The fewest runs under random losses, if a quarter of the work allows. Their costs are skewed.
_LOSSY_RUNS = 4 * _RUNS

#: Runs are made no longer than this for the sake of precision.
_LONGEST = 200_000

#: The steps in which `adapt` settles, and the packets in which a trigger's debt or savings do.
_LEARNING, _BORROWING = 500, 200

#: The time constants of integral action after which it has settled.
_INTEGRATING = 5

#: A cost counts as settled only if it is known to this share.
_RESOLUTION = 0.05


class _Runs(NamedTuple):
    """The means of each run after the transient."""

    weights: Floats
    excess: Floats
    drift: Floats
    """By how much the second half costs more than the first."""
    cost: Floats
    send_rate: Floats
    squares: Floats


class _Sample(NamedTuple):
    by_step: Floats
    """The excess over the ideal cost of each step."""
    costs: Floats
    """Each run's mean cost after the transient, as `reweighted` gives it."""
    drifts: Floats
    """By how much its second half cost more than its first."""
    send_rate: float
    squares: Floats
    """See `mean_squares`."""


def sampled(
    loop: Loop,
    ends: Start,
    tolerance: float,
    seed: int,
    progress: Progress | None,
) -> Evaluation:
    """See `Design.evaluate`."""
    verdict = verdict_in_theory(loop)
    if verdict == "stable" and (long := time_outs(loop, ends)) and long.share == 1:
        verdict = "unsettled"  # This sensor's clock sends too seldom, whatever the frames hold.
    lost = verdict != "stable"
    if loop.span is not None:
        found = _sample(loop, ends, 0, loop.span, tolerance, seed, progress)
        if verdict == "stable" and (loop.assumed or loop.plant.growth[0] > 1 - ON_THE_CIRCLE):
            verdict = _verdict_beyond(loop, ends, seed)
    elif lost:
        found = _sample(loop, ends, 0, GLIMPSE, 1.0, seed, progress)
    else:
        found, verdict = _long_run(loop, ends, tolerance, seed, progress)

    ideal, bound, by_step = ideal_of(loop, len(found.by_step), found.send_rate)
    ideals = by_step[1] if loop.span == loop.cost.horizon else ideal_steps(loop, len(found.by_step))
    with np.errstate(all="ignore"):
        costs, average = ideals + found.by_step, float(found.costs.mean())
        error = standard_error(found.costs)
        if loop.span is not None and 0 < costs.mean() < math.inf:
            costs *= average / costs.mean()  # Their mean is known better than they are.
    if loop.span is None and lost:
        average, error = math.inf, 0.0
    elif loop.span is None and _has_faded(loop, found):
        average, error, bound = ideal, 0.0, min(bound, ideal)  # Any more is its solver's rounding.
    average, error, agrees = at_least(bound, average, error)
    if verdict == "stable" and not (agrees or loop.span):
        verdict = "unsettled"
    if verdict == "stable" and error > tolerance * average:
        warn(
            f"the simulated cost is known to {error / average:.2%} only, short of the "
            f"{tolerance:.2%} asked for. A smaller tolerance allows more work."
        )
    figures = costs, average, error, ideal, bound, found.send_rate, verdict, by_step
    squares = found.squares if average < math.inf else np.full_like(found.squares, math.inf)
    return Evaluation(*figures, _simulated=True, **root_mean_squares(loop, squares * (average > 0)))


def _has_faded(loop: Loop, found: _Sample) -> bool:
    """Whether the excess of a plant without noise has died away."""
    excess = np.abs(found.by_step)
    return not loop.driven and bool(excess[-1] <= 1e-9 * excess.max() < math.inf)


def _verdict_beyond(loop: Loop, ends: Start, seed: int) -> Verdict:
    """The verdict on the long run of a loop that has a horizon or a trace."""
    if loop.cost.horizon is not None:
        weights = {name: getattr(loop.control, name)[0].tolist() for name in "qr"}
        try:
            cost = replace(loop.cost, horizon=None, **weights)
            steady = solved_loop(loop.plant, loop.link, cost, loop.coder, loop.policy)
            if loop.assumed:
                steady = assuming(steady, loop.assumed.plant.keys)
        except FewbitsError:  # These weights have no steady state.
            return "unsettled"
        loop = steady.foreseeing(loop.foresight)
        ends = start_of(loop)
    return _long_run(loop, ends, _RESOLUTION / 2, seed, None)[1]


def transient(loop: Loop) -> int:
    """The steps after which the loop, its filter and its coder have forgotten their start."""
    a, b, _ = loop.plant.matrices
    pole = np.abs(np.linalg.eigvals(a - b @ np.atleast_2d(loop.control.gain[0]))).max()
    forgetting = 10 * len(a) / max(margin(loop.plant, loop.link), 1e-3)
    steps = min(
        max(
            lifetime(pole) / 3,
            len((loop.assumed or loop).filter.innovation) / 3,
            forgetting,
            _SHORTEST,
        ),
        _SLOW,
    )
    # These move so slowly that a short run would show no drift.
    learning = _LEARNING * loop.coder.adapt
    if loop.coder.integral:
        paces = integral_of(loop.assumed or loop)
        learning = math.ceil(_INTEGRATING / min(paces.learning, paces.following))
    link = loop.link
    borrows = link.budget.rate < 1 if link.budget else len(a) > 1 and not link.one_way
    borrowing = _BORROWING / (link.send_rate or math.inf) * borrows
    slowest = min(max(learning, borrowing) * loop.driven, _LONGEST / 4)
    return math.ceil(max(steps, slowest)) + loop.link.delay


def _long_run(
    loop: Loop,
    ends: Start,
    tolerance: float,
    seed: int,
    progress: Progress | None,
) -> tuple[_Sample, Verdict]:
    """Short runs show the first steps. Further work goes into longer runs, not into more."""

    def runs(skip: int, kept: float, budget: float, listed: int) -> _Sample:
        steps = skip + 2 * loop.link.period * math.ceil(kept / 2 / loop.link.period)
        return _sample(loop, ends, skip, steps, tolerance, seed, progress, budget, listed)

    def is_drifting(found: _Sample) -> bool:
        allowed = 4 * standard_error(found.drifts) + tolerance * found.costs.mean()
        return not (_has_faded(loop, found) or abs(found.drifts.mean()) <= allowed)

    skip = max(transient(loop), len(loop.link.ages) // 4)
    with np.errstate(all="ignore"):
        found = first = runs(skip, 4 * skip, _PILOT, (2 if loop.driven else 6) * skip)
        shortfall = standard_error(first.costs) / (tolerance * first.costs.mean())
        if 1 < shortfall < math.inf and loop.driven:
            needed = len(first.costs) * 4 * skip * shortfall**2
            kept = min(needed, _budget(tolerance) / step_work(loop, ends[0]))
            kept /= _LOSSY_RUNS if loop.link.losses.random else _RUNS
            kept = max(min(kept, _LONGEST), 4 * skip)
            skip = max(skip, int(kept / 8))
            found = runs(skip, kept, 1.0, 1)
        if np.isfinite(found.costs).all() and is_drifting(found):
            found = runs(4 * skip, 8 * skip, 1.0, 1 if loop.driven else 12 * skip)
        known = standard_error(found.costs) <= _RESOLUTION * found.costs.mean() < math.inf
        settled = _has_faded(loop, found) or (known and not is_drifting(found))
    shown = found._replace(by_step=first.by_step) if loop.driven else found
    return shown, "stable" if settled else "unsettled"


def _budget(tolerance: float) -> float:
    return _BUDGET * max(TOLERANCE / tolerance, 1.0) ** 2


def _sample(
    loop: Loop,
    ends: Start,
    skip: int,
    steps: int,
    tolerance: float,
    seed: int,
    progress: Progress | None,
    share: float = 1.0,
    listed: int | None = None,
) -> _Sample:
    """Add batches of runs until the cost is known well enough, or a share of the budget is spent.

    Costs by step are kept for the first `listed` steps, or for all.
    """
    work, listed = steps * step_work(loop, ends[0]), min(listed or steps, steps)
    tilt = _tilt(loop, ends, steps) if loop.span or (skip and loop.driven) else None
    runs = max(min(int(_BATCH / work), 20_000), 4)
    if tilt:  # Its draws need an even number.
        runs -= runs % 2
    fewest = max(min(_LOSSY_RUNS, _budget(tolerance) / 4 / work), _RUNS) if tilt else _RUNS
    exact = ideal_cost(with_exact_packets(loop, loop.span) if tilt else loop)
    totals, batches = np.zeros(listed), list[_Runs]()
    while True:
        key = seed, steps, runs * len(batches)
        by_step, batch = _batch(loop, ends, tilt, (runs, steps), skip, listed, key)
        batches.append(batch)
        found = _Runs(*map(np.concatenate, zip(*batches, strict=True)))
        with np.errstate(all="ignore"):
            totals += by_step
            costs = exact + reweighted(found.excess, found.weights)
            costs[np.isnan(costs)] = np.inf
            shortfall = standard_error(costs) / (tolerance * costs.mean())
        # A one-way sensor's cells widen outwards, so its excess has a tail that a few runs would
        # miss without a sign. If that excess matters, it gets a quarter of the work at least.
        if tilt and loop.link.one_way and exact < (1 - tolerance) * costs.mean() < math.inf:
            fewest = max(fewest, _BUDGET * (TOLERANCE / tolerance) ** 2 / 4 / work)
        done, most = runs * len(batches), max(share * _budget(tolerance) / work, fewest)
        hopeless = done >= 4 * _RUNS and shortfall * tolerance > 0.5
        fading = skip and not loop.driven  # No share of a cost of zero can be reached.
        if done >= most or hopeless or fading or (done >= fewest and not shortfall > 1):
            break
        if progress:
            progress(done / min(most, max(done * np.nan_to_num(shortfall) ** 2, fewest)))

    weights = found.weights
    with np.errstate(all="ignore"):
        totals /= weights.sum()
        if tilt:
            totals += ideal_steps(with_exact_packets(loop, listed), listed)
            totals -= ideal_steps(loop, listed)
        totals[np.isnan(totals)] = np.inf
        # The squares have the heavy tail of the whole cost, whose mean is now known.
        luck = found.cost - costs.mean()
        squares = np.array([reweighted(each, weights, luck).mean() for each in found.squares.T])
    rate = float(np.average(found.send_rate, weights=weights))
    return _Sample(totals, costs, reweighted(found.drift, weights), rate, squares.clip(0))


def _tilt(loop: Loop, ends: Start, steps: int) -> Tilt | None:
    """How to draw the losses of runs of this length; None if they are not left to chance."""
    link = loop.link
    if not link.losses.random:
        return None
    growth, longest = float(excited_growth(loop.plant)[0]) ** 2, math.inf
    if (long := time_outs(loop, ends)) and long.negligible:
        longest = long.steps
    elif long:  # The outages that are drawn then last about a time-out.
        growth = max(growth, (1 - 1 / long.steps) / long.lasting)
    least = float(link.carried.max()) ** (-2 / tightest(loop.plant, link)[2])
    tilt = tilt_for(link.losses, growth, least, sending_steps(loop, ends, steps))
    tilt = tilt._replace(longest=longest)
    return tilt if 0 < tilt.mean_size < math.inf else None


@np.errstate(all="ignore")
def _batch(
    loop: Loop,
    ends: Start,
    tilt: Tilt | None,
    shape: tuple[int, int],
    skip: int,
    listed: int,
    seed: tuple[int, ...],
) -> tuple[Floats, _Runs]:
    """The weighted sum of some runs' excess at each of the first steps, and each run's means."""
    runs, steps = shape
    delivered, weights, arrived = None, np.ones(runs), None
    if tilt:
        delivered, weights = tilt.draw(np.random.default_rng(seed), runs)
        arrived = delivered & repeated(loop.link.carried > 1, steps)
    record = recorded(loop, ends, steps, runs, seed, None, None, delivered=delivered)
    by_step, by_action = excess_of(loop, record, listed, not skip, arrived)
    halves = np.array_split(by_action[:, skip:], 2, axis=1)
    early, late = (half.sum(axis=1) / (steps - skip) for half in halves)
    cost = costs_of(loop, record.states, record.actions)[:, skip:].mean(axis=1)
    squares = mean_squares(loop, record.states[:, skip:], record.actions[:, skip:])
    sent = record.symbols[:, skip : steps - (not skip)] >= 0
    rates = sent.sum(axis=1) / max(sent.shape[1], 1)
    found = _Runs(weights, early + late, 2 * (late - early), cost, rates, squares)
    return (weights[:, None] * by_step).sum(axis=0), found
