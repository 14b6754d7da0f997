"""The controller's safeguard against readings that keep contradicting the model.

The test is a CUSUM on the squared normalised innovation. Once it fires, the controller has lost
track. It goes on controlling while that does better than no control would, as under a load or more
noise than was stated. Otherwise it takes the safe action for a while, and then tries again: under
the safe action, no reading can show whether an actuator has been mended.

All is in integers, so that `fewbits_watchdog.h` gives the same results with no floating point.
"""

from dataclasses import dataclass
from typing import NamedTuple

#: Sizes are counted in sixteenths of their usual root mean square, and saturate here, so that
#: C can work with them in 32 bits.
USUAL, MOST_SIZE = 16, 2**27

#: Innovations up to this size count for the model, so that twice the stated noise passes.
#: One counts for `CLIP` at most, so that a kick or a heavy tail is not enough.
TOLERATED, CLIP = 5 * USUAL // 2, 5 * USUAL

#: The evidence of 2 and of 16 steps at the clip. The first suffices if the plant is `FAR` times
#: as far from its setpoint as it would be with no control. Usual steps clear the second in 57.
SUSPECT, ALARM, FAR = 2 * (CLIP**2 - TOLERATED**2), 16 * (CLIP**2 - TOLERATED**2), 3

#: The distance from the setpoint is averaged over about this many steps.
WINDOW = 16

#: The steps for which control may go on doing no good, or two time constants if that is longer.
PATIENCE = 64

#: The safe action lasts for four time constants, which leave 2% of the harm, and twice as long
#: after each failed try, up to 16 time constants or this many steps.
LONGEST_HOLD = 256

#: The safe action cannot hold an unstable plant. That is given up only if it is a million usual
#: errors away, and near its furthest, after twice the patience. A kick is found sooner.
HOPELESS = USUAL << 20


def with_evidence(evidence: int, size: int) -> int:
    """The CUSUM statistic after one more innovation."""
    return min(max(evidence + min(size, CLIP) ** 2 - TOLERATED**2, 0), ALARM)


class Sight(NamedTuple):
    """What one step shows, as sizes."""

    innovation: int
    distance: int
    """From the estimate to the setpoint."""
    uncontrolled: int
    """What the model expects the distance to be under the safe action."""


@dataclass
class Watchdog:
    """Decides whether the controller has lost track, and whether to take the safe action."""

    time_constant: int
    """Of the plant's slowest mode, in steps; 0 if it is not stable."""
    lost: bool = False
    hold: int = 0
    """The steps that the safe action is still to last."""
    last_hold: int = 0
    evidence: int = 0
    age: int = 0
    """The steps since track was lost, or since the safe action began or ended."""
    total: int = 0
    """`WINDOW` times the recent mean of the distance."""
    peak: int = 0
    """The largest distance within `age`; under the safe action, the mean after two windows."""
    measured: int = 0
    """The mean distance in the second half of the last safe action; during that, the sum."""

    @property
    def on_probation(self) -> bool:
        """Whether control is given up, or has yet to show that it does better than none."""
        return self.hold > 0 or (self.lost and self.age < 2 * PATIENCE)

    def update(self, sight: Sight) -> None:
        """Take in a step that had a frame."""
        self.total += sight.distance - self.total // WINDOW
        if self.hold:
            self._wait(sight.distance)
            return
        self.evidence = with_evidence(self.evidence, sight.innovation)
        if not self.evidence:
            self.lost = False
            self.last_hold = self.age = self.peak = self.measured = 0
        self.lost |= self.evidence == ALARM
        if self.lost:
            self.age, self.peak = min(self.age + 1, 2**30), max(self.peak, sight.distance)
        if sight.innovation > TOLERATED and self._does_harm(sight):
            shortest = max(4 * self.time_constant, WINDOW) if self.time_constant else LONGEST_HOLD
            longest = max(16 * self.time_constant, LONGEST_HOLD)
            self.hold = self.last_hold = min(max(2 * self.last_hold, shortest), longest)
            self.lost, self.evidence = True, ALARM
            self.age = self.peak = self.measured = 0

    def _does_harm(self, sight: Sight) -> bool:
        """Whether control is far worse than none, or has long been less than a quarter better."""
        if not self.time_constant:
            return self.age >= 2 * PATIENCE and sight.distance >= max(self.peak // 2, HOPELESS)
        uncontrolled = max(sight.uncontrolled, self.measured)
        if self.evidence >= SUSPECT and sight.distance > FAR * uncontrolled:
            return True
        overdue = self.age >= max(PATIENCE, 2 * self.time_constant)
        return overdue and 4 * (self.total // WINDOW) > 3 * uncontrolled

    def _wait(self, distance: int) -> None:
        """A step of the safe action. It ends early if it makes things worse, or is not needed."""
        self.hold, self.age, mean = self.hold - 1, self.age + 1, self.total // WINDOW
        half = self.last_hold // 2
        if self.hold < half:
            self.measured += distance
        if self.age <= 2 * WINDOW:  # The mean takes this long to catch up.
            self.peak = mean
        if 2 * mean > 3 * self.peak if self.time_constant else distance < HOPELESS:
            self.hold, self.measured = 0, mean
        elif not self.hold:
            self.measured //= half
        if not self.hold:
            self.age = self.peak = 0
