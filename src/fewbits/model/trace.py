"""Read a measured record of which packets arrived."""

import re
from collections import Counter
from pathlib import Path

import numpy as np

from fewbits.base.checks import shown
from fewbits.base.delimited import Table, number, read_table
from fewbits.base.errors import FewbitsError

_WORDS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_ARRIVED = {"delivered", "delivery", "received", "arrived", "success", "ok", "ack", "acked", "rx"}
_MISSED = {
    *("lost", "loss", "dropped", "drop", "erased", "erasure", "missed", "missing", "undelivered"),
    *("failed", "fail", "failure", "error", "errors", "err", "corrupt", "corrupted", "bad"),
    *("nack", "nak", "timeout", "outage", "unacked", "unreceived", "losses", "drops"),
}
_NEGATIONS = {"not", "no", "non", "free", "without"}
_COUNTERS = {"packet", "seq", "sequence", "step", "frame", "counter", "index"}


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
        if other != column and _words(table.names[other]) & _COUNTERS:
            _refuse_gaps(table, other)
    return np.asarray(np.array(values) == (0 if _counts_losses(table.names[column]) else 1))


def _value(cell: str) -> float | None:
    return _WORDS.get(cell.lower(), number(cell))


def _words(name: str) -> set[str]:
    return set(re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def _counts_losses(name: str) -> bool:
    """Whether 1 means a loss under this heading. "Delivered (0 = lost)" is about deliveries."""
    words = _words(name)
    return bool(words & _NEGATIONS and "yes" not in words) != bool(
        words & _MISSED and not words & _ARRIVED
    )


def _delivery_column(table: Table) -> int:
    columns = range(len(table.names))
    if len(columns) == 1:
        return 0
    binary = [
        index
        for index in columns
        if sum(_value(cell) in (0, 1) for cell in table.column(index)) > 0.7 * len(table.rows)
    ]
    named = [index for index in columns if _words(table.names[index]) & (_ARRIVED | _MISSED)]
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
    if not len(jumps) or Counter(jumps.tolist()).most_common(1)[0][0] != 1:
        return
    for row in np.flatnonzero(np.isfinite(jumps) & (jumps != 1)) + 1:
        if counts[row] not in (0, 1):  # Counters wrap, and start afresh.
            raise table.error(
                row,
                f"{table.label(column)} goes from {counts[row - 1]:g} to {counts[row]:g}. Give one "
                "row a packet, in order, with 0 for a lost one; or remove that column.",
            )
