"""The two ends of a one-way link, for bare symbols."""

import math
from typing import Any

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.base.checks import shown, vector
from fewbits.base.errors import FewbitsError, warn
from fewbits.coders import ends, saved
from fewbits.coders.one_way import controller, dating, sensor
from fewbits.coders.one_way.hypotheses import are_apart
from fewbits.coders.one_way.runner import first_sensor, packed, unpack
from fewbits.coders.one_way.state import NOW, Rules, State, load_count, started
from fewbits.coders.one_way.upgrade import upgraded
from fewbits.coders.one_way.usual import usual_of
from fewbits.coders.signals import LOST, PENDING, SILENT, Signal
from fewbits.jit.interrupts import interrupt_safe
from fewbits.jit.linear import Value
from fewbits.jit.marks import kernel

#: The time-out of a controller that has none.
NEVER = 2**62

#: Why a controller cannot hold its setpoint.
APART = (
    "the sensor has another setpoint, and its cells do not reach this one. Give the setpoint to "
    "both ends. To give it to the controller alone, use integral = true and a link.payload with "
    "room for 4 bits an output, and 4 more."
)


@kernel
def _act(rules: Rules, state: State, timeout: int, safe: Floats) -> bool:
    return interrupt_safe(controller.act(rules, state, timeout, safe))


def aims_for(rules: Rules, setpoint: Any) -> Floats:
    """The offsets of the action and the centres of the channels that hold a setpoint."""
    outputs = vector("setpoint", setpoint, rules.cells.probes.shape[1], "output")
    return np.asarray(rules.steering @ np.append(outputs, 1.0))


def own(rules: Rules, values: Floats) -> Value:
    """A copy, which is a number for a scalar plant."""
    scalar = rules.states == rules.b.shape[1] == rules.cells.probes.shape[1] == 1
    return float(values[0]) if scalar else values.copy()


def sensed(rules: Rules, state: Floats, y: Any, setpoint: Any) -> tuple[Floats, int, int]:
    """A sensor's next state, its frame's mark and its symbol. `y` is checked, or None."""
    state, chosen = state.copy(), np.zeros(len(rules.probes), np.int64)
    if setpoint is not None:
        state[sensor.FIELDS :][: len(chosen)] = aims_for(rules, setpoint)[-len(chosen) :]
    if y is None:
        sensor.skip(rules.cells, state)
        return state, sensor.NOTHING, 0
    mark = sensor.sense(rules.cells, state, y, chosen)
    return state, mark, int(packed(rules.cells.levels, chosen))


def acted(
    rules: Rules, state: State, timeout: int, safe: Floats, setpoint: Any
) -> tuple[State, Value, bool]:
    """End a step. Returns the next state, the action, and whether the link has timed out.

    The state changes in place, unless the setpoint may have to be refused.
    """
    # Without feedback an unstable plant is lost, and integral action removes no offset.
    may_refuse = setpoint is not None and (load_count(rules) > 0 or not state.usual.stable)
    if setpoint is not None:
        aims = aims_for(rules, setpoint)
        _check_reach(rules, state, aims, setpoint)
        state = copied(state) if may_refuse else state
        state.aims[:] = aims
    timed_out = _act(rules, state, timeout, safe)
    if may_refuse and are_apart(rules, state):
        raise FewbitsError(f"setpoint = {shown(setpoint)} is refused: {APART}")
    return state, own(rules, state.actions[(state.clock[NOW] - 1) % len(state.actions)]), timed_out


def _check_reach(rules: Rules, state: State, aims: Floats, setpoint: Any) -> None:
    """Warn of a new setpoint that the limits cannot hold, or where the cells could alias."""
    if np.array_equal(aims, state.aims):
        return
    n, inputs = rules.states, rules.b.shape[1]
    a, b, gain, offset = rules.a[:n, :n], rules.b[:n], rules.gain[:, :n], aims[:inputs]
    rest = np.linalg.solve(np.eye(n) - (a - b @ gain), b @ offset + rules.drift[:n])
    action = offset - gain @ rest
    if not np.allclose(action, action.clip(rules.lowest, rules.highest), atol=0):
        warn(
            f"setpoint = {shown(setpoint)} takes a steady action outside plant.u_min and "
            "plant.u_max, so it is approached only as far as they allow. Move it, or widen them."
        )
    moved = state.usual.controlled[:, :inputs] @ (offset - rules.aims[:inputs])
    if rules.cells.fine[0] and (np.abs(moved) > state.usual.reach).any():
        warn(
            f"setpoint = {shown(setpoint)} is so far from the design's that, after a kick or a "
            "restart, the loop could settle at a wrong value. Design for a cost.setpoint nearer "
            "to it, or use a larger link.payload."
        )


