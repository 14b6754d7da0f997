"""The error of an estimate through random losses, in closed form.

The link is a Markov chain of two states, up and down. Let M_s = E[e e' 1{state s}] be the second
moment of the error e in each state. A step grows it by the plant and the noise, and a packet that
arrives leaves some share of it, so M follows a linear recursion: that of a Markov jump linear
system. With a share of zero, this is the error when packets are exact. Its tail is heavy, as an
outage of k steps multiplies it by a^2k, so a mean over sampled losses would fall short of it.
"""

import math

import numpy as np

from fewbits.base.arrays import Floats, repeated
from fewbits.model.channel import Channel
from fewbits.model.excitation import excited
from fewbits.model.loop import Loop

#: A series is summed over up to 2 to this many terms, which is as near to 1 as a ratio can come.
_DOUBLINGS = 60

#: A change of this share is rounding.
_ROUNDING = 1e-14


def left_by_exact_packets(link: Channel) -> Floats:
    """The share of the error that is left at each step of the link's period, if the link is up."""
    return np.where(link.carried == 1, 1.0, 0.0)


def _advanced(moments: Floats, a: Floats, innovation: Floats, link: Channel, left: float) -> Floats:
    """The moments of the two states after the next step's packet, which leaves the share `left`."""
    losses = link.losses
    grown = (losses.chain.T @ (a @ moments @ a.T).reshape(2, -1)).reshape(moments.shape)
    grown += losses.occupancy[:, None, None] * innovation
    grown[0] *= left
    return np.asarray(grown)


@np.errstate(all="ignore")
def errors_by_step(
    a: Floats, innovation: Floats, link: Channel, left: Floats, steps: int
) -> Floats:
    """The covariance of the error after each step's packet.

    `innovation` has an entry a step, of which the last holds for ever. `left` repeats.
    """
    errors, period = np.full((steps, *a.shape), math.inf), len(left)
    moments = before = np.zeros((2, *a.shape))
    for step in range(steps):
        fresh = innovation[min(step, len(innovation) - 1)]
        moments = _advanced(moments, a, fresh, link, left[step % period])
        if not np.isfinite(moments).all():
            break
        errors[step], done = moments.sum(axis=0), step + 1
        if done % period == 0:
            steady = done > len(innovation) + period
            if steady and (np.abs(moments - before) <= _ROUNDING * np.abs(moments)).all():
                errors[done:] = repeated(errors[done - period : done], steps - done)
                break
            before = moments
    return errors


@np.errstate(all="ignore")
def long_run_error(a: Floats, innovation: Floats, link: Channel, left: Floats) -> Floats:
    """The long-run mean of the error's covariance after each packet, for a steady innovation."""
    # One period takes the moments M to mixing × (power M power') + added.
    added, mixing, power = np.zeros((2, *a.shape)), np.eye(2), np.eye(len(a))
    for share in left.tolist():
        added = _advanced(added, a, innovation, link, share)
        mixing, power = _balanced(np.diag([share, 1.0]) @ link.losses.chain.T @ mixing, a @ power)
    moments, total = geometric_sum(mixing, power, added), np.zeros(a.shape)
    for share in left.tolist():
        moments = _advanced(moments, a, innovation, link, share)
        total += moments.sum(axis=0)
    return total / len(left) if np.isfinite(total).all() else np.full(a.shape, math.inf)


@np.errstate(all="ignore")
def geometric_sum(mixing: Floats, power: Floats, first: Floats) -> Floats:
    """The sum over k of mixing^k × (power^k first power'^k), by Smith's doubling.

    `first` is a stack of matrices, and `mixing` acts along that stack.
    """
    total = first
    for _ in range(_DOUBLINGS):
        if not mixing.any():
            return total
        total = total + np.tensordot(mixing, power @ total @ power.T, 1)
        mixing, power = _balanced(mixing @ mixing, power @ power)
    return np.full(first.shape, math.inf)


def _balanced(mixing: Floats, power: Floats) -> tuple[Floats, Floats]:
    """The same map with its size in `mixing`, so that a growing `power` does not overflow."""
    size = np.abs(power).max()
    return mixing * size**2, power / (size or 1.0)


def with_exact_packets(loop: Loop, steps: int | None = None) -> Loop:
    """A loop whose ideal cost is this one's cost if each packet that arrives is exact.

    The error that losses leave is independent of the sensor's own, and costs the same way, so it is
    added to that. The result holds for these first steps, or with None, for the long run.
    """
    basis, inverse = excited(loop.plant)  # Rounding would grow in the other modes.
    size, link, left = len(basis), loop.link, left_by_exact_packets(loop.link)
    a = inverse @ loop.plant.matrices[0] @ basis
    innovation = inverse @ loop.filter.innovation.reshape(-1, size, size) @ inverse.T
    if steps is None:
        errors, unseen = long_run_error(a, innovation[-1], link, left), loop.filter.unseen[-1:]
    else:
        errors = errors_by_step(a, innovation, link, left, steps)
        unseen = loop.filter.unseen[np.minimum(np.arange(steps), len(loop.filter.unseen) - 1)]
    with np.errstate(all="ignore"):
        unseen = unseen + (basis @ errors @ basis.T).reshape(unseen.shape)
    return loop._replace(filter=loop.filter._replace(unseen=unseen))
