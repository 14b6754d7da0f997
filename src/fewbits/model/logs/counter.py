"""Number the packets of a log by a counter that may repeat, wrap, restart or come out of order."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

#: The sizes at which counters wrap, each with the longest jump across the wrap that is taken for
#: one without other evidence. A longer one is more likely a restart. Sigfox counts in 12 bits.
_WRAPS = {2**8: 16, 2**12: 16, 2**16: 256, 2**24: 4096, 2**32: 65536, 2**64: 0}

#: The most packets in a row that come late, or a second time; and how far out of place a number
#: can be without being suspect.
_REACH = 16


class Numbering(NamedTuple):
    """Where the rows of a log stand among all the packets that were sent."""

    places: list[int | None]
    """For each row, counted from 0; None if its number fits nowhere."""
    returns: list[int]
    """The rows that take up the count from before a restart, as another device's would."""


def numbered(counts: Sequence[int]) -> Numbering:
    """Runs between restarts follow one another, each from its first packet in the log."""
    counter = _Counter(counts)
    places: list[int | None] = []
    returns, before, ended = [], 0, None
    while len(places) < len(counts):
        row = len(places)
        run, top = counter.run_from(row)
        if ended is not None:
            returns += counter.leaps_to(ended, row, run)
        first = min(place for place in run if place is not None)
        places += [None if place is None else before + place - first for place in run]
        before, ended = before + top - first + 1, top
    return Numbering(places, returns)


class _Counter:
    def __init__(self, counts: Sequence[int]) -> None:
        lowest, highest = min(counts), max(counts)
        span = highest if lowest >= 0 else 2 * max(highest, -lowest - 1)  # A signed integer.
        self.size = next(size for size in _WRAPS if span < size)
        self.counts = [count % self.size for count in counts]
        gaps = [b - a for a, b in pairwise(self.counts) if b - a < self.size // 2]
        self.slack = max(_WRAPS[self.size], min(2 * max(gaps, default=0), self.size // 4))

    def near(self, row: int, top: int, young: bool = False) -> int:
        """A row's count with the wraps that it has made, judged by the highest so far."""
        step = self.counts[row] - top % self.size
        if step + self.size <= self.slack:
            return top + step + self.size
        if self.size - step <= self.slack and (young or top >= self.size):
            return top + step - self.size
        return top + step

    def run_from(self, start: int) -> tuple[list[int | None], int]:
        """The unwrapped counts of the rows up to the next restart, and the highest of them."""
        first = top = self.counts[start]
        run, seen = [top], {top}
        for row in range(start + 1, len(self.counts)):
            count = self.near(row, top, young=len(seen) < _REACH)
            if count < top and count != run[-1] and self._restarts(row, first, top, seen):
                # One that has wrapped before, and is not back at its start, has done so again.
                if top < self.size or self.counts[row] <= _REACH or top - count < self.size // 2:
                    break
                count += self.size
            run.append(count)
            if count < first - _REACH or (
                count > top + _REACH and self._falls_back(row, top, count)
            ):
                continue
            seen.add(count)
            first, top = min(first, count), max(top, count)

        def fits(count: int) -> bool:
            around = range(count - _REACH, count + _REACH + 1)
            return count in seen or (first < count < top and not seen.isdisjoint(around))

        return [count if fits(count) else None for count in run], top

    def _restarts(self, row: int, first: int, top: int, seen: set[int]) -> bool:
        """Whether a step back starts a new count. Otherwise the packet is late, or a repeat."""
        behind: list[int] = []
        resumes = False
        for later in range(row, len(self.counts)):
            count = self.near(later, top, young=len(seen) < _REACH)
            resumes = count > top
            if resumes or len(behind) > _REACH:
                break
            if count not in behind[-1:]:
                behind.append(count)
        if len(behind) > _REACH and behind == sorted(behind):
            return True
        count = behind[0]
        if resumes and (len(behind) == 1 or behind[1] > (count + top) / 2 + 1):
            return False  # The old count goes on.
        if seen.isdisjoint(behind) and min(behind) >= first - resumes * (len(behind) + 1):
            return False  # They fill its gaps.
        if len(set(behind[1:3])) == 2 and behind[1] < count:
            return False
        if top >= self.size and top % self.size <= _REACH and top - count <= _REACH:
            return False  # It is low because it has just wrapped.
        own = self.counts[row]
        return count < first - _REACH or (own <= _REACH and 2 * own < top - count)

    def _falls_back(self, row: int, top: int, count: int) -> bool:
        """Whether the log goes on from before a leap, so that no outage caused it."""
        for later in range(row + 1, len(self.counts)):
            if self.counts[later] != self.counts[row]:
                return top - _REACH <= self.near(later, top) < min(
                    count - _REACH, top + _REACH
                ) and (self.near(later, count) < count)
        return False

    def leaps_to(self, ended: int, start: int, run: list[int | None]) -> list[int]:
        """The rows of a run that leap to where the run before it ended."""
        kept = [(row, count) for row, count in enumerate(run, start) if count is not None]
        return [
            row
            for (_, last), (row, count) in pairwise(kept)
            if last + 4 * _REACH < count and 0 < count - ended % self.size <= _REACH
        ]
