"""Choose, among the messages from a broker, the frames that a controller can use."""

import time
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, Full, Queue
from typing import NamedTuple

from fewbits.deploy.live.dating import OutsideClock, Timing
from fewbits.deploy.live.transports import Stamp
from fewbits.deploy.live.uplinks import Uplink, is_json, read_uplink
from fewbits.model.radio import Radio

#: The most messages that wait to be read. Further ones are lost.
BACKLOG = 1024

#: Messages that come within this many seconds of each other, or a quarter of a step if that is
#: less, came together. TCP can hold the rest of a burst for 40 ms, until its start is acknowledged.
_TOGETHER = 0.05

#: The most clocks that are followed, and the most different notices that are printed.
_MOST_CLOCKS, _MOST_NOTICES = 64, 40

_HELD_BACK = "Frames that were held back on the way are passed over: their age is not known."


class Listening(NamedTuple):
    """What a controller takes from its broker."""

    timing: Timing
    port: int | None = None
    """The only LoRaWAN port that has frames."""
    setpoints: str | None = None
    """The topic of setpoints."""
    device: str | None = None
    """The ID or EUI of the sensor. By default it is the first device that sends a frame."""
    frame_bytes: int | None = None
    """The size of the design's frames, if all have one size."""
    radio: Radio | None = None
    counted: bool = False
    """Whether frames need the uplinks' counter, having no count of their own steps."""


class _Message(NamedTuple):
    arrived: float
    frame: bytes
    uplink: Uplink | None


def once(tell: Callable[[str], None]) -> Callable[[str], None]:
    """A `tell` that does not repeat itself."""
    told = set[str]()

    def tell_once(notice: str) -> None:
        if notice not in told and len(told) < _MOST_NOTICES:
            told.add(notice)
            tell(notice)

    return tell_once


class Inbox:
    """One thread may `put` messages in, while another takes frames out with `receive`."""

    def __init__(self, listening: Listening, tell: Callable[[str], None]) -> None:
        self._listening, self._tell, self._tell_once = listening, tell, once(tell)
        self._waiting: Queue[tuple[float, bytes]] = Queue(BACKLOG)
        self._device: tuple[str, str] | None = None
        self._clocks: dict[str, OutsideClock] = {}
        self._last: dict[bool, Uplink] = {}
        """The last uplink that was taken with a counter, and the last without one."""
        self._heard: float | None = None
        """When the sensor's last message arrived."""
        self._peeked: _Message | None = None
        self._held_back = 0
        """How many more frames may belong to the burst that is being dropped."""
        self.wrapped = False
        """Whether frames have come in uplinks."""

    def put(self, message: bytes) -> None:
        """Take a message that has just arrived."""
        with suppress(Full):
            self._waiting.put_nowait((time.perf_counter(), message))

    def receive(self, seconds: float) -> tuple[bytes, Stamp] | None:
        """The next frame of use, if one comes in this time."""
        deadline = time.perf_counter() + seconds
        while message := self._next(deadline):
            if (stamp := self._stamp(message)) is not None:
                return message.frame, stamp
            if time.perf_counter() >= deadline:
                break
        return None

    def _next(self, deadline: float) -> _Message | None:
        """The sensor's next message, if one comes by the deadline."""
        message, self._peeked = self._peeked, None
        while message is None:
            try:
                arrived, text = self._waiting.get(timeout=max(deadline - time.perf_counter(), 0.0))
            except Empty:
                return None
            if not is_json(text):
                message = _Message(arrived, text, None)
            elif (uplink := read_uplink(text, self._listening.radio)) is None:
                self._tell_once(
                    "JSON that is no uplink of The Things Stack or ChirpStack is ignored."
                )
            elif self._is_the_sensors(uplink):
                message = _Message(arrived, uplink.frame, uplink)
            if message is None and arrived >= deadline:
                return None
        return message

    def _is_the_sensors(self, uplink: Uplink) -> bool:
        """Whether an uplink has a frame, on the right port and from the right device."""
        listening, name = self._listening, _shown(uplink.device)
        if not uplink.frame or not uplink.port or listening.port not in (None, uplink.port):
            return False
        if listening.device:
            if not (ours := listening.device.lower() in uplink.device):
                self._tell_once(f"Uplinks of {name} are ignored: it is not --mqtt-device.")
            return ours
        if self._device is None:
            if listening.frame_bytes not in (None, len(uplink.frame)):
                self._tell_once(
                    f"Refused: uplinks of {name} are not this design's, whose frames have "
                    f"{listening.frame_bytes} bytes. Give both ends one stored design, and the "
                    "same key."
                )
                return False
            self._device = uplink.device if any(uplink.device) else None
        elif any(a and b and a != b for a, b in zip(self._device, uplink.device, strict=True)):
            self._tell_once(
                f"Uplinks of another device, {name}, are ignored: {_shown(self._device)} was heard "
                "first. Name the sensor with --mqtt-device."
            )
            return False
        return True

    def _stamp(self, message: _Message) -> Stamp | None:
        """What is known of a message's time; None if it is a repeat, or too old."""
        uplink, counter, age = message.uplink, None, None
        if uplink:
            last, counter = self._last.get(uplink.counter is not None), uplink.counter
            if last and not uplink.follows(last):
                return None
        if uplink and uplink.sent is not None:
            age, oldest = self._age(uplink, uplink.sent), self._listening.timing.oldest
            self._heard = message.arrived
            if age >= oldest:
                self._tell_once(
                    f"A stale uplink is passed over: by its date it is over {oldest:.3g} s old. It "
                    "was held back on the way, or a clock is wrong."
                )
                return None
        elif self._was_held_back(message):
            self._tell_once(_HELD_BACK)
            return None
        if uplink:
            self._last[counter is not None], self.wrapped = uplink, True
        return Stamp(counter if self._listening.counted else None, age)

    def _age(self, uplink: Uplink, sent: float) -> float:
        if uplink.clock not in self._clocks:
            if len(self._clocks) == _MOST_CLOCKS:
                del self._clocks[next(iter(self._clocks))]
            timing = self._listening.timing
            self._clocks[uplink.clock] = OutsideClock(uplink.clock, timing, self._tell)
        now = time.perf_counter()
        return self._clocks[uplink.clock].age(sent, uplink.counter, now, time.time() - now)

    def _was_held_back(self, message: _Message) -> bool:
        """Whether a frame without a date is one of several that came together after a silence.

        A sensor sends one frame a step at most, so those were held back: no more of them than the
        silence had steps. To see that, the first frame after a silence waits a moment.
        """
        timing = self._listening.timing
        together = min(_TOGETHER, timing.period / 4)
        silence = 0.0 if self._heard is None else message.arrived - self._heard
        self._heard = message.arrived
        if self._held_back and silence < timing.period / 2:
            self._held_back -= 1
            return True
        self._held_back = 0
        if time.perf_counter() - message.arrived > (timing.window + 1) * timing.period:
            return True  # It is this process that has stalled.
        if silence < 2 * timing.period:
            return False
        self._peeked = after = self._next(message.arrived + together)
        if after and after.arrived - message.arrived <= together and after[1:] != message[1:]:
            self._held_back = int(silence / timing.period)
        return self._held_back > 0


def _shown(device: tuple[str, str]) -> str:
    return device[0] or device[1] or "a device without a name"
