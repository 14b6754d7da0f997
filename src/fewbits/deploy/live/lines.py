"""The lines that the live commands read: readings, setpoints, and text that is neither."""

import math
import re
import statistics
from collections import deque
from collections.abc import Callable

from fewbits.base.errors import FewbitsError

#: Raises for a setpoint that the design cannot take.
Check = Callable[[list[float]], object]

#: The pace of the readings is the median of so many of their latest intervals.
_INTERVALS = 9

#: Readings that come faster than this, in seconds, may be from a file or a buffer. Their times
#: would also be lost in the jitter of an operating system's scheduler.
_FASTEST_PACE = 0.005


def numbers_in(line: str) -> list[float] | None:
    """The numbers of a line, among which may be `nan` and `inf`; None if it has any other word."""
    try:
        return [float(word) for word in re.findall(r"[^\s,;\ufeff]+", line)]
    except ValueError:
        return None


def is_setpoint(line: str) -> bool:
    """Whether a line is such as `setpoint 60`."""
    return line.lstrip(" \t\ufeff").lower().startswith("setpoint")


def setpoint_in(line: str, check: Check, tell: Callable[[str], None]) -> list[float] | None:
    """The setpoint that a line gives. A wrong one is reported, and must not stop a running loop."""
    values = numbers_in(re.sub("(?i)setpoint[ =:]*", "", line))
    try:
        check([math.nan] if values is None else values)
    except FewbitsError as error:
        tell(f"{line.strip()[:40]!r} is passed over: {error}")
        return None
    return values


class StepCounter:
    """Tells garbled readings, which are steps, from debug text between readings, which is not.

    Both are lines that cannot be read, and a mistake either way shifts the sensor's clock. So such
    a line counts as a step unless the times of the readings around it leave no room for one. A step
    with no reading sends nothing, so it can be counted once that is known.
    """

    def __init__(self, dt: float | None) -> None:
        self._dt, self._intervals = dt or math.inf, deque[float](maxlen=_INTERVALS)
        self._last: float | None = None
        """When the last reading came."""
        self._unreadable = self._counted = 0
        """The unreadable lines since then, and how many of them have been counted as steps."""
        self.has_seen_text = False
        """Whether any line has turned out to be no step."""

    def unreadable(self, now: float) -> int:
        """Note a line that cannot be read. Returns the steps with no reading to count now."""
        self._unreadable += 1
        return self._missed(now)

    def readable(self, now: float) -> int:
        """Note a line of numbers. Returns the steps with no reading to count before it."""
        missed = self._missed(now)
        self.has_seen_text |= self._counted < self._unreadable
        if self._last is not None:
            self._intervals.append(now - self._last)
        self._last, self._unreadable, self._counted = now, 0, 0
        return missed

    def _missed(self, now: float) -> int:
        steps = self._unreadable
        pace = min(statistics.median(self._intervals or [0.0]), self._dt)
        if self._last is not None and pace >= _FASTEST_PACE:
            steps = min(steps, round((now - self._last) / pace) - 1)
        missed = max(steps - self._counted, 0)
        self._counted += missed
        return missed
