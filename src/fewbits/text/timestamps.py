"""A column of times, as numbers or as timestamps."""

import re
from datetime import UTC, datetime

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.base.checks import shown
from fewbits.base.errors import FewbitsError
from fewbits.text.delimited import Table, number
from fewbits.text.headings import time_unit

_CLOCK = re.compile(
    r"(?:(?P<date>\S.*?)[ T_,]+)??(?P<h>\d{1,2}):(?P<m>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?))?"
    r"\s*(?P<half>[AaPp][Mm])?\s*(?P<zone>Z|UTC|[+-]\d\d:?\d\d)?"
)
_DATES = (
    "%Y-%m-%d",
    "%d-%m-%Y",
    "%m-%d-%Y",
    "%d-%m-%y",
    "%m-%d-%y",
    "%d-%b-%Y",
    "%b-%d-%Y",
    "%d-%b-%y",
    "%d-%B-%Y",
    "%B-%d-%Y",
)
_EPOCHS = (1e17, 1e-9), (1e14, 1e-6), (1e11, 1e-3), (1e9, 1.0)
_DAY = 86400.0


def is_timestamp(cell: str) -> bool:
    """Whether a cell is a time of day or a date, or both."""
    return bool(_CLOCK.fullmatch(cell) or re.fullmatch(r"\d{1,4}([-/.])\d\d?\1\d{2,4}", cell))


def seconds(table: Table, column: int) -> Floats:
    """The time of each row. Numbers are seconds, unless the heading names another unit."""
    cells = table.column(column)
    if 2 * sum(number(cell) is not None for cell in cells) > len(cells):
        times = table.numbers(column)
        times = (times - times[0]) * _unit(table, column, times[0])
        for row in np.flatnonzero(np.isnan(times)).tolist():
            raise table.error(
                row, f"{table.label(column)} has no time. Give one, or remove the row."
            )
        return np.asarray(times)
    dates, times = [], np.zeros(len(cells))
    for row, cell in enumerate(cells):
        if not is_timestamp(cell):
            raise table.error(
                row,
                f"{table.label(column)} holds {shown(cell)}, which is not a time. Write seconds, "
                "or a timestamp such as 2026-01-31 14:05:09.",
            )
        match = _CLOCK.fullmatch(cell)
        if match and not (match["date"] or match["s"] or match["half"]):
            raise table.error(
                row,
                f"{shown(cell)} could be hours and minutes, or minutes and seconds. Write times as "
                "hh:mm:ss, or give --dt.",
            )
        dates.append(re.sub(r"[/., ]+", "-", (match["date"] or "") if match else cell))
        times[row] = _of_day(match) if match else 0.0
    if not any(dates):  # A clock alone starts afresh at midnight.
        return np.asarray(times + _DAY * np.cumsum(np.diff(times, prepend=0) < -_DAY / 2))
    return _dated(table, column, dates, times)


def _unit(table: Table, column: int, first: float) -> float:
    heading = table.names[column]
    named, bracket = time_unit(heading), re.search(r"[(\[]([^)\]]+)", heading)
    # Only a count since 1970 is this large, and its size tells its unit.
    counted = next((unit for least, unit in _EPOCHS if first > least), None)
    if bracket and not counted and (not named or re.search(r"\d", bracket[1])):
        raise FewbitsError(
            f"{table.path}: {table.label(column)} has no unit of time that is known here. Head it "
            "with one of (ns), (us), (ms), (s), (min), (h) and (days), or give --dt."
        )
    return named or counted or 1.0


def _of_day(match: re.Match[str]) -> float:
    hours = int(match["h"])
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"].lower() == "pm")
    zone = (match["zone"] or "").replace(":", "")
    offset = int(zone[:3]) * 60 + int(zone[0] + zone[3:]) if zone[1:].isdigit() else 0
    return 60 * (60 * hours + int(match["m"]) - offset) + (number(match["s"] or "0") or 0.0)


def _dated(table: Table, column: int, dates: list[str], times: Floats) -> Floats:
    """Of the orders of day and month that fit every row, that which leaves the least time."""
    readings: list[Floats] = []
    furthest = 0
    for form in _DATES:
        days: dict[str, float] = {}
        try:
            for row, date in enumerate(dates):
                furthest = max(furthest, row)
                if date not in days:
                    days[date] = datetime.strptime(date, form).replace(tzinfo=UTC).timestamp()
        except ValueError:
            continue
        readings.append(np.array([days[date] - days[dates[0]] for date in dates]) + times)
    if not readings:
        raise table.error(
            furthest,
            f"{table.label(column)} holds {shown(table.rows[furthest][column])}, whose date cannot "
            "be read as the others are. Write dates as 2026-01-31.",
        )
    return min(readings, key=lambda reading: np.abs(np.diff(reading)).sum())
