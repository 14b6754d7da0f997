"""Let a live controller finish its step and leave in order when it is told to stop."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self


class Stopped(BaseException):
    """Ctrl-C, SIGTERM or a hang-up has come. Like `KeyboardInterrupt`, it is not an error."""


class Stopping:
    """Within this context, those signals raise `Stopped`, but only inside `waiting`.

    So no step is left half done, and a second signal does not cut the last action short. On leaving
    the context the signal has its usual effect, so that the parent process sees why this one ended.
    """

    def __init__(self) -> None:
        self._signal: int | None = None
        self._waiting = False
        self._usual: dict[int, Any] = {}

    def __enter__(self) -> Self:
        numbers = [signal.SIGINT, signal.SIGTERM]
        if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
            numbers.append(signal.SIGHUP)  # Under nohup it stays ignored.
        if threading.current_thread() is threading.main_thread():
            self._usual = {number: signal.signal(number, self._note) for number in numbers}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._usual.items():
            signal.signal(number, handler)
        if self._signal is not None:
            signal.raise_signal(self._signal)
            raise SystemExit(128 + self._signal)  # It was ignored, as Ctrl-C is in the background.

    def _note(self, number: int, _: object) -> None:
        self._signal = self._signal or number
        if self._waiting:
            self._waiting = False
            raise Stopped

    @contextmanager
    def waiting(self) -> Iterator[None]:
        """A stretch that may be cut short, such as a wait for a frame."""
        self._waiting = True
        try:
            if self._signal is not None:
                raise Stopped
            yield
        finally:
            self._waiting = False
