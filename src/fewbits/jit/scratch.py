"""Tables that a kernel needs only for a moment. The heap would take longer than their use."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, overload

from fewbits.base.arrays import Floats
from fewbits.jit.marks import FUSED

#: A table of more numbers than this is on the heap after all.
_ON_THE_STACK = 1152

_CACHE_LINE = 64


def scratch(rows: int, columns: int) -> Floats:
    """An empty table, which must not outlive the calling function nor be made in a loop."""
    return np.empty((rows, columns))


@intrinsic  # type: ignore[untyped-decorator]
def _stack(_: Any) -> Any:
    def emit(context: Any, builder: Any, *_: Any) -> Any:
        with builder.goto_entry_block():
            room = builder.alloca(ir.DoubleType(), _ON_THE_STACK)
        room.align = _CACHE_LINE
        return room

    return numba.types.CPointer(numba.float64)(), emit


def _compiled(rows: int, columns: int) -> Floats:
    if rows * columns > _ON_THE_STACK:
        return np.empty((rows, columns))
    table: Floats = numba.carray(_stack(), (rows, columns))
    return table


overload(scratch, inline="always", strict=False, jit_options=FUSED)(lambda rows, columns: _compiled)
