"""Evaluate a loop over a grid of its keys, and keep each point as soon as it is done."""

import hashlib
import itertools
import json
import math
import os
import tomllib
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fewbits import __version__
from fewbits.base.errors import FewbitsError
from fewbits.base.limits import MAX_POINTS
from fewbits.files import exports
from fewbits.files.keys import changed, full_key
from fewbits.files.loop_file import Sections, built
from fewbits.model.link import Link

#: The newest format of a journal that this release reads.
VERSION = 1

FIELDS = ("average_cost", "cost_error", "ideal_cost", "lower_bound", "send_rate", "verdict")

#: The results of one point; or its "error".
Outcome = dict[str, Any]

#: The name of a point, its sections, the tolerance and the seed.
Task = tuple[str, Sections, float, int]

Grid = dict[str, list[Any]]


def grid_of(specs: Sequence[str]) -> Grid:
    """Read each KEY=V,V,... or KEY=FIRST:LAST:COUNT."""
    grid: Grid = {}
    for spec in specs:
        key, _, text = spec.partition("=")
        if not text.strip():
            raise FewbitsError(f"--vary {spec} gives no values. Write bits=1,2,3 or a=1.1:1.9:9.")
        if full_key(key) in grid:
            raise FewbitsError(f"--vary names {full_key(key)} twice. List its values once.")
        grid[full_key(key)] = _values(spec, text.strip())
    if not len(grid) > 0 or math.prod(map(len, grid.values())) > MAX_POINTS:
        raise FewbitsError(
            f"a sweep has 1 to {MAX_POINTS:,} points. Give keys such as --vary bits=1,2,3."
        )
    return grid


def _values(spec: str, text: str) -> list[Any]:
    if text.count(":") in (1, 2) and text[0] in "+-.0123456789":
        try:
            first, last, *rest = map(float, text.split(":"))
            count = rest[0] if rest else last - first + 1
            if count % 1 or not 1 <= count <= MAX_POINTS:
                raise ValueError
        except ValueError:
            raise FewbitsError(
                f"--vary {spec} is not a range. Write FIRST:LAST:COUNT, with a whole count from 1 "
                f"to {MAX_POINTS:,}."
            ) from None
        values = [float(f"{x:.12g}") for x in np.linspace(first, last, int(count))]
        return [int(x) if x.is_integer() else x for x in values]
    try:
        return list(tomllib.loads(f"values = [{text}]")["values"])
    except tomllib.TOMLDecodeError:
        return [_word(word.strip()) for word in text.split(",")]


def _word(word: str) -> Any:
    try:
        return float(word)
    except ValueError:
        return {"true": True, "false": False}.get(word.lower(), word)


def evaluated(task: Task) -> tuple[str, Outcome]:
    """The work on one point. A failure is its outcome."""
    name, sections, tolerance, seed = task
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = built(sections).evaluate(tolerance=tolerance, seed=seed)
    except Exception as error:  # Whatever it is, the other points go on.
        kind = "" if isinstance(error, FewbitsError) else f"{type(error).__name__}: "
        return name, {"error": f"{kind}{error}"}
    said = {"warning": str(caught[0].message)} if caught else {}
    return name, {field: getattr(result, field) for field in FIELDS} | said


def _task(sections: Sections, tolerance: float, seed: int, traces: dict[str, Any]) -> Task:
    """A point that needs no file, as a worker may be on another machine."""
    if isinstance(path := sections["link"].get("trace"), str | os.PathLike):
        if str(path) not in traces:
            traces[str(path)] = Link(1, trace=path).trace
        sections["link"]["trace"] = traces[str(path)]
    text = json.dumps([__version__, sections, tolerance, seed], sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:24], sections, tolerance, seed


def read_journal(path: Path) -> dict[str, Outcome]:
    """The finished points of earlier runs. A line that an interruption cut short is passed over."""
    lines = path.read_text("utf-8", "replace").splitlines() if path.is_file() else []
    records = []
    for line in lines:
        try:
            records.append(json.loads(line))
        except ValueError:
            records.append(None)
    if lines and not (isinstance(records[0], dict) and records[0].get("format") == "fewbits sweep"):
        raise FewbitsError(
            f"{path}: is not the journal of a sweep. Move it, or give another --out."
        )
    if lines and records[0]["version"] > VERSION:
        raise FewbitsError(
            f"{path}: is of format {records[0]['version']}, newer than this release. Upgrade "
            "fewbits."
        )
    return {r["name"]: r["outcome"] for r in records[1:] if isinstance(r, dict) and "outcome" in r}


def sweep(
    sections: Sections,
    grid: Grid,
    options: tuple[float, int],
    journal: Path,
    workers: Callable[[list[Task]], Iterator[tuple[str, Outcome]]],
    told: Callable[[int, int], None],
) -> list[dict[str, Any]]:
    """Each point's keys and outcome. `told` hears how many are done, and of how many."""
    points = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
    traces: dict[str, Any] = {}
    tasks = [_task(changed(sections, point), *options, traces) for point in points]
    done, named = (
        read_journal(journal),
        {task[0]: (task, point) for task, point in zip(tasks, points, strict=True)},
    )
    waiting = [task for name, (task, _) in named.items() if name not in done]
    told(len(named) - len(waiting), len(named))
    try:
        file = journal.open("a", encoding="utf-8")
    except OSError as error:
        raise FewbitsError(
            f"{journal}: cannot be written ({error.strerror}). Give another --out."
        ) from None
    with file:
        # A new line first, in case the last one was cut short.
        print(
            "" if file.tell() else json.dumps({"format": "fewbits sweep", "version": VERSION}),
            file=file,
            flush=True,
        )
        for count, (name, outcome) in enumerate(workers(waiting) if waiting else (), start=1):
            done[name] = json.loads(exports.as_json(outcome))
            if "error" not in outcome:
                record = {"name": name, "point": named[name][1], "outcome": done[name]}
                print(json.dumps(record, default=str), file=file, flush=True)
            told(len(named) - len(waiting) + count, len(named))
    return [point | done[task[0]] for point, task in zip(points, tasks, strict=True)]
