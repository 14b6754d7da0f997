"""What no coder of a scalar plant can beat.

A symbol from L choices divides the entropy power of the error by at most L², and adding noise
adds at least the noise's entropy power. The mean squared error is never below the entropy power.
In the long run, the same holds with 2^H in place of L, where H is the symbols' mean entropy.
"""

import math

import numpy as np

from fewbits.analysis.bounds import Bounds
from fewbits.analysis.bounds.data_rate import entropy, is_marginal, resolved, shrinkage
from fewbits.analysis.costs import recurrence, step_costs
from fewbits.analysis.outages import errors_by_step, left_by_exact_packets, long_run_error
from fewbits.base.arrays import Floats, repeated
from fewbits.base.errors import FewbitsError
from fewbits.model.kalman import at_steps
from fewbits.model.loop import Loop

#: What a scalar quantizer with an entropy coder loses against the best vector one.
_SPACE_FILLING = 2 * math.pi * math.e / 12


def _least_innovation(loop: Loop, first: int, stop: int) -> Floats:
    """The entropy power of what each of these steps adds to the error."""
    plant = loop.plant
    powers = [law.shape.entropy_power for law in (plant.first, plant.noise or plant.first)]
    return at_steps(np.array(powers), first, stop) * at_steps(loop.filter.innovation, first, stop)


def least_distortion(loop: Loop, steps: int) -> Floats:
    """A bound on the coder's mean squared error after each step's symbol."""
    left, innovation = repeated(shrinkage(loop.link), steps), _least_innovation(loop, 0, steps + 1)
    return np.asarray(left * recurrence(innovation[0], loop.plant.a**2 * left, innovation[1:]))


def least_long_run_distortion(loop: Loop) -> float:
    """A bound on its mean in the long run, for a link that can hold the plant."""
    left, a, rho = shrinkage(loop.link), loop.plant.a, 4.0 ** -entropy(loop.link)
    if is_marginal(loop):
        return 0.0 if rho else float(least_distortion(loop, len(left)).mean())
    (innovation,) = _least_innovation(
        loop, len(loop.filter.innovation), len(loop.filter.innovation) + 1
    )
    factors, inputs = np.append(a * a * left, 0.0), np.full(len(left) + 1, innovation)
    forgotten = -math.expm1(float(np.log(left * a * a).sum())) if a * a > 1e-200 else 1.0
    periodic = recurrence(recurrence(0.0, factors, inputs)[-1] / forgotten, factors, inputs)
    return max(float((left * periodic[:-1]).mean()), float(innovation * rho / (1 - a * a * rho)))


def least_distortion_in_bursts(loop: Loop, steps: int | None) -> Floats:
    """A bound on the mean squared error at each step, or with None in the long run, under bursts.

    The recursion of the entropy power holds along each history of losses, and so for its mean over
    the link's chain. The noise since the last arrival counts with its whole variance.
    """
    link, a, count = loop.link, loop.plant.matrices[0], len(loop.filter.innovation) + 1
    power = _least_innovation(loop, 0, count)[:, None, None]
    rest = (at_steps(loop.filter.innovation, 0, count)[:, None, None] - power).clip(0)
    parts = (power, resolved(link) ** -2), (rest, left_by_exact_packets(link))
    if steps is None:
        return np.array(np.sum([long_run_error(a, new[-1], link, left) for new, left in parts]))
    return np.ravel(sum(errors_by_step(a, new, link, left, steps) for new, left in parts))


def variable_rate_bounds(loop: Loop, steps: int) -> Bounds:
    """See `Design.variable_rate_bounds`."""
    link, plant = loop.link, loop.plant
    if link.send_rate is not None or not plant.scalar or plant.limited:
        raise FewbitsError(
            "the variable-rate bounds are for a scalar plant with unlimited actions and a packet "
            "at every step. Use evaluate().lower_bound."
        )
    dithered = np.minimum(_SPACE_FILLING / repeated(resolved(link), steps) ** 2, 1.0)
    left, innovation = (
        link.loss + (1 - link.loss) * dithered,
        at_steps(loop.filter.innovation, 0, steps + 1),
    )
    most = left * recurrence(innovation[0], plant.a**2 * left, innovation[1:])
    least = least_distortion(loop, steps)
    if not link.losses.independent:
        fresh = innovation[: len(loop.filter.innovation), None, None]
        most = errors_by_step(
            plant.matrices[0], fresh, link, dithered[: link.period], steps
        ).ravel()
        least = least_distortion_in_bursts(loop, steps)
    return Bounds(step_costs(loop, least), step_costs(loop, most))
