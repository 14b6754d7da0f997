"""The channel from the sensor to the controller."""

import math
import os
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from fewbits.base.arrays import Ints, repeated
from fewbits.base.checks import is_list, is_number, per_step, real, shown, whole
from fewbits.base.errors import FewbitsError
from fewbits.base.limits import MAX_BITS, MAX_DELAY, MAX_LEVELS, MAX_STEPS, MIN_SEND_RATE
from fewbits.model.logs.deliveries import read_trace
from fewbits.model.part import Part

_LONGEST_PERIOD = 50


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
        self._set(
            loss=real("link.loss", self.loss, 0, 1),
            delay=whole("link.delay", self.delay, 0, MAX_DELAY),
        )
        if self.send_rate is not None:
            self._set(send_rate=real("link.send_rate", self.send_rate, MIN_SEND_RATE, 1))
        if self.trace_columns is not None and not isinstance(self.trace_columns, str):
            raise FewbitsError(
                f"link.trace_columns = {shown(self.trace_columns)} is not text. Write it as "
                '"fCnt=counter, node=7".'
            )
        if self.trace_columns and not isinstance(self.trace, str | os.PathLike):
            raise FewbitsError(
                "link.trace_columns is given, but link.trace is not a file. Give the path of the "
                "log, or leave link.trace_columns out."
            )
        if self.trace is not None:
            if self.loss:
                raise FewbitsError("link.loss and link.trace are both given. Keep one of them.")
            self._set(trace=_deliveries(self.trace, self.trace_columns), trace_columns=None)
            if self._period > MAX_STEPS:
                raise FewbitsError(
                    f"link.trace and the schedule repeat together only every {self._period:,} "
                    f"steps, past the limit of {MAX_STEPS:,}. Make the length of the trace a "
                    "multiple of that of the schedule."
                )

    def _periodic(self) -> Self:
        """The link that sends as many packets by the clock, and none by events."""
        if (rate := self.send_rate) is None:
            return self
        # The fraction of a short period that is nearest to the rate, and not above it.
        periods = range(1, max(_LONGEST_PERIOD, math.ceil(1 / rate)) + 1)
        period = max(periods, key=lambda n: math.floor(n * rate + 1e-9) / n)
        packets = math.floor(period * rate + 1e-9)
        steps = np.arange(math.lcm(period, len(self._schedule)))
        levels = np.where(
            steps * packets % period < packets, self._schedule[steps % len(self._schedule)], 1
        )
        return replace(self, bits=None, levels=levels.tolist(), send_rate=None)

    @property
    def _schedule(self) -> Ints:
        """The number of symbols on offer at each step of the schedule."""
        if self.bits is None:
            return np.array(self.levels, dtype=np.int64, ndmin=1)
        return 2 ** np.array(self.bits, dtype=np.int64, ndmin=1)

    @property
    def _arrivals(self) -> np.typing.NDArray[np.bool_]:
        """Whether the trace lets each of its steps through."""
        return np.array((1,) if self.trace is None else self.trace, dtype=bool)

    @property
    def _period(self) -> int:
        return math.lcm(len(self._schedule), len(self._arrivals))

    @property
    def _carried(self) -> Ints:
        """The number of cells that the controller can tell apart at each step of one period."""
        offered = repeated(self._schedule, self._period)
        cells = offered + (self.send_rate is not None) * (offered > 1)
        return np.where(repeated(self._arrivals, self._period), cells, 1)


def _whole_bits(name: str, bits: Any) -> int:
    if is_number(bits) and 0 < bits < MAX_BITS and bits % 1:
        raise FewbitsError(
            f"{name} = {shown(bits)} is not a whole number. For a rate in between, use levels, "
            "or a schedule such as bits = [1, 0]."
        )
    return whole(name, bits, 0, MAX_BITS)


def _deliveries(trace: Any, columns: str | None) -> tuple[int, ...]:
    if isinstance(trace, str | os.PathLike):
        try:
            trace = read_trace(Path(trace), columns)
        except FewbitsError as error:
            raise FewbitsError(f"link.trace: {error}") from None
    if not is_list(trace):
        raise FewbitsError(f"link.trace = {shown(trace)} is no trace. Give a path, or 1s and 0s.")
    deliveries: tuple[int, ...] = per_step("link.trace", trace, _delivery)
    return deliveries


def _delivery(name: str, value: Any) -> int:
    return int(value) if isinstance(value, bool | np.bool_) else whole(name, value, 0, 1)
