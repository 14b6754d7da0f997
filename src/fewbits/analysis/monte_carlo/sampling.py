"""The expected cost from seeded runs, for loops whose tree of symbols cannot be summed.

Most of a run's cost is luck that any controller would share. Any loop costs the ideal one's cost,
which is known exactly, plus the weighted squares by which its actions miss the ideal ones. Only
that excess is sampled.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fewbits.analysis.bounds.data_rate import margin, verdict_in_theory
from fewbits.analysis.bounds.ideal import ideal_cost, ideal_of, ideal_steps
from fewbits.analysis.evaluation import GLIMPSE, Evaluation, Verdict
from fewbits.analysis.monte_carlo.excess import excess_of
from fewbits.analysis.monte_carlo.recording import recorded, step_work
from fewbits.analysis.monte_carlo.run_costs import costs_of, mean_squares, root_mean_squares
from fewbits.analysis.tree.settling import lifetime
from fewbits.base.arrays import Floats, standard_error
from fewbits.base.defaults import TOLERANCE
from fewbits.base.errors import FewbitsError, warn
from fewbits.base.parallel import Progress
from fewbits.coders.start import Start, start_of
from fewbits.model.integral import integral_of
from fewbits.model.linear_systems import ON_THE_CIRCLE
from fewbits.model.loop import Loop, assuming, solved_loop

#: The most work at the default tolerance, and in one batch, as `step_work` counts it.
_BUDGET, _BATCH = 1.5e7, 4e5

#: The share of that work that goes to short runs.
_PILOT = 0.05

#: The fewest runs from which a spread is taken, and the fewest and most steps of a transient.
_RUNS, _SHORTEST, _SLOW = 24, 60, 5000

#: Runs are made no longer than this for the sake of precision.
_LONGEST = 200_000

#: The steps in which `adapt` settles, and the packets in which a trigger's debt or savings do.
_LEARNING, _BORROWING = 500, 200

#: The time constants of integral action after which it has settled.
_INTEGRATING = 5

#: A cost counts as settled only if it is known to this share.
_RESOLUTION = 0.05


class _Sample(NamedTuple):
    by_step: Floats
    """The excess over the ideal cost of each step."""
    costs: Floats
    """Each run's mean cost after the transient: the ideal, and that run's excess."""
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
        average, error = ideal, 0.0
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
        learning = math.ceil(_INTEGRATING / integral_of(loop.assumed or loop).learning)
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
            kept = min(needed, _budget(tolerance) / step_work(loop, ends[0])) / _RUNS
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
    runs = max(min(int(_BATCH / work), 20_000), 4)
    most = max(share * _budget(tolerance) / work, _RUNS)
    ideal = ideal_cost(loop)
    totals, rows, packets = np.zeros(listed), np.empty((2, 0)), 0.0
    squares = np.zeros(sum(loop.plant.sizes[1:]))
    while True:
        record = recorded(loop, ends, steps, runs, (seed, steps, rows.shape[1]), None, None)
        with np.errstate(all="ignore"):
            if loop.matched or loop.filter.direct:
                by_step, by_action = excess_of(loop, record, listed, not skip)
            else:  # What an unlimited link would have known of this plant is not on record.
                costs = costs_of(loop, record.states, record.actions)
                by_step, by_action = costs[:, :listed] - ideal_steps(loop, listed), costs - ideal
            totals += by_step.sum(axis=0)
            squares += runs * mean_squares(loop, record.states[:, skip:], record.actions[:, skip:])
            early, late = (
                half.sum(axis=1) / (steps - skip)
                for half in np.array_split(by_action[:, skip:], 2, axis=1)
            )
            rows = np.hstack([rows, [ideal + early + late, 2 * (late - early)]])
            rows[0, np.isnan(rows[0])] = np.inf
            shortfall = standard_error(rows[0]) / (tolerance * rows[0].mean())
        sent = record.symbols[:, skip : steps - (not skip)] >= 0
        packets, done = packets + sent.sum() / max(sent.shape[1], 1), rows.shape[1]
        hopeless = done >= 4 * _RUNS and shortfall * tolerance > 0.5
        fading = skip and not loop.driven  # No share of a cost of zero can be reached.
        if done >= most or hopeless or fading or (done >= _RUNS and not shortfall > 1):
            totals[np.isnan(totals)] = np.inf
            return _Sample(totals / done, rows[0], rows[1], float(packets / done), squares / done)
        if progress:
            progress(done / min(most, max(done * np.nan_to_num(shortfall) ** 2, _RUNS)))
