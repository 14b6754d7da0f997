"""What a controller checks beyond its frames: the sensor's setpoint, and the model."""

from typing import Any

import numpy as np

from fewbits.deploy.device import Device
from fewbits.deploy.live.gauges import Gauge, Setpoints
from fewbits.deploy.live.watchdog import USUAL, Watchdog

#: While the sensor's setpoint differs or is unknown, a key frame is asked for at this interval,
#: for this many steps since one last showed a difference. Unasked key frames serve after that.
ASK_EVERY, ASK_FOR = 16, 255

#: With integral action, a sensor that was not given the setpoint must learn of it from the plant,
#: which overshoots meanwhile. So for this many steps after a change or a safe action, the plant may
#: be this many times as far off. Both were chosen on scalar plants, and checked on random ones.
GRACE, LENIENCE = 512, 3

_OTHER_SETPOINT = (
    "the sensor has another setpoint than the controller, and the plant is held at the sensor's. "
    "Give both ends the same one, also after a restart, or design with integral = true."
)
_NOT_TOLD = (
    "the sensor has a setpoint that the controller was not given, and the plant is held at the "
    "design's own. Give it to the controller, also after a restart."
)
_CONTRADICTED = (
    "the readings keep contradicting the model{}. Check the sensor, the actuator and the sign and "
    "size of plant.b. Under a load, design with integral = true; under more noise, adapt = true."
)


class Supervisor:
    """Follows the sensor's setpoint, and feeds the watchdog.

    Without integral action, the coder works only if the controller takes the actions that the
    sensor expects. So where the two ends' setpoints differ, the sensor's is the one that holds.
    With it, the controller's holds, and only a controller that has been given none complains.
    """

    def __init__(self, device: Device, gauge: Gauge) -> None:
        self._device, self._gauge, self._own = device, gauge, device.agreed
        self._predicted, self._target = device.first.prediction, gauge.target
        self._integral = device.agreed.integral is not None
        self._told = self._different = False
        self._asking = self._grace = 0
        self.watchdog = Watchdog(gauge.time_constant)

    @property
    def complaint(self) -> str | None:
        """Why the controller has lost track, if it has."""
        if self._different and not self.watchdog.hold:
            return _NOT_TOLD if self._integral else _OTHER_SETPOINT
        if self.watchdog.lost:
            return _CONTRADICTED.format(
                ", so the action is the safe one" * bool(self.watchdog.hold)
            )
        return None

    def compare(self, state: Any, told: bool = False) -> None:
        """Follow the setpoint that shows in a state of the sensor's."""
        if self._integral:
            self._different = not self._told and bool(np.any(state.memory.told))
            return
        device = self._device
        with np.errstate(all="ignore"):
            device.agreed, verdict = self._gauge.following(device.agreed, self._own, state, told)
        self._different = verdict == Setpoints.DIFFERENT
        if verdict != Setpoints.UNKNOWN:
            self._asking = ASK_FOR * self._different

    def told(self, setpoint: Any, followed: Any, state: Any) -> bool:
        """The device was just given a setpoint. Returns whether to ask for a key frame.

        `followed` is its agreement from before, and `state` that of this step's frame, if any.
        """
        device = self._device
        self._target = self._gauge.target_at(device.agreed, setpoint)
        self._told, self._different = True, False
        if self._integral:
            self._grace = GRACE
            return False
        self._own, self._asking = device.agreed, ASK_FOR
        if state is not None:
            device.agreed = followed
            self.compare(state, told=True)
        return state is None or self._different

    def watch(self, state: Any, current: bool) -> bool:
        """Take in the state behind a step's action. Returns whether to ask for a key frame."""
        predicted, self._predicted, lost = self._predicted, state.prediction, self.watchdog.lost
        if current:
            agreed = self._device.agreed
            if self.watchdog.on_probation:  # `adapt` would take a fault for more noise.
                agreed = agreed._replace(adaptive=False)
            with np.errstate(all="ignore"):
                sight = self._gauge.sight(agreed, state, predicted, self._target)
            if self._integral:  # A load is no contradiction while the setpoint is held against it.
                off = sight.distance * USUAL // self._gauge.usual_distance
                sight = sight._replace(innovation=min(sight.innovation, off))
            if self._grace:
                sight = sight._replace(uncontrolled=LENIENCE * sight.uncontrolled)
            self.watchdog.update(sight)
        waiting = self._integral and self._told and self.watchdog.hold
        self._grace = GRACE if waiting else max(self._grace - 1, 0)
        self._asking = max(self._asking - 1, 0)
        return self._asking % ASK_EVERY == 1 or (self.watchdog.lost and not lost)
