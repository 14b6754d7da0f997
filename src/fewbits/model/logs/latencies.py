"""Read measured latencies."""

from pathlib import Path

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.base.errors import FewbitsError
from fewbits.text.delimited import number, read_table
from fewbits.text.headings import time_unit, words

_NAMES = {"latency", "rtt", "delay", "ping", "lag", "age"}


def read_latencies(path: Path) -> Floats:
    """One for each row, in seconds."""
    table = read_table(path, lambda cell: number(cell) is not None)
    named = [index for index, name in enumerate(table.names) if _NAMES & set(words(name))]
    columns = named or list(range(len(table.names)))
    if len(columns) != 1:
        raise FewbitsError(
            f"{path}: it is not evident which column has the latencies. Head just one latency_ms."
        )
    if (unit := time_unit(table.names[columns[0]])) is None:
        raise FewbitsError(
            f"{path}: {table.label(columns[0])} has no unit. Head it latency_ms or latency_s."
        )
    values = table.numbers(columns[0])
    if len(wrong := np.flatnonzero(~(values >= 0))):
        raise table.error(
            wrong[0], "this latency is missing or negative. Leave the row out, and give link.loss."
        )
    if not named and len(values) > 3 and (np.diff(values) > 0).all():
        raise FewbitsError(
            f"{path}: {table.label(0)} only rises, as times do. If it has the latencies, head it "
            "latency_ms or latency_s."
        )
    return values * unit
