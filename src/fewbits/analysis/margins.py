"""How wrong the model can be."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from fewbits.analysis.bounds.data_rate import can_hold, margin
from fewbits.analysis.monte_carlo.trials import trial_cost
from fewbits.base.arrays import Floats
from fewbits.base.errors import FewbitsError
from fewbits.base.parallel import Progress
from fewbits.base.results import Result
from fewbits.coders.baselines import unlimited
from fewbits.coders.start import Start, start_with
from fewbits.model.channel import Channel
from fewbits.model.link import Link
from fewbits.model.loop import Loop, facing
from fewbits.plots import loops as plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The first step of a search, and the largest factor that it tries.
_FIRST, _MOST = 0.04, 20.0

#: A search ends when it knows a factor to this share of its distance from 1.
_FINE = 0.04

#: The error in the model that a design is warned about.
SLIGHT = 0.05

#: With fewer bits than this to spare on the wrong plant, a short simulation is worth its time.
_TIGHT = 0.5

#: A cost this many times the usual means that the plant is lost.
_LOST = 1e3

#: The most numbers in the state of a linear loop whose poles are computed.
_LARGEST = 400


@dataclass(frozen=True, eq=False)
class Margins(Result):
    """The factors on the true a and b between which the cost is under twice its usual value.

    They are found by simulation, to about a tenth of their distance from 1. A low factor is 0 if
    the cost has not doubled at a twentieth, and a high one infinite if it has not at twenty.
    """

    growth: tuple[float, float]
    """The lowest and the highest factor on a. The state at the setpoint stays at rest."""
    gain: tuple[float, float]
    """The same for b."""
    unlimited: "Margins | None" = None
    """Those of the same controller on an unlimited, lossless link with the same delay."""
    _curves: tuple[Floats, ...] = field(default=(), repr=False)

    def plot(self, ax: "Axes | None" = None, *, gain: bool = False) -> "Axes":
        """Draw the cost against the factor on a, or with `gain` on b, for both links."""
        free = self.unlimited._curves[gain] if self.unlimited else None  # noqa: SLF001
        return plots.margins(ax, "b" if gain else "a", self._curves[gain], free)


def scaled(loop: Loop, key: str, factor: float) -> Loop:
    """The same ends, on a plant whose a or b is so many times the stated one."""
    plant = loop.plant
    changed = {key: getattr(plant, key) * factor}
    if key == "a" and plant.noise:  # Or else the margin would turn on where zero is.
        rest = (1 - factor) * np.dot(plant.a, loop.control.state)
        changed["noise"] = replace(plant.noise, mean=plant.drift + rest)
    return facing(loop, replace(plant, **changed))


def margins(loop: Loop, ends: Start, seed: int, progress: Progress | None) -> Margins:
    """See `Design.margins`."""
    done = iter(range(1, 9))

    def of(loop: Loop, ends: Start) -> Margins:
        usual = trial_cost(facing(loop, loop.plant), ends, seed, 2.0)
        if not (0 < usual < 1e90 and (loop.span or can_hold(loop.plant, loop.link))):
            raise FewbitsError(
                "there are no margins: the cost on the stated plant is zero or unbounded. Give "
                "plant.noise, and a link that holds the plant."
            )
        ranges, curves = [], []
        for key in "ab":
            tried = {1.0: 1.0}

            def ratio(factor: float, key: str = key, tried: dict[float, float] = tried) -> float:
                try:
                    tried[factor] = trial_cost(scaled(loop, key, factor), ends, seed) / usual
                except FewbitsError:  # No controller could hold that plant.
                    tried[factor] = math.inf
                return tried[factor]

            for side in (-1, 1):
                ranges.append(_doubling(ratio, side))
                if progress:
                    progress(next(done) / 8)
            curves.append(np.array(sorted(tried.items())).T)
        return Margins((ranges[0], ranges[1]), (ranges[2], ranges[3]), None, tuple(curves))

    own, link = of(loop, ends), Channel(Link(1, delay=loop.link.delay))
    keys = {"link": link, "policy": loop.policy._replace(exact=False, compiled=False)}
    model = (loop.assumed or loop)._replace(**keys)  # type: ignore[arg-type]
    free = loop._replace(assumed=model, **keys)  # type: ignore[arg-type]
    return replace(own, unlimited=of(free, start_with(model, unlimited.Rules(), 0.0)))


def _doubling(ratio: Callable[[float], float], side: int) -> float:
    """The nearest factor on one side of 1 at which the cost has doubled."""
    (near, low), far = (0.0, 1.0), _FIRST
    while (high := ratio(math.exp(side * far))) < 2:
        if far >= math.log(_MOST):
            return math.inf if side > 0 else 0.0
        near, low, far = far, high, min(2 * far, math.log(_MOST))
    while far - near > max(2 * _FINE * far, 1e-5):
        middle = (near + far) / 2
        cost = ratio(math.exp(side * middle))
        near, low, far, high = (middle, cost, far, high) if cost < 2 else (near, low, middle, cost)
    share = math.log(2 / low) / math.log(high / low)
    return float(f"{math.exp(side * (near + share * (far - near))):.5g}")


def fragility(loop: Loop, ends: Callable[[], Start], cost: float) -> tuple[str, float] | None:
    """A slight error in the model that loses the plant, if one can be found cheaply."""
    for key, factor in (("a", 1 + SLIGHT), ("a", 1 - SLIGHT), ("b", 1 + SLIGHT), ("b", 1 - SLIGHT)):
        try:
            other = scaled(loop, key, factor)
        except FewbitsError:
            return key, factor
        if not can_hold(other.plant, other.link) or is_unstable(other):
            return key, factor
        tight = key == "a" and factor > 1 and margin(other.plant, other.link) < _TIGHT
        if tight and other.plant.growth[0] > 1 and trial_cost(other, ends(), 0, 0.1) > _LOST * cost:
            return key, factor
    return None


def is_unstable(loop: Loop) -> bool:
    """Whether the controller would lose the plant even on an unlimited link."""
    model = loop.assumed or loop
    (a, b, c), (n, m, _), delay = model.plant.matrices, model.plant.sizes, loop.link.delay
    if 2 * n + delay * m > _LARGEST:
        return False
    (true_a, true_b, true_c), one = loop.plant.matrices, np.eye(2 * n + delay * m)
    x, prediction = one[:n], one[n : 2 * n]
    planned = [one[2 * n + step * m :][:m] for step in range(delay)]
    surprise = true_c @ x - c @ prediction
    ahead = estimate = prediction + model.filter.gain[-1].reshape(n, -1) @ surprise
    for action in planned:
        ahead = a @ ahead + b @ action
    action, *planned = [*planned, -model.control.gain[0].reshape(m, n) @ ahead]
    step = np.vstack([true_a @ x + true_b @ action, a @ estimate + b @ action, *planned])
    return not np.isfinite(step).all() or bool(np.abs(np.linalg.eigvals(step)).max() > 1 + 1e-6)
