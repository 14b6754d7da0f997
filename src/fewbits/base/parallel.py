"""Run compiled work on all cores, with progress, and stop promptly on Ctrl-C."""

import _thread
import math
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue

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
    # `Thread` and the pools wait on conditions that are written in Python, and an interrupt within
    # one turns into a RuntimeError. These locks and this queue are written in C.
    waiting, lock, stop = iter(tasks), _thread.allocate_lock(), False
    done, ends = [0] * cores(), SimpleQueue[BaseException | None]()
    busy = [_thread.allocate_lock() for _ in done]

    def work(worker: int) -> None:
        while not stop:
            with lock:
                task = next(waiting, None)
            if task is None:
                return
            for amount in task:
                done[worker] += amount
                if stop:
                    return

    def report(worker: int) -> None:
        with busy[worker]:
            try:
                work(worker)
                ends.put(None)
            except BaseException as error:
                ends.put(error)

    try:
        for worker in range(running := len(done)):
            _thread.start_new_thread(report, (worker,))
        while running:
            try:
                error = ends.get(timeout=_SECONDS_BETWEEN_REPORTS)
            except Empty:
                error = None
            else:
                running -= 1
            if error is not None:
                raise error
            if progress:
                progress(min(sum(done) / max(total, 1), 1.0))
    finally:
        stop = True
        for each in busy:
            with each:  # Wait for a worker that has begun. One that has not will do nothing.
                pass
