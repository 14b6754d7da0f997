"""The table, the CSV file and the picture of a sweep."""

import csv
import math
from pathlib import Path
from typing import Any

import numpy as np

from fewbits.base.checks import is_number
from fewbits.plots.axes import COLOURS, GREY, labelled
from fewbits.plots.loops import cost_scale
from fewbits.report.canvas import new_figure, write_picture
from fewbits.report.words import aligned, measured, printable
from fewbits.studies.sweep.grid import Grid
from fewbits.studies.sweep.points import FIELDS
from fewbits.text.files import replacing

Row = dict[str, Any]

_NAMED_LINES = 12


def _number(row: Row, field: str) -> float:
    """A journal has no infinity: there, a value that is unbounded is null."""
    return math.inf if row[field] is None else float(row[field])


def _label(value: Any) -> str:
    """Text that Matplotlib draws as it stands."""
    return printable(str(value)).replace("$", "")


def table(grid: Grid, rows: list[Row]) -> list[str]:
    """The lines of a table with one row a point."""
    cells = [[*grid, "cost", "ideal", "lower bound", "verdict"]]
    for row in rows:
        results = ["", "", "", "failed"]
        if "error" not in row:
            cost, error, ideal, bound = (_number(row, field) for field in FIELDS[:4])
            results = [measured(cost, error), f"{ideal:.5g}", f"{bound:.5g}", row["verdict"]]
        cells.append([str(row[key]) for key in grid] + results)
    return aligned(cells)


def write_csv(path: Path, grid: Grid, rows: list[Row]) -> None:
    """One row a point."""
    with replacing(path) as file:
        writer = csv.DictWriter(file, [*grid, *FIELDS, "warning", "error"], lineterminator="\n")
        writer.writeheader()
        for row in rows:
            writer.writerow({k: "inf" if v is None else printable(str(v)) for k, v in row.items()})


def write_plot(path: Path, grid: Grid, rows: list[Row]) -> None:
    """The cost against the key with the most values, with a line for each choice of the others."""
    across = max(grid, key=lambda key: (all(map(is_number, grid[key])), len(grid[key])))
    numeric, lines = all(map(is_number, grid[across])), dict[str, list[Row]]()
    for row in rows:
        name = ", ".join(f"{key.split('.', 1)[1]} = {row[key]}" for key in grid if key != across)
        lines.setdefault(name or "cost", []).append(row)
    figure, drawn = new_figure(7, 4.2), []
    ax = labelled(figure.subplots(), across, "cost a step")
    for index, (name, points) in enumerate(lines.items()):
        points.sort(key=lambda row: row[across] if numeric else 0)
        x = [row[across] if numeric else _label(row[across]) for row in points]
        cost, bound = (
            np.array(
                [
                    _number(row, field) if row.get("verdict") in ("stable", *shown) else math.nan
                    for row in points
                ]
            )
            for field, shown in (("average_cost", ()), ("lower_bound", ("unsettled",)))
        )
        label = _label(name) if index < _NAMED_LINES else None
        ax.plot(x, cost, "o-", color=COLOURS[index % len(COLOURS)], markersize=4, label=label)
        ax.plot(x, bound, "--", color=COLOURS[index % len(COLOURS)], linewidth=0.8)
        drawn += [cost, bound]
    ax.plot([], [], "--", color=GREY, linewidth=0.8, label="lower bound")
    cost_scale(ax, *drawn)
    ax.set_title(
        "Points that fail or do not settle are left out", loc="left", fontsize="small", color=GREY
    )
    figure.legend(loc="outside right upper", frameon=False, fontsize="small")
    write_picture(path, figure)
