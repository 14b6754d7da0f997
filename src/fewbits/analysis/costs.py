"""From the estimation error to the cost, by the separation lemma.

The state is the estimate plus an uncorrelated error. So the cost is linear in the mean squared
errors, and the same formulas give the greedy cost, the ideal cost and the lower bound.
"""

import numpy as np

from fewbits.base.jit import Floats, kernel
from fewbits.model.loop import Loop


@kernel
def recurrence(first: float, factors: Floats, inputs: Floats) -> Floats:
    """x[0] = first and x[t + 1] = factors[t] x[t] + inputs[t], as long as `inputs`."""
    x = np.empty(len(inputs))
    for t in range(len(x)):
        x[t] = first
        first = inputs[t] + (factors[t] * first if factors[t] != 0 else 0.0)
    return x


def _weighted(weights: Floats, values: Floats) -> Floats:
    """A product in which a zero weight wins over an overflow."""
    return np.where(weights == 0, 0.0, weights * np.where(np.isnan(values), np.inf, values))


def step_costs(loop: Loop, distortion: Floats) -> Floats:
    """E[q x² + r u²] at each step, from the mean squared error after each step's symbol."""
    plant = loop.plant
    gain, offset, q, r, _ = loop.control_over(len(distortion))
    pole = plant.a - plant.b * gain
    with np.errstate(over="ignore", invalid="ignore"):
        mean = recurrence(plant._first.mean, pole, plant.b * offset + plant._drift)
        inputs = (plant.a**2 - pole**2) * distortion + plant._spread**2
        variance = recurrence(plant._first.std**2, pole**2, inputs)
        action = _weighted(gain**2, variance - distortion) + (offset - gain * mean) ** 2
        return _weighted(q, variance + mean**2) + _weighted(r, action)


def long_run_cost(loop: Loop, distortion: Floats) -> Floats:
    """The cost per step of a steady-state loop, from its long-run mean squared error."""
    plant = loop.plant
    gain, offset, q, r, _ = (float(values[0]) for values in loop.control)
    pole = plant.a - plant.b * gain
    mean = (plant.b * offset + plant._drift) / (1 - pole)
    estimate = ((plant.a**2 - 1) * distortion + plant._spread**2) / ((1 - pole) * (1 + pole))
    action = gain**2 * estimate + (offset - gain * mean) ** 2
    return q * (estimate + distortion + mean**2) + r * action
