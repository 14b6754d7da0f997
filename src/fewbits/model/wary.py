"""The plant that ends with integral action are designed for."""

from dataclasses import replace

import numpy as np

from fewbits.model.control import optimal_control
from fewbits.model.cost import Cost
from fewbits.model.gaussian import moments
from fewbits.model.kalman import covariances
from fewbits.model.observer import radius, stationary_cov
from fewbits.model.plant import Plant
from fewbits.model.riccati import stabilising
from fewbits.model.system import System

#: The time constant, in steps, of a sensor's filter that lets the observer run near its fastest.
_FILTER_LAG = 8.0

#: The share of the LQG cost that a faster filter may add.
_BUDGET = 0.02

#: A filter this slow is sped up at any cost. Its model has next to no noise, as one fitted to a
#: calm log does, and the cost with no load says little about a real plant.
_TOO_SLOW = 4 * _FILTER_LAG


def wary(plant: Plant, cost: Cost) -> Plant:
    """The plant with a start anywhere within reach, and with a filter that keeps up with loads."""
    return _with_input_noise(_started_anywhere(plant), cost)


def _started_anywhere(plant: Plant) -> Plant:
    """A stable plant may start wherever its limits can take it: a heater starts cold.

    As a shock, that would pass for a load.
    """
    system = System.of(plant)
    (a, b, _), reach = system.matrices, np.subtract(*system.limits[::-1]) / 2
    if system.growth[0] >= 1 or not np.isfinite(reach).all():
        return plant
    mean, cov = moments(system.first, len(a))
    spread = np.linalg.solve(np.eye(len(a)) - a, b * reach)
    return replace(plant, initial={"mean": mean, "cov": cov + spread @ spread.T})


def _with_input_noise(plant: Plant, cost: Cost) -> Plant:
    """Loop transfer recovery: the sensor's filter is designed for more noise at the inputs.

    A filter that trusts the model takes a load for the sensor's noise for far too long. The added
    noise is doubled until the filter is fast enough, as far as its cost on the true plant allows.
    """
    if plant.sensor_noise is None:
        return plant
    system = System.of(plant)
    (a, b, c), (_, noise, sensor) = system.matrices, covariances(system)
    control, units = optimal_control(system, cost), np.sqrt(np.diag(noise))
    pushes = b / np.maximum(np.linalg.norm(b / units[:, None], axis=0), 1e-300)

    def tried(more: float) -> tuple[float, float]:
        """The time constant of the filter for this much more noise, and its true LQG cost."""
        prior = stabilising(a.T, c.T, noise + more * pushes @ pushes.T, sensor)
        if prior is None:
            return np.inf, np.inf
        gain = np.linalg.solve(c @ prior @ c.T + sensor, c @ prior).T
        kept = np.eye(len(a)) - gain @ c
        fresh = kept @ noise @ kept.T + gain @ sensor @ gain.T
        error = stationary_cov(kept @ a, fresh)
        total = np.sum(control.to_go[0] * noise) + np.sum(control.penalty[0] * error)
        return 1 / (1 - radius(kept @ a)), float(total)

    tries = {0.0: tried(0.0)}
    while min(tries.values())[0] > _FILTER_LAG and len(tries) < 40:
        more = 2.0 ** len(tries) / 8
        tries[more] = tried(more)
    # A slow zero stays a pole of the filter, whatever the noise.
    (slowest, least), fastest = tries[0.0], min(tries.values())[0]
    needed = slowest > _TOO_SLOW and fastest <= _FILTER_LAG
    ceiling = np.inf if needed else (1 + _BUDGET) * least
    lags = {more: lag for more, (lag, total) in tries.items() if not more or total <= ceiling}
    enough = _FILTER_LAG if min(lags.values()) <= _FILTER_LAG else 1.5 * min(lags.values())
    if not (more := next(key for key, lag in lags.items() if lag <= enough)):
        return plant
    mean, cov = moments(plant.noise, len(a))
    return replace(
        plant, noise={"mean": mean, "cov": cov + more * pushes @ pushes.T}, initial=system.first
    )
