"""Small helpers on arrays."""

from typing import Any

import numpy as np


def repeated(values: Any, count: int) -> Any:
    """The first `count` entries of an endless repetition of these, as a new array."""
    values = np.atleast_1d(values)
    copies = -(-count // len(values))
    return np.tile(values[:count], (copies, *[1] * (values.ndim - 1)))[:count]
