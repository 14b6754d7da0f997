"""Importance sampling of losses, so that runs meet long outages as often as those matter.

An outage multiplies the coder's error as it does the noise, so even the excess over exact packets
has a heavy tail. A stand-in for the error, v' = m (v + 1), has the same tail: m is a² at a step
that brings nothing, and less at one that brings a packet. Call its sum over a run the run's size.

Every other run draws its losses with their true probability times that size. The size is a sum,
over all stretches of steps, of the product of m along the stretch. So that draw is exact: choose a
stretch, and tilt the link's chain by m within it. Each run is weighted by its true probability over
that under the even mix of both kinds of run. No weight exceeds 2, and a cost that grows like the
size is bounded once weighted. The choice of m affects only the variance, and never the mean.
"""

import math
from typing import NamedTuple

import numpy as np

from fewbits.base.arrays import Flags, Floats
from fewbits.jit.interrupts import interrupt_safe
from fewbits.jit.marks import kernel
from fewbits.model.losses.base import Losses

#: The stand-in may cost this many times what the best coder would. Real coders recover more slowly
#: than that one, and too light a stand-in would miss the outages that come close together.
_ALLOWANCE = 3.0

#: The halvings by which the share that a packet leaves is fitted to that allowance.
_HALVINGS = 12

#: A run of this size would leave the range in which the simulators work.
_TOO_LARGE = 1e80

_UP, _DOWN = range(2)


class Tilt(NamedTuple):
    """How the losses of runs of one length are drawn. Columns are for a link that is up or down."""

    chain: Floats
    occupancy: Floats
    factors: Floats
    """m at each step."""
    ahead: Floats
    """The expected size of the stretches that start at each step; and a last row of zeros."""
    sends: Flags
    """Which steps can send."""
    longest: float = math.inf
    """The longest gap between packets that is to be simulated."""

    @property
    def mean_size(self) -> float:
        """The expected size of a run under the true law."""
        return float((self.ahead * self.occupancy).sum())

    def draw(self, rng: np.random.Generator, runs: int) -> tuple[Flags, Floats]:
        """Whether each step of each run gets through, and the weights of the runs.

        A run with too long a gap is given no losses. So is one that is too large to simulate, and
        its weight is zero.
        """
        steps, odds = len(self.factors), (self.ahead[:-1] * self.occupancy).ravel()
        # Each stretch starts at a step, in a state of the link. A plain run has none.
        starts = rng.choice(2 * steps, runs, p=odds / odds.sum())
        plain = np.arange(runs) % 2 == 0
        starts[plain] = rng.random(plain.sum()) < self.occupancy[_DOWN]
        delivered = np.empty((runs, steps), bool)
        uniform = rng.random((runs, steps))
        sizes = _draw(self.chain, self.factors, self.ahead, starts, plain, uniform, delivered)
        counted = np.arange(1, steps + 1)
        gaps = counted - np.maximum.accumulate(counted * (delivered & self.sends), axis=1)
        weights, skipped = 2 / (1 + sizes / self.mean_size), gaps.max(axis=1) > self.longest
        weights[~skipped & (sizes > _TOO_LARGE)] = 0.0
        delivered[skipped | (weights == 0)] = True
        return delivered, weights


def tilt_for(losses: Losses, growth: float, least: float, sends: Flags) -> Tilt:
    """The tilt for a plant whose error grows by `growth` in variance at each step.

    `sends` says which steps of a run can send, and a packet leaves at least the share `least`.
    """

    def tilt(left: float) -> Tilt:
        factors = np.full((len(sends), 2), growth)
        factors[sends, _UP] *= left
        return Tilt(losses.chain, losses.occupancy, factors, _ahead(losses.chain, factors), sends)

    with np.errstate(all="ignore"):
        allowed = _ALLOWANCE * (tilt(least).mean_size + len(sends)) - len(sends)
        low, high = least, 1.0
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            low, high = (middle, high) if tilt(middle).mean_size <= allowed else (low, middle)
    return tilt(low)


