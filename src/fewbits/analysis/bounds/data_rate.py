"""The data-rate theorem: when no coder can hold a plant at all."""

import math

import numpy as np

from fewbits.analysis.evaluation import Verdict
from fewbits.base.arrays import Floats
from fewbits.model.channel import Channel
from fewbits.model.excitation import excited_growth
from fewbits.model.linear_systems import ON_THE_CIRCLE
from fewbits.model.loop import Loop
from fewbits.model.system import System

#: A loop this near the data-rate limit is on it, but for rounding.
_ON_THE_LIMIT = 1e-14


def _bits_per_symbol(link: Channel, levels: Floats) -> Floats:
    """The most that a symbol from so many choices conveys: each of its bits, 1 - h(flip)."""
    bits = np.log2(levels)
    return np.asarray(np.minimum(bits, np.ceil(bits) * (1 - _binary_entropy(link.keys.flip))))


def _binary_entropy(chance: float) -> float:
    return -sum(p * math.log2(p) for p in (chance, 1 - chance) if p > 0)


def resolved(link: Channel) -> Floats:
    """2 to the capacity of each step of the link's period, if it is up: its cells, less flips."""
    cells = link.carried.astype(float)
    if not link.keys.flip:
        return cells
    silent = (link.send_rate is not None) * (cells > 1)  # No flip makes or breaks a silence.
    return np.asarray(np.exp2(_bits_per_symbol(link, cells - silent)) + silent)


def shrinkage(link: Channel, modes: int = 1) -> Floats:
    """E[2^(-2R / modes)] at each step of the link's period: the least share of a variance left."""
    return np.asarray(link.loss + (1 - link.loss) * resolved(link) ** (-2 / modes))


def entropy(link: Channel) -> float:
    """The most bits a step that an event trigger conveys on average, its timing included."""
    if link.send_rate is None:
        return math.inf
    bits = float(_bits_per_symbol(link, np.array(float(link.schedule.max()))))
    rate = min(link.send_rate, 1 / (1 + 2**-bits), 1 - 1e-15)
    return (1 - link.loss) * (_binary_entropy(rate) + rate * bits)


def capacity(link: Channel, modes: int = 1) -> float:
    """The link's worth in bits a step to this many modes. Losses hurt a few modes more."""
    by_cells = modes * link.losses.bits(resolved(link) ** (-2 / modes))
    return min(max(0.0, by_cells), entropy(link))


def tightest(plant: System, link: Channel) -> tuple[float, float, int]:
    """The bits that the fastest excited modes need, the link's worth to them, and their number."""
    growth = excited_growth(plant)
    modes = max(int((growth > 1 - ON_THE_CIRCLE).sum()), 1)
    needs = np.cumsum(np.log2(np.maximum(growth[:modes], 1e-300))).tolist()
    trials = [(need, capacity(link, count), count) for count, need in enumerate(needs, start=1)]
    return min(trials, key=lambda trial: trial[1] - trial[0])


def margin(plant: System, link: Channel) -> float:
    """The bits a step that the link has to spare."""
    need, worth, _ = tightest(plant, link)
    return worth - need


def can_hold(plant: System, link: Channel) -> bool:
    """Whether the theorem leaves room for a coder that bounds the mean square."""
    rounding = 0.0 if plant.scalar else ON_THE_CIRCLE
    decays = excited_growth(plant)[0] < 1 - rounding
    return bool(decays or margin(plant, link) > _ON_THE_LIMIT + rounding)


def is_marginal(loop: Loop) -> bool:
    """Whether a plant with no noise is right on the limit, where its error can stay bounded."""
    return not loop.driven and abs(margin(loop.plant, loop.link)) <= _ON_THE_LIMIT


def is_possible(loop: Loop) -> bool:
    """Whether the cost can stay bounded. On the very limit, only an exact sum can show that."""
    return can_hold(loop.plant, loop.link) or (loop.summable and is_marginal(loop))


def verdict_in_theory(loop: Loop) -> Verdict:
    """It is "stable" unless a theorem says that this policy, or every coder, loses the plant.

    The other two verdicts both mean here that the policy's long-run cost is unbounded.
    """
    if not is_possible(loop._replace(link=loop.link.stated)):
        return "impossible"
    return "stable" if is_possible(loop) and not loop.policy.doomed(loop) else "unsettled"
