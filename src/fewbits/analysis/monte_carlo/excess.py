"""By how much recorded runs cost more than an unlimited link would have on the same noise."""

import numpy as np

from fewbits.analysis.monte_carlo.run_costs import costs_of, quadratic
from fewbits.base.arrays import Floats
from fewbits.coders.runner import Record
from fewbits.model.loop import Loop


def _applied(matrices: Floats, x: Floats) -> Floats:
    """Each run's and step's vector, times one matrix for all steps or one for each."""
    one = len(matrices) == 1
    return np.asarray(x @ matrices[0].T if one else np.einsum("tij,rtj->rti", matrices, x))


def _known(loop: Loop, record: Record, x: Floats, u: Floats) -> Floats:
    """What an unlimited link would have let the controller expect of each state."""
    (a, b, _), steps = loop.plant.matrices, x.shape[1]
    seen, delay = x if loop.filter.direct else record.seen.reshape(x.shape), loop.link.delay
    if not (delay := min(delay, steps)):
        return seen
    known = np.empty(x.shape)
    known[:, 0], known[:, delay:] = loop.plant.first.mean, seen[:, : steps - delay]
    for lag in range(delay):
        first = slice(lag + 1, min(lag + 2, delay))
        known[:, first] = (known[:, lag] @ a.T + u[:, lag] @ b.T + loop.plant.drift)[:, None]
        known[:, delay:] = (
            known[:, delay:] @ a.T + u[:, lag : lag + steps - delay] @ b.T + loop.plant.drift
        )
    return known


def excess_of(loop: Loop, record: Record, listed: int, ending: bool) -> tuple[Floats, Floats]:
    """Each run's excess cost: at the step where it shows, and at the action that causes it.

    The first is for the first `listed` steps. With `ending` those are all, and nothing follows.
    """
    a, b, _ = loop.plant.matrices
    states, inputs, _ = loop.plant.sizes
    runs, steps = record.symbols.shape
    x, u = record.states.reshape(runs, steps, states), record.actions.reshape(runs, steps, inputs)
    control = loop.control_over(steps) if ending else loop.control
    gain, to_go = (
        control.gain.reshape(-1, inputs, states),
        control.to_go.reshape(-1, states, states),
    )

    miss = u - control.offset.reshape(-1, inputs) + _applied(gain, _known(loop, record, x, u))
    weight = control.r.reshape(-1, inputs, inputs) + b.T @ np.roll(to_go, -1, axis=0) @ b
    by_action = quadratic(weight, miss, miss)

    # The ideal loop on the same noise differs from this one by what the misses lead to.
    x, u, miss = x[:, :listed], u[:, :listed], miss[:, :listed]
    gap, closed = np.zeros(x.shape), a - b @ gain
    for step in range(listed - 1):
        gap[:, step + 1] = gap[:, step] @ closed[step % len(gain)].T + miss[:, step] @ b.T
    ideal_x, ideal_u = x - gap, u - miss + _applied(gain, gap)
    real = record.states[:, :listed], record.actions[:, :listed]
    by_step = costs_of(loop, *real)
    by_step -= costs_of(loop, ideal_x.reshape(real[0].shape), ideal_u.reshape(real[1].shape))
    if ending:  # What the misses would cost after the last step does not count.
        beyond = to_go[-1:] - control.q[-1].reshape(states, states)
        mean = np.asarray(control.state)
        by_action[:, -1:] = -quadratic(beyond, gap[:, -1:], x[:, -1:] + ideal_x[:, -1:] - 2 * mean)
    return by_step, by_action
