"""Run compiled work on all cores, with progress, and stop promptly on Ctrl-C."""

import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path

#: Told the share of a piece of work that is done, from 0 to 1.
Progress = Callable[[float], None]

_SECONDS_BETWEEN_REPORTS = 0.1


def cores() -> int:
    """The number of cores that this process may use, within a container's quota."""
    import joblib  # noqa: PLC0415 - it imports NumPy, for which --help should not wait

    return int(joblib.cpu_count())


def memory() -> float:
    """The bytes that this process may use, as far as the system tells."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits)


def run_all(tasks: Iterable[Iterator[int]], total: int, progress: Progress | None) -> None:
    """Exhaust the tasks on threads. Each yields, often, how much of `total` it has just done."""
    waiting, lock, stop = iter(tasks), threading.Lock(), threading.Event()
    done = [0] * cores()

    def work(worker: int) -> None:
        while not stop.is_set():
            with lock:
                task = next(waiting, None)
            if task is None:
                return
            for amount in task:
                done[worker] += amount
                if stop.is_set():
                    return

    with ThreadPoolExecutor(len(done)) as pool:
        try:
            running = {pool.submit(work, worker) for worker in range(len(done))}
            while running:
                ended, running = wait(running, _SECONDS_BETWEEN_REPORTS, FIRST_EXCEPTION)
                for future in ended:
                    future.result()
                if progress:
                    progress(min(sum(done) / max(total, 1), 1.0))
        finally:
            stop.set()
