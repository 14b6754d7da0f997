"""The errors and warnings that fewbits raises."""

import sys
import warnings
from pathlib import Path
from types import FrameType

_PACKAGE = str(Path(__file__).parents[1])


class FewbitsError(ValueError):
    """Input that fewbits cannot use. The message names the cause and the cure."""


class ConvergenceError(FewbitsError):
    """A computation that could not reach its accuracy, and so returns nothing."""


class UnknownKeyError(FewbitsError, TypeError):
    """A misspelt key or keyword; a `TypeError` too, as Python's own would be."""


class FewbitsWarning(UserWarning):
    """A result that stands, with a weaker guarantee than usual."""


def warn(message: str) -> None:
    """Issue a `FewbitsWarning` that points at the caller's line, not at ours."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_code.co_filename.startswith((_PACKAGE, "<string>")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, FewbitsWarning, stacklevel=level)
