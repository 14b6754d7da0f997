"""What `Sender` and `Receiver` are on a link that nothing comes back on."""

from typing import Any

import numpy as np

from fewbits.base.checks import real, vector, whole
from fewbits.base.errors import FewbitsError, warn
from fewbits.coders.ends import measurement
from fewbits.coders.one_way import dating, ends
from fewbits.coders.one_way.hypotheses import are_apart
from fewbits.coders.one_way.runner import first_sensor, unpack
from fewbits.coders.one_way.sensor import NOTHING, body_bytes, budgeted
from fewbits.coders.one_way.state import CALM, LATE, QUIET, SAFE, STAGE, load_count, started
from fewbits.coders.one_way.upgrade import upgraded
from fewbits.coders.one_way.usual import usual_of
from fewbits.deploy.live import receiver, sender
from fewbits.deploy.live.frames import as_frame
from fewbits.deploy.live.small_frames import SmallFraming, fingerprint
from fewbits.designs.design import Design, blueprint_of
from fewbits.jit.linear import Value
from fewbits.model.budget import Budget

_CONTRADICTED = (
    "the readings keep contradicting the model. Check that both ends have the same setpoint, and "
    "the plant's sign, gain and noise; against a steady load, use integral = true."
)
_GIVEN_UP = f"the action is the safe one, since {_CONTRADICTED}"


def _check_the_tag(bare: Budget, tagged: Budget, rate: float) -> None:
    """A design is made without its key, whose tag takes time on the wire."""
    if tagged.rate < rate:
        warn(
            f"with the key's tag, the radio's budget allows a send rate of {tagged.rate:.3g}, and "
            f"the design is for {rate:.3g}. Lower link.send_rate to that, or leave the key to the "
            "carrier."
        )
    if (later := tagged.delay - bare.delay) > 0:
        warn(
            f"the key's tag keeps each frame on the wire for {later} more of the steps. Add "
            f"{later} to link.delay unless you have, or leave the key to the carrier."
        )


class Sender(sender.Sender):
    """It sends one small frame for a symbol, and nothing else."""

    def __init__(
        self,
        design: Design,
        *,
        key: bytes | str | None = None,
        key_every: int = 0,
        heartbeat: int = 0,
    ) -> None:
        deployed = blueprint_of(design).deployed
        rules = deployed.start[0]
        self._small = SmallFraming(rules, deployed.link.keys.payload, key)
        tag, budget = self._small.frame_bytes - body_bytes(rules.cells), deployed.link.budget
        self._rules = rules._replace(cells=budgeted(rules.cells, budget, tag)) if tag else rules
        if tag and budget:
            _check_the_tag(budget, budget._replace(bytes=self._small.frame_bytes), rules.cells.rate)
        self._state = first_sensor(self._rules)

    def send(self, y: Any, *, setpoint: Any = None) -> bytes | None:
        """See `fewbits.Sender`."""
        outputs = self._rules.cells.probes.shape[1]
        y = None if sender.is_no_reading(y, outputs) else measurement(y, np.zeros(outputs))
        self._state, mark, symbol = ends.sensed(self._rules, self._state, y, setpoint)
        return None if mark == NOTHING else self._small.frame(mark, symbol)

    def receive(self, frame: bytes) -> None:
        """Nothing comes back."""


