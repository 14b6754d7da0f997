"""What a link does to a packet. All that needs to know asks here."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from fewbits.base.arrays import Ints, repeated
from fewbits.base.defaults import CHANNEL_BITS, FRAME_BITS
from fewbits.base.errors import FewbitsError
from fewbits.base.limits import MAX_DELAY, MIN_SEND_RATE
from fewbits.model.budget import Budget
from fewbits.model.link import Link
from fewbits.model.losses import losses_of
from fewbits.model.radio import Radio

_LONGEST_PERIOD = 50

#: The share of measured latencies that a design allows for, and the most bits that a frame counts.
_USUALLY, _WIDEST = 0.99, 56


class Channel:
    """A `Link`, in the form that the computations use."""

    def __init__(
        self, link: Link, dt: float | None = None, outputs: int = 1, stated: "Channel | None" = None
    ) -> None:
        self.keys, self.dt, self.outputs = link, dt, outputs
        self.stated = stated or self
        """The channel that the user gave, of which this one may be a use."""
        self.send_rate, self.one_way = link.send_rate, not link.acknowledged
        self.framed = link.payload is not None
        self.mark_bits = 0 if link.stamped or not self.framed else 3 if link.payload == 1 else 4
        """Those with which a frame counts its step."""
        bits = min(8 * (link.payload or 0), _WIDEST) if link.bits is None else link.bits
        self.schedule: Ints = np.array(link.levels or 2 ** np.array(bits), np.int64, ndmin=1)
        """The number of symbols on offer at each step of the schedule."""
        self.asked = min(link.send_rate or 1.0, float((self.schedule > 1).mean()))
        """The share of the steps that would send, but for a radio's budget."""
        self.budget = self._budget(link.radio) if isinstance(link.radio, Radio) else None
        on_the_wire = 0
        if self.budget:
            on_the_wire = self.budget.delay
            self.send_rate = (
                link.send_rate if self.budget.wire(self.asked).fits else self.budget.rate
            )
        self.ages: Ints = np.array([link.delay + on_the_wire])
        """The steps that a packet takes, by the step at which it is sent. They repeat."""
        if link.latency is not None:
            if dt is None:
                raise FewbitsError("link.latency is in seconds. Give plant.dt, the time of a step.")
            self.ages = np.minimum(np.array(link.latency) / dt + 1e-9, MAX_DELAY).astype(np.int64)
            self.ages = np.maximum(self.ages, on_the_wire)
        self.delay = int(self.ages.min())
        self.allowed = max(link.delay + on_the_wire, int(np.quantile(self.ages, _USUALLY)))
        """The age up to which a packet is in time."""
        self.losses = losses_of(link)
        self.loss, self.arrivals = self.losses.chance, self.losses.pattern
        self.period = math.lcm(len(self.schedule), len(self.arrivals))

    def _budget(self, radio: Radio) -> Budget:
        """The radio's budget for the longest frame that a design can come to."""
        if self.dt is None:
            raise FewbitsError("link.radio counts in seconds. Give plant.dt, the time of a step.")
        offered = int(self.schedule.max() - 1).bit_length()
        bits = min(offered, CHANNEL_BITS * self.outputs, FRAME_BITS) + max(self.mark_bits, 2)
        size = min(self.keys.payload or 1, -(-bits // 8))
        budget = Budget(radio, self.dt, size, tuple((self.schedule > 1).tolist()))
        each = f"a frame takes {radio.seconds(budget.bytes):.3g} s on this radio"
        if radio.seconds(budget.bytes) / self.dt + self.keys.delay > MAX_DELAY:
            raise FewbitsError(
                f"{each}, which makes it more than {MAX_DELAY:,} steps late. Use a faster radio, "
                "or a longer plant.dt."
            )
        if budget.rate < MIN_SEND_RATE:
            raise FewbitsError(
                f"{each}, so {budget.tightest.words} allows "
                + ("under one in a million steps" if budget.rate else "none")
                + ". Use a larger budget, a faster radio, or a longer plant.dt."
            )
        return budget

    @property
    def counted_bytes(self) -> int | None:
        """The bytes of a frame that the bounds count, if the payload has more."""
        return _WIDEST // 8 if 8 * (self.keys.payload or 0) > _WIDEST else None

    def but(self, **keys: Any) -> "Channel":
        """The same with other keys."""
        return Channel(replace(self.keys, **keys), self.dt, self.outputs)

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
        keys = replace(self.keys, bits=None, levels=levels.tolist(), send_rate=None)
        return Channel(keys, self.dt, self.outputs, self)
