"""What the commands show: results on standard output, and all else on standard error."""

import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

#: Work that is over sooner than this shows no bar.
_QUIET_SECONDS = 0.7


def note(message: str) -> None:
    """Tell the user something that is not part of the result."""
    print(message, file=sys.stderr, flush=True)


def show(rows: Sequence[tuple[str, str, str]]) -> None:
    """Print labels, values and remarks in columns."""
    width = max((len(value) for _, value, remark in rows if remark and len(value) < 28), default=0)
    for label, value, remark in rows:
        print(f"  {label:<15} {value:<{width}}  {remark}".rstrip())


@contextmanager
def notices() -> Iterator[None]:
    """Show warnings as plain lines, and say so if kernels have to be compiled."""
    from numba.core import event

    class FirstCompilation(event.Listener):  # type: ignore[misc]
        once = threading.Lock()

        def on_start(self, _: Any) -> None:
            if self.once.acquire(blocking=False):
                note("Compiling kernels that have not run on this machine before: under a minute.")

        def on_end(self, _: Any) -> None:
            pass

    with warnings.catch_warnings(), event.install_listener("numba:compile", FirstCompilation()):
        warnings.showwarning = lambda message, *_, **__: note(f"Warning: {message}")
        yield


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None] | None]:
    """A callback that draws a bar on a terminal, once the work has proved long."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
    task, began = bar.add_task(label, total=1.0), time.monotonic()

    def report(share: float) -> None:
        if share < bar.tasks[0].completed:  # A further round of work has begun.
            bar.reset(task, description=f"{label}, more finely")
        bar.update(task, completed=share)
        if time.monotonic() - began > _QUIET_SECONDS:
            bar.start()

    try:
        yield report
    finally:
        if bar.live.is_started:
            bar.stop()


@contextmanager
def status() -> Iterator[Callable[[str], None]]:
    """A callback that shows, on a terminal, one passing line about what is being done."""
    from rich.console import Console

    with Console(stderr=True).status("") as line:
        yield line.update
