"""Operations that read alike for a scalar plant and a vector one, in Python and in kernels."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from fewbits.base.arrays import Floats
from fewbits.jit.marks import FUSED, helper

#: A float for a scalar plant, and an array for a vector one.
Value = Any


def times(matrix: Value, x: Value) -> Value:
    """A matrix times a vector."""
    return matrix * x if isinstance(matrix, float) else matrix @ x


def clipped(u: Value, lowest: Value, highest: Value) -> Value:
    """The nearest value within limits."""
    if type(lowest) is float:
        return lowest if u < lowest else highest if u > highest else u
    return np.clip(u, lowest, highest)


def size(x: Value) -> float:
    """The sum of the magnitudes; NaN if any is."""
    return abs(x) if isinstance(x, float) else float(np.abs(x).sum())


@helper
def _product(matrix: Floats, x: Floats) -> Floats:
    result = np.zeros(len(matrix))
    for row in range(len(matrix)):
        for column in range(len(x)):
            result[row] += matrix[row, column] * x[column]
    return result


def _compile(function: Any, for_floats: Any, for_arrays: Any) -> None:
    overload(function, strict=False, jit_options=FUSED)(
        lambda *operands: for_floats if isinstance(operands[0], types.Float) else for_arrays
    )


_compile(times, lambda *v: v[0] * v[1], lambda *v: _product(v[0], v[1]))
_compile(
    clipped,
    lambda *v: min(max(v[0], v[1]), v[2]),
    lambda *v: np.minimum(np.maximum(v[0], v[1]), v[2]),
)
_compile(size, lambda *v: abs(v[0]), lambda *v: np.abs(v[0]).sum())
