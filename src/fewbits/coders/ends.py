"""The encoder at the sensor and the controller at the actuator. They share only symbols."""

import math
from copy import deepcopy
from typing import Any

import numpy as np

from fewbits.base.checks import is_number, shown, whole
from fewbits.base.errors import FewbitsError
from fewbits.base.limits import MAX_BITS, MAX_LEVELS
from fewbits.coders import saved
from fewbits.coders.setpoints import aimed
from fewbits.coders.signals import LOST, PENDING, SILENT, Signal
from fewbits.coders.step import Terms, step
from fewbits.coders.symbols import FROM_ERROR, NO_SYMBOL
from fewbits.coders.table.machine import Machine
from fewbits.coders.vector import codebooks, shapes, turns
from fewbits.coders.vector import coder as vector
from fewbits.jit.linear import Value, size

#: An estimate beyond this has diverged.
_RUNAWAY = 1e200

#: How the coders whose cells are fixed in the design take on another size of packet.
_WITH_LEVELS: dict[type, Any] = {
    vector.Rules: codebooks.with_levels,
    turns.Rules: shapes.with_levels,
}


class _End:
    def __init__(self, agreed: Any, terms: Terms, state: Any, held: Any = ()) -> None:
        self._agreed, self._terms, self._state = deepcopy((agreed, terms, state))
        self._held, self._blank = held, getattr(self._agreed, "bias", 0.0)
        if isinstance(agreed.a, float):  # Python is quicker with its own floats.
            tables = ("gains", "offsets", "filter_gains", "innovation")
            lists = {name: np.asarray(getattr(agreed, name)).tolist() for name in tables}
            self._agreed = self._agreed._replace(**lists)

    @property
    def estimate(self) -> Value:
        """The mean of the state at the step of the last symbol, given the symbols."""
        return _own(self._state.estimate)

    @property
    def steps(self) -> int:
        """The number of steps taken."""
        return int(self._state.steps)

    def __repr__(self) -> str:
        return f"<fewbits.{type(self).__name__} after {self.steps} steps>"

    def __reduce__(self) -> tuple[Any, ...]:
        parts = self._agreed, self._terms, self._state, self._held
        return restore, (type(self).__name__, saved.record(parts))

    def _levels(self, index: int, bits: int | None, levels: int | None) -> int:
        """The number of symbols of a step: as the caller says, or else as scheduled."""
        schedule, horizon, _ = self._terms
        if horizon is not None and self.steps >= horizon:
            raise FewbitsError(
                f"all {horizon} steps of the horizon are done. Make a new encoder and "
                "controller, or leave cost.horizon out to run without end."
            )
        if bits is None and levels is None:
            return schedule[index % len(schedule)]
        if bits is None:
            return whole("levels", levels, 1, MAX_LEVELS)
        if levels is not None:
            raise FewbitsError("bits and levels are both given. Keep one of them.")
        return 1 << whole("bits", bits, 0, MAX_BITS)

    def _step(self, agreed: Any, state: Any, levels: int, symbol: int, y: Value) -> tuple[int, Any]:
        if type(agreed) is Machine:
            if levels not in (1, self._terms.schedule[0]):
                raise FewbitsError(
                    f"the table coder has packets of {self._terms.schedule[0]} symbols only. Leave "
                    "bits out, or give bits=0 for a step with no packet."
                )
        elif with_levels := _WITH_LEVELS.get(type(agreed.rules)):
            agreed = agreed._replace(rules=with_levels(agreed.rules, levels))
        symbol, state = step(agreed, state, levels, symbol, y)
        if not size(state.prediction) + size(state.estimate) < _RUNAWAY:
            raise FewbitsError(
                "the loop has diverged past the range of floating point. Ask design.evaluate() "
                "whether this link can hold this plant, and start again with more bits."
            )
        return symbol, state


class Encoder(_End):
    """Turns each measurement into a symbol. Get one from `Design.encoder`.

    A call that raises leaves it as it was. It can be pickled between any two calls.

    Examples:
        >>> import fewbits as fb
        >>> encoder = fb.design(fb.Plant(1.2, noise="normal"), fb.Link(2)).encoder()
        >>> encoder.encode(0.3), round(encoder.estimate, 4)
        (2, 0.4528)
    """

    def encode(
        self, y: Any, *, bits: int | None = None, levels: int | None = None, setpoint: Any = None
    ) -> int | Signal:
        """The symbol for this step's measurement, or `SILENT` if there is nothing to send.

        `bits` or `levels` overrides the link's budget for this step; give the controller the same.
        A `setpoint` holds from this step on; give it to the controller with this step's symbol.

        Raises:
            FewbitsError: If `y` is not finite, the horizon is over, or the loop has diverged.
        """
        agreed, before = self._agreed, self._state
        levels, y = self._levels(before.steps, bits, levels), measurement(y, self._blank)
        if setpoint is not None:
            agreed, before = aimed(agreed, before, setpoint)
        symbol, self._state = self._step(agreed, before, levels, FROM_ERROR, y)
        self._agreed = agreed
        self._held = before, y  # To go back to, while a loss can still be reported.
        return SILENT if symbol == NO_SYMBOL else symbol

    def lost(self) -> None:
        """Learn that the last symbol did not arrive. Call it before the next `encode`."""
        if not self._held:
            raise FewbitsError(
                "lost() is out of order: no symbol is on its way. Call it at most once after "
                "each encode()."
            )
        before, y = self._held
        self._state, self._held = self._step(self._agreed, before, 1, FROM_ERROR, y)[1], ()


