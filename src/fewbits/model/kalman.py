"""The Kalman filter at the sensor.

Its estimate z moves as the plant does, z' = a z + b u + innovation, with white innovation. So the
coder sends z as if it were a fully measured state, and the filter's own error adds to the cost.
"""

from typing import Any, NamedTuple

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.base.errors import FewbitsError
from fewbits.model.gaussian import moments
from fewbits.model.linear_systems import unreached_pole
from fewbits.model.riccati import stabilising
from fewbits.model.system import System

#: The filter is in its steady state once its gain and its covariances are this near to it.
_STEADY = 1e-11

#: A filter that takes longer than this many steps, or numbers, jumps to the steady state there.
_MOST_STEPS, _MOST_ENTRIES = 20_000, 2_000_000

#: The share of a variance that stands in for none, so that a vector filter trusts nothing blindly.
_FLOOR = 1e-13


class Filter(NamedTuple):
    """The first three have an entry a step, as in `Control`. The last entry then holds for ever."""

    gain: Floats
    """The update gain, which python-control's `dlqe` gives multiplied by a."""
    innovation: Floats
    """The covariance of what a step adds to the estimate."""
    unseen: Floats
    """The covariance of the state about the estimate."""
    direct: bool
    """Whether each measurement gives the state itself."""


def at_steps(values: Floats, first: int, stop: int) -> Floats:
    """A part of the filter at these steps, counted from 0."""
    return values[np.minimum(np.arange(first, stop), len(values) - 1)]


def covariances(plant: System) -> tuple[Floats, Floats, Floats]:
    """Those of the first state, the noise and the sensor, as the filter takes them."""
    states, _, outputs = plant.sizes
    first, noise = moments(plant.first, states)[1], moments(plant.noise, states)[1]
    sensor = moments(plant.sensor_noise, outputs)[1]
    if plant.scalar:
        return first, noise, sensor
    usual = np.diag(noise if plant.noise else first)
    floor = np.diag(_FLOOR * np.where(usual > 0, usual, usual[usual > 0].min()))
    c = plant.matrices[2]
    return first + floor, noise + floor, sensor + np.diag(np.diag(c @ floor @ c.T) + 1e-300)


def kalman_filter(plant: System) -> Filter:
    """The filter from the first step to its steady state."""
    (a, _, c), (states, _, _) = plant.matrices, plant.sizes
    if plant.scalar and plant.c == 0:
        raise FewbitsError("plant.c = 0: the output does not show the state. Give a nonzero c.")
    if not plant.scalar and (pole := unreached_pole(a.T, c.T)):
        raise FewbitsError(
            f"the plant is not detectable: the output does not show its pole at {pole}, which "
            "does not decay by itself. Check plant.c, or add a sensor that sees it."
        )
    direct = plant.sensor_noise is None and np.linalg.matrix_rank(c) == states
    if direct:
        laws = (plant.first, plant.noise)
        steps: list[tuple[Any, Any, Any]] = [
            (np.linalg.pinv(c), moments(law, states)[1], 0 * a) for law in laws
        ]
    else:
        steps = _steps(a, c, *covariances(plant))
    gain, innovation, unseen = (
        np.ravel(part) if plant.scalar else np.array(part) for part in zip(*steps, strict=True)
    )
    return Filter(gain, innovation, unseen, bool(direct))


def _steps(
    a: Floats, c: Floats, prior: Floats, noise: Floats, sensor: Floats
) -> list[tuple[Floats, Floats, Floats]]:
    def updated(prior: Floats) -> tuple[Any, Floats, Floats]:
        gain = np.linalg.solve(c @ prior @ c.T + sensor, c @ prior).T
        kept, innovation = np.eye(len(a)) - gain @ c, gain @ c @ prior
        return gain, (innovation + innovation.T) / 2, kept @ prior @ kept.T + gain @ sensor @ gain.T

    if a.size == c.size == 1:
        blur = sensor / c**2
        slope = (a * a - 1) * blur + noise
        root = np.hypot(slope, 2 * np.sqrt(noise) * np.sqrt(blur))
        steady = (slope + root) / 2 if slope >= 0 else 2 * noise * blur / (root - slope)
    elif (steady := stabilising(a.T, c.T, noise, sensor)) is None:
        raise FewbitsError(
            "the Kalman filter has no steady state: a mode on the unit circle gets no noise, or "
            "is barely seen. Give every state some plant.noise."
        )
    steps, units = [updated(prior)], np.sqrt(np.diag(steady) + 1e-14 * np.diag(prior))
    while len(steps) < min(_MOST_STEPS, _MOST_ENTRIES // a.size):
        before, prior = prior, a @ steps[-1][2] @ a.T + noise
        gaps = np.minimum(np.abs(prior - steady), 1e3 * np.abs(prior - before))
        if (gaps <= _STEADY * np.outer(units, units)).all():
            break
        steps.append(updated(prior))
    return [*steps, updated(steady)]
