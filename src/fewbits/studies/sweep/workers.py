"""Where the points of a sweep are computed. Their numbers do not depend on it."""

from collections.abc import Iterator
from concurrent.futures import BrokenExecutor

from fewbits.base.errors import FewbitsError, warn
from fewbits.studies.sweep.journal import Outcome
from fewbits.studies.sweep.points import Task, evaluated

_SECONDS_TO_CONNECT = 10


def on_this_machine(tasks: list[Task], jobs: int) -> Iterator[tuple[str, Outcome]]:
    """In processes, through joblib."""
    from joblib import Parallel, delayed  # noqa: PLC0415

    yield evaluated(tasks[0])  # Any kernels are compiled once here, not by every process.
    parallel = Parallel(
        jobs if len(tasks) > 2 else 1, return_as="generator_unordered", batch_size=1
    )
    try:
        yield from parallel(map(delayed(evaluated), tasks[1:]))
    except BrokenExecutor:
        raise FewbitsError(
            "a process of the sweep was killed, most likely for want of memory. Finished points "
            "are kept: run it again, with fewer --jobs."
        ) from None
    except OSError as error:
        raise FewbitsError(
            f"the processes of the sweep cannot be run ({error}). Finished points are kept: run it "
            "again, with --jobs 1."
        ) from None


def on_a_cluster(tasks: list[Task], scheduler: str) -> Iterator[tuple[str, Outcome]]:
    """On Dask workers, which need the same release of fewbits."""
    try:
        from distributed import Client, as_completed  # noqa: PLC0415 - an extra
    except ImportError:
        raise FewbitsError(
            "--scheduler needs Dask. Install fewbits with its extra `dask`."
        ) from None
    try:
        client = Client(scheduler, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise FewbitsError(
            f"--scheduler {scheduler} does not answer ({error}). Check the address, or leave "
            "it out."
        ) from None
    try:
        with client:
            if not client.nthreads():
                warn(f"the scheduler at {scheduler} has no workers yet. Waiting for one.")
            names = {client.submit(evaluated, task, pure=False): task[0] for task in tasks}
            for future in as_completed(names, loop=client.loop):
                try:
                    yield future.result()
                except Exception as error:  # The worker died, or lacks the package.
                    yield names[future], {"error": f"{type(error).__name__}: {error}"}
    except OSError as error:
        raise FewbitsError(
            f"the connection to --scheduler {scheduler} broke ({error}). Finished points are "
            "kept: run it again."
        ) from None