class Controller(_End):
    """Turns each symbol into an action. Get one from `Design.controller`.

    The action is u = u* - K (x̂ - x*), within the limits, where x* and u* hold the setpoint. A call
    that raises leaves it as it was. It can be pickled between any two calls.

    Examples:
        >>> import fewbits as fb
        >>> controller = fb.design(fb.Plant(1.2, noise="normal"), fb.Link(2)).controller()
        >>> round(controller.act(2), 4), round(controller.estimate, 4)
        (-0.5433, 0.4528)
    """

    @property
    def steps(self) -> int:
        """The number of steps taken."""
        return int(self._state.steps) + self._late

    @property
    def _late(self) -> int:
        """The calls that brought no symbol."""
        return int(self._held or 0)

    def act(
        self,
        symbol: int | Signal,
        *,
        bits: int | None = None,
        levels: int | None = None,
        setpoint: Any = None,
    ) -> Value:
        """The action for this step. Call it once at every step, with the next symbol in turn.

        In place of a symbol, give `SILENT` or `LOST`. On a link with a delay, give `PENDING` at
        each of the first steps, until symbols arrive; one that comes sooner is held back.
        `bits` or `levels` is what the encoder was given for that symbol, if anything. A `setpoint`
        holds from this symbol on. Unless the design has `integral=True`, the encoder must be given
        it too. One that the limits cannot hold gives a `FewbitsWarning`.

        Raises:
            FewbitsError: If the step cannot carry this symbol, no action holds the setpoint, the
                horizon is over, or the loop has diverged.
        """
        agreed, state, late = self._agreed, self._state, self._late
        levels = self._levels(state.steps, bits, levels)
        if setpoint is not None:
            agreed, state = aimed(agreed, state, setpoint)
        if symbol is PENDING and late < len(getattr(state, "planned", ())):
            self._agreed, self._state, self._held = agreed, state, late + 1
            return _own(state.planned[late])
        if symbol is LOST:
            levels, index = 1, NO_SYMBOL
        elif symbol is SILENT and (levels == 1 or self._terms.triggered):
            index = NO_SYMBOL
        else:
            index = checked_symbol(symbol, levels)
        state = self._step(agreed, state, levels, index, self._blank)[1]
        self._agreed, self._state = agreed, state
        return _own(state.planned[late - 1] if late else state.action)


def restore(kind: str, record: dict[str, Any]) -> Encoder | Controller:
    """Rebuild a pickled end. Pickles name this function, so it must keep its name and place."""
    return (Encoder if kind == "Encoder" else Controller)(*saved.read(record))


def _own(value: Value) -> Value:
    """A value that the caller may change."""
    return value.copy() if isinstance(value, np.ndarray) else float(value)


def measurement(y: Any, like: Value) -> Value:
    """A checked measurement, of the shape of `like`."""
    if type(y) is float and type(like) is float and -math.inf < y < math.inf:
        return y
    try:
        values = np.array(float(y) if is_number(y) else y)
    except (ValueError, OverflowError):
        values = np.array(None)
    count = np.size(like)
    if values.dtype.kind in "iuf" and values.size == count and np.isfinite(values).all():
        return float(values.item()) if type(like) is float else values.astype(float).ravel()
    wanted = "a finite number" if count == 1 else f"{count} finite numbers, one for each output"
    raise FewbitsError(
        f"the measurement y = {shown(y)} is not {wanted}. If the sensor has no reading, encode "
        "the last one with bits=0, and give the controller fb.LOST."
    )


def checked_symbol(symbol: Any, levels: int) -> int:
    """One that a caller has given, for a step with this many."""
    if (type(symbol) is int or is_number(symbol)) and 0 <= symbol < levels and symbol % 1 == 0:
        return int(symbol) if levels > 1 else NO_SYMBOL
    raise FewbitsError(
        f"symbol = {shown(symbol)} is not one that this step can carry. Give a whole number from "
        f"0 to {levels - 1}, or fb.LOST if the packet did not arrive."
    )
