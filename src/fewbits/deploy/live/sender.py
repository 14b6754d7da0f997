"""The sensor's end of a live link."""

import secrets
from typing import Any

import numpy as np

from fewbits.base.checks import whole
from fewbits.base.defaults import HEARTBEAT, KEY_EVERY, TIMEOUT
from fewbits.base.errors import FewbitsError
from fewbits.base.limits import MAX_HEARTBEAT
from fewbits.coders.ends import measurement
from fewbits.coders.step import step as stepped
from fewbits.coders.symbols import NO_SYMBOL
from fewbits.deploy.device import Device
from fewbits.deploy.live.calibration import gauge_of
from fewbits.deploy.live.frames import KEY, REQUEST, Context, Framing, as_frame, other_design
from fewbits.deploy.live.gauges import Gauge
from fewbits.deploy.live.lookout import RESTARTS, Lookout
from fewbits.designs.design import Design, blueprint_of

#: A session opens with this many key frames.
FIRST_KEYS = 3

#: The steps between key frames while the plant is far off. Only data frames show missed actions.
ALARMED_EVERY = 8

_STUCK = "an output that was noisy has stopped changing. Nothing is sent until it changes again."


def is_early_key(step: int) -> bool:
    """Whether a step is one of 6, 8, 12, 16, 24 and so on, up to the first regular key frame.

    If a session's first frames are lost, a key frame then comes within half as many more.
    """
    return 2 * FIRST_KEYS <= step < KEY_EVERY and step // (step & -step) <= 3


