"""The cost of a vector plant with an unlimited link."""

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.model.gaussian import moments
from fewbits.model.loop import Loop


def _noise(loop: Loop) -> Floats:
    return moments(loop.plant.noise, loop.plant.sizes[0])[1]


def _open_loop(loop: Loop, cov: Floats, steps: int) -> list[Floats]:
    """The covariance of an error about which nothing is learnt, at the start and at each step."""
    covs, a, noise = [cov], loop.plant.a, _noise(loop)
    for _ in range(steps):
        covs.append(a @ covs[-1] @ a.T + noise)
    return covs


@np.errstate(all="ignore")
def delay_matrix(loop: Loop) -> Floats:
    """What the delay does to an error."""
    return np.linalg.matrix_power(loop.plant.a, loop.link.delay)


def _cost(loop: Loop, index: int, mean: Floats, cov: Floats, error: Floats, last: bool) -> float:
    """The cost of a step at which the state has these moments, and the estimate this error."""
    gain, offset, q, r = (part[index] for part in loop.control[:4])
    x, u = mean - loop.control.state, offset - gain @ mean - loop.control.action
    effort = 0.0 if last else (r * (gain @ (cov - error) @ gain.T)).sum() + u @ r @ u
    return float((q * cov).sum() + x @ q @ x + effort)


def ideal_step_costs(loop: Loop, steps: int) -> Floats:
    """The cost of each step if the sensor's estimate arrives whole."""
    plant, delay, ahead, noise = loop.plant, loop.link.delay, delay_matrix(loop), _noise(loop)
    mean, cov, costs = plant.first.mean, plant.first.cov, np.empty(steps)
    with np.errstate(all="ignore"):
        gathered = _open_loop(loop, 0 * cov, delay)[-1]
        errors = _open_loop(loop, cov, delay)[:-1]
        errors += list(ahead @ loop.filter.unseen[:steps] @ ahead.T + gathered)
        for step in range(steps):
            index, error = step % len(loop.control.gain), errors[min(step, len(errors) - 1)]
            costs[step] = _cost(loop, index, mean, cov, error, step + 1 == loop.span)
            closed = plant.a - plant.b @ loop.control.gain[index]
            mean = closed @ mean + plant.b @ loop.control.offset[index] + plant.drift
            cov = closed @ (cov - error) @ closed.T + plant.a @ error @ plant.a.T + noise
    return np.where(np.isnan(costs), np.inf, costs)


def ideal_long_run_cost(loop: Loop) -> float:
    """Its limit."""
    plant, control = loop.plant, loop.control
    closed = plant.a - plant.b @ control.gain[0]
    mean = np.linalg.solve(np.eye(len(closed)) - closed, plant.b @ control.offset[0] + plant.drift)
    with np.errstate(all="ignore"):
        error = _open_loop(loop, loop.filter.unseen[-1], loop.link.delay)[-1]
        random = (control.to_go[0] * _noise(loop)).sum() + (control.penalty[0] * error).sum()
    return float(np.nan_to_num(random, nan=np.inf, posinf=np.inf)) + _cost(
        loop, 0, mean, 0 * closed, 0 * closed, False
    )
