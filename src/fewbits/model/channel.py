"""What a link does to a packet. All that needs to know asks here."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from fewbits.base.arrays import Ints, repeated
from fewbits.base.errors import FewbitsError
from fewbits.base.limits import MAX_DELAY
from fewbits.model.link import Link
from fewbits.model.losses import losses_of

_LONGEST_PERIOD = 50

#: The share of measured latencies that a design allows for, and the most bits that a frame counts.
_USUALLY, _WIDEST = 0.99, 56


class Channel:
    """A `Link`, in the form that the computations use."""

    def __init__(
        self, link: Link, dt: float | None = None, stated: "Channel | None" = None
    ) -> None:
        self.keys, self.dt = link, dt
        self.stated = stated or self
        """The channel that the user gave, of which this one may be a use."""
        self.send_rate, self.one_way = link.send_rate, not link.acknowledged
        self.framed = link.payload is not None
        self.ages: Ints = np.array([link.delay])
        """The steps that a packet takes, by the step at which it is sent. They repeat."""
        if link.latency is not None:
            if dt is None:
                raise FewbitsError("link.latency is in seconds. Give plant.dt, the time of a step.")
            self.ages = np.minimum(np.array(link.latency) / dt + 1e-9, MAX_DELAY).astype(np.int64)
        self.delay = int(self.ages.min())
        self.allowed = max(link.delay, int(np.quantile(self.ages, _USUALLY)))
        """The age up to which a packet is in time."""
        bits = min(8 * (link.payload or 0), _WIDEST) if link.bits is None else link.bits
        self.schedule: Ints = np.array(link.levels or 2 ** np.array(bits), np.int64, ndmin=1)
        """The number of symbols on offer at each step of the schedule."""
        self.losses = losses_of(link)
        self.loss, self.arrivals = self.losses.chance, self.losses.pattern
        self.period = math.lcm(len(self.schedule), len(self.arrivals))

    def but(self, **keys: Any) -> "Channel":
        """The same with other keys."""
        return Channel(replace(self.keys, **keys), self.dt)

    @cached_property
    def carried(self) -> Ints:
        """The number of cells that the controller can tell apart at each step of one period."""
        offered = repeated(self.schedule, self.period)
        cells = offered + (self.send_rate is not None) * (offered > 1)
        return np.where(repeated(self.arrivals, self.period), cells, 1)

    def by_the_clock(self) -> "Channel":
        """The use of this channel that sends as many packets, and none by events."""
        if (rate := self.send_rate) is None:
            return self
        # The fraction of a short period that is nearest to the rate, and not above it.
        periods = range(1, max(_LONGEST_PERIOD, math.ceil(1 / rate)) + 1)
        period = max(periods, key=lambda n: math.floor(n * rate + 1e-9) / n)
        packets = math.floor(period * rate + 1e-9)
        steps = np.arange(math.lcm(period, len(self.schedule)))
        levels = np.where(
            steps * packets % period < packets, self.schedule[steps % len(self.schedule)], 1
        )
        return Channel(
            replace(self.keys, bits=None, levels=levels.tolist(), send_rate=None), self.dt, self
        )