class Sender:
    """Turns measurements into frames for a `Receiver`, with no acknowledgement and no I/O.

    Args:
        design: For a scalar plant, its table coder runs.
        key: A secret of 16 bytes or more that the receiver shares. Unless the link has a
            `payload`, it must carry frames both ways.
        key_every: The steps between key frames that nobody has asked for; 0 for none.
        heartbeat: With an event trigger, the most steps from one frame to the next; up to 64.
            A one-way design has no key frames, and fixes its own heartbeat.

    Raises:
        FewbitsError: If the design cannot run on a live link, or the key is too short.

    Examples:
        >>> import fewbits as fb
        >>> loop = fb.design(fb.Plant(1.2, noise="normal"), fb.Link(1), states=8)
        >>> sender = fb.Sender(loop)
        >>> [len(sender.send(0.3)) for _ in range(5)]  # Key frames, and then data frames.
        [62, 62, 62, 9, 9]
    """

    _missed = _stale = 0  # A sender in a pickle of release 0.1 has none of these.
    _setpoint: Any = None
    _gauge: Gauge | None = None
    complaint: str | None = None
    """Why the latest reading was not used, if it looked sound."""

    def __new__(cls, design: Design | None = None, **_: Any) -> "Sender":
        """On a one-way link, it is of a subclass."""
        from fewbits.deploy.live import one_way  # noqa: PLC0415 - it imports this module

        small = design is not None and blueprint_of(design).for_a_device().link.one_way
        return super().__new__(one_way.Sender if small else cls)

    def __init__(
        self,
        design: Design,
        *,
        key: bytes | str | None = None,
        key_every: int = KEY_EVERY,
        heartbeat: int = HEARTBEAT,
    ) -> None:
        self._key_every = whole("key_every", key_every, 0, 2**32 - 1)
        self._heartbeat = whole("heartbeat", heartbeat, 1, MAX_HEARTBEAT)
        self._device = device = Device(blueprint_of(design))
        self._framing = Framing(device.levels, device.triggered, key)
        self._context = Context(device.fingerprint, secrets.randbits(64), 0, 0)
        self._state, self._owed = device.first, FIRST_KEYS
        self._history = self._gap = self._challenged = 0
        self._gauge, self._lookout = gauge_of(blueprint_of(design)), Lookout()

    def send(self, y: Any, *, setpoint: Any = None) -> bytes | None:
        """The frame for this step's measurement; None if there is nothing to send.

        Call it also at a step with no reading, with None or NaN. One output that is NaN or infinite
        is enough for that. No frame is sent then, so that the receiver times out if it lasts.

        A `setpoint` holds from this step on. A change of it is sent as a key frame.
        """
        try:
            y = measurement(y, self._device.blank)
        except FewbitsError:
            if not is_no_reading(y, np.size(self._device.blank)):
                raise
            y = None
        if setpoint is not None and not np.array_equal(setpoint, self._setpoint):
            self._state = self._device.aimed(self._state, setpoint)
            self._setpoint, self._owed = np.array(setpoint), max(self._owed, 1)
        self.complaint = None
        if y is None or not self._admit(y):
            self._miss()
            return None
        (symbol, self._state), self._missed = self._device.sent(self._state, y), 0
        self._context = context = self._context._replace(step=self._context.step + 1)
        if self._key_every and (context.step % self._key_every == 0 or is_early_key(context.step)):
            self._owed = max(self._owed, 1)
        if symbol == NO_SYMBOL and not self._owed and self._gap + 1 < self._heartbeat:
            self._gap += 1
            return None
        self._history, self._gap = self._framing.pushed(self._history, self._gap, symbol), 0
        # A plant that is far off may mean that the controller has lost track, and cannot say so.
        alarmed = context.step % ALARMED_EVERY == 0 and self._device.is_alarmed(self._state)
        if self._owed or self._stale or alarmed:
            self._owed, self._stale = max(self._owed - 1, 0), max(self._stale - 1, 0)
            return self._framing.stated(KEY, context, self._device.saved(self._state))
        return self._framing.data(context, self._history)

    def _admit(self, y: Any) -> bool:
        """Whether a reading can be used. If it is far off, the estimate starts afresh from it."""
        if (gauge := self._gauge) is None:
            return True
        agreed, lookout = self._device.agreed, self._lookout
        started, again = lookout.started, lookout.restarted
        with np.errstate(all="ignore"):
            miss = gauge.miss(agreed, self._state, y)
            if lookout.is_stuck(gauge.reading(agreed, y), miss):
                self.complaint = _STUCK
                return False
            if lookout.must_restart(miss, gauge.vague):
                self._state = gauge.restarted(agreed, self._state, y, again)
                if started:
                    self._break_history()
        return True

    def _break_history(self) -> None:
        """Send key frames until no history could reach back across a step that it cannot hold."""
        self._history = self._gap = 0
        self._owed, self._stale = max(self._owed, 1), self._framing.entries - 1

    def _miss(self) -> None:
        """A step with no reading is a loss. Any frame to say so would put off the time-out."""
        device, state = self._device, self._state
        self._context = context = self._context._replace(step=self._context.step + 1)
        if self._missed < TIMEOUT:
            self._missed += 1
            self._state = stepped(device.agreed, state, 1, NO_SYMBOL, device.blank)[1]
        else:  # An unstable plant's belief would widen until it overflowed. Only its step moves on.
            self._state = device.loaded(device.saved(state), context.step, state) or state
        self._break_history()

    def receive(self, frame: bytes) -> None:
        """Take what came back from the receiver. Raises if that runs a different design."""
        request, own = self._framing.read_stated(as_frame(frame), REQUEST), self._context
        if request is None:
            return
        fingerprint, session, nonce, step = request[0]
        if fingerprint != own.fingerprint:
            raise FewbitsError(other_design(fingerprint, own.fingerprint))
        # A nonce counts only in answer to a frame sent since the last one: a replay is older.
        if self._framing.keyed and session == own.session and self._challenged < step <= own.step:
            self._context, self._challenged = own._replace(nonce=nonce), own.step
        self._owed = max(self._owed, 1)
        if self._gauge:
            self._lookout.restarts = RESTARTS


def is_no_reading(y: Any, outputs: int) -> bool:
    """Whether a measurement is None, or of the right size with None, NaN or infinity in it."""
    try:
        values = np.array(y, dtype=float)
    except (TypeError, ValueError, OverflowError):
        return False
    return y is None or (values.size == outputs and not np.isfinite(values).all())
