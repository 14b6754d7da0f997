"""The encoder at the sensor and the controller at the actuator. They share only symbols."""

import math
from typing import Any

from fewbits.base.checks import is_number, shown
from fewbits.base.errors import FewbitsError
from fewbits.coders import saved
from fewbits.coders.signals import LOST, SILENT, Signal
from fewbits.coders.step import FROM_ERROR, NO_SYMBOL
from fewbits.coders.tracker import Agreement, State, budget, stepped


class _End:
    def __init__(self, agreement: Agreement, state: State, before: State | None = None) -> None:
        self._agreement, self._state = agreement, state
        self._before = before  # The state to go back to, while a loss can still be reported.

    @property
    def steps(self) -> int:
        """The number of steps taken."""
        return self._state.steps

    @property
    def estimate(self) -> float:
        """The mean of the state at the last step, given the symbols. The two ends agree on it."""
        return self._state.estimate

    def __repr__(self) -> str:
        return f"<fewbits.{type(self).__name__} after {self.steps} steps>"

    def __reduce__(self) -> tuple[Any, ...]:
        record = saved.record(self._agreement, self._state, self._before)
        return restore, (type(self).__name__, record)


class Encoder(_End):
    """Turns each measurement into a symbol. Get one from `Design.encoder`.

    A call that raises leaves it as it was. It can be pickled between any two calls.
    """

    def encode(
        self, y: float, *, bits: int | None = None, levels: int | None = None
    ) -> int | Signal:
        """The symbol for this step's measurement, or `SILENT` if there is nothing to send.

        `bits` or `levels` overrides the link's budget for this step; give the controller the same.
        """
        state = self._state
        levels = budget(self._agreement, state, bits, levels)
        error = _measurement(y) - state.prediction
        symbol, self._state = stepped(self._agreement, state, levels, FROM_ERROR, error)
        self._before = state
        return SILENT if symbol == NO_SYMBOL else symbol

    def lost(self) -> None:
        """Learn that the last symbol did not arrive. Call it before the next `encode`."""
        if self._before is None:
            raise FewbitsError(
                "lost() is out of order: no symbol is on its way. Call it at most once after "
                "each encode()."
            )
        _, self._state = stepped(self._agreement, self._before, 1, NO_SYMBOL)
        self._before = None


class Controller(_End):
    """Turns each symbol into an action. Get one from `Design.controller`.

    A call that raises leaves it as it was. It can be pickled between any two calls.
    """

    def act(
        self, symbol: int | Signal, *, bits: int | None = None, levels: int | None = None
    ) -> float:
        """The action for this step's symbol, `SILENT` or `LOST`. Call it once at every step.

        `bits` or `levels` is what the encoder was given, if anything.
        """
        levels = budget(self._agreement, self._state, bits, levels)
        if symbol is LOST:
            levels, index = 1, NO_SYMBOL
        elif symbol is SILENT and (levels == 1 or self._agreement.rules.triggered):
            index = NO_SYMBOL
        else:
            index = _symbol(symbol, levels)
            index = index if levels > 1 else NO_SYMBOL
        _, self._state = stepped(self._agreement, self._state, levels, index)
        return self._state.action


def restore(kind: str, record: dict[str, Any]) -> Encoder | Controller:
    """Rebuild a pickled end. Pickles name this function, so it must keep its name and place."""
    return (Encoder if kind == "Encoder" else Controller)(*saved.read(record))


def _measurement(y: Any) -> float:
    if type(y) is not float and getattr(y, "shape", None) in ((1,), (1, 1)):
        y = y.item()
    if (type(y) is float or is_number(y)) and -math.inf < y < math.inf and abs(y) < 1.7e308:
        return float(y)
    raise FewbitsError(
        f"the measurement y = {shown(y)} is not a finite number. If the sensor has no reading, "
        "call encode(0.0, bits=0) and give the controller fb.LOST."
    )


def _symbol(symbol: Any, levels: int) -> int:
    if (type(symbol) is int or is_number(symbol)) and 0 <= symbol < levels and symbol % 1 == 0:
        return int(symbol)
    raise FewbitsError(
        f"symbol = {shown(symbol)} is not one that this step can carry. Give a whole number from "
        f"0 to {levels - 1}, or fb.LOST if the packet did not arrive."
    )
