"""The numbers of integral action. `coders/integral.py` says what the ends do with them."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.base.errors import FewbitsError
from fewbits.jit.linear import Value
from fewbits.model.excitation import root_of
from fewbits.model.gaussian import moments
from fewbits.model.kalman import covariances
from fewbits.model.loop import Loop
from fewbits.model.plant import Plant
from fewbits.model.riccati import stabilising
from fewbits.model.system import System

#: The share of what is unexplained that goes into the bias in a step, and into the load. Faster
#: ones settle sooner and add more noise: these add about 1% to the cost.
LEARNING, FOLLOWING = 0.003, 0.0035

#: Far from the truth, both go up to this many times as fast, but this many times slower than the
#: sensor's filter, the packets and the delay.
_HASTE, _SLOWER = 14.0, 3.0

#: In usual errors for each state: a trend that doubles the pace, and a lead that cannot go unseen.
_PLAIN, _SURE = 0.25, 3.2

#: In usual errors: the correction that is cut short, and the bias that handing over may cause.
_REACH, _HANDOVER = 2.5, 0.12

#: The packets, beyond the loop's own transient, in which an encoder that was not told gives itself
#: away.
_PATIENCE = 32

#: The time constant, in steps, that the sensor's filter is to have at most.
_FILTER_LAG = 8.0

#: A bias that a coder passes on at under the root of this share is learnt more slowly.
_DIM = 0.2

#: A direction that is this weak, beside the strongest, does not count.
_FAINT = 1e-8


class Integral(NamedTuple):
    """Matrices for a vector plant, and numbers for a scalar one."""

    meaning: Value
    """From a mean correction to the bias that causes it."""
    cancelling: Value
    """From a load to the action that takes away its offset."""
    whitening: Value
    """From an error to its size in usual errors."""
    showing: Value
    """From a bias to the mean correction that it causes, in usual errors."""
    passing: Value
    """From a bias that is not yet learnt to that which the coder's corrections show of it."""
    learning: float
    following: float
    haste: float
    plain: float
    """The trend that doubles the load's pace."""
    reach: float
    """The size beyond which a correction is cut short, so that a kick is not taken for a load."""
    alarm: float
    """What chance can add to the square of a sum of corrections in a step."""
    sure: float
    """A lead of this size would have surprised an encoder that was not told, and so is kept."""
    leak: float
    patience: int
    """The steps in which that would show; 0 if a new setpoint is to give no lead."""


def integral_of(loop: Loop) -> Integral:
    """The integral action that suits a loop."""
    (a, b, c), (states, inputs, _) = loop.plant.matrices, loop.plant.sizes
    gain, one = loop.control.gain[0].reshape(inputs, states), np.eye(states)
    # Only what is measured is sure. The rest of a correction is the coder's guess.
    measured = c if len(c) < states else one
    whitening = _whitening(measured @ loop.usual_error @ measured.T) @ measured
    count = max(int(np.linalg.matrix_rank(whitening)), 1)
    whitening = np.pad(whitening, ((0, states - len(whitening)), (0, 0)))

    # A bias shows in the corrections only through the sensor's filter. Of those that would show
    # alike, one at the input is the likeliest.
    seen = loop.filter.gain[-1].reshape(states, -1) @ c
    shows = seen @ np.linalg.inv(one - a @ (one - seen))
    pushes = b / np.maximum(np.linalg.norm(whitening @ shows @ b, axis=0), 1e-300)
    others = root_of(loop.usual_error + np.diag(np.diag(loop.usual_error)))
    prior = np.hstack([pushes, 0.03 * others / np.linalg.norm(whitening @ shows @ others, 2)])
    rate = (loop.link.send_rate or 1.0) * (loop.link.schedule > 1).mean() or 1.0
    lag = 1 / (1 - _radius(a @ (one - seen))) + 1 / rate + loop.link.delay
    fastest = 1 / (_SLOWER * lag)
    slowing = min(fastest / FOLLOWING, 1.0)
    meaning = prior @ np.linalg.pinv(whitening @ shows @ prior, _FAINT) @ whitening

    transient = lag + 1 / (1 - _radius(a - b @ gain))
    # At its limits, a told encoder and another expect the same, and cannot be told apart. A stable
    # plant that is driven so comes to no harm if the coder is surprised.
    tame = loop.plant.limited and loop.plant.growth[0] < 1

    def own(matrix: Floats) -> Value:
        return loop.plant.value(np.ascontiguousarray(matrix))

    return Integral(
        meaning=own(meaning),
        cancelling=own(_cancelling(loop)),
        whitening=own(whitening),
        showing=own(whitening @ shows),
        passing=own(one),
        learning=slowing * LEARNING,
        following=slowing * FOLLOWING,
        haste=float(min(fastest / (slowing * FOLLOWING), _HASTE)),
        plain=_PLAIN * count,
        reach=_REACH * count / math.sqrt(rate),
        alarm=(0.8 * count + 2.2 * math.sqrt(count)) ** 2,
        sure=_SURE * math.sqrt(count * lag),
        leak=slowing * LEARNING * _HANDOVER,
        patience=math.ceil(min(_PATIENCE / rate + 3 * transient, 30_000)) * (not tame),
    )


