"""A radio's allowances in steps of the loop, and the buckets with which a sensor keeps to them."""

import math
from typing import NamedTuple

import numpy as np

from fewbits.base.arrays import Ints
from fewbits.model.radio import DAY, Allowance, Radio

#: The columns of a bucket: what a step adds to it, what a frame takes, and the most that it holds.
GAIN, PRICE, DEPTH = range(3)

#: A bucket counts up to about this, so that it and a step's gain fit in 32 bits.
_FULL = 2**29

#: The most frames that a bucket saves up. Any more that are spare raise its gain.
_LONGEST_BURST = 100.0


class Wire(NamedTuple):
    """What a loop asks of its radio, if nothing held it back."""

    bytes: int
    packet_seconds: float
    packets_a_day: float
    airtime_a_day: float
    fits: bool


class Budget(NamedTuple):
    """A radio's limits on frames of one size, for a loop whose steps take `dt` seconds."""

    radio: Radio
    dt: float
    bytes: int
    slots: tuple[bool, ...] = (True,)
    """Whether each step of the link's schedule can send."""

    def _window(self, allowance: Allowance) -> int:
        """The most steps that start within its time."""
        return max(math.ceil(allowance.seconds / self.dt - 1e-9), 1)

    def _rate(self, allowance: Allowance) -> float:
        window = self._window(allowance)
        if allowance.frames == 1 and window > 1 and any(self.slots):
            return _spaced_rate(self.slots, window)
        return allowance.frames / window

    @property
    def gap(self) -> int:
        """The fewest steps from one frame to the next; 1 if every step can send."""
        return self._window(self.radio.allowances(self.bytes)[0])

    @property
    def tightest(self) -> Allowance:
        """The allowance that sets `rate`."""
        return min(self.radio.allowances(self.bytes), key=self._rate)

    @property
    def rate(self) -> float:
        """The highest share of the steps that can send, in the long run."""
        return min(self._rate(self.tightest), 1.0)

    @property
    def delay(self) -> int:
        """A frame's time on the wire, to the nearest step."""
        return round(self.radio.seconds(self.bytes) / self.dt)

    def wire(self, rate: float) -> Wire:
        """For a loop that would send on this share of its steps."""
        each, packets = self.radio.seconds(self.bytes), rate * DAY / self.dt
        return Wire(self.bytes, each, packets, packets * each, rate <= self.rate * (1 + 1e-9))

    def buckets(self, rate: float) -> Ints:
        """A row for each allowance, for a sensor that sends on about this share of its steps.

        The first bucket holds just one frame and takes `gap` steps to fill, so it keeps the gap.
        A row is zeros if its allowance cannot be exceeded anyway.

        A bucket that holds d frames, and gains g a step, lets at most d + g (W - 1) go in W steps.
        That is kept below the allowance plus one. Half of what `rate` leaves spare goes to d, for
        bursts, and half to g, for a plant that needs more than its model.
        """
        gap = self.gap
        rows = [(1, gap, gap) if gap > 1 else (0, 0, 0)]
        for allowance in self.radio.allowances(self.bytes)[1:]:
            frames, window = allowance.frames, self._window(allowance)
            if frames * gap >= window:
                rows.append((0, 0, 0))
                continue
            spare = min(max(frames - rate * window, 0.0) / 2, _LONGEST_BURST)
            price = _FULL // math.ceil(spare + 2)
            price = (
                price // window * window or price
            )  # Then a full budget loses nothing to rounding.
            gain = math.floor(price * (frames - spare) / window)
            rows.append((gain, price, min((frames + 1) * price - gain * (window - 1) - 1, _FULL)))
        return np.array(rows, np.int64)

    def is_kept_by(self, buckets: Ints) -> bool:
        """Whether a sensor with these buckets keeps the gap. One from a stored design may not."""
        gain, price, depth = buckets[0].tolist()
        return self.gap == 1 or depth - price + gain * (self.gap - 1) < price


def _spaced_rate(slots: tuple[bool, ...], gap: int) -> float:
    """The share of the steps that send, if each frame takes the first slot after the gap."""
    seen: dict[int, tuple[int, int]] = {}
    step = 0
    while True:
        while not slots[step % len(slots)]:
            step += 1
        if (place := step % len(slots)) in seen:
            frames, first_step = seen[place]
            return (len(seen) - frames) / (step - first_step)
        seen[place] = len(seen), step
        step += gap
