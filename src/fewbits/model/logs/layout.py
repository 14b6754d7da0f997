"""Find the columns of a delivery log that show its losses, or ask where that is open."""

from collections import Counter

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.base.errors import FewbitsError, warn
from fewbits.model.logs.columns import Columns, advice, counts_in, values_in
from fewbits.text.delimited import Table
from fewbits.text.headings import (
    marks_of_arrival,
    names_counter,
    names_device,
    names_time,
    time_unit,
    words,
)
from fewbits.text.timestamps import is_timestamp, seconds

#: A column is of a kind if this share of its cells are. The others are then reported as slips.
_MOSTLY = 0.7

#: A counter goes up at this share of its moves, or more. A measurement does at about half.
_RISING = 0.6

#: More numbers than a state or a measurement takes, and than an ordinary gap skips.
_MANY = 100

#: A heading of more words may be a title.
_PLAIN_WORDS = 3

#: A column explains the steps back of a counter if it leaves no more than one in this many.
_EXPLAINED = 5


def guessed(table: Table, given: Columns) -> Columns:
    """The columns that the table itself points to, unless some are given. Raises if it is open."""
    if given.counter is not None:
        return given
    columns = range(len(table.names))
    counters = [index for index in columns if index != given.deliveries and _counts(table, index)]
    if given.deliveries is not None:
        return given._replace(counter=_beside(table, counters, given, certain=True))
    binary = [index for index in columns if index not in counters and _is_binary(table, index)]
    binary = [index for index in binary if not names_device(table.names[index])]
    named = [index for index in columns if marks_of_arrival(table.names[index])]
    varying = [index for index in binary if len(np.unique(values_in(table, index))) > 1]
    if skipping := [index for index in counters if _skips(table, index)]:
        # In a list of arrivals, a port that is mostly 1 is no column of deliveries with slips.
        varying = [index for index in varying if index in named or _is_binary(table, index, 1)]
    if candidates := [index for index in varying if index in named] or varying:
        if len(candidates) > 1:
            raise _open(table, candidates, "the deliveries", "delivered")
        found = _marked(table, candidates[0])
        plain = found.deliveries in named and _arrived(table, found) >= 0.5
        found = found._replace(counter=_beside(table, counters, found, certain=plain))
        _warn_if_upside_down(table, found)
        return found
    constant = [_marked(table, index) for index in binary if index in named]
    if skipping:
        return Columns(_skipping_counter(table, counters, skipping, constant))
    return _without_gaps(table, counters, binary, constant)


def _is_binary(table: Table, column: int, share: float = _MOSTLY) -> bool:
    return bool(np.isin(values_in(table, column), (0, 1)).mean() >= share)


def _steps(table: Table, column: int) -> Floats:
    """From each whole number of a column to the next, if that is in the next row."""
    steps = np.diff(counts_in(table, column))
    return steps[~np.isnan(steps)]


def _is_time(heading: str) -> bool:
    return names_time(heading) or time_unit(heading) is not None


def _counts(table: Table, column: int) -> bool:
    """Whether a column could count packets. Unless its heading says so, it must look like it."""
    heading, counts, steps = table.names[column], counts_in(table, column), _steps(table, column)
    moves, known = steps[steps != 0], counts[~np.isnan(counts)]
    if _is_time(heading) or marks_of_arrival(heading) == {0} or not len(moves):
        return False
    if len(known) < _MOSTLY * len(counts) or np.isin(known, (0, 1)).mean() > _MOSTLY:
        return False
    if names_counter(heading):
        # Devices that take turns, or the newest packet first, must not hide a counter.
        varied = len(set(known)) > len(known) / 2 and np.median(np.diff(np.unique(known))) == 1
        rising = (moves > 0).mean() >= _RISING
        return bool((rising or varied) and np.gcd.reduce(moves.astype(np.int64)) == 1)
    distinct = len(set(known)) > min(_MOSTLY * len(known), _MANY) and known.min() >= 0
    return bool((steps > 0).mean() > _MOSTLY and distinct and _by_ones(table, column))


def _by_ones(table: Table, column: int) -> bool:
    """Whether one is the commonest move of a column, or the least of its steps."""
    steps = _steps(table, column)
    tally = Counter(steps[steps != 0].tolist())
    return bool(tally[1] == max(tally.values()) or steps.min() == 1)


