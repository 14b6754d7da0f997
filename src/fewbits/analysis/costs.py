"""From a scalar plant's estimation error to its cost, by the separation lemma.

The state is the estimate plus an uncorrelated error. So the cost is linear in the mean squared
errors, and the same formulas give the greedy cost, the ideal cost and the lower bound.
"""

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.jit.interrupts import interrupt_safe
from fewbits.jit.marks import kernel
from fewbits.model.kalman import at_steps
from fewbits.model.loop import Loop


@kernel
def recurrence(first: float, factors: Floats, inputs: Floats) -> Floats:
    """x[0] = first and x[t + 1] = factors[t] x[t] + inputs[t], as long as `inputs`."""
    x = np.empty(len(inputs))
    for t in range(len(x)):
        x[t] = first
        first = inputs[t] + (factors[t] * first if factors[t] != 0 else 0.0)
    return interrupt_safe(x)


def _weighted(weights: Floats, values: Floats) -> Floats:
    """A product in which a zero weight wins over an overflow."""
    return np.where(weights == 0, 0.0, weights * np.where(np.isnan(values), np.inf, values))


def _open_loop(loop: Loop, first: float, steps: int) -> Floats:
    """The variance of an error about which nothing is learnt."""
    return recurrence(first, np.full(steps, loop.plant.a**2), np.full(steps, loop.plant.spread**2))


def _delayed(loop: Loop, errors: Floats) -> Floats:
    """What mean squared errors have grown to when their symbols take effect."""
    growth = np.array(np.float64(loop.plant.a) ** (2 * loop.link.delay))
    return np.asarray(_weighted(errors, growth) + _open_loop(loop, 0.0, loop.link.delay + 1)[-1])


def step_costs(loop: Loop, distortion: Floats) -> Floats:
    """E[q x² + r u²] at each step, from the coder's mean squared error after each symbol."""
    plant, steps = loop.plant, len(distortion)
    gain, offset, q, r, _, _, state, action = loop.control_over(steps)
    pole = plant.a - plant.b * gain
    with np.errstate(over="ignore", invalid="ignore"):
        errors = _delayed(loop, distortion + at_steps(loop.filter.unseen, 0, steps))
        errors = np.append(_open_loop(loop, plant.first.std**2, loop.link.delay), errors)[:steps]
        mean = recurrence(plant.first.mean, pole, plant.b * offset + plant.drift)
        inputs = (plant.a**2 - pole**2) * errors + plant.spread**2
        variance = recurrence(plant.first.std**2, pole**2, inputs)
        effort = _weighted(gain**2, variance - errors) + (offset - gain * mean - action) ** 2
        return _weighted(q, variance + (mean - state) ** 2) + _weighted(r, effort)


def long_run_cost(loop: Loop, distortion: Floats) -> Floats:
    """The cost per step of a steady-state loop, from the coder's long-run mean squared error."""
    plant, (state, action) = loop.plant, loop.control[6:]
    gain, offset, q, r = (float(values[0]) for values in loop.control[:4])
    pole = plant.a - plant.b * gain
    mean = (plant.b * offset + plant.drift) / (1 - pole)
    with np.errstate(over="ignore", invalid="ignore"):
        error = _delayed(loop, distortion + loop.filter.unseen[-1])
        estimate = ((plant.a**2 - 1) * error + plant.spread**2) / ((1 - pole) * (1 + pole))
        effort = gain**2 * estimate + (offset - gain * mean - action) ** 2
        return np.asarray(
            _weighted(np.array(q), estimate + error + (mean - state) ** 2)
            + _weighted(np.array(r), effort)
        )
