"""The controller's end of a live link."""

import secrets
from typing import Any, Literal

import numpy as np

from fewbits.base.checks import vector, whole
from fewbits.base.defaults import TIMEOUT
from fewbits.base.errors import FewbitsError
from fewbits.coders.setpoints import aimed
from fewbits.coders.symbols import NO_SYMBOL
from fewbits.coders.table.arithmetic import LIMIT
from fewbits.deploy.device import VECTOR_LIMIT, Device
from fewbits.deploy.live.calibration import gauge_of
from fewbits.deploy.live.frames import (
    KEY,
    REQUEST,
    VERSION,
    Context,
    Framing,
    as_frame,
    other_design,
)
from fewbits.deploy.live.supervisor import Supervisor
from fewbits.designs.design import Design, blueprint_of
from fewbits.jit.linear import Value
from fewbits.model.system import System

#: After this many late frames in a row, or one this many steps late, it is our clock that is ahead.
MOST_LATE, MOST_LAG = 2, 16

#: A sensor that restarts under its old session number sends frames that look old. It is believed
#: after so many steps with only such frames, in rising order: the first number if their steps could
#: all have been taken since the last good frame, and otherwise the second.
RESTART_SOON, RESTART_ANYHOW = 2, 8

Status = Literal["in step", "coasting", "timed out", "late", "lost track"]


def safe(plant: System, given: Any) -> Value:
    """The checked action for a time-out."""
    lowest, highest = plant.limits
    action = np.clip(0, lowest, highest)
    if given is not None:
        action = vector("safe_action", given, len(action), "input")
    if ((action < lowest) | (action > highest)).any():
        raise FewbitsError("safe_action is outside plant.u_min and plant.u_max. Give one within.")
    return plant.value(action)


def is_text(frame: bytes) -> bool:
    """Whether it is what a device prints between frames. No frame of version 1 is."""
    try:
        return bool(frame) and "".join(frame.decode().split()).isprintable()
    except UnicodeDecodeError:
        return False


