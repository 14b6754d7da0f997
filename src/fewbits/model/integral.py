"""The numbers of integral action: the paces of the disturbance observer, and its thresholds.

`observer.py` derives the gains, and `coders/integral.py` says what the ends do with them.
"""

import math
from typing import NamedTuple

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.jit.linear import Value
from fewbits.model.loop import Loop
from fewbits.model.observer import (
    Observer,
    Response,
    excess_cost,
    filter_dynamics,
    ideal_response,
    lag_of,
    lqg_cost,
    observer_of,
    radius,
)

#: The share of what is unexplained that goes into the bias in a step, and into the load, at most.
#: On a scalar plant with a cheap action, these add about 1% to the cost.
LEARNING, FOLLOWING = 0.003, 0.0035

#: Where the observer's noise would add too much to the cost, its paces are lowered until it adds
#: this share of the LQG cost, but to no less than `_SLOWEST`.
_BUDGET, _SLOWEST = 0.04, 1e-5

#: Integral action may add 10% in all. A vector coder needs part of that to send more directions. A
#: scalar plant keeps the usual paces up to this share, which leaves room for the formula's error.
_SCALAR_CEILING = 0.085

#: A large load is followed at up to this pace, and with this gain margin by the small-gain theorem.
FASTEST, _GAIN_MARGIN = 14 * FOLLOWING, 3.0

#: The bias moves as many times faster as the noise seems larger, up to this.
MOST_HURRY = 3

# The thresholds below were chosen on scalar plants, and checked on the tests' random loops. Their
# unit is the usual error: √2 deviations of a correction.

#: For each load: the trend that doubles the pace, and the lead that cannot go unseen.
_PLAIN, _SURE = 0.25, 3.2

#: For each load, the correction that is clipped; and the bias that giving up a lead may cause.
_REACH, _HANDOVER = 2.5, 0.12

#: The packets, beyond the loop's own transient, in which an encoder that was not told of a setpoint
#: gives itself away.
_PATIENCE = 32


class Integral(NamedTuple):
    """Matrices for a vector plant, and numbers for a scalar one."""

    meaning: Value
    """The observer's gain, but for its pace: from a correction to its evidence of a bias."""
    cancelling: Value
    """The target calculation: from a load to the action that takes away its offset."""
    whitening: Value
    """From a correction to its size in usual errors."""
    showing: Value
    """From a bias to the mean correction that it causes, in usual errors."""
    passing: Value
    """From a bias that is not yet learnt to the mean evidence of it. Along directions that the
    corrections do not show, it lets the load follow the controller's own action."""
    learning: float
    """The pace of the bias."""
    following: float
    """The pace of the load."""
    haste: float
    """The most by which a large load multiplies its pace."""
    plain: float
    """The trend that doubles the load's pace."""
    reach: float
    """The size beyond which a correction is clipped, so that a kick is not taken for a load."""
    alarm: float
    """The threshold of the CUSUM test: what chance can add to its squared sum in a step."""
    sure: float
    """A lead of this size would have surprised an encoder that was not told, and so is kept."""
    leak: float
    """How much of a smaller lead is given up in a step."""
    patience: int
    """The steps for which the CUSUM test runs; 0 if a new setpoint is to give no lead."""


def integral_of(loop: Loop, response: Response | None = None) -> Integral:
    """The integral action for a loop whose coder has this response, or else an ideal one."""
    response = response or ideal_response(loop, loop.usual_error / 2)
    (a, b, _), observer = loop.plant.matrices, observer_of(loop, response)
    count, link = len(observer.rates), loop.link

    rate = (link.send_rate or 1.0) * (link.schedule > 1).mean() or 1.0
    turns = max(count / math.log2(max(link.schedule.max(), 2)), 1.0)  # Each load needs a bit.
    waiting = turns / rate + link.delay
    learning, following, haste = _paces(loop, response, observer, waiting)

    lag = lag_of(loop, response, observer.loads, waiting)
    poles = filter_dynamics(loop)[1], a - b @ loop.control.gain[0].reshape(b.T.shape)
    transient = waiting + sum(1 / (1 - radius(matrix)) for matrix in poles)
    # At its limits, a told encoder and another expect the same, and cannot be told apart. A stable
    # plant that is driven so comes to no harm if the coder is surprised.
    tame = loop.plant.limited and loop.plant.growth[0] < 1

    # One row for each detectable load, so that it does not depend on the observer's own basis.
    axes = (observer.sensing @ response.mean @ response.loads).T
    whitening = axes / np.linalg.norm(axes, axis=0) @ observer.sensing / math.sqrt(2)
    whitening = np.pad(whitening, ((0, len(a) - len(whitening)), (0, 0)))
    width = math.sqrt(count * len(axes))  # The mean size of a correction grows as this.

    def own(matrix: Floats) -> Value:
        return loop.plant.value(np.ascontiguousarray(matrix))

    return Integral(
        meaning=own(observer.loads @ observer.sensing),
        cancelling=own(observer.cancelling),
        whitening=own(whitening),
        showing=own(whitening @ response.mean),
        passing=own(observer.passing),
        learning=learning,
        following=following,
        haste=haste,
        plain=_PLAIN * math.sqrt(len(axes) * float(observer.rates @ observer.rates)),
        reach=_REACH * width / math.sqrt(rate),
        alarm=(0.8 * width + 2.2 * math.sqrt(count)) ** 2,
        sure=_SURE * math.sqrt(len(axes) * lag),
        leak=learning * _HANDOVER * float(observer.rates.sum()),
        patience=math.ceil(min(_PATIENCE / rate + 3 * transient, 30_000)) * (not tame),
    )


def _paces(
    loop: Loop, response: Response, observer: Observer, waiting: float
) -> tuple[float, float, float]:
    """`Integral.learning`, `following` and `haste`: as fast as stability and the budget allow."""
    # The bias closes its loop through the coder. The load does so through its own action too.
    answered = loop.plant.matrices[1] @ observer.cancelling @ observer.loads
    lags = [lag_of(loop, response, loads, waiting) for loads in (observer.loads, answered)]
    stable_bias, stable_load = 1 / (_GAIN_MARGIN * lags[0]), 1 / (_GAIN_MARGIN * max(lags))
    paces = LEARNING * min(stable_bias / FOLLOWING, 1.0), min(stable_load, FOLLOWING)

    def cost(paces: tuple[float, float]) -> float:
        return excess_cost(loop, response, observer, *paces)

    least = lqg_cost(loop)
    affordable = loop.plant.scalar and cost(paces) <= _SCALAR_CEILING * least
    budget = math.inf if affordable else _BUDGET * least
    while budget and cost(paces) > budget:
        slower = [(paces[0] * 0.8, paces[1]), (paces[0], paces[1] * 0.8)]
        best = min(slower, key=cost)
        if min(best) < _SLOWEST:
            break
        paces = best
    haste = min(stable_load, FASTEST) / paces[1]
    return min(paces[0], stable_bias / min(haste, MOST_HURRY)), paces[1], haste