@kernel
def _ahead(chain: Floats, factors: Floats) -> Floats:
    ahead = np.zeros((len(factors) + 1, 2))
    for step in range(len(factors) - 1, -1, -1):
        for state in range(2):
            up, down = ahead[step + 1, _UP], ahead[step + 1, _DOWN]
            later = chain[state, _UP] * up + chain[state, _DOWN] * down
            ahead[step, state] = factors[step, state] * (1 + later)
    return interrupt_safe(ahead)


@kernel
def _draw(
    chain: Floats,
    factors: Floats,
    ahead: Floats,
    starts: np.typing.NDArray[np.int64],
    plain: Flags,
    uniform: Floats,
    delivered: Flags,
) -> Floats:
    """Fill in `delivered`, and return the size of each run."""
    sizes = np.zeros(len(delivered))
    for run in range(len(delivered)):
        start, first = starts[run] // 2, starts[run] % 2
        state = first
        for step in range(start - 1, -1, -1):  # A chain of two states is the same run backwards.
            state = int(uniform[run, step] < chain[state, _DOWN])
            delivered[run, step] = state == _UP
        state, tilted = first, not plain[run]
        delivered[run, start] = state == _UP
        for step in range(start + 1, len(factors)):
            # The stretch goes on with the link up or down, or it has ended, by odds of 1.
            up = chain[state, _UP] * ahead[step, _UP] if tilted else 0.0
            down = chain[state, _DOWN] * ahead[step, _DOWN] if tilted else 0.0
            drawn = uniform[run, step] * (1 + up + down)
            tilted = drawn > 1
            state = int(drawn - 1 < down if tilted else drawn < chain[state, _DOWN])
            delivered[run, step] = state == _UP
        error = 0.0
        for step in range(len(factors)):
            error = factors[step, _UP if delivered[run, step] else _DOWN] * (error + 1)
            sizes[run] += error
    return interrupt_safe(sizes)


@np.errstate(all="ignore")
def reweighted(values: Floats, weights: Floats, control: Floats | None = None) -> Floats:
    """Numbers whose mean and standard error are those of the true mean of the runs' values.

    The weights have a known mean of 1, so they serve as a control variate. So does `control`, a
    further value of each run whose true mean is zero. The estimate is a regression's intercept, and
    its error is the jackknife's, widened for skew. It is exact for values that are linear in the
    size, and so it also stands in for the runs of weight zero.
    """
    kept = weights > 0
    values, weights = values[kept], weights[kept]
    if np.ptp(weights) == 0:
        if control is None:
            return values
        weights = np.ones(len(values))
    weighted, columns = weights * values, [weights - 1]
    if control is not None:
        columns.append(weights * control[kept])
    controls = np.column_stack(columns)
    if not (np.isfinite(weighted).all() and np.isfinite(controls).all()):
        return np.full(len(values), np.inf)
    # Once centred, a control that does not vary drops out of the fit.
    controls /= np.maximum(np.abs(controls).max(axis=0), 1e-300)
    centres = controls.mean(axis=0)
    design = np.column_stack([np.ones(len(values)), controls - centres])
    solver = np.linalg.pinv(design, 1e-9)
    shares, leverage = np.append(1.0, -centres) @ solver, (design * solver.T).sum(axis=1)
    residuals = (weighted - design @ (solver @ weighted)) / np.maximum(1 - leverage, 1e-9)
    influence = len(values) * shares * residuals
    influence -= influence.mean()
    return np.asarray(shares @ weighted + influence * _widening(influence))


def _widening(deviations: Floats) -> float:
    """The factor by which a standard error must grow, for two of them to cover a skewed mean.

    A sample that lacks the rare large values has a low mean and a low error at once. By the
    Cornish-Fisher expansion of the t statistic, its quantile z moves out by (2 z² + 1) / 6 times
    the skewness of the mean. At z = 2, that is 3/4 of z for each unit of skewness.
    """
    scaled = deviations / (np.abs(deviations).max() or 1.0)
    return float(1 + 0.75 * abs((scaled**3).sum()) / max((scaled**2).sum(), 1.0) ** 1.5)