class Receiver:
    """Turns frames from a `Sender` into actions, whatever became of the others. It does no I/O.

    Give `receive` every frame as it comes. Call `act` once a step: when `receive` says so, or when
    the step is overdue. Then send back what `reply` gives, if the link carries frames that way.

    Args:
        design: For a scalar plant, its table coder runs.
        key: The sender's key, if it has one.
        timeout: The steps without a good frame after which the action is the safe one. The
            default is 50, or more where a one-way design sends rarely.
        safe_action: That action. The default is zero, or the nearest within the plant's limits.

    Raises:
        FewbitsError: If the design cannot run on a live link, or an argument is out of range.

    Examples:
        >>> import fewbits as fb
        >>> loop = fb.design(fb.Plant(1.2, noise="normal"), fb.Link(1), states=8)
        >>> receiver = fb.Receiver(loop)
        >>> receiver.receive(fb.Sender(loop).send(0.3)), receiver.act() < 0, receiver.status
        (True, True, 'in step')
    """

    # A receiver in an earlier release's pickle has none of these.
    _setpoint: Any = None
    _supervisor: Supervisor | None = None
    _old_frames = _old_step = _old_at = 0

    def __new__(cls, design: Design | None = None, **_: Any) -> "Receiver":
        """On a one-way link, it is of a subclass."""
        from fewbits.deploy.live import one_way  # noqa: PLC0415 - it imports this module

        small = design is not None and blueprint_of(design).for_a_device().link.one_way
        return super().__new__(one_way.Receiver if small else cls)

    def __init__(
        self,
        design: Design,
        *,
        key: bytes | str | None = None,
        timeout: int | None = None,
        safe_action: Any = None,
    ) -> None:
        self.timeout = TIMEOUT if timeout is None else whole("timeout", timeout, 1, 2**32 - 2)
        """The steps without a good frame after which the action is the safe one."""
        self._device = device = Device(blueprint_of(design))
        self._safe = safe(blueprint_of(design).plant, safe_action)
        self._framing = Framing(device.levels, device.triggered, key)
        # The state after the last good frame, and that after the last action.
        self._context = Context(device.fingerprint, 0, 0, 0)
        self._state: Any = None
        self._guess: Any = None
        self._request = self._context._replace(nonce=secrets.randbits(64) | 1)
        self._guessed = self._acted = self._quiet = self._late = self._retired = self._applied = 0
        self._wanting = False
        gauge = gauge_of(blueprint_of(design))
        self._supervisor = Supervisor(device, gauge) if gauge else None
        self.status: Status = "timed out"
        """What the last action rested on: this step's symbol, a prediction, nothing, a frame that
        was later than a one-way design allows for, or readings that contradict the model."""
        self.complaint: str | None = None
        """After `receive`, why the frame was of no use, if that could be mended. After `act`, also
        why the status is "lost track"."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"timeout": state.get("_timeout")} | state)  # Its name in release 0.1.

    def receive(self, frame: bytes, *, step: int | None = None, age: float | None = None) -> bool:
        """Take a frame. Returns whether it brings a new step, for which it is time to `act`.

        On a one-way link, give what the carrier knows: the sensor's `step` by its counter, or the
        `age` in seconds by its timestamp. Frames of version 1 carry their own step.
        """
        frame, framing, self.complaint = as_frame(frame), self._framing, None
        if is_text(frame):
            return False
        if key := framing.read_stated(frame, KEY):
            return self._take_key(*key)
        data = self._state and framing.read_data(frame, self._context)
        if not data:
            self._wanting = True
            if frame and frame[0] >> 4 > VERSION and len(frame) != framing.data_bytes:
                self.complaint = (
                    "frames are damaged, or of a later version. Use one release at both ends."
                )
            elif len(frame) != framing.data_bytes:
                self.complaint = (
                    "frames fail their check. If they all do, the two ends' keys differ."
                )
            return False
        (step, symbols), state = data, self._state
        ahead = step - self._context.step
        if ahead <= 0:
            self._has_restarted(self._context.session, step)
            return False
        if ahead > len(symbols):
            self._wanting = True
            return False
        owed = 0
        for index, symbol in enumerate(symbols[-ahead:]):
            owed = self._device.owing(owed, state) if index else 0
            state = self._device.advanced(state, symbol)
        owed = owed - self._applied if self._guessed == self._acted == step - 1 else 0
        now = self._confirm(self._context._replace(step=step), state)
        self._guess = self._device.mended(state, owed)
        return now

    def _has_restarted(self, session: int, step: int) -> bool:
        """Count a sound frame that looks old. Returns whether a live sensor must be sending them.

        Frames that were only held up come among new ones. If in doubt, it asks for a key frame:
        the answer of a sensor that has not restarted is new, and ends the count.
        """
        if step <= self._old_step:
            self._old_frames = 0
        if not self._old_frames or self._quiet != self._old_at:
            self._old_frames = min(self._old_frames + 1, RESTART_ANYHOW)
        self._old_step, self._old_at = step, self._quiet
        likely = session != self._context.session or step <= self._quiet + MOST_LAG
        needed = RESTART_SOON if likely else RESTART_ANYHOW
        if self._quiet and self._old_frames + 1 >= needed:
            self._wanting, self._request = True, self._request._replace(session=session, step=step)
        return self._old_frames >= needed

    def _take_key(self, context: Context, snapshot: bytes) -> bool:
        own, keyed, joined = self._context, self._framing.keyed, self._state is not None
        same = joined and context.session == own.session
        known = same and context.nonce == own.nonce
        if context.fingerprint != own.fingerprint:
            self._wanting, self.complaint = True, other_design(context.fingerprint, own.fingerprint)
            return False
        old = context.step <= own.step if same else joined and context.session == self._retired
        # With a key, old frames prove nothing. A restarted sensor must answer the request.
        if old and (known or not keyed):
            restarted = self._has_restarted(context.session, context.step)
            if keyed or not restarted:
                return False
        self._wanting = True
        # Only a sender that is alive can repeat a nonce that has never been taken.
        if keyed and not known and context.nonce != self._request.nonce:
            self._request = self._request._replace(session=context.session, step=context.step)
            return False
        state = self._device.loaded(snapshot, context.step, self._state or self._device.first)
        if state is None or not 0 < context.step < 2**62:
            return False
        if not same:
            self._retired = own.session
        if old or not same:
            self._acted = 0
        if self._supervisor:
            self._supervisor.compare(state)
        if not known:
            self._request = self._request._replace(nonce=secrets.randbits(64) | 1)
        return self._confirm(context, state)

    def _confirm(self, context: Context, state: Any) -> bool:
        self._context, self._state, self._guess, self._guessed = context, state, state, context.step
        self._quiet, self._wanting, lag = 0, False, self._acted - context.step
        self._applied = self._old_frames = 0
        self._late = 0 if lag < 0 else self._late + 1
        if 0 <= lag < MOST_LAG and self._late < MOST_LATE:
            return False
        self._acted, self._late = context.step - 1, 0
        return True

    def act(self, *, setpoint: Any = None) -> Value:
        """The action for this step.

        A `setpoint` holds from now on. Unless the design has `integral=True`, the sender must be
        given it too, at the same step. While the two differ, the sender's holds, and the status is
        "lost track".
        """
        if setpoint is not None:
            self._aim(setpoint)
        self._acted, self._quiet, action = self._acted + 1, self._quiet + 1, self._safe
        if self.status == "lost track":
            self.complaint = None
        self.status = "timed out"
        if self._guess is not None and self._quiet <= self.timeout:
            with np.errstate(all="ignore"):
                for _ in range(self._acted - self._guessed):
                    self._guess = self._device.advanced(self._guess, NO_SYMBOL)
                    self._applied = self._device.owing(self._applied, self._guess)
            self._guessed = self._acted
            if np.isfinite(self._guess.action).all():
                current = self._context.step >= self._acted or self._device.triggered
                action, self.status = self._guess.action, "in step" if current else "coasting"
                if self._supervisor and not self._may_control(self._supervisor, current):
                    action = self._safe
        return action.copy() if isinstance(action, np.ndarray) else float(action)

    def _may_control(self, supervisor: Supervisor, current: bool) -> bool:
        """Let the supervisor see this step. Returns False if the action must be the safe one."""
        device, watchdog = self._device, supervisor.watchdog
        was_held = watchdog.hold > 0
        self._wanting |= supervisor.watch(self._guess, current)
        if complaint := supervisor.complaint:
            self.status, self.complaint = "lost track", complaint
        if was_held and not watchdog.hold:
            # The load was learnt from actions that were not taken, or did not act as modelled.
            step, self._wanting, self._applied = self._context.step, True, 0
            fresh = device.loaded(device.saved(self._state), step, device.first) or self._state
            self._state, self._guess, self._guessed = fresh, fresh, step
        return not (was_held or watchdog.hold)

    def reply(self) -> bytes | None:
        """A request for a key frame, if one is needed."""
        wanting, self._wanting = self._wanting, False
        return self._framing.stated(REQUEST, self._request) if wanting else None

    @property
    def safe_action(self) -> Value:
        """The action that `act` gives after a time-out."""
        return self._safe.copy() if isinstance(self._safe, np.ndarray) else self._safe

    def check_setpoint(self, values: Any) -> None:
        """Raise `FewbitsError` if `act` would refuse this setpoint. It changes nothing."""
        aimed(self._device.agreed, self._device.first, values)

    def learnt(self) -> dict[str, Any]:
        """The setpoint and the learnt load as plain JSON values, for `resume` after a restart."""
        memory = (self._state or self._device.first).memory
        return {
            "design": f"{self._context.fingerprint:016x}",
            "setpoint": None if self._setpoint is None else np.ravel(self._setpoint).tolist(),
            "load": None if memory is None else np.ravel(memory.load).tolist(),
        }

    def resume(self, learnt: dict[str, Any]) -> None:
        """Take up the setpoint and the load that `learnt` gave before a restart.

        Raises:
            FewbitsError: If they are damaged, or of another design. Nothing is changed then.
        """
        own = self.learnt()
        if not isinstance(learnt, dict) or learnt.keys() != own.keys():
            raise FewbitsError(
                "the state to resume is not one that Receiver.learnt gave. Start without it."
            )
        if learnt["design"] != own["design"]:
            raise FewbitsError("the state to resume is of another design. Start without it.")
        load = None if own["load"] is None else self._checked_load(learnt["load"])
        if learnt["setpoint"] is not None:
            self._aim(learnt["setpoint"])
        if load is not None:
            self._take_up_load(load)

    def _take_up_load(self, load: Any) -> None:
        self._device.first, self._state, self._guess = (
            state and state._replace(memory=state.memory._replace(load=load))
            for state in (self._device.first, self._state, self._guess)
        )

    def _checked_load(self, values: Any) -> Any:
        """A stored load, in the type that the coder keeps it in."""
        like = self._device.first.memory.load
        load = vector("the load to resume", values, np.size(like), "load")
        if np.abs(load).max() > (LIMIT if self._device.table else VECTOR_LIMIT):
            raise FewbitsError("the load to resume is out of range. Start without it.")
        return load if np.ndim(like) else type(like)(load.item())

    def _aim(self, setpoint: Any) -> None:
        if self._setpoint is not None and np.array_equal(setpoint, self._setpoint):
            return
        device, followed = self._device, self._device.agreed
        device.first, self._state, self._guess = (
            state and device.aimed(state, setpoint)
            for state in (device.first, self._state, self._guess)
        )
        self._setpoint = np.array(setpoint, float)
        if self._supervisor:
            current = self._state if self._context.step > self._acted else None
            self._wanting |= self._supervisor.told(self._setpoint, followed, current)
