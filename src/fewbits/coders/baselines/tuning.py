"""Give a baseline its best setting, so that it is compared fairly."""

import itertools
import math

import numpy as np

from fewbits.coders.baselines.uniform import Rules
from fewbits.coders.runner import squared_errors
from fewbits.coders.start import Start, start_with
from fewbits.coders.step import Agreement, State
from fewbits.densities.shapes import Shape
from fewbits.model.loop import Loop

#: Settings are compared on this many runs of this many steps.
_RUNS, _STEPS = 20, 2000
#: A squared error counts for this many variances of the noise at most, so that a setting that
#: diverges later still ranks above one that diverges sooner.
_LOST = 1e12
#: The ranges that are tried, in deviations of the noise.
_RANGES = 2.0 ** np.arange(-2, 12, 0.25)


def static_start(loop: Loop) -> Start:
    """With the best static quantizer."""
    return start_with(loop, *_tuned(loop, zooming=False))


def zooming_start(loop: Loop) -> Start:
    """With the best zooming one."""
    return start_with(loop, *_tuned(loop, zooming=True))


def _tuned(loop: Loop, zooming: bool) -> tuple[Rules, float]:
    """The best setting in a seeded trial on the loop's own noise and link, and its first range."""
    plant, link, rng = loop.plant, loop.link, np.random.default_rng(0)
    noise = (plant.noise or plant.first).shape.draw(rng, _RUNS * _STEPS).reshape(_RUNS, -1)
    delivered = link.losses.draw(rng, 1, noise.size).reshape(noise.shape)

    def distortion(rules: Rules) -> float:
        """Under a controller that cancels all that it knows of."""
        law = np.array([plant.a]), np.zeros(1), np.ones(1), np.ones(1)
        agreed = Agreement(
            rules, plant.a, 1.0, 1.0, 0.0, 0.0, -math.inf, math.inf, *law, True, False
        )
        first = State(0, rules.floor, 0.0, 0.0, 0.0, 0.0, 0.0, np.empty(0), 1.0)
        errors = squared_errors((agreed, first), plant.a, noise, delivered, link.schedule)
        return float(np.minimum(errors, _LOST).sum())

    growth = max(abs(plant.a), 1.0)
    if zooming:
        fastest = min(abs(plant.a) / max(link.schedule.max() - 1, 1), 1.0)
        insides = fastest + (1 - fastest) * np.array([0.05, 0.2, 0.4, 0.6, 0.8, 0.95])
        grid = itertools.product(
            insides.tolist(), (1.1, 1.3, 1.7, 2.5, 4), _RANGES[4:28:2].tolist()
        )
        settings = [
            Rules(True, inside, growth * outside, growth, floor) for inside, outside, floor in grid
        ]
    else:
        settings = [Rules(False, 1.0, 1.0, 1.0, reach) for reach in _RANGES.tolist()]
    best = min(settings, key=distortion)
    first, last = (math.sqrt(loop.filter.innovation[step]) for step in (0, -1))
    if not loop.driven:  # Only a zoom can follow an error that fades.
        last = first * (1e-100 if zooming else 1.0)
    floor = best.floor * last
    return best._replace(floor=floor), max(floor, 3 * first * zooming)


def is_outgrown(loop: Loop) -> bool:
    """Whether the error is sure to leave a static quantizer's range some day, never to return."""
    plant = loop.plant
    if abs(plant.a) <= 1:
        return False
    laws = (plant.noise, plant.first, plant.sensor_noise)
    return loop.link.loss > 0 or any(law and _is_unbounded(law.shape) for law in laws)


def _is_unbounded(shape: Shape) -> bool:
    return shape.source is not None and math.isinf(shape.source[2] - shape.source[1])
