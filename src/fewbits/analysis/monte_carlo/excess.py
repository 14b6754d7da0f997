"""By how much recorded runs cost more than exact packets would have on the same noise."""

import numpy as np

from fewbits.analysis.monte_carlo.run_costs import costs_of, quadratic
from fewbits.base.arrays import Flags, Floats, Ints
from fewbits.coders.runner import Record
from fewbits.jit.interrupts import interrupt_safe
from fewbits.jit.marks import kernel
from fewbits.model.gaussian import moments
from fewbits.model.loop import Loop


def _applied(matrices: Floats, x: Floats) -> Floats:
    """Each run's and step's vector, times one matrix for all steps or one for each."""
    one = len(matrices) == 1
    return np.asarray(x @ matrices[0].T if one else np.einsum("tij,rtj->rti", matrices, x))


@kernel
def _propagate(matrices: Floats, choices: Ints, x: Floats) -> int:
    """Add to each step's x the one before, times the matrix of its choice; or nothing, for -1."""
    runs, steps, size = x.shape
    for run in range(runs):
        for step in range(1, steps):
            choice = choices[run % len(choices), step]
            if choice >= 0:
                for i in range(size):
                    for j in range(size):
                        x[run, step, i] += matrices[choice, i, j] * x[run, step - 1, j]
    return interrupt_safe(len(x))


def _pushes(loop: Loop, u: Floats) -> Floats:
    """The mean of each state, apart from what the state before it brings."""
    pushes = np.empty((*u.shape[:2], loop.plant.sizes[0]))
    pushes[:, 0] = loop.plant.first.mean
    pushes[:, 1:] = u[:, :-1] @ loop.plant.matrices[1].T + loop.plant.drift
    return pushes


def _filtered(loop: Loop, record: Record, x: Floats, u: Floats) -> Floats:
    """The estimates of a Kalman filter of the true plant, which has every reading and action."""
    if loop.filter.direct:
        return x
    if loop.matched:
        return record.seen.reshape(x.shape)
    (a, _, c), (states, _, outputs), (runs, steps, _) = (
        loop.plant.matrices,
        loop.plant.sizes,
        x.shape,
    )
    gains = loop.filter.gain.reshape(-1, states, outputs)[:steps]
    bias, pushes = moments(loop.plant.sensor_noise, outputs)[0], _pushes(loop, u)
    surprises = (x - pushes) @ c.T + record.sensor_noise.reshape(runs, -1, outputs) - bias
    seen, early = pushes + surprises @ gains[-1].T, slice(len(gains))
    seen[:, early] = pushes[:, early] + _applied(gains, surprises[:, early])
    _propagate(a - gains @ c @ a, np.minimum(np.arange(steps), len(gains) - 1)[None], seen)
    return np.asarray(seen)


def _known(loop: Loop, record: Record, x: Floats, u: Floats, arrived: Flags | None) -> Floats:
    """What exact packets would have let the controller expect of each state."""
    (a, b, _), steps = loop.plant.matrices, x.shape[1]
    seen = _filtered(loop, record, x, u)
    if arrived is not None:
        seen = np.where(arrived[..., None], seen, _pushes(loop, u))
        _propagate(np.array([a]), -arrived.astype(np.int64), seen)
    if not (delay := min(loop.link.delay, steps)):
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


def excess_of(
    loop: Loop, record: Record, listed: int, ending: bool, arrived: Flags | None
) -> tuple[Floats, Floats]:
    """Each run's excess cost: at the step where it shows, and at the action that causes it.

    The first is for the first `listed` steps. With `ending` those are all, and nothing follows.
    The exact packets come at the steps that have `arrived`, or with None, at every step.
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

    miss = (
        u - control.offset.reshape(-1, inputs) + _applied(gain, _known(loop, record, x, u, arrived))
    )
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
