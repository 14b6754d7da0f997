"""The journal of a sweep: a line of JSON for each finished point, so that it can resume."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fewbits.base.errors import FewbitsError
from fewbits.text.files import file_error

#: The newest format of a journal that this release reads.
VERSION = 1
_FORMAT = "fewbits sweep"
#: The results of one point; or its "error".
Outcome = dict[str, Any]


def read_journal(path: Path) -> dict[str, Outcome]:
    """The finished points of earlier runs. A line that an interruption cut short is passed over."""
    try:
        lines = path.read_text("utf-8", "replace").splitlines() if path.is_file() else []
    except OSError as error:
        raise file_error(path, "read", error) from None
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


def appending(path: Path) -> Callable[[str, dict[str, Any], Outcome], None]:
    """Begin or resume a journal. Returns a function that adds a point's name, keys and outcome."""

    def append(line: str) -> None:
        try:
            with path.open("a", encoding="utf-8") as file:
                if not file.tell():
                    print(json.dumps({"format": _FORMAT, "version": VERSION}), file=file)
                elif not line:  # The last line may have been cut short.
                    print(file=file)
                file.write(line)
        except OSError as error:
            raise file_error(path, "written", error) from None

    def add(name: str, point: dict[str, Any], outcome: Outcome) -> None:
        append(json.dumps({"name": name, "point": point, "outcome": outcome}, default=str) + "\n")

    append("")
    return add
