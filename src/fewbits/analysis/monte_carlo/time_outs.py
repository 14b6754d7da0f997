"""Outages that outlast the time-out of a one-way controller.

The controller then gives up its estimate, and an unstable plant is far outside the sensor's cells.
It may be caught again, but at a cost that can grow so fast with the outage that its mean is
infinite. Where such outages are a negligible part of the cost even of exact packets, they count as
if the controller rode them out, and the report says so. Elsewhere the runs are made to meet them.
"""

from typing import NamedTuple

import numpy as np

from fewbits.analysis.monte_carlo.recording import recorded
from fewbits.base.arrays import Flags, repeated
from fewbits.base.defaults import TOLERANCE
from fewbits.coders.start import Start
from fewbits.model.excitation import excited_growth
from fewbits.model.linear_systems import ON_THE_CIRCLE
from fewbits.model.loop import Loop

#: The sensor's clock is watched for two time-outs, but no longer than this many steps.
_WATCHED = 20_000


class TimeOuts(NamedTuple):
    """How often the time-out is outlasted, and what that matters."""

    steps: int
    """The time-out."""
    lasting: float
    """The factor by which each further step makes an outage less likely."""
    growth: float
    """The factor by which each step of it multiplies the squared error."""

    @property
    def chance(self) -> float:
        """About the share of the outages that last so long."""
        return self.lasting**self.steps

    @property
    def share(self) -> float:
        """About their share of what outages cost with exact packets. At 1, that is infinite."""
        return min(self.lasting * self.growth, 1.0) ** self.steps

    @property
    def negligible(self) -> bool:
        """Whether that share is within the usual tolerance."""
        return self.share <= TOLERANCE


def time_outs(loop: Loop, ends: Start) -> TimeOuts | None:
    """The time-outs of an unstable plant whose frames are lost at random; None for other loops."""
    link, pole = loop.link, float(excited_growth(loop.plant)[0])
    if not (link.framed and link.losses.random and pole > 1 + ON_THE_CIRCLE):
        return None
    steps = int(ends[0].timeout)
    sends = sending_steps(loop, ends, min(2 * steps, _WATCHED))
    return TimeOuts(steps, 4 ** -link.losses.bits(np.where(sends, 1e-100, 1.0)), pole**2)


def sending_steps(loop: Loop, ends: Start, steps: int) -> Flags:
    """Which of the first steps can send a packet."""
    if loop.link.one_way and loop.link.send_rate:  # Two runs show a sensor that goes by the clock.
        first, second = recorded(loop, ends, steps, 2, (0,), None, None).symbols >= 0
        if first.any() and np.array_equal(first, second):
            return np.asarray(first)
    return np.asarray(repeated(loop.link.carried > 1, steps))
