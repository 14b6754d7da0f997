"""Two baselines: a static uniform quantizer of the error, and Yüksel's zooming one.

The zooming quantizer keeps its last symbol for "out of range". It widens its range on that symbol,
and narrows it on any other, down to a floor. With two symbols it so has one cell, and can tell the
controller nothing. The belief of both is their range alone.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from fewbits.base.arrays import repeated
from fewbits.base.jit import Floats, Ints, inlined, kernel
from fewbits.coders.symbols import FROM_ERROR, NO_SYMBOL
from fewbits.model.loop import Loop

#: Settings are compared on this many runs of this many steps.
_RUNS, _STEPS = 20, 2000

#: A squared error counts for this many variances of the noise at most, so that a setting that
#: diverges later still ranks above one that diverges sooner.
_LOST = 1e12

#: The ranges that are tried, in deviations of the noise.
_RANGES = 2.0 ** np.arange(-2, 12, 0.25)


class Rules(NamedTuple):
    """The factors on the range after a symbol inside it, one outside, and none."""

    zooming: bool
    inside: float
    outside: float
    idle: float
    floor: float


@inlined
def exchange(
    rules: Rules, belief: float, levels: int, symbol: int, error: float, news: float
) -> tuple[int, float, float, float]:
    """See `step.exchange`."""
    cells, correction, factor = levels - rules.zooming, 0.0, rules.idle
    if levels == 1:
        symbol = NO_SYMBOL
    elif symbol == FROM_ERROR:
        place = (error / belief + 1) * cells / 2
        symbol = int(place) if 0 < place < cells else cells - 1 if place > 0 else 0
        symbol = cells if rules.zooming and not abs(error) <= belief else symbol
    if levels > 1:
        correction = belief * ((2 * symbol + 1) / cells - 1) * (symbol < cells)
        factor = rules.inside if symbol < cells else rules.outside
    return symbol, correction, min(max(factor * belief, rules.floor), 1e200), 0.0


@kernel
def _distortion(rules: Rules, a: float, noise: Floats, levels: Ints) -> float:
    total = 0.0
    for run in range(len(noise)):
        error, reach = 0.0, rules.floor
        for t in range(noise.shape[1]):
            error = min(max(a * error + noise[run, t], -1e100), 1e100)
            _, correction, reach, _ = exchange(rules, reach, levels[run, t], FROM_ERROR, error, 0.0)
            error -= correction
            total += min(error * error, _LOST)
    return total


def tuned(loop: Loop) -> tuple[Rules, float]:
    """The best setting in a seeded trial on the loop's own noise and link, and its first range."""
    plant, link, rng = loop.plant, loop.link, np.random.default_rng(0)
    noise = (plant.noise or plant._first).shape.draw(rng, _RUNS * _STEPS).reshape(_RUNS, -1)
    levels = repeated(link._carried, noise.size).reshape(noise.shape)
    levels[rng.random(noise.shape) < link.loss] = 1
    growth, zooming = max(abs(plant.a), 1.0), loop.coder.policy == "zoom"
    if zooming:
        fastest = min(abs(plant.a) / max(link._schedule.max() - 1, 1), 1.0)
        insides = fastest + (1 - fastest) * np.array([0.05, 0.2, 0.4, 0.6, 0.8, 0.95])
        grid = itertools.product(
            insides.tolist(), (1.1, 1.3, 1.7, 2.5, 4), _RANGES[4:28:2].tolist()
        )
        settings = [
            Rules(True, inside, growth * outside, growth, floor) for inside, outside, floor in grid
        ]
    else:
        settings = [Rules(False, 1.0, 1.0, 1.0, reach) for reach in _RANGES.tolist()]
    best = min(settings, key=lambda rules: _distortion(rules, plant.a, noise, levels))
    first, last = (math.sqrt(loop.filter.news[step]) for step in (0, -1))
    if not loop.driven:  # Only a zoom can follow an error that fades.
        last = first * (1e-100 if zooming else 1.0)
    floor = best.floor * last
    return best._replace(floor=floor), max(floor, 3 * first * zooming)
