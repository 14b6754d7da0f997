"""What no coder can beat, and when none can hold the plant at all.

A symbol from L choices divides the entropy power of the error by at most L², and adding noise
adds at least the noise's entropy power. The mean squared error is never below the entropy power.
In the long run, the same holds with 2^H in place of L, where H is the symbols' mean entropy.
"""

import math
from dataclasses import dataclass

import numpy as np

from fewbits.analysis.costs import recurrence, step_costs
from fewbits.base.arrays import repeated
from fewbits.base.errors import FewbitsError
from fewbits.base.jit import Floats
from fewbits.base.results import Result
from fewbits.densities.laws import Law
from fewbits.model.link import Link
from fewbits.model.loop import Loop

#: A loop this near the data-rate limit is on it, but for rounding.
_ON_THE_LIMIT = 1e-14

#: What a scalar quantizer with an entropy coder loses against the best vector one.
_SPACE_FILLING = 2 * math.pi * math.e / 12


def _shrinkage(link: Link) -> Floats:
    """E[2^(-2R)] at each step of the link's period."""
    return np.asarray(link.loss + (1 - link.loss) / link._carried.astype(float) ** 2)


def _entropy(link: Link) -> float:
    """The most bits a step that an event trigger conveys on average, its timing included."""
    if link.send_rate is None:
        return math.inf
    levels = int(link._schedule.max())
    rate = min(link.send_rate, levels / (levels + 1))
    timing = -rate * math.log2(rate) - (1 - rate) * math.log2(1 - rate)
    return (1 - link.loss) * (timing + rate * math.log2(levels))


def capacity(link: Link) -> float:
    """The link's worth in bits a step: it can hold a plant only if log2 |a| is less."""
    return min(max(0.0, -float(np.log2(_shrinkage(link)).mean()) / 2), _entropy(link))


def margin(a: float, link: Link) -> float:
    """The bits a step that the link has to spare."""
    return capacity(link) - math.log2(abs(a)) if a else math.inf


def can_hold(a: float, link: Link) -> bool:
    """Whether the data-rate theorem leaves room for a coder that bounds the mean square."""
    return margin(a, link) > _ON_THE_LIMIT or abs(a) < 1


def is_marginal(loop: Loop) -> bool:
    """Whether a plant with no noise is right on the limit, where its error can stay bounded."""
    return loop.plant.noise is None and abs(margin(loop.plant.a, loop.link)) <= _ON_THE_LIMIT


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
    shrinkage, a = _shrinkage(loop.link), loop.plant.a
    if is_marginal(loop):
        return (
            float(least_distortion(loop, len(shrinkage)).mean())
            if _entropy(loop.link) == math.inf
            else 0.0
        )
    gathered = _least(loop, 0.0, np.append(shrinkage, 1.0))[-1]
    forgotten = -math.expm1(float(np.log(shrinkage * a * a).sum())) if a * a > 1e-200 else 1.0
    by_cells = float(_least(loop, gathered / forgotten, shrinkage).mean())
    rho = 4.0 ** -_entropy(loop.link)
    return max(by_cells, _entropy_power(loop.plant.noise) * rho / (1 - a * a * rho))


@dataclass(frozen=True, eq=False)
class Bounds(Result):
    """The cost of each step where the link's bits are an average, and packets vary in length."""

    lower: Floats
    """What no coder can beat, at a variable rate or a fixed one."""
    upper: Floats
    """What an entropy-coded dithered quantizer reaches. A fixed-rate coder can cost more."""


def variable_rate_bounds(loop: Loop, steps: int) -> Bounds:
    """See `Design.variable_rate_bounds`."""
    link, plant = loop.link, loop.plant
    if link.send_rate is not None:
        raise FewbitsError(
            "the variable-rate bounds are for a packet at every step. Leave link.send_rate out, "
            "or use evaluate().lower_bound."
        )
    dithered = np.minimum(_SPACE_FILLING / repeated(link._carried, steps) ** 2.0, 1.0)
    shrinkage = link.loss + (1 - link.loss) * dithered
    noise = np.full(steps, plant._spread**2)
    most = shrinkage * recurrence(plant._first.std**2, plant.a**2 * shrinkage, noise)
    return Bounds(step_costs(loop, least_distortion(loop, steps)), step_costs(loop, most))
