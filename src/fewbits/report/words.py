"""Numbers and tables as text."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

#: A label, a value and a remark.
Row = tuple[str, str, str]
#: A relative error that six digits do not show.
UNSEEN = 5e-7
#: The most numbers of a matrix that are shown.
_LISTED = 12


def counted(count: float, noun: str) -> str:
    """Such as "1 bit" or "1,600 steps"."""
    number = f"{count:,}" if isinstance(count, int) else f"{count:.3g}"
    return f"{number} {noun}{'' if number == '1' else 's'}"


def measured(value: float, error: float) -> str:
    """A value with the digits that its error supports."""
    if not math.isfinite(value):
        return "unbounded"
    if not UNSEEN * value < error < math.inf:
        return f"{value:.6g}"
    last = math.floor(math.log10(error)) - 1
    if -9 < last < 5:
        return f"{value:.{max(-last, 0)}f} ± {error:.{max(-last, 0)}f}"
    return f"{value:.4g} ± {error:.2g}"


def inline(values: Any, digits: int = 6) -> str:
    """A number, a vector or a matrix on one line; only its shape if it is large."""
    array = np.asarray(values, float)
    if array.size > _LISTED:
        return " × ".join(map(str, array.shape)) + " numbers"
    if array.ndim == 0:
        return f"{array:.{digits}g}"
    rows = (", ".join(f"{x:.{min(digits, 4)}g}" for x in row) for row in np.atleast_2d(array))
    return f"[{'; '.join(rows)}]"


def printable(text: str) -> str:
    """Text that can be written as UTF-8. The stray bytes of a file's name become escapes."""
    return text.encode("utf-8", "backslashreplace").decode("utf-8")


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """The lines of a table."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
