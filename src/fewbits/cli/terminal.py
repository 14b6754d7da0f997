"""What the commands show: results on standard output, and all else on standard error."""

import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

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
    """Show warnings as plain lines, and name what has to be compiled."""
    from fewbits.jit.progress import watching

    first = threading.Lock()

    def compiling(name: str) -> None:
        if first.acquire(blocking=False):
            note("Compiling what has not run on this machine before:")
        note(f"  {name}")

    with warnings.catch_warnings(), watching(compiling):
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
