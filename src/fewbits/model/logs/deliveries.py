"""Read a measured record of which packets arrived."""

import re
from pathlib import Path

import numpy as np

from fewbits.base.checks import shown
from fewbits.base.errors import warn
from fewbits.base.limits import MAX_STEPS
from fewbits.model.logs.columns import (
    Columns,
    advice,
    counts_in,
    stated,
    value_of,
    values_in,
    with_rows,
)
from fewbits.model.logs.counter import numbered
from fewbits.model.logs.layout import guessed
from fewbits.text.delimited import Table, read_table

Flags = np.typing.NDArray[np.bool_]

_MESSAGE = re.compile(r"[^\W\d]{4}")

#: A log has its newest packet first if its counter falls this many times as often as it rises.
_DESCENDING = 3

#: More rows than this share whose numbers fit nowhere are not of one counter.
_STRAYS = 0.02

#: A gap of this many packets is suspect, if it is also longer than all the rest of the trace.
_LONG_GAP = 1000


def read_trace(path: Path, columns: str | None = None) -> Flags:
    """Whether each packet arrived: by a column of deliveries, by a counter, or by both.

    `columns` says what columns mean, as `Link.trace_columns` does.
    """
    table, found = stated(read_table(path, lambda cell: value_of(cell) is not None), columns)
    found = guessed(table, found)
    if found.counter is not None:
        table = _without_messages(table, found.counter)
    arrived = _deliveries(table, found)
    return arrived if found.counter is None else _counted(table, found.counter, arrived)


def _without_messages(table: Table, counter: int) -> Table:
    """A device that restarts prints a few lines of text among its counts."""
    worded = [bool(_MESSAGE.search(cell)) for cell in table.column(counter)]
    if not any(worded) or all(worded):
        return table
    row = worded.index(True)
    warn(
        f"{table.path}, line {table.lines[row]}: {shown(table.rows[row][counter])} is not the "
        f"number of a packet. Such rows are left out: {sum(worded):,} in all."
    )
    return with_rows(table, [row for row, text in enumerate(worded) if not text])


def _deliveries(table: Table, columns: Columns) -> Flags:
    """Whether the packet of each row arrived."""
    if (column := columns.deliveries) is None:
        return np.ones(len(table.rows), bool)
    values = values_in(table, column)
    for row in np.flatnonzero(~np.isin(values, (0, 1))):
        raise table.error(
            row,
            f"{table.label(column)} holds {shown(table.rows[row][column])}. Write 1 for a "
            "packet that arrived and 0 for one that was lost.",
        )
    return np.asarray(values == columns.arrival)


def _counted(table: Table, column: int, arrived: Flags) -> Flags:
    """A packet arrived if any row with its number says so."""
    counts, label = counts_in(table, column), table.label(column)
    for row in np.flatnonzero(np.isnan(counts)):
        raise table.error(
            row,
            f"{label} holds {shown(table.rows[row][column])}, which is not the number of a packet. "
            "Write a whole number in plain digits, or remove the row.",
        )
    newest_first = (np.diff(counts) < 0).sum() > _DESCENDING * (np.diff(counts) > 0).sum()
    if newest_first:
        table = with_rows(table, range(len(counts))[::-1])
        counts, arrived = counts[::-1], arrived[::-1]
    places, returns = numbered([int(count) for count in counts])
    strays = [row for row, place in enumerate(places) if place is None]
    if returns or len(strays) > max(1, _STRAYS * len(places)):
        at = min(returns + strays)
        raise table.error(
            at,
            f"{label} goes from {counts[at - 1]:.0f} to {counts[at]:.0f}, and does not keep to "
            "one count. If the log is of several devices, choose one with "
            f"{advice('COLUMN=VALUE')}.",
        )
    if strays:
        warn(
            f"{table.path}, line {table.lines[strays[0]]}: {label} holds {counts[strays[0]]:.0f}, "
            f"far from the numbers around it. Such rows are left out: {len(strays):,} in all."
        )
    rows = np.array([row for row, place in enumerate(places) if place is not None])
    packets = np.array([places[row] for row in rows], dtype=float)
    _check_gaps(table, column, rows, packets)
    trace = np.zeros(int(packets.max()) + 1, bool)
    trace[packets[arrived[rows]].astype(int)] = True
    return trace


def _check_gaps(table: Table, column: int, rows: np.ndarray, packets: np.ndarray) -> None:
    gaps = np.diff(np.maximum.accumulate(packets), prepend=packets[0]) - 1
    row, gap, total = rows[gaps.argmax()], gaps.max(), packets.max() + 1
    skip = f"{table.label(column)} skips {gap:,.0f} numbers"
    if total > MAX_STEPS:
        raise table.error(
            row,
            f"{skip}, and the trace has {total:,.0f} packets, past the limit of {MAX_STEPS:,}. "
            "Use a part of the log.",
        )
    if gap > max(_LONG_GAP, total / 2):
        warn(
            f"{table.path}, line {table.lines[row]}: {skip}, which are read as lost. If the link "
            "was not down for so long, use the part of the log before or after that."
        )
