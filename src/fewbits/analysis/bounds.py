"""What no coder can beat, and when none can hold the plant at all.

A symbol from L choices divides the entropy power of the error by at most L², and adding noise
adds at least the noise's entropy power. The mean squared error is never below the entropy power.
"""

import math

import numpy as np

from fewbits.analysis.costs import recurrence
from fewbits.base.arrays import repeated
from fewbits.base.jit import Floats
from fewbits.densities.laws import Law
from fewbits.model.link import Link
from fewbits.model.loop import Loop

#: A loop this near the data-rate limit is on it, but for rounding.
_ON_THE_LIMIT = 1e-14


def _shrinkage(link: Link) -> Floats:
    """E[2^(-2R)] at each step of the link's period."""
    return np.asarray(link.loss + (1 - link.loss) / link._carried.astype(float) ** 2)


def capacity(link: Link) -> float:
    """The link's worth in bits a step: it can hold a plant only if log2 |a| is less."""
    return max(0.0, -float(np.log2(_shrinkage(link)).mean()) / 2)


def margin(a: float, link: Link) -> float:
    """The bits a step that the link has to spare."""
    return capacity(link) - math.log2(abs(a)) if a else math.inf


def can_hold(a: float, link: Link) -> bool:
    """Whether the data-rate theorem leaves room for a coder that bounds the mean square."""
    return margin(a, link) > _ON_THE_LIMIT or abs(a) < 1


def _entropy_power(law: Law | None) -> float:
    return law.shape.entropy_power * law.std**2 if law else 0.0


def _least(loop: Loop, first: float, shrinkage: Floats) -> Floats:
    noise = np.full(len(shrinkage), _entropy_power(loop.plant.noise))
    return shrinkage * recurrence(first, loop.plant.a**2 * shrinkage, noise)


def least_distortion(loop: Loop, steps: int) -> Floats:
    """A bound on the mean squared error after each step's symbol."""
    return _least(loop, _entropy_power(loop.plant._first), repeated(_shrinkage(loop.link), steps))


def least_long_run_distortion(loop: Loop) -> float:
    """A bound on its mean in the long run, for a link that can hold the plant."""
    shrinkage = _shrinkage(loop.link)
    gathered = _least(loop, 0.0, np.append(shrinkage, 1.0))[-1]
    forgotten = -math.expm1(-2 * math.log(2) * margin(loop.plant.a, loop.link) * len(shrinkage))
    return float(_least(loop, gathered / forgotten, shrinkage).mean())
