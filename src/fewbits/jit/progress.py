"""Tell whoever watches what is being compiled."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from fewbits.jit.internals import internal

_watchers: list[Callable[[str], None]] = []

#: The functions that are marked as kernels.
KERNELS: set[Any] = set()


def announce(function: Any, remark: str = "") -> None:
    """Say that this function's turn has come."""
    module, name = function.__module__.removeprefix("fewbits."), function.__name__
    for watcher in _watchers:
        watcher(f"{module}.{name}{remark}")


@contextmanager
def watching(watcher: Callable[[str], None]) -> Iterator[None]:
    """Call `watcher` with the name of each kernel and part that is not in the cache."""
    with ExitStack() as stack:
        _watchers.append(watcher)
        stack.callback(_watchers.remove, watcher)
        if events := internal("event", "Listener", "install_listener"):  # Or else parts only.

            class Listener(events.Listener):  # type: ignore[misc, name-defined]
                def on_start(self, event: Any) -> None:
                    function = getattr(event.data.get("dispatcher"), "py_func", None)
                    if function in KERNELS:
                        announce(function)

                def on_end(self, _: Any) -> None:
                    pass

            stack.enter_context(events.install_listener("numba:compile", Listener()))
        yield
