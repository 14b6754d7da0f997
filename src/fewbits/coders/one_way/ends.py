"""The two ends of a one-way link, for bare symbols."""

import math
from typing import Any

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.base.checks import vector
from fewbits.base.errors import FewbitsError
from fewbits.coders import ends, saved
from fewbits.coders.one_way import controller, sensor
from fewbits.coders.one_way.controller import NOW, USUAL, Rules, State
from fewbits.coders.one_way.runner import first_sensor, packed, unpack
from fewbits.coders.signals import LOST, PENDING, SILENT, Signal
from fewbits.jit.interrupts import interrupt_safe
from fewbits.jit.linear import Value
from fewbits.jit.marks import kernel

#: The time-out of a controller that has none.
NEVER = 2**62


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
    rules: Rules, state: State, timeout: int, safe: Floats, aims: Floats | None
) -> tuple[Value, bool]:
    """End a step in place. Returns its action, and whether that is the safe one."""
    if aims is not None:
        state.aims[:] = aims
    timed_out = _act(rules, state, timeout, safe)
    return own(rules, state.actions[(state.clock[NOW] - 1) % len(state.actions)]), timed_out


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
        self._agreed, self._state, self._held = (
            _bare(rules),
            state or controller.started(rules),
            late,
        )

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
        rules, state, late = self._agreed, State(*(part.copy() for part in self._state)), self._late
        count = _one_size(int(rules.cells.levels.prod()), bits, levels)
        aims = None if setpoint is None else aims_for(rules, setpoint)
        if symbol is PENDING and late < rules.delay:
            late += 1
        elif symbol is not LOST and symbol is not SILENT:
            chosen = np.zeros(len(rules.probes), np.int64)
            if (index := ends.checked_symbol(symbol, count)) >= 0:
                unpack(rules.cells.levels, index, chosen)
                controller.hear(rules, state, USUAL, chosen, late - rules.delay)
        action = acted(rules, state, NEVER, rules.lowest, aims)[0]
        self._state, self._held = state, late
        return action


def restore(kind: str, record: dict[str, Any]) -> Encoder | Controller:
    """Rebuild a pickled end. Pickles name this function, so it must keep its name and place."""
    return (Encoder if kind == "Encoder" else Controller)(*saved.read(record))