def through_a_coder(integral: Integral, a: Floats, gain: Floats) -> Integral:
    """The same for a vector coder whose mean correction is `gain` times its error, both whitened.

    With few bits, some directions are seldom sent, and a bias along them shows in others. Taken
    at face value there, it would be learnt with the wrong sign, and the load would drift.
    """
    whitening, one = np.asarray(integral.whitening), np.eye(len(a))
    back = np.linalg.inv(whitening)
    passed = gain @ np.linalg.pinv(one - whitening @ a @ back @ (one - gain))
    undone = (1 + _DIM) * np.linalg.solve(passed.T @ passed + _DIM * one, passed.T)
    meaning = integral.meaning @ back @ undone
    return integral._replace(
        meaning=np.ascontiguousarray(meaning @ whitening),
        passing=np.ascontiguousarray(meaning @ passed @ integral.showing),
    )


def wary(plant: Plant) -> Plant:
    """The plant that ends with integral action are made for."""
    return _expecting_loads(_started_anywhere(plant))


def _started_anywhere(plant: Plant) -> Plant:
    """A stable plant may start wherever its limits can take it: a heater starts cold.

    As a shock, that would pass for a load.
    """
    system = System.of(plant)
    (a, b, _), reach = system.matrices, np.subtract(*system.limits[::-1]) / 2
    if system.growth[0] >= 1 or not np.isfinite(reach).all():
        return plant
    (mean, cov), spread = (
        moments(system.first, len(a)),
        np.linalg.solve(np.eye(len(a)) - a, b * reach),
    )
    return replace(plant, initial={"mean": mean, "cov": cov + spread @ spread.T})


def _expecting_loads(plant: Plant) -> Plant:
    """The plant with as much more noise at its input as its sensor's filter needs to keep up.

    A filter that trusts the model would take a load for the sensor's noise, for far too long.
    """
    system = System.of(plant)
    if plant.sensor_noise is None:
        return plant
    (a, b, c), (_, noise, sensor) = system.matrices, covariances(system)
    pushes = b / np.maximum(np.linalg.norm(b / np.sqrt(np.diag(noise))[:, None], axis=0), 1e-300)

    def lag(more: float) -> float:
        prior = stabilising(a.T, c.T, noise + more * pushes @ pushes.T, sensor)
        if prior is None:
            return math.inf
        return 1 / (1 - _radius(a - a @ prior @ c.T @ np.linalg.solve(c @ prior @ c.T + sensor, c)))

    lags = {0.0: lag(0.0)}
    while min(lags.values()) > _FILTER_LAG and len(lags) < 40:
        lags[2.0 ** len(lags) / 8] = lag(2.0 ** len(lags) / 8)
    # A slow zero stays a pole of the filter, whatever the noise.
    enough = _FILTER_LAG if min(lags.values()) <= _FILTER_LAG else 1.5 * min(lags.values())
    if not (more := next(key for key, value in lags.items() if value <= enough)):
        return plant
    mean, cov = moments(plant.noise, len(a))
    return replace(
        plant, noise={"mean": mean, "cov": cov + more * pushes @ pushes.T}, initial=system.first
    )


def _whitening(cov: Floats) -> Floats:
    """The symmetric inverse root, in each state's own units. No direction counts as near exact."""
    units = np.sqrt(np.diag(cov))
    inverse = np.divide(1, units, np.zeros(len(cov)), where=units > 0)
    values, vectors = np.linalg.eigh(cov * inverse * inverse[:, None])
    return np.asarray(vectors / np.sqrt(np.maximum(values, 0.05)) @ vectors.T * inverse)


def _radius(matrix: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def _cancelling(loop: Loop) -> Floats:
    """Of what is to be held, as much is held as the inputs can, by the least action."""
    (a, b, c), (states, inputs, _) = loop.plant.matrices, loop.plant.sizes
    gain, q = loop.control.gain[0].reshape(inputs, states), np.atleast_2d(loop.control.q[0])
    # With more outputs than inputs, the weights of the cost say which matter most.
    held = c if len(c) <= inputs or not q.any() else root_of(q).T
    settled = held @ np.linalg.inv(np.eye(states) - a + b @ gain)
    moved = settled @ b
    if np.linalg.norm(moved) <= _FAINT * np.linalg.norm(settled) * np.linalg.norm(b):
        raise FewbitsError(
            "coder.integral cannot work here: no steady action moves the output. Leave it out."
        )
    sizes = np.maximum(np.linalg.norm(moved, axis=0), 1e-300)
    return np.asarray(np.linalg.pinv(moved / sizes, _FAINT) @ settled / sizes[:, None])
