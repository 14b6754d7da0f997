"""Small helpers on arrays."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


def repeated(values: Any, count: int) -> Any:
    """The first `count` entries of an endless repetition of these, as a new array."""
    values = np.atleast_1d(values)
    copies = -(-count // len(values))
    return np.tile(values[:count], (copies, *[1] * (values.ndim - 1)))[:count]


def mean(values: Floats) -> float:
    """The mean, with no overflow on the way to it."""
    return float((values / len(values)).sum())


def standard_error(values: Floats) -> float:
    """The standard error of the mean of independent values; 0 for one, which is exact."""
    if len(values) == 1 or not values.any():
        return 0.0
    if not np.isfinite(values).all():
        return math.inf
    size = np.abs(values).max()
    return float(size * np.std(values / size, ddof=1) / math.sqrt(len(values)))
