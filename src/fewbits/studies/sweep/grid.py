"""The keys that a sweep varies, and their values."""

import math
import tomllib
from collections.abc import Sequence
from typing import Any

import numpy as np

from fewbits.base.errors import FewbitsError
from fewbits.base.limits import MAX_POINTS
from fewbits.files.keys import RIVALS, full_key

Grid = dict[str, list[Any]]


def grid_of(specs: Sequence[str]) -> Grid:
    """Read each KEY=V,V,... or KEY=FIRST:LAST:COUNT."""
    grid: Grid = {}
    for spec in specs:
        key, _, text = spec.partition("=")
        if not text.strip():
            raise FewbitsError(f"--vary {spec} gives no values. Write bits=1,2,3 or a=1.1:1.9:9.")
        if (key := full_key(key)) in grid:
            raise FewbitsError(f"--vary names {key} twice. List its values once.")
        home, _, last = key.rpartition(".")
        if (rival := f"{home}.{RIVALS.get(last)}") in grid:
            raise FewbitsError(f"--vary names {rival} and {last}, which takes its place. Keep one.")
        grid[key] = _values(spec, text.strip())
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