class Receiver(receiver.Receiver):
    """It dates each frame, and takes it in at the step where it belongs."""

    def __init__(
        self,
        design: Design,
        *,
        key: bytes | str | None = None,
        timeout: int | None = None,
        safe_action: Any = None,
    ) -> None:
        deployed = blueprint_of(design).deployed
        self._rules = rules = deployed.start[0]
        self.timeout = rules.timeout if timeout is None else whole("timeout", timeout, 1, 2**32 - 2)
        self._safe = np.array(receiver.safe(deployed.plant, safe_action), float, ndmin=1)
        self._small, self._dt = (
            SmallFraming(rules, deployed.link.keys.payload, key),
            deployed.plant.dt,
        )
        self._gappy = deployed.link.send_rate is not None or not rules.cells.slots.all()
        self._state = started(rules, usual_of(rules))
        self._state.clock[QUIET] = self.timeout  # The action is the safe one until a frame comes.
        ends.acted(rules, ends.copied(self._state), 1, self._safe, None)  # Not in the first step.
        self.status, self.complaint = "timed out", None

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _state=upgraded(state["_rules"], state["_state"]))

    def receive(self, frame: bytes, *, step: int | None = None, age: float | None = None) -> bool:
        """See `fewbits.Receiver`."""
        rules, state, chosen = self._rules, self._state, np.zeros(len(self._rules.probes), np.int64)
        step = None if step is None else whole("step", step, 0, 2**63)
        if age is not None and self._dt is None:
            raise FewbitsError("age is in seconds. Give plant.dt, the time of a step.")
        age = None if age is None else min(real("age", age, 0) / (self._dt or 1) + 1e-9, 2**30)
        found, self.complaint = self._small.read(as_frame(frame)), None
        if found is None or not unpack(rules.cells.levels, found[1], chosen):
            self.complaint = (
                f"frames are not this design's, which have {self._small.frame_bytes} bytes. Give "
                "both ends one stored design, and the same key."
            )
            return False
        if age is not None:
            late = dating.dated_by_age(rules, state, int(age))
        else:
            mark, marks = (
                (found[0], rules.cells.marks)
                if step is None
                else (step % dating.STEP_MARKS, dating.STEP_MARKS)
            )
            if (late := dating.lateness(rules, state, mark, marks, chosen)) < 0:
                self.complaint = (
                    "frames come too late to be used, or the sensor's clock has jumped."
                )
                return False
        if late > rules.allowed:
            self.complaint = (
                f"frames come later than the {rules.delay + rules.allowed} steps that the design "
                "allows for. State that as link.delay, or give link.latency."
            )
        new = dating.hear(rules, state, found[0], chosen, late)
        return new and late <= 0

    def act(self, *, setpoint: Any = None) -> Value:
        """See `fewbits.Receiver`."""
        rules = self._rules
        state, action, timed_out = ends.acted(
            rules, self._state, self.timeout, self._safe, setpoint
        )
        if setpoint is not None:
            self._setpoint = np.array(setpoint, float)
        self._state, was_lost = state, self.complaint in (ends.APART, _CONTRADICTED, _GIVEN_UP)
        if timed_out:
            self.status = "timed out"
        elif trouble := self._trouble():
            self.status, self.complaint = "lost track", trouble
        else:
            current = "in step" if state.clock[QUIET] == 1 or self._gappy else "coasting"
            self.status = "late" if state.clock[LATE] > rules.allowed else current  # type: ignore[assignment]
            self.complaint = None if was_lost else self.complaint
        return action

    def _trouble(self) -> str | None:
        stage = self._state.watch[STAGE]
        if stage != SAFE and are_apart(self._rules, self._state):
            return ends.APART
        return None if stage == CALM else _GIVEN_UP if stage == SAFE else _CONTRADICTED

    @property
    def safe_action(self) -> Value:
        """See `fewbits.Receiver`."""
        return ends.own(self._rules, self._safe)

    def check_setpoint(self, values: Any) -> None:
        """See `fewbits.Receiver`."""
        ends.aims_for(self._rules, values)

    def learnt(self) -> dict[str, Any]:
        """See `fewbits.Receiver`."""
        rules = self._rules
        load = self._state.estimate[rules.states :][: load_count(rules)]
        return {
            "design": f"{fingerprint(rules):016x}",
            "setpoint": None if self._setpoint is None else np.ravel(self._setpoint).tolist(),
            "load": load.tolist() or None,
        }

    def _checked_load(self, values: Any) -> Any:
        return vector("the load to resume", values, load_count(self._rules), "load")

    def _aim(self, setpoint: Any) -> None:
        self._state.aims[:] = ends.aims_for(self._rules, setpoint)
        self._setpoint = np.array(setpoint, float)

    def _take_up_load(self, load: Any) -> None:
        first = self._rules.states
        self._state.estimate[first : first + len(load)] = load
        self._state.beliefs[:, :, first + 1 : first + 1 + len(load)] = load

    def reply(self) -> bytes | None:
        """Nothing goes back."""
        return None
