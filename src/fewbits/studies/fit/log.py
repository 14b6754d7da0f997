"""Read a measured log of a plant's inputs and outputs, and put it on an even grid of time."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.base.checks import shown, suggestion
from fewbits.base.errors import FewbitsError
from fewbits.base.limits import MAX_STEPS
from fewbits.studies.fit.direction import influences
from fewbits.text.delimited import Table, number, read_table
from fewbits.text.headings import are_swapped, names_time
from fewbits.text.timestamps import is_timestamp, seconds

#: A row is on the grid if it is within this share of a step of it. So many may be further off.
_JITTER, _STRAYS = 0.35, 0.05

#: The most steps that a log may span, for each of its rows.
_SPARSEST = 10

#: An output that leaps by this many times its usual range is no measurement.
_WILD = 10

#: A serial monitor stamps lines in batches, up to this many seconds late.
_LATE = 0.1

#: A first or last row is cut short if it leaps by this many times any other step.
_CUT = 5

#: Columns are in doubt if the output tells this many times more of the input than the reverse.
_BACKWARDS = 2

#: What loggers and sensors write in place of a reading. The first ones are no input either.
_NO_INPUT = (-999.0, -999.9, -999.99, -9999.0, -99999.0)
_NO_OUTPUT = (*_NO_INPUT, -99.0, -99.9, -127.0, 999.0, 999.9, 9999.0, -32768.0, 32767.0, 65535.0)


class Log(NamedTuple):
    """One row a step. An input is held over a gap, and an output is NaN there."""

    dt: float
    inputs: Floats
    outputs: Floats
    output_names: list[str]
    notes: list[str]
    """What was assumed."""


def read_log(
    path: Path, time: str | None, inputs: Sequence[str], outputs: Sequence[str], dt: float | None
) -> Log:
    """Columns are given by name or by number, from 1. With `dt`, rows are that far apart."""
    table = read_table(path, lambda cell: number(cell) is not None or is_timestamp(cell))
    if time is not None and dt is not None:
        raise FewbitsError("--time and --dt are both given. Keep one.")
    roles = {"time": [time] if time else [], "input": inputs, "output": outputs}
    chosen = {role: [_column(table, role, name) for name in names] for role, names in roles.items()}
    notes = _complete(table, chosen, timed=dt is None)
    if len(set(every := [index for part in chosen.values() for index in part])) < len(every):
        raise FewbitsError(f"{path}: one column has two roles. Give each a column of its own.")
    table = _without_cut_rows(table, chosen["time"] + chosen["output"], notes)

    slots = np.arange(len(table.rows))
    if dt is None:
        dt, slots = _grid(table, chosen["time"][0])
    u, y = (np.full((slots[-1] + 1, len(chosen[role])), np.nan) for role in ("input", "output"))
    read: dict[int, Floats] = {}
    for values, role in ((u, "input"), (y, "output")):
        read |= {index: table.numbers(index) for index in chosen[role]}
        values[slots] = np.transpose([read[index] for index in chosen[role]])
        for index, column in zip(chosen[role], values.T, strict=True):
            if np.unique(column[np.isfinite(column)]).size < 2:
                raise FewbitsError(
                    f"{path}: the {role}, {table.label(index)}, is empty or never changes, so it "
                    f"shows nothing of the plant. Choose another with --{role}, or log a step "
                    "in it."
                )
    for index, values in read.items():
        _refuse_dropouts(table, index, values, measured=index in chosen["output"])
    if not inputs and not outputs:
        notes += _direction(table, chosen["input"][0], chosen["output"][0], u[:, 0], y[:, 0])
    if missing := int((np.isnan(y).any(axis=1) | np.isnan(u).any(axis=1)).sum()):
        notes.append(
            f"Values are missing at {missing:,} of {len(y):,} steps. The input is held there."
        )
    known = np.where(np.isnan(u), 0, np.arange(len(u))[:, None])
    first = int(np.isfinite(u).argmax(axis=0).max())
    u = np.take_along_axis(u, np.maximum.accumulate(known), axis=0)
    return Log(dt, u[first:], y[first:], [table.label(index) for index in chosen["output"]], notes)


def _without_cut_rows(table: Table, columns: list[int], notes: list[str]) -> Table:
    """A capture may begin or end within a line, and so read 0.02 or 2 for 20.02."""
    cut: set[int] = set()
    for index in columns:
        values = np.array([number(cell) for cell in table.column(index)], dtype=float)
        steps, last = np.abs(np.diff(values)), len(values) - 1
        if len(steps) > 2 and (usual := np.nan_to_num(steps[1:-1]).max()):
            for row, near, step in ((0, 1, steps[0]), (last, last - 1, steps[-1])):
                shorter = len(table.rows[row][index]) < len(table.rows[near][index])
                cut |= {row} if shorter and step > _CUT * usual else set()
    notes += [f"Left out line {table.lines[row]}, which looks cut short." for row in sorted(cut)]
    kept = slice(int(0 in cut), -1 if cut - {0} else None)
    return table._replace(rows=table.rows[kept], lines=table.lines[kept])


def _direction(table: Table, cause: int, effect: int, u: Floats, y: Floats) -> list[str]:
    """Ask for flags if the values speak against the roles that were taken."""
    forward, backward = influences(u, y)
    if backward <= _BACKWARDS * forward:
        return []
    doubt = (
        f"{table.label(cause)} follows {table.label(effect)} more than it leads it. They may be "
        "the other way round, or logged under feedback."
    )
    # Feedback looks the same, so it is enough that the order and the headings agree.
    headed = are_swapped(table.names[effect], table.names[cause])
    if cause < effect and (headed or (forward and not any(table.names))):
        return [f"But {doubt}"]
    raise FewbitsError(
        f"{table.path}: cannot tell the input from the output: {doubt} Give --input {cause + 1} "
        f"--output {effect + 1}, or --input {effect + 1} --output {cause + 1}."
    )


def _refuse_dropouts(table: Table, index: int, values: Floats, measured: bool) -> None:
    """One value such as -999 would decide the whole fit. An input may leap, but not to that."""
    coded = np.isin(values, _NO_OUTPUT if measured else _NO_INPUT)
    usual = values[~coded & np.isfinite(values)]
    if not len(usual):
        return
    lo, hi = np.quantile(usual, [0.03, 0.97])
    wild = coded & (np.maximum(values - usual.max(), usual.min() - values) > np.ptp(usual))
    if measured:
        far = np.maximum(values - hi, lo - values) > _WILD * (hi - lo)
        wild |= far & (np.abs(np.diff(values, prepend=np.median(usual))) > _WILD * (hi - lo))
    for row in np.flatnonzero(wild & (hi > lo)):
        raise table.error(
            row,
            f"{table.label(index)} jumps to {values[row]:g}, far from its usual {lo:g} to {hi:g}. "
            "If the sensor dropped out, leave the cell empty.",
        )


def _column(table: Table, role: str, name: str) -> int:
    names, wanted = [heading.lower() for heading in table.names], name.strip().lower()
    found = [index for index, heading in enumerate(names) if heading == wanted]
    if not found and wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    found = found or [index for index, heading in enumerate(names) if wanted in heading]
    if len(found) == 1:
        return found[0]
    hint = f" {suggestion(name, names)}" if any(names) and not found else ""
    raise FewbitsError(
        f"{table.path}: --{role} {shown(name)} names {len(found) or 'no'} columns. Give a heading, "
        f"or a number from 1 to {len(names)}.{hint}"
    )


def _complete(table: Table, chosen: dict[str, list[int]], timed: bool) -> list[str]:
    """Give the roles that no flag has filled to the columns of values that are left, in order."""

    def share(index: int, test: Callable[[str], bool]) -> float:
        cells = [cell for cell in table.column(index)[:2000] if cell]
        return sum(map(test, cells)) / max(len(cells), 1)

    taken = {index for part in chosen.values() for index in part}
    left = [index for index in range(len(table.names)) if index not in taken]
    if 0 in left and not table.names[0] and len(left) > 3 and all(table.names[1:]):
        left.remove(0)  # The row numbers of a data frame.
    stamps = [index for index in left if share(index, is_timestamp) > 0.5]
    left = [index for index in left if share(index, lambda cell: number(cell) is not None) > 0.5]
    open_roles = [role for role, part in chosen.items() if not part and (timed or role != "time")]
    named = [index for index in left if names_time(table.names[index])]
    # Of a date and a time of day side by side, the second tells the rows apart.
    clock = stamps[-1:] or (named if len(named) == 1 else left[:1] * (open_roles == ["time"]))
    guesses = {"time": clock[0]} if clock and "time" in open_roles else {}
    left = [index for index in left if index not in clock or (timed and not guesses and not stamps)]
    unfilled = [role for role in open_roles if role not in guesses]
    if stamps and len(left) > len(unfilled):  # Beside timestamps, a device's own clock is spare.
        left = [index for index in left if index not in named and not _rises(table, index)]
    if unfilled and len(left) != len(unfilled):
        listed = ", ".join(table.label(index).removeprefix("column ") for index in left[:12])
        raise FewbitsError(
            f"{table.path}: cannot tell the {' and the '.join(unfilled)} among the columns of "
            f"numbers ({listed or 'none'}). "
            f"Choose with {' and '.join(f'--{role}' for role in unfilled)}"
            + (", or give --dt if no column is the time." if "time" in unfilled else ".")
        )
    if unfilled[-2:] == ["input", "output"] and are_swapped(*(table.names[i] for i in left[-2:])):
        left[-2:] = left[:-3:-1]
    guesses |= dict(zip(unfilled, left, strict=False))
    chosen.update({role: [index] for role, index in guesses.items()})
    said = ", ".join(f"{table.label(index)} as the {role}" for role, index in guesses.items())
    return [f"Took {said}. Flags choose others."] if guesses else []


def _rises(table: Table, index: int) -> bool:
    """Whether a column goes up by about as much on every row."""
    steps = np.diff(np.array([number(cell) for cell in table.column(index)[1:]], dtype=float))
    return bool(len(steps) and steps.min() > 0.5 * np.median(steps) > 0)


def _grid(table: Table, column: int) -> tuple[float, np.typing.NDArray[np.int64]]:
    """The time between samples, and the step of each row."""
    times = seconds(table, column)
    gaps, label = np.diff(times), table.label(column)
    if not len(gaps):
        raise FewbitsError(f"{table.path}: has only one row. Give a longer log.")
    even = np.polyfit(np.arange(len(times)), times - times[0], 1)
    off = np.abs(times - times[0] - np.polyval(even, np.arange(len(times)))).max()
    # Timestamps that come in batches, or are coarser than the steps, still give the pace.
    bunched = gaps.min() >= 0 and np.mean(gaps < even[0] / 2) > _STRAYS
    stamped = is_timestamp(table.rows[0][column])
    if bunched and stamped and off < max(_LATE, np.median(gaps[gaps >= even[0]])):
        return float(even[0]), np.arange(len(times))
    for row in np.flatnonzero(gaps <= 0) + 1:
        raise table.error(
            row,
            f"the time in {label} {'repeats' if gaps[row - 1] == 0 else 'goes back'}. Put the rows "
            "in order, one a sample; or choose the column with --time, or give --dt.",
        )
    dt = float(np.median(gaps))
    if (times[-1] - times[0]) / dt > min(_SPARSEST * len(times), 10 * MAX_STEPS):
        raise table.error(
            gaps.argmax() + 1, f"{label} jumps by {gaps.max():g} s. Split the log there."
        )
    # Rows that jitter about a fixed clock are placed on it. Otherwise each gap counts by itself.
    counts = np.maximum(np.rint(gaps / dt), 1)
    if off < even[0] / 2:
        return float(even[0]), np.arange(len(times))
    dt = float(gaps.sum() / counts.sum())
    strays = np.flatnonzero(np.abs(gaps / dt - counts) > _JITTER)
    if len(strays) > _STRAYS * len(gaps):
        raise table.error(
            strays[0] + 1,
            f"{label} moves on by {gaps[strays[0]]:g} s where the usual step is {dt:g} s, and "
            f"{len(strays)} rows are as uneven. Resample the log, or give --dt to take rows "
            "as even.",
        )
    return dt, np.append(0, np.cumsum(counts)).astype(np.int64)
