"""By how much recorded runs cost more than an unlimited link would have on the same noise."""

import numpy as np

from fewbits.analysis.run_costs import costs_of, quadratic
from fewbits.base.jit import Floats
from fewbits.coders.runner import Record
from fewbits.model.loop import Loop


def excess_of(loop: Loop, record: Record, ending: bool) -> tuple[Floats, Floats]:
    """Each run's excess cost: at the step where it shows, and at the action that causes it."""
    a, b, _ = loop.plant._matrices
    states, inputs, _ = loop.plant._sizes
    runs, steps = record.symbols.shape
    x, u = record.states.reshape(runs, steps, states), record.actions.reshape(runs, steps, inputs)
    control, delay = loop.control_over(steps), min(loop.link.delay, steps)
    gain = control.gain.reshape(steps, inputs, states)

    # What an unlimited link would have let the controller expect of each state.
    known = np.empty(x.shape)
    known[:, 0] = loop.plant._first.mean
    known[:, delay:] = (x if loop.filter.direct else record.seen.reshape(x.shape))[
        :, : steps - delay
    ]
    for lag in range(delay):
        first = slice(lag + 1, min(lag + 2, delay))
        known[:, first] = (known[:, lag] @ a.T + u[:, lag] @ b.T + loop.plant._drift)[:, None]
        known[:, delay:] = (
            known[:, delay:] @ a.T + u[:, lag : lag + steps - delay] @ b.T + loop.plant._drift
        )
    miss = u - control.offset.reshape(steps, inputs) + np.einsum("tij,rtj->rti", gain, known)
    to_go = control.to_go.reshape(steps, states, states)
    weight = control.r.reshape(steps, inputs, inputs) + b.T @ np.roll(to_go, -1, axis=0) @ b
    by_action = quadratic(weight, miss, miss)

    # The ideal loop on the same noise differs from this one by what the misses lead to.
    gap, closed = np.zeros(x.shape), a - b @ gain
    for step in range(steps - 1):
        gap[:, step + 1] = gap[:, step] @ closed[step].T + miss[:, step] @ b.T
    ideal_x, ideal_u = x - gap, u - miss + np.einsum("tij,rtj->rti", gain, gap)
    by_step = costs_of(loop, record.states, record.actions)
    by_step -= costs_of(
        loop, ideal_x.reshape(record.states.shape), ideal_u.reshape(record.actions.shape)
    )
    if ending:  # What the misses would cost after the last step does not count.
        beyond = to_go[-1:] - control.q[-1].reshape(states, states)
        mean = np.asarray(control.state)
        by_action[:, -1:] = -quadratic(beyond, gap[:, -1:], x[:, -1:] + ideal_x[:, -1:] - 2 * mean)
    return by_step, by_action