def _skips(table: Table, column: int) -> bool:
    """Whether a counter does anything but go up by one, or start afresh."""
    counts = counts_in(table, column)
    steps = np.diff(counts)
    afresh = (steps < 0) & np.isin(counts[1:], (0, 1))
    return bool((~np.isnan(steps) & (steps != 1) & ~afresh).any())


def _key(table: Table, column: int) -> str:
    """What `link.trace_columns` can call a column."""
    name = table.names[column]
    return name if name and "," not in name and table.names.count(name) == 1 else str(column + 1)


def _open(table: Table, columns: list[int], what: str, meaning: str) -> FewbitsError:
    return FewbitsError(
        f"{table.path}: {' and '.join(map(table.label, columns[:3]))} could each be {what}. Give "
        f"one row a packet, and say which with {advice(f'{_key(table, columns[0])}={meaning}')}."
    )


def _either_way(table: Table, column: int) -> str:
    key = _key(table, column)
    return f"Say what a 1 means with {advice(f'{key}=delivered', f'{key}=lost')}."


def _marked(table: Table, column: int) -> Columns:
    marks = marks_of_arrival(table.names[column])
    if len(marks) > 1:
        raise FewbitsError(
            f"{table.path}: {table.label(column)} could be read either way. "
            f"{_either_way(table, column)}"
        )
    return Columns(None, column, min(marks, default=1))


def _arrived(table: Table, found: Columns) -> float:
    """The share of the rows that a column of deliveries lets through."""
    return float((values_in(table, found.deliveries or 0) == found.arrival).mean())


def _warn_if_upside_down(table: Table, found: Columns) -> None:
    column, share = found.deliveries or 0, _arrived(table, found)
    heading = table.names[column]
    unclear = not marks_of_arrival(heading) or len(words(heading)) > _PLAIN_WORDS
    if share < 0.5 and unclear and _is_binary(table, column, 1):
        warn(
            f"{table.path}: {table.label(column)} is read with {1 - found.arrival} as a loss, "
            f"which makes {1 - share:.0%} of the packets lost. {_either_way(table, column)}"
        )


def _beside(table: Table, counters: list[int], found: Columns, certain: bool) -> int | None:
    """The counter to read as well as a column of deliveries, if rows are missing or repeated."""
    lost = values_in(table, found.deliveries or 0)[1:] != found.arrival
    skipping = [
        index
        for index in counters
        if _skips(table, index)
        and _by_ones(table, index)
        # One that stands still at every loss is a tally of arrivals, or the last number seen.
        and not (lost.any() and (np.diff(counts_in(table, index))[lost] == 0).all())
    ]
    named = [index for index in skipping if names_counter(table.names[index])]
    if named and certain:
        return _skipping_counter(table, counters, named, [])
    # A column that never stands still may be a counter, whatever its heading.
    for column in named or [index for index in skipping if _steps(table, index).all()]:
        counts, steps = counts_in(table, column), np.diff(counts_in(table, column))
        row = np.flatnonzero(~np.isnan(steps) & (steps != 1))[0] + 1
        counter = f"{_key(table, column)}=counter"
        meaning = "delivered" if found.arrival else "lost"
        both = f"{counter},{_key(table, found.deliveries or 0)}={meaning}"
        raise table.error(
            row,
            f"{table.label(column)} goes from {counts[row - 1]:.0f} to {counts[row]:.0f}, beside "
            f"{table.label(found.deliveries or 0)}. Say which of them show losses with "
            f"{advice(counter, both)}. If the first does not count packets, remove it.",
        )
    return None


def _skipping_counter(
    table: Table, counters: list[int], skipping: list[int], constant: list[Columns]
) -> int:
    """The counter of a log that leaves lost packets out."""
    named = [index for index in counters if names_counter(table.names[index])]
    # Beside one that skips, one that does not only numbers the rows.
    candidates = [index for index in named if index in skipping] or named + skipping
    if len({tuple(_steps(table, index)) for index in candidates}) > 1:
        raise _open(table, candidates, "the packet counter", "counter")
    column = candidates[0]
    for found in constant:
        if found.arrival == 0 and not _arrived(table, found):
            raise _all_lost(table, found, column)
    _refuse_several_devices(table, column)
    return column


