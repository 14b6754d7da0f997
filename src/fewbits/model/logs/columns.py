"""The meanings that the columns of a delivery log can have, and how a user states them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.base.checks import shown, suggestion
from fewbits.base.errors import FewbitsError
from fewbits.text.delimited import Table, number

_WORDS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}

#: What marks an arrival in a column of each meaning.
_ARRIVAL = {"delivered": 1, "lost": 0}


class Columns(NamedTuple):
    """The columns to read, by index."""

    counter: int | None = None
    deliveries: int | None = None
    arrival: int = 1
    """What marks an arrival among the deliveries."""


def value_of(cell: str) -> float | None:
    """A cell as a number, with true and false as 1 and 0; None if it is none."""
    return _WORDS.get(cell.lower(), number(cell))


def values_in(table: Table, column: int) -> Floats:
    """A column as numbers, with NaN where a cell is not one."""
    cells = table.column(column)
    try:
        values = np.array(cells, dtype=float)
    except ValueError:
        parsed = {cell: value_of(cell) for cell in set(cells)}
        values = np.array([parsed[cell] for cell in cells], dtype=float)
    return np.where(np.isfinite(values), values, np.nan)


def counts_in(table: Table, column: int) -> Floats:
    """A column as whole numbers, with NaN where a cell is not one."""
    values = values_in(table, column)
    return np.where((np.abs(values) < 2**53) & (values == np.floor(values)), values, np.nan)


def advice(*choices: str) -> str:
    """How to state what columns mean, in one of these ways."""
    return f"--trace-columns {' or '.join(map(repr, choices))} (in a loop, link.trace_columns)"


def stated(table: Table, text: str | None) -> tuple[Table, Columns]:
    """The rows that `text` selects, and the columns that it names."""
    found = Columns()
    for entry in filter(str.strip, (text or "").split(",")):
        name, _, meaning = (part.strip() for part in entry.rpartition("="))
        if not name or not meaning:
            raise FewbitsError(
                f"link.trace_columns has {shown(entry.strip())}. Write COLUMN=counter, "
                "COLUMN=delivered, COLUMN=lost, or COLUMN=VALUE to keep the rows with that value."
            )
        column, meaning = _index(table, name), meaning.lower()
        if meaning == "counter" and found.counter is None:
            found = found._replace(counter=column)
        elif meaning in _ARRIVAL and found.deliveries is None:
            found = found._replace(deliveries=column, arrival=_ARRIVAL[meaning])
        elif meaning in ("counter", *_ARRIVAL):
            raise FewbitsError(f"link.trace_columns has {shown(entry)} and another such. Keep one.")
        else:
            table = _selected(table, column, meaning)
    return table, found


def _index(table: Table, name: str) -> int:
    names = [heading.lower() for heading in table.names]
    if names.count(name.lower()) == 1:
        return names.index(name.lower())
    if name.isdecimal() and 1 <= int(name) <= len(names):
        return int(name) - 1
    headed = any(names) and name.lower() not in names
    raise FewbitsError(
        f"{table.path}: link.trace_columns names {shown(name)}, which is not the heading of one "
        f"column. {suggestion(name, table.names) + ' ' if headed else ''}A column can also be "
        f"given by its number, from 1 to {len(names)}."
    )


def _selected(table: Table, column: int, value: str) -> Table:
    rows = [row for row, cell in enumerate(table.column(column)) if cell.lower() == value]
    if not rows:
        raise FewbitsError(
            f"{table.path}: {table.label(column)} never holds {shown(value)}. In "
            "link.trace_columns, give counter, delivered, lost, or a value such as "
            f"{shown(table.rows[0][column])}."
        )
    return with_rows(table, rows)


def with_rows(table: Table, rows: Sequence[int]) -> Table:
    """The table of these rows alone, in this order."""
    return table._replace(
        rows=[table.rows[row] for row in rows], lines=[table.lines[row] for row in rows]
    )
