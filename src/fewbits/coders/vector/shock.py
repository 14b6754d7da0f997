"""The guard of a vector plant: a second belief, that a shock has thrown the error far away.

The symbols would then only give the sign of the error along each direction, and from those signs
its bearing can be learnt. The better that bearing predicts the symbols, the higher the odds of a
shock. Where they fall below even, it starts afresh. While they are high, the first belief widens.
"""

import math
from typing import NamedTuple

from fewbits.base.arrays import Floats
from fewbits.coders.schemes import stored_as
from fewbits.coders.vector.moments import add_outer, carried, dot, spread_along
from fewbits.jit.linear import times
from fewbits.jit.marks import helper, leaf

#: The odds at which the guard asks: at first, and just after an escape. Each false alarm raises
#: them again by a factor.
ALARM, WARY, REASSURANCE = 200.0, 4.0, 1.5

#: The odds at which the second belief is given up.
DISMISSED = 0.8

#: The share of the symbols that would still be inner ones after a shock, if there are any.
INNER = 0.15

#: The guard asks only along a direction on which the bearing is this many deviations from zero.
SURE = 0.8

#: The first belief's edge, in deviations. An escape widens that belief as many times.
EDGE = 4.0

#: A cut under a certain shock adds this much to the first belief's variances, as shares of each,
#: summed over the states. Chosen on 59 random unstable loops, and checked on others.
WIDENING = 4.0


@stored_as("shock")
class Shock(NamedTuple):
    """The bearing of the error, up to a scale, and how far it is believed."""

    mean: Floats
    cov: Floats
    odds: float
    alarm: float


@leaf
def below(z: float) -> float:
    """Near the normal distribution function, with wider tails and no need of a library."""
    return 0.5 + 0.5 * z / math.sqrt(math.pi / 2 + z * z)


@leaf
def widening(odds: float, states: int) -> float:
    """The factor on the first belief's covariance at a cut, for these odds of a shock.

    An error of a few deviations can stay just within the edge, and grow with the belief for many
    steps. So the belief widens by the chance of a shock, which is about even at `ALARM`. The states
    share the widening, so that the bits to undo it do not grow with their number.
    """
    return 1 + WIDENING / states * (odds - 1) / (odds + ALARM)


@helper
def bearing(mean: Floats, cov: Floats, direction: Floats) -> tuple[float, Floats]:
    """How many deviations a shock lies along a direction, and its mean at one more."""
    deviation, spread = spread_along(cov, direction)
    return dot(mean, direction) / deviation, spread


@leaf
def learn(mean: Floats, cov: Floats, z: float, spread: Floats, side: float) -> None:
    """Cut the second belief in place to one side of zero. `z` and `spread` are its `bearing`."""
    z *= side
    shift = (math.sqrt(z * z + 8 / math.pi) - z) / 2 * math.sqrt(min(2 * below(-z), 1.0))
    for index in range(len(mean)):
        mean[index] += side * shift * spread[index]
    add_outer(cov, -shift * (shift + z), spread)


@helper
def later(shock: Shock, a: Floats, cov: Floats) -> Shock:
    """The second belief at the next step, at which the first has this covariance."""
    if shock.odds < DISMISSED:
        return Shock(0 * shock.mean, cov, 1.0, shock.alarm)
    mean, spread = times(a, shock.mean), carried(a, shock.cov)
    size = dot(mean, mean)
    for row in range(len(mean)):
        size += spread[row, row]
    mean /= math.sqrt(size)
    spread /= size
    return Shock(mean, spread, min(shock.odds, 2 * ALARM), shock.alarm)