def _all_lost(table: Table, found: Columns, counter: int | None) -> FewbitsError:
    column = found.deliveries or 0
    choices = [f"{_key(table, column)}={'delivered' if found.arrival else 'lost'}"]
    choices += [] if counter is None else [f"{_key(table, counter)}=counter"]
    return FewbitsError(
        f"{table.path}: {table.label(column)} says in every row that the packet was lost. Say "
        f"which column shows the losses with {advice(*choices)}."
    )


def _refuse_several_devices(table: Table, counter: int) -> None:
    counts = counts_in(table, counter)
    back = int((np.diff(counts) < 0).sum())
    for column in set(range(len(table.names))) - {counter}:
        labels, groups = np.unique(table.column(column), return_inverse=True)
        if not 1 < len(labels) < len(counts):
            continue
        order = np.argsort(groups, kind="stable")
        left = ((np.diff(counts[order]) < 0) & (np.diff(groups[order]) == 0)).sum()
        changes = np.diff(groups) != 0
        in_turns = changes.sum() > _EXPLAINED * len(labels) and _EXPLAINED * (left + 1) <= back
        in_blocks = (
            len(counts) > _EXPLAINED * len(labels) and (np.diff(counts)[changes] > _MANY).all()
        )
        if names_device(table.names[column]) or in_turns or in_blocks:
            one = f"{_key(table, column)}={table.rows[0][column]}"
            raise FewbitsError(
                f"{table.path}: {table.label(column)} seems to tell {len(labels):,} devices apart. "
                "Choose one, or say that they share a counter, with "
                f"{advice(one, f'{_key(table, counter)}=counter')}."
            )


def _without_gaps(
    table: Table, counters: list[int], binary: list[int], constant: list[Columns]
) -> Columns:
    """A log that shows no loss. That is believed only if no loss could be hidden in it."""
    columns = range(len(table.names))
    if len(columns) == 1 and not counters and _is_binary(table, 0, 0.5):
        _warn_if_upside_down(table, found := _marked(table, 0))
        return found
    counter = next((index for index in counters if names_counter(table.names[index])), None)
    for found in constant:
        if not _arrived(table, found):
            raise _all_lost(table, found, counter)
    # A column of times shows whether rows are missing. One that only numbers the rows does not.
    times = [i for i in columns if names_time(table.names[i]) or is_timestamp(table.rows[0][i])]
    regular = any(_is_regular(table, index) for index in times or columns)
    if constant and (counter is not None or regular or (counters and not times)):
        return Columns(counter if counter is not None else next(iter(counters), None))
    if (
        counters
        and len(binary) == 1 == len(columns) - len(counters)
        and (_arrived(table, found := Columns(None, binary[0])))
    ):
        return found
    # Text among a column's values, or a gap, may be how it marks a loss.
    worded = [
        index
        for index in columns
        if index != counter
        and len(cells := set(table.column(index))) > 1
        and any(not any(map(str.isdigit, cell)) for cell in cells)
    ]
    for index in worded:
        if marks_of_arrival(table.names[index]) and not constant:
            return _marked(table, index)  # Reading it names the first cell that is no 0 or 1.
    if counter is not None and not worded:
        if any((_steps(table, index) < 0).any() for index in columns if index not in counters):
            warn(
                f"{table.path}: {table.label(counter)} skips no number, so no packet is read as "
                "lost. If lost packets have rows too, add a column with 1 for each that arrived."
            )
        return Columns(counter)
    for index in columns:
        if names_counter(table.names[index]) and np.isnan(counts_in(table, index)).all():
            return Columns(index)  # Reading it names a cell that is no whole number.
    flat = f"{table.label(binary[0])} is the same in every row, and " if binary else ""
    guess = _key(table, min(counters, default=0)) if counters or len(columns) == 1 else "COLUMN"
    raise FewbitsError(
        f"{table.path}: {flat}no column holds deliveries or shows a loss by its count. Give one "
        "row a packet, with 1 if it arrived and 0 if it was lost, or name a column with "
        f"{advice(f'{guess}=counter', 'COLUMN=delivered')}."
    )


def _is_regular(table: Table, column: int) -> bool:
    """Whether a column rises so evenly, as times do, that no row can be missing."""
    try:
        stamped = is_timestamp(table.rows[0][column])
        steps = np.diff(seconds(table, column) if stamped else values_in(table, column))
    except FewbitsError:
        return False
    return bool(len(steps) and 0 < steps.max() < 1.5 * steps.min())
