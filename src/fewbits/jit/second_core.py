"""A process that compiles into the cache beside this one. Threads cannot: Numba has one lock."""

import multiprocessing
import os
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from pkgutil import resolve_name

import numba

from fewbits.base.parallel import cores


def _is_possible() -> bool:
    is_python = Path(sys.executable or "").name.lower().startswith("python")  # Not a frozen app.
    in_pool = multiprocessing.parent_process() is not None  # Its workers fill the cores already.
    return is_python and not in_pool and cores() > 1


@contextmanager
def second_core(names: Sequence[str]) -> Iterator[None]:
    """Have these parts compiled, in order, for as long as the block lasts. Nothing relies on it."""
    with ExitStack() as stack:
        if names and _is_possible():
            places = {
                "PYTHONPATH": os.pathsep.join(map(str, [Path(__file__).parents[2], *sys.path])),
                "NUMBA_CACHE_DIR": str(numba.config.CACHE_DIR),
            }
            with suppress(OSError):
                process = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__, *names],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | places,
                )
                stack.enter_context(process)
                stack.callback(process.kill)  # Numba writes each file whole or not at all.
        yield


def _end_with_parent() -> None:
    os.read(0, 1)  # The pipe closes however the parent ends.
    os._exit(0)


if __name__ == "__main__":
    from fewbits.jit.parts import save

    threading.Thread(target=_end_with_parent, daemon=True).start()
    for name in sys.argv[1:]:
        save(resolve_name(name))
    os._exit(0)
