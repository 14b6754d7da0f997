"""The errors and warnings that fewbits raises."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import FrameType

_PACKAGE = str(Path(__file__).parents[1])

_collected: ContextVar[list[str] | None] = ContextVar("fewbits warnings", default=None)


class FewbitsError(ValueError):
    """Input that fewbits cannot use. The message names the cause and the cure.

    Every error of fewbits is one of these, and so a `ValueError`.

    Examples:
        >>> import fewbits as fb
        >>> try:
        ...     fb.lloyd_max("normal", levels=0)
        ... except fb.FewbitsError as error:
        ...     print(error)
        levels = 0 is out of range. Use a whole number from 1 to 65,536.
    """


class ConvergenceError(FewbitsError):
    """A computation that could not reach its accuracy, and so returns nothing.

    Examples:
        >>> import fewbits as fb
        >>> from scipy import stats
        >>> try:
        ...     fb.high_rate(stats.t(5), power=10)  # This law has no tenth moment.
        ... except fb.ConvergenceError:
        ...     print("no answer")
        no answer
    """


class UnknownKeyError(FewbitsError, TypeError):
    """A misspelt key or keyword; a `TypeError` too, as Python's own would be."""


class FewbitsWarning(UserWarning):
    """A result that stands, with a weaker guarantee than usual.

    Examples:
        To accept nothing less than the usual guarantee:

        >>> import warnings
        >>> import fewbits as fb
        >>> warnings.simplefilter("error", fb.FewbitsWarning)  # doctest: +SKIP
    """


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """A list that takes the messages of `warn`, which then issues none.

    It holds for this thread or task only. `warnings.catch_warnings` changes the whole process, so
    it takes other threads' warnings, and can leave its filter behind.
    """
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def warn(message: str) -> None:
    """Issue a `FewbitsWarning` that points at the caller's line, not at ours."""
    if (messages := _collected.get()) is not None:
        messages.append(message)
        return
    frame: FrameType | None = inspect.currentframe()
    level = 1
    while frame and frame.f_code.co_filename.startswith((_PACKAGE, "<string>")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, FewbitsWarning, stacklevel=level)
