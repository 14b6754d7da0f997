"""Find a frame's age from a timestamp, without trusting the clock that made it.

An uplink's lag, its arrival by our clock less its date by the other, is its latency plus the offset
between the clocks. The least lag of recent uplinks (a minimum filter, as in NTP) holds that offset,
so what an uplink has above the least is real lateness, however wrong the clock is.

The least lag itself could be latency or offset, and nothing on a one-way link tells them apart. It
is believed if the design allows for such a latency. Otherwise the quickest uplinks are taken to be
`link.delay` old when they arrive, as frames without a date are.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

#: The uplinks over which the least lag is taken. It follows a drifting clock within so many.
_MEMORY = 32

#: So many uplinks in a row, all too late by the same time, show that the clock was set back. One
#: or two may be a slow network, and those that a broker held back are late by ever less.
_AGREEING = 3

#: The shares of a step between which the age of the quickest uplinks is put. A receiver rounds an
#: age down to whole steps, and this keeps jitter from crossing into the next or the last.
_EARLIEST, _LATEST = 0.05, 0.5

#: The seconds by which uplinks may be dated in the future before the user is told.
_SKEW = 1.0


class Timing(NamedTuple):
    """When a design expects its frames."""

    period: float
    """The seconds of a step."""
    delay: int = 0
    """The age in steps of the quickest frames."""
    allowed: int = 0
    """The further steps by which the design allows for frames to be late."""
    window: int = 1
    """The further steps by which a frame can be late and still be of use."""
    every_step: bool = True
    """Whether each step sends a frame."""

    @property
    def oldest(self) -> float:
        """The age in seconds from which a frame is stale."""
        return (self.delay + self.window + 1) * self.period


class OutsideClock:
    """A server's or a gateway's clock, as the uplinks that it dates show it."""

    def __init__(self, name: str, timing: Timing, tell: Callable[[str], None]) -> None:
        self._name, self._timing, self._tell = name, timing, tell
        self._lags = deque[float](maxlen=_MEMORY)
        self._last: tuple[float, int | None] | None = None
        self._since_jump = _MEMORY
        """The uplinks since the last at which the clock may have been set back."""
        self._told: float | None = None
        """The apparent latency that the user was last told of, while it is not believed."""

    def age(self, sent: float, counter: int | None, now: float, epoch: float) -> float:
        """The age in seconds of the next uplink, which this clock dates at `sent`.

        `now` is by our monotonic clock, and `epoch` is when that read zero, by our calendar clock.
        So it does not change an uplink's lateness if our own clock is set.
        """
        lag = now - sent
        if not self._lags and lag + epoch >= self._timing.oldest:
            self._lags.append(-epoch)  # It is stale, until later uplinks put the clock in doubt.
            self._since_jump = 0
        elif self._may_have_jumped(sent, counter, lag):
            self._since_jump = 0
        self._last = sent, counter
        self._remember(lag)
        least = min(self._lags)
        return lag - least + self._quickest_age(least + epoch)

    def _may_have_jumped(self, sent: float, counter: int | None, lag: float) -> bool:
        """Whether the lag has grown, and no counter shows that the dates kept their pace."""
        period = self._timing.period
        if self._last is None or lag < self._lags[-1] + period / 2:
            return False
        last_sent, last_counter = self._last
        if counter is None or last_counter is None or not self._timing.every_step:
            return True
        return abs(sent - last_sent - (counter - last_counter) * period) > period / 2

    def _remember(self, lag: float) -> None:
        lags, timing = self._lags, self._timing
        if lags and lag < lags[-1] - timing.period / 2:
            lags[-1] = lag  # A backlog is draining. However long it is, it counts as one uplink.
            return
        lags.append(lag)
        self._since_jump += 1
        latest = list(lags)[-_AGREEING:]
        too_late = min(latest) - min(lags) >= (timing.allowed + 1 - _LATEST) * timing.period
        steady = max(latest) - min(latest) < timing.period / 2
        if _AGREEING <= self._since_jump < _MEMORY and too_late and steady:
            self._lags, self._since_jump = deque(latest, _MEMORY), _MEMORY

    def _quickest_age(self, apparent: float) -> float:
        """The age of the quickest uplinks, which seem to be `apparent` seconds old."""
        period, delay, allowed, *_ = self._timing
        steps = apparent / period
        believed = -_LATEST <= steps < delay + allowed + 1 and apparent >= -_SKEW
        self._report(None if believed else apparent)
        if not believed:
            return (delay + _EARLIEST) * period
        # The design's delay has the airtime to the nearest step, and so may be rounded up.
        whole = delay if delay - 0.5 <= steps < delay else max(math.floor(steps), 0)
        return min(max(steps, whole + _EARLIEST), whole + _LATEST) * period

    def _report(self, apparent: float | None) -> None:
        """Tell the user when the clock comes into doubt, moves while it is, or comes out of it."""
        told, timing = self._told, self._timing
        if apparent is None:
            if told is not None:
                self._tell(f"The dates from {self._name} agree with this machine's clock again.")
        elif told is not None and abs(apparent - told) < max(timing.period, _SKEW):
            return
        elif apparent < 0:
            self._tell(
                f"Uplinks are dated {-apparent:.3g} s in the future, so the clock of {self._name} "
                "or of this machine is wrong. They are dated by their arrival instead."
            )
        else:
            self._tell(
                f"Uplinks seem {apparent:.3g} s old, where the design allows for "
                f"{(timing.delay + timing.allowed + 1) * timing.period:.3g} s. The clock of "
                f"{self._name} or of this machine may be wrong, so they are dated by their arrival "
                "instead. If they really take so long, state that as link.delay."
            )
        self._told = apparent
