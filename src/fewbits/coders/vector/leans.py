"""The third moments of a vector error, and what they tell of its covariance after a cut.

The error is taken to be a normal part plus one exponential part for each recent cut. A lean is the
cube root of such a part's third moment, as a vector. The skew along any direction follows.

The variance of a skewed part depends on where it lies: far out in its tail it is also less
certain. To first order (Edgeworth), an error found z deviations along a direction has the further
covariance z Σ along × lean leanᵀ, where `along` is each lean's reach along that direction. A Kalman
update lacks this term. It grows overconfident in the directions that are not being cut, just when
the error is large, and an unstable plant turns that into a burst.
"""

import math

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.coders.vector.moments import TIE, WIDE_TIE, add_outer, dot
from fewbits.jit.marks import helper, leaf

#: The lean of an exponential law, in deviations. Its third moment is 2.
EXPONENTIAL = 2 ** (1 / 3)

#: A cut leaves each part at least this share of its variance. The first-order term overshoots on a
#: law's short side, and a belief that is too narrow costs far more than one that is too wide.
#: Chosen on 59 random unstable loops, and checked on others.
NARROWEST = 0.85


@helper
def take_along(leans: Floats, direction: Floats, deviation: float, spread: Floats) -> Floats:
    """How many deviations each lean reaches along a cut's direction. That part is taken from it."""
    alongs = np.empty(len(leans))
    for row in range(len(leans)):
        alongs[row] = dot(leans[row], direction) / deviation
        for index in range(len(spread)):
            leans[row, index] -= alongs[row] * spread[index]
    return alongs


@leaf
def skew_of(alongs: Floats) -> float:
    """The skew along a direction, from the reach of each lean along it."""
    skew = 0.0
    for along in alongs:
        skew += along * along * along
    return skew


@leaf
def condition(cov: Floats, leans: Floats, alongs: Floats, level: float) -> None:
    """Rescale each part in place, for an error found `level` deviations along a cut's direction.

    The covariance holds every part whole, so it stays positive definite.
    """
    for row in range(len(leans)):
        factor = max(1 + 2 * level * alongs[row] / EXPONENTIAL, NARROWEST)
        add_outer(cov, (factor - 1) / (EXPONENTIAL * EXPONENTIAL), leans[row])
        for index in range(len(cov)):
            leans[row, index] *= math.sqrt(factor)


@leaf
def _cost(weight: Floats, error: Floats) -> float:
    total = 0.0
    for row in range(len(error)):
        total += error[row] * dot(weight[row], error)
    return total


@leaf
def weakest(leans: Floats, weight: Floats, spread: Floats) -> int:
    """The lean that costs least. Those that are negligible beside a cut's `spread` are equal.

    The oldest may still be needed: a mode that grows slowly is cut seldom.
    """
    best, least, negligible = 0, math.inf, TIE * _cost(weight, spread)
    for row in range(len(leans)):
        cost = max(_cost(weight, leans[row]), negligible)
        if cost * (1 + WIDE_TIE) < least:
            best, least = row, cost
    return best


@leaf
def replace(leans: Floats, dropped: int, lean: float, spread: Floats) -> None:
    """Drop one row in place, and put `lean` times `spread` last."""
    for index in range(len(spread)):
        for row in range(dropped, len(leans) - 1):
            leans[row, index] = leans[row + 1, index]
        leans[-1, index] = lean * spread[index]
