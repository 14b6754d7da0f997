"""A quick, seeded cost by which to compare plants or designs."""

import numpy as np

from fewbits.analysis.monte_carlo.recording import recorded, step_work
from fewbits.analysis.monte_carlo.run_costs import costs_of
from fewbits.analysis.monte_carlo.sampling import transient
from fewbits.coders.start import Start
from fewbits.model.loop import Loop

#: The steps of all runs together; and the most work on them, as `step_work` counts it.
_STEPS, _WORK = 100_000, 6e5

#: The fewest runs, and the fewest steps that count in each.
_RUNS, _KEPT = 4, 1500

#: A step counts for this much at most, so that a plant that is lost later ranks above one sooner.
_LOST = 1e100


def trial_cost(loop: Loop, ends: Start, seed: int = 0, effort: float = 1.0) -> float:
    """The mean cost after the transient. Loops of one size meet the same noise."""
    skip = 0 if loop.span else min(transient(loop.assumed or loop), 2 * _KEPT)
    steps = loop.span or skip + _KEPT
    runs = max(int(effort * min(_STEPS, _WORK / step_work(loop, ends[0])) / steps), _RUNS)
    record = recorded(loop, ends, steps, runs, (seed,), None, None, rounded=True)
    return float(np.minimum(costs_of(loop, record.states, record.actions), _LOST)[:, skip:].mean())
