"""The ideal cost of a vector plant, and a bound on what a link adds to it.

The bound lets the controller know the sensor's estimate of k steps ago. The news since then is
normal, and k steps' bits cannot describe it better than reverse water-filling does.
"""

import numpy as np

from fewbits.analysis.data_rate import entropy
from fewbits.base.arrays import repeated
from fewbits.base.jit import Floats
from fewbits.model.gaussian import moments
from fewbits.model.kalman import at_steps
from fewbits.model.loop import Loop

#: The k that the long-run bound tries.
_WINDOWS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)


def _noise(loop: Loop) -> Floats:
    return moments(loop.plant.noise, loop.plant._sizes[0])[1]


def _open_loop(loop: Loop, cov: Floats, steps: int) -> list[Floats]:
    """The covariance of an error about which nothing is learnt, at the start and at each step."""
    covs, a, noise = [cov], loop.plant.a, _noise(loop)
    for _ in range(steps):
        covs.append(a @ covs[-1] @ a.T + noise)
    return covs


def _ahead(loop: Loop) -> Floats:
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
    plant, delay, ahead, noise = loop.plant, loop.link.delay, _ahead(loop), _noise(loop)
    mean, cov, costs = plant._first.mean, plant._first.cov, np.empty(steps)
    with np.errstate(all="ignore"):
        gathered = _open_loop(loop, 0 * cov, delay)[-1]
        errors = _open_loop(loop, cov, delay)[:-1]
        errors += list(ahead @ loop.filter.unseen[:steps] @ ahead.T + gathered)
        for step in range(steps):
            index, error = step % len(loop.control.gain), errors[min(step, len(errors) - 1)]
            costs[step] = _cost(loop, index, mean, cov, error, step + 1 == loop.span)
            closed = plant.a - plant.b @ loop.control.gain[index]
            mean = closed @ mean + plant.b @ loop.control.offset[index] + plant._drift
            cov = closed @ (cov - error) @ closed.T + plant.a @ error @ plant.a.T + noise
    return np.where(np.isnan(costs), np.inf, costs)


def ideal_long_run_cost(loop: Loop) -> float:
    """Its limit."""
    plant, control = loop.plant, loop.control
    closed = plant.a - plant.b @ control.gain[0]
    mean = np.linalg.solve(np.eye(len(closed)) - closed, plant.b @ control.offset[0] + plant._drift)
    with np.errstate(all="ignore"):
        error = _open_loop(loop, loop.filter.unseen[-1], loop.link.delay)[-1]
        random = (control.to_go[0] * _noise(loop)).sum() + (control.penalty[0] * error).sum()
    return float(np.nan_to_num(random, nan=np.inf, posinf=np.inf)) + _cost(
        loop, 0, mean, 0 * closed, 0 * closed, False
    )


def _modes(penalty: Floats, cov: Floats) -> Floats:
    """The costs of the independent parts of a normal error, from the largest."""
    product = np.nan_to_num(penalty @ cov, posinf=1e300, neginf=-1e300)
    return np.sort(np.maximum(np.linalg.eigvals(product).real, 1e-300))[..., ::-1]


def _water_filled(modes: Floats, bits: Floats) -> Floats:
    """The least total cost that these bits can leave of these parts."""
    counts = np.arange(1, modes.shape[-1] + 1)
    levels = (np.cumsum(np.log2(modes), axis=-1) - 2 * bits[..., None]) / counts
    return np.asarray(np.minimum(modes, np.exp2(levels.max(axis=-1, keepdims=True))).sum(axis=-1))


def least_step_excess(loop: Loop, steps: int) -> Floats:
    """What each step's estimate must cost, booked at the step after its action."""
    link, ahead, count = loop.link, _ahead(loop), max(steps - loop.link.delay - 1, 0)
    # Steady gains and a steady filter repeat the last of the steps that differ.
    differ = count if loop.cost.horizon else min(count, len(loop.filter.news))
    with np.errstate(all="ignore"):
        penalty = (
            ahead.T @ repeated(loop.control.penalty, differ + link.delay)[link.delay :] @ ahead
        )
        modes = at_steps(_modes(penalty, at_steps(loop.filter.news, 0, differ)), 0, count)
    left = _water_filled(modes, np.log2(repeated(link._carried, count)))
    excess = link.loss * modes.sum(axis=-1) + (1 - link.loss) * left
    return np.append(np.zeros(steps - count), excess)


def least_long_run_excess(loop: Loop) -> float:
    """What the estimate must cost in the long run."""
    link, a, ahead, news = loop.link, loop.plant.a, _ahead(loop), loop.filter.news[-1]
    period = link._period
    sums = np.append(0.0, np.cumsum(np.log2(repeated(link._carried, period + _WINDOWS[-1]))))
    cov, arrivals, best = 0 * news, np.ones(1), 0.0
    for window in range(1, _WINDOWS[-1] + 1):
        with np.errstate(all="ignore"):
            cov = a @ cov @ a.T + news
            modes = _modes(ahead.T @ loop.control.penalty[0] @ ahead, cov)
        arrivals = np.convolve(arrivals, [link.loss, 1 - link.loss])
        if modes[0] > 1e8 * best > 0:  # Rounding in the largest part now hides the others.
            break
        if window in _WINDOWS:
            totals, counts = np.unique(
                (sums[window:] - sums[:-window])[:period].round(9), return_counts=True
            )
            bits = np.minimum.outer(totals, np.arange(window + 1) * np.log2(link._carried.max()))
            by_cells = float(counts @ _water_filled(modes, bits) @ arrivals / period)
            best = max(
                best, by_cells, float(_water_filled(modes, np.array(window * entropy(link))))
            )
    return float(best)
