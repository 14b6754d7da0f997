"""Read a measured record of which packets arrived."""

from collections import Counter
from pathlib import Path

import numpy as np

from fewbits.base.checks import shown
from fewbits.base.delimited import Table, number, read_table
from fewbits.base.errors import FewbitsError, warn
from fewbits.base.headings import marks_of_arrival, names_time, time_unit, words
from fewbits.base.jit import Floats

_WORDS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_COUNTERS = {"packet", "seq", "sequence", "step", "frame", "counter", "index"}

#: A heading of more words may be a title.
_PLAIN_WORDS = 3


def read_trace(path: Path) -> np.typing.NDArray[np.bool_]:
    """Whether each packet arrived, from a table with one row a packet."""
    table = read_table(path, lambda cell: _value(cell) is not None)
    column = _delivery_column(table)
    values = [_value(cell) for cell in table.column(column)]
    for row, value in enumerate(values):
        if value not in (0, 1):
            raise table.error(
                row,
                f"{table.label(column)} holds {shown(table.rows[row][column])}. Write 1 for a "
                "packet that arrived and 0 for one that was lost.",
            )
    for other in range(len(table.names)):
        if other != column:
            _refuse_gaps(table, other)
    return _arrivals(table, column, np.array(values))


def _arrivals(table: Table, column: int, values: Floats) -> np.typing.NDArray[np.bool_]:
    heading, cure = table.names[column], "'delivered' if 1 marks an arrival, or 'lost' if a loss."
    marks = marks_of_arrival(heading)
    if len(marks) > 1:
        raise FewbitsError(
            f"{table.path}: {table.label(column)} could be read either way. Head it {cure}"
        )
    mark = min(marks, default=1)
    arrived = np.asarray(values == mark)
    if arrived.mean() < 0.5 and (not marks or len(words(heading)) > _PLAIN_WORDS):
        warn(
            f"{table.path}: {table.label(column)} is read with {1 - mark} as a loss, which makes "
            f"{1 - arrived.mean():.0%} of the packets lost. Head it {cure}"
        )
    return arrived


def _value(cell: str) -> float | None:
    return _WORDS.get(cell.lower(), number(cell))


def _delivery_column(table: Table) -> int:
    columns = range(len(table.names))
    if len(columns) == 1:
        return 0
    binary = [
        index
        for index in columns
        if sum(_value(cell) in (0, 1) for cell in table.column(index)) > 0.7 * len(table.rows)
    ]
    named = [index for index in columns if marks_of_arrival(table.names[index])]
    for candidates in ([index for index in named if index in binary], binary, named):
        if len(candidates) == 1:
            return candidates[0]
    if binary:
        raise FewbitsError(
            f"{table.path}: {' and '.join(map(table.label, binary[:3]))} could each be the "
            "deliveries. Give one row a packet, and head just one column 'delivered'."
        )
    raise FewbitsError(
        f"{table.path}: no column holds deliveries. Give one with 1 for each packet that arrived "
        "and 0 for each that was lost."
    )


def _refuse_gaps(table: Table, column: int) -> None:
    """A row that is missing from a numbered trace is probably a loss, and must not vanish."""
    counts = [number(cell) for cell in table.column(column)]
    jumps = np.diff([np.nan if count is None else count for count in counts])
    heading, common = table.names[column], Counter(jumps.tolist()).most_common(1)
    by_name = _COUNTERS & set(words(heading)) and common and common[0][0] == 1
    by_shape = common and jumps.min() == 1 and not (jumps % 1).any()
    if not by_name and (not by_shape or names_time(heading) or time_unit(heading)):
        return
    for row in np.flatnonzero(np.isfinite(jumps) & (jumps != 1)) + 1:
        if counts[row] not in (0, 1):  # Counters wrap, and start afresh.
            raise table.error(
                row,
                f"{table.label(column)} goes from {counts[row - 1]:g} to {counts[row]:g}. Give one "
                "row a packet, in order, lost ones included. If that column does not count "
                "packets, remove it.",
            )
