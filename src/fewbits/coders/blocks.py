"""The two ends as python-control systems.

`interconnect` calls an output function several times a step, so nothing here may change an end.
A block's state is one number, which names a copy of the end as it was after some step.
"""

import itertools
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.base.errors import FewbitsError
from fewbits.coders.ends import Controller, Encoder
from fewbits.coders.signals import LOST, SILENT
from fewbits.model.loop import Loop

#: The copies that a block keeps, beside that of its start.
_KEPT = 4096

_SIGNALS = {-1: SILENT, -2: LOST}


class _History:
    """The steps that an end has been asked to take, each computed once."""

    def __init__(self, end: Any, take: Callable[[Any, Floats], Any]) -> None:
        self._first, self._take, self._names = end, take, itertools.count(1)
        self._ends: OrderedDict[float, Any] = OrderedDict()
        self._steps: OrderedDict[tuple[float, bytes], tuple[Any, int]] = OrderedDict()

    def _step(self, state: Floats, inputs: Floats) -> tuple[Any, int]:
        name, inputs = float(state[0]), np.asarray(inputs, float)
        key = name, inputs.tobytes()
        if key not in self._steps:
            if name != 0 and name not in self._ends:
                raise FewbitsError(
                    f"{name:g} is not a state that this block has lately been in. Start it from "
                    "0, or go on from the last state of a run."
                )
            known, end = self._ends.get(name, self._first), object.__new__(type(self._first))
            vars(end).update(vars(known))  # An end replaces its parts, and never changes them.
            self._steps[key] = self._take(end, inputs), next(self._names)
            self._ends[self._steps[key][1]] = end
            if len(self._steps) > _KEPT:
                self._steps.popitem(last=False)
                self._ends.popitem(last=False)
        return self._steps[key]

    def update(self, t: float, state: Floats, inputs: Floats, params: Any) -> Floats:
        return np.array([self._step(state, inputs)[1]], float)

    def output(self, t: float, state: Floats, inputs: Floats, params: Any) -> Floats:
        return np.array(self._step(state, inputs)[0], float, ndmin=1)


def blocks(loop: Loop, encoder: Encoder, controller: Controller) -> tuple[Any, Any]:
    """See `Design.blocks`."""
    try:
        import control  # noqa: PLC0415 - an extra
    except ImportError:
        raise FewbitsError(
            "blocks need python-control. Install fewbits with its extra `control`."
        ) from None
    _, inputs, outputs = loop.plant.sizes
    lossy = bool(loop.link.losses.words)

    def encode(end: Encoder, signals: Floats) -> int:
        symbol = end.encode(signals[:outputs])
        if lossy and signals[-1]:
            end.lost()
            return -2
        return symbol if isinstance(symbol, int) else -1

    def act(end: Controller, signals: Floats) -> Any:
        return end.act(_SIGNALS.get(signals[0], signals[0]))

    def system(name: str, history: _History, given: list[str], made: list[str]) -> Any:
        signals = {"inputs": given, "outputs": made, "states": 1}
        return control.nlsys(
            history.update, history.output, dt=loop.plant.dt or True, name=name, **signals
        )

    measured = [f"y[{index}]" for index in range(outputs)] + ["lost"] * lossy
    return (
        system("encoder", _History(encoder, encode), measured, ["symbol"]),
        system(
            "controller", _History(controller, act), ["symbol"], [f"u[{i}]" for i in range(inputs)]
        ),
    )