def copied(state: State) -> State:
    """A controller's state that can be changed without changing this one."""
    return State._make(part.copy() if isinstance(part, np.ndarray) else part for part in state)


def _one_size(levels: int, bits: int | None, given: int | None) -> int:
    """The symbols of a step, which a caller can only cut to none."""
    if bits is None and given is None:
        return levels
    if (1 << bits if bits is not None else given) not in (1, levels):
        raise FewbitsError(
            f"a one-way link has {levels} symbols at every step. Leave bits out, or give bits=0 "
            "for a step with no packet."
        )
    return 1 if bits == 0 or given == 1 else levels


def _bare(rules: Rules) -> Rules:
    """Without marks, no symbol can be known for one of the cells that wrap around."""
    return rules._replace(cells=rules.cells._replace(fine=0 * rules.cells.fine))


class Encoder(ends.Encoder):
    """An `Encoder` that never learns what became of its symbols."""

    def __init__(self, rules: Rules, state: Floats | None = None) -> None:
        self._agreed, self._state = _bare(rules), first_sensor(rules) if state is None else state

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, ("Encoder", saved.record((self._agreed, self._state)))

    @property
    def estimate(self) -> Value:
        """NaN: only the controller has one."""
        return own(self._agreed, np.full(self._agreed.states, math.nan))

    @property
    def steps(self) -> int:
        """The number of steps taken."""
        return int(self._state[sensor.STEPS])

    def encode(
        self, y: Any, *, bits: int | None = None, levels: int | None = None, setpoint: Any = None
    ) -> int | Signal:
        """See `fewbits.Encoder`."""
        rules = self._agreed
        y = ends.measurement(y, np.zeros(rules.cells.probes.shape[1]))
        sending = _one_size(int(rules.cells.levels.prod()), bits, levels) > 1
        self._state, mark, symbol = sensed(rules, self._state, y if sending else None, setpoint)
        return SILENT if mark == sensor.NOTHING else symbol

    def lost(self) -> None:
        """It changes nothing."""


class Controller(ends.Controller):
    """A `Controller` for such an encoder. It takes `SILENT` and `LOST` alike."""

    def __init__(self, rules: Rules, state: State | None = None, late: int = 0) -> None:
        self._agreed = rules = _bare(rules)
        self._state = started(rules, usual_of(rules)) if state is None else upgraded(rules, state)
        self._held = late

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, ("Controller", saved.record((self._agreed, self._state, self._held)))

    @property
    def estimate(self) -> Value:
        """The mean of the state at the step of the last symbol that has taken effect."""
        return own(self._agreed, self._state.estimate[: self._agreed.states])

    @property
    def steps(self) -> int:
        """The number of steps taken."""
        return int(self._state.clock[NOW]) - len(self._state.heard)

    def act(
        self,
        symbol: int | Signal,
        *,
        bits: int | None = None,
        levels: int | None = None,
        setpoint: Any = None,
    ) -> Value:
        """See `fewbits.Controller`."""
        rules, state, late = self._agreed, copied(self._state), self._late
        count = _one_size(int(rules.cells.levels.prod()), bits, levels)
        if symbol is PENDING and late < rules.delay:
            late += 1
        elif symbol is not LOST and symbol is not SILENT:
            chosen = np.zeros(len(rules.probes), np.int64)
            if (index := ends.checked_symbol(symbol, count)) >= 0:
                unpack(rules.cells.levels, index, chosen)
                dating.hear(rules, state, 0, chosen, late - rules.delay)
        safe = np.clip(0.0, rules.lowest, rules.highest)
        (self._state, action, _), self._held = acted(rules, state, NEVER, safe, setpoint), late
        return action


def restore(kind: str, record: dict[str, Any]) -> Encoder | Controller:
    """Rebuild a pickled end. Pickles name this function, so it must keep its name and place."""
    return (Encoder if kind == "Encoder" else Controller)(*saved.read(record))
