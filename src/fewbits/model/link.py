"""The channel from the sensor to the controller."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fewbits.base.checks import flag, is_number, per_step, real, shown, whole
from fewbits.base.defaults import USEFUL_PAYLOAD
from fewbits.base.errors import FewbitsError
from fewbits.base.limits import (
    MAX_BITS,
    MAX_DELAY,
    MAX_LEVELS,
    MAX_PAYLOAD,
    MAX_STEPS,
    MIN_SEND_RATE,
)
from fewbits.model.logs.latencies import read_latencies
from fewbits.model.losses import KINDS, losses_of
from fewbits.model.part import Part
from fewbits.model.radio import Radio, radio_of

#: A radio's default payload has room for the longest frame and for a key's tag.
_ROOMY = USEFUL_PAYLOAD + 8


@dataclass(frozen=True)
class Link(Part):
    """What carries a symbol at each step, or a small frame.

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
        burst: Makes the losses come in runs of this mean length.
        acknowledged: Whether the encoder learns of a loss before its next step. If not, nothing
            comes back at all. Each of the keys below implies that.
        flip: The probability that a bit of a symbol is flipped, and nobody notices.
        payload: The most bytes of a frame. `bits` may then be left out.
        latency: Measured latencies of frames, which repeat from step 1: a list in seconds, or the
            path of a log. It needs `plant.dt`. `delay` is then the latency that is allowed for.
        stamped: Whether the carrier tells when each frame was sent, so that frames need no counter.
        radio: What carries the frames, such as `{"kind": "lorawan", "sf": 9, "airtime": 30}`; also
            `"lora"`, `"sigfox"`, `"can"` and `"uart"`. Its time on the wire adds to `delay`, and
            the sensor keeps to its budget. It needs `plant.dt`. `payload` may then be left out.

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
    burst: float | None = None
    acknowledged: bool = True
    flip: float = 0.0
    payload: int | None = None
    latency: Sequence[float] | str | os.PathLike[str] | None = field(default=None, repr=False)
    stamped: bool = False
    radio: Mapping[str, Any] | str | Radio | None = None

    def __post_init__(self) -> None:
        self._check_the_wire()
        if self.bits is None and self.levels is None and self.payload is None:
            raise FewbitsError("link.bits is missing. Give bits, such as 1; or levels; or payload.")
        if self.bits is not None and self.levels is not None:
            raise FewbitsError("link.bits and link.levels are both given. Keep one of them.")
        if self.bits is not None:
            self._set(bits=per_step("link.bits", self.bits, _whole_bits))
        elif self.levels is not None:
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

    def _check_the_wire(self) -> None:
        self._set(
            flip=real("link.flip", self.flip, 0, 0.5), stamped=flag("link.stamped", self.stamped)
        )
        if self.payload is not None:
            self._set(payload=whole("link.payload", self.payload, 1, MAX_PAYLOAD))
        if self.radio is not None:
            radio = radio_of(self.radio)
            self._set(radio=radio, payload=self.payload or min(radio.largest, _ROOMY))
            if (self.payload or 0) > radio.largest:
                raise FewbitsError(
                    f"link.payload = {self.payload} is more than {radio.title} carries. Use "
                    f"{radio.largest} or less."
                )
        if self.latency is not None:
            self._set(latency=_latencies(self.latency))
        if self.payload and self.flip:
            raise FewbitsError(
                "link.flip is for bare symbols: a carrier drops a frame that fails its check. "
                "Give that as link.loss, or leave link.payload and link.radio out."
            )
        if not self.payload and (self.stamped or self.latency):
            raise FewbitsError(
                f"link.{'stamped' if self.stamped else 'latency'} is about frames, which can be "
                "dated. Give link.payload, such as 1."
            )
        both_ways = flag("link.acknowledged", self.acknowledged)
        self._set(acknowledged=both_ways and not (self.flip or self.payload))


def check_latency(link: Link, dt: float | None) -> None:
    """Refuse a latency that is past the limit on delays, at this time of a step.

    A design that was stored with one still opens, so `Link` itself does not ask.
    """
    if not (dt and isinstance(link.latency, tuple)):
        return
    if (steps := max(link.latency) / dt + 1e-9) >= MAX_DELAY + 1:
        raise FewbitsError(
            f"link.latency has a frame that takes {max(link.latency):g} s, or {steps:,.7g} steps, "
            f"past the limit of {MAX_DELAY:,} steps. Check its unit; or leave such frames out, and "
            "count them in link.loss."
        )


def _latencies(given: Any) -> tuple[float, ...]:
    if isinstance(given, str | os.PathLike):
        try:
            given = read_latencies(Path(given))
        except FewbitsError as error:
            raise FewbitsError(f"link.latency: {error}") from None
    return tuple(np.atleast_1d(per_step("link.latency", given, real, 0)).tolist())


def _whole_bits(name: str, bits: Any) -> int:
    if is_number(bits) and 0 < bits < MAX_BITS and bits % 1:
        raise FewbitsError(
            f"{name} = {shown(bits)} is not a whole number. For a rate in between, use levels, "
            "or a schedule such as bits = [1, 0]."
        )
    return whole(name, bits, 0, MAX_BITS)
