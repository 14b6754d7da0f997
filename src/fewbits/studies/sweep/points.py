"""Evaluate a loop over a grid of its keys, and keep each point as soon as it is done."""

import hashlib
import itertools
import json
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from fewbits import __version__
from fewbits.base.errors import FewbitsError, collected_warnings
from fewbits.base.parallel import Progress
from fewbits.files import exports
from fewbits.files.keys import changed
from fewbits.files.loop_file import built
from fewbits.model.link import Link
from fewbits.model.sections import Sections
from fewbits.studies.sweep.grid import Grid
from fewbits.studies.sweep.journal import Outcome, appending, read_journal

FIELDS = ("average_cost", "cost_error", "ideal_cost", "lower_bound", "send_rate", "verdict")


#: The name of a point, its sections, the tolerance and the seed.
Task = tuple[str, Sections, float, int]


def evaluated(task: Task) -> tuple[str, Outcome]:
    """The work on one point. A failure is its outcome."""
    name, sections, tolerance, seed = task
    try:
        with collected_warnings() as messages:
            result = built(sections).evaluate(tolerance=tolerance, seed=seed)
    except Exception as error:  # Whatever it is, the other points go on.
        kind = "" if isinstance(error, FewbitsError) else f"{type(error).__name__}: "
        return name, {"error": f"{kind}{error}"}
    said = {"warning": " ".join(dict.fromkeys(messages))} if messages else {}
    return name, {field: getattr(result, field) for field in FIELDS} | said


def _task(sections: Sections, tolerance: float, seed: int, traces: dict[str, Any]) -> Task:
    """A point that needs no file, as a worker may be on another machine."""
    if isinstance(path := sections["link"].get("trace"), str | os.PathLike):
        columns = sections["link"].pop("trace_columns", None)
        if (key := f"{path} {columns}") not in traces:
            traces[key] = Link(1, trace=path, trace_columns=columns).trace
        sections["link"]["trace"] = traces[key]
    if isinstance(path := sections["link"].get("latency"), str | os.PathLike):
        if (key := f"latency {path}") not in traces:
            traces[key] = Link(payload=1, latency=path).latency
        sections["link"]["latency"] = traces[key]
    text = json.dumps([__version__, sections, tolerance, seed], sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:24], sections, tolerance, seed


def sweep(
    sections: Sections,
    grid: Grid,
    options: tuple[float, int],
    journal: Path,
    workers: Callable[[list[Task]], Iterator[tuple[str, Outcome]]],
    tell: Callable[[str], None],
    progress: Progress | None,
) -> list[dict[str, Any]]:
    """Each point's keys and outcome. `options` are the tolerance and the seed."""
    points = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
    traces: dict[str, Any] = {}
    tasks = [_task(changed(sections, point), *options, traces) for point in points]
    named = {task[0]: (task, point) for task, point in zip(tasks, points, strict=True)}
    done = read_journal(journal)
    waiting = [task for name, (task, _) in named.items() if name not in done]
    if before := len(named) - len(waiting):
        tell(f"{before:,} of {len(named):,} points are already in {journal}.")
    add = appending(journal)
    for count, (name, outcome) in enumerate(workers(waiting) if waiting else (), before + 1):
        done[name] = json.loads(exports.as_json(outcome))
        if "error" not in outcome:
            add(name, named[name][1], done[name])
        if progress:
            progress(count / len(named))
    return [point | done[task[0]] for point, task in zip(points, tasks, strict=True)]
