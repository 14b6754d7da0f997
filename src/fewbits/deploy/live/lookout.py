"""The sensor's checks of its readings: whether the estimate is far off, and whether one is stuck.

A few bits take long to find a plant that is far from its estimate, and an unstable one swings out
meanwhile. The sensor sees the whole error, so it can start the estimate afresh from the reading,
and send that in key frames. `fewbits_lookout.h` is the same in C.
"""

from dataclasses import dataclass, field
from typing import Any

from fewbits.deploy.live.watchdog import ALARM, TOLERATED, USUAL, with_evidence

#: Two readings in a row this far from their prediction restart the estimate. One may be a glitch.
#: The first reading after a boot has no history to trust, so less is enough for it.
FAR_OFF, FAR_OFF_AT_FIRST = 10 * USUAL, 4 * USUAL

#: The restarts that are allowed until readings have been near for so many steps, or the controller
#: asks. A lasting contradiction is then left to the coder, which needs no key frames for it.
RESTARTS, CALM = 8, 32

#: An output is stuck if it changed at so many steps in a row, and then at none of as many. A sensor
#: that repeats itself with any fixed chance p does that with (p (1 - p))^32, which is under 1e-19.
STUCK = 32

#: A miss of this size shows noise. A plant with none can come to rest, and is then not stuck.
NOISY = USUAL // 2


@dataclass
class Repeats:
    """The recent changes of one output."""

    last: Any = None
    changes: int = 0
    """In a row, before the present repeats."""
    repeats: int = 0

    def is_frozen(self, value: Any) -> bool:
        """Take in a reading."""
        if value == self.last:
            self.repeats = min(self.repeats + 1, STUCK)
        else:
            self.changes = 1 if self.repeats else min(self.changes + 1, STUCK)
            self.last, self.repeats = value, 0
        return self.changes == self.repeats == STUCK


@dataclass
class Lookout:
    """Watches the misses: the sizes of each reading less its prediction."""

    outputs: list[Repeats] = field(default_factory=list)
    started: bool = False
    stuck: bool = False
    was_far: bool = False
    restarted: bool = False
    """Whether the last reading restarted the estimate."""
    restarts: int = RESTARTS
    """Those that are left."""
    calm: int = 0
    evidence: int = 0
    noisy: int = 0
    """The steps for which the last miss that showed noise still counts."""

    def is_stuck(self, reading: list[Any], miss: int) -> bool:
        """Whether this reading has an output that is stuck."""
        self.outputs = self.outputs or [Repeats() for _ in reading]
        frozen = [each.is_frozen(value) for each, value in zip(self.outputs, reading, strict=True)]
        self.noisy = 2 * STUCK if miss >= NOISY else max(self.noisy - 1, 0)
        self.stuck = any(frozen) and (self.stuck or self.noisy > 0)
        return self.stuck

    def must_restart(self, miss: int, vague: bool) -> bool:
        """Whether to start afresh from this reading. A `vague` first belief is always replaced."""
        if not self.started:
            self.started = True
            self.restarted = self.was_far = vague or miss > FAR_OFF_AT_FIRST
            return self.restarted
        # The coder's cells can hide lasting misses of a few deviations from the controller's test.
        self.evidence = with_evidence(self.evidence, miss)
        far = miss > (TOLERATED if self.evidence == ALARM else FAR_OFF)
        self.calm = 0 if far else min(self.calm + 1, CALM)
        if self.calm == CALM:
            self.restarts = RESTARTS
        self.restarted, self.was_far = far and self.was_far and self.restarts > 0, far
        self.restarts -= self.restarted
        return self.restarted
