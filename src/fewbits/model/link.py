"""The channel from the sensor to the controller."""

import math
import os
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from fewbits.base.checks import is_number, per_step, real, shown, whole
from fewbits.base.errors import FewbitsError
from fewbits.base.limits import MAX_BITS, MAX_DELAY, MAX_LEVELS, MAX_STEPS, MIN_SEND_RATE
from fewbits.model.losses import KINDS, losses_of
from fewbits.model.part import Part


@dataclass(frozen=True)
class Link(Part):
    """A link that carries one symbol a step. Both ends learn of a loss before the next step.

    Args:
        bits: Whole bits a step, from 0 to 16; or a list of them, which repeats from step 1.
        levels: In place of `bits`, the number of symbols, or a list of them.
        loss: The probability that a packet is lost, independently at each step.
        trace: In place of `loss`, measured deliveries, which repeat from step 1: a list of 1 and
            0, or the path of a log, with a column of deliveries or a packet counter.
        trace_columns: What columns of that log mean, where it is not evident: entries such as
            `"n=counter"`, `"state=delivered"` or `"state=lost"`, with commas between them. Any
            other value, as in `"node=7"`, keeps the rows that have it.
        send_rate: Makes the link event-triggered: a packet is sent with at most this probability,
            and silence is one more symbol.
        delay: The whole steps from a measurement to the first action that can use its symbol.

    Raises:
        FewbitsError: If a value is out of range, two keys exclude each other, or the log of a
            trace cannot be read.

    Examples:
        >>> Link(bits=[2, 0], loss=0.1).bits  # One bit a step, on average.
        (2, 0)
    """

    bits: int | Sequence[int] | None = None
    _: KW_ONLY
    levels: int | Sequence[int] | None = None
    loss: float = 0.0
    trace: Sequence[int] | str | os.PathLike[str] | None = field(default=None, repr=False)
    trace_columns: str | None = field(default=None, repr=False)
    send_rate: float | None = None
    delay: int = 0

    def __post_init__(self) -> None:
        if self.bits is None and self.levels is None:
            raise FewbitsError("link.bits is missing. Give bits, such as 1, or else levels.")
        if self.bits is not None and self.levels is not None:
            raise FewbitsError("link.bits and link.levels are both given. Keep one of them.")
        if self.bits is not None:
            self._set(bits=per_step("link.bits", self.bits, _whole_bits))
        else:
            self._set(levels=per_step("link.levels", self.levels, whole, 1, MAX_LEVELS))
        self._set(delay=whole("link.delay", self.delay, 0, MAX_DELAY))
        if self.send_rate is not None:
            self._set(send_rate=real("link.send_rate", self.send_rate, MIN_SEND_RATE, 1))
        for kind in reversed(KINDS):
            self._set(**kind.checked(self))
        losses, steps = losses_of(self), np.size(self.bits or self.levels or 0)
        if (period := math.lcm(steps, len(losses.pattern))) > MAX_STEPS:
            raise FewbitsError(
                f"link.{losses.key} and the schedule repeat together only every {period:,} steps, "
                f"past the limit of {MAX_STEPS:,}. Make the length of the one a multiple of that "
                "of the other."
            )


def _whole_bits(name: str, bits: Any) -> int:
    if is_number(bits) and 0 < bits < MAX_BITS and bits % 1:
        raise FewbitsError(
            f"{name} = {shown(bits)} is not a whole number. For a rate in between, use levels, "
            "or a schedule such as bits = [1, 0]."
        )
    return whole(name, bits, 0, MAX_BITS)
