"""The journal of a sweep: a line of JSON for each finished point, so that it can resume."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fewbits.base.errors import FewbitsError

#: The newest format of a journal that this release reads.
VERSION = 1
_FORMAT = "fewbits sweep"
#: The results of one point; or its "error".
Outcome = dict[str, Any]


def read_journal(path: Path) -> dict[str, Outcome]:
    """The finished points of earlier runs. A line that an interruption cut short is passed over."""
    lines = path.read_text("utf-8", "replace").splitlines() if path.is_file() else []
    records = []
    for line in lines:
        try:
            records.append(json.loads(line))
        except ValueError:
            records.append(None)
    head = records[0] if records and isinstance(records[0], dict) else {}
    if lines and not (head.get("format") == _FORMAT and isinstance(head.get("version"), int)):
        raise FewbitsError(
            f"{path}: is not the journal of a sweep. Move it, or give another --out."
        )
    if lines and head["version"] > VERSION:
        raise FewbitsError(
            f"{path}: is of format {head['version']}, newer than this release. Upgrade fewbits."
        )
    whole = (r for r in records[1:] if isinstance(r, dict) and {"name", "outcome"} <= set(r))
    return {record["name"]: record["outcome"] for record in whole}


@contextmanager
def appending(path: Path) -> Iterator[Callable[[str, dict[str, Any], Outcome], None]]:
    """A function that adds a point's name, its keys and its outcome, at once."""
    try:
        with path.open("a", encoding="utf-8") as file:

            def add(name: str, point: dict[str, Any], outcome: Outcome) -> None:
                record = {"name": name, "point": point, "outcome": outcome}
                print(json.dumps(record, default=str), file=file, flush=True)

            # An empty line in place of the head, in case the last one was cut short.
            head = "" if file.tell() else json.dumps({"format": _FORMAT, "version": VERSION})
            print(head, file=file, flush=True)
            yield add
    except OSError as error:
        raise FewbitsError(
            f"{path}: cannot be written ({error.strerror}). Make room, or give another --out."
        ) from None
