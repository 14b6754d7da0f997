"""Split a delimited text file into a header and rows, however it was saved."""

import csv
import math
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Callable
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.base.checks import shown
from fewbits.base.errors import FewbitsError, FewbitsWarning
from fewbits.text.files import read_text
from fewbits.text.serial_log import Lines, labelled_rows, without_stamps

#: In order of preference: a file with semicolons or tabs may have commas inside its numbers.
_DELIMITERS = ("\t", ";", "|", ",", " ")

#: A spreadsheet's error value, such as #N/A or #DIV/0!, starts a row and not a comment.
_COMMENT = re.compile(r"\s*(%|#(?!N/[AV]\b|NV\b|[A-Z/0]+[!?]|#{2,}\s*[,;\t]))")

_MISSING = {"", "-", "--", "?", "na", "n/a", "#n/a", "nan", "null", "none"}
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_SPACED = re.compile(r"[+-]?\d+(,\d+)?( +[+-]?\d+(,\d+)?)+")

_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")

#: A longer word, without brackets, is not taken for a unit where it might be a message.
_UNIT_LETTERS = 4


class Table(NamedTuple):
    """The cells of a file as trimmed text. Every row has one cell for each name."""

    path: Path
    names: list[str]
    """The header, or empty strings if there is none."""
    rows: list[list[str]]
    lines: list[int]
    """The line of the file on which each row stands."""
    delimiter: str

    def column(self, index: int) -> list[str]:
        """The cells of one column."""
        return [row[index] for row in self.rows]

    def numbers(self, index: int) -> Floats:
        """One column as numbers, with NaN where a cell says that it has none."""
        cells = self.column(index)
        values = np.array(
            [math.nan if (value := number(cell)) is None else value for cell in cells]
        )
        for row in np.flatnonzero(~np.isfinite(values)):
            if cells[row].lower() not in _MISSING:
                raise self.error(
                    row,
                    f"{self.label(index)} holds {shown(cells[row])}, which is not a number. Write "
                    "plain digits with no unit and no thousands separator, or leave the cell "
                    "empty.",
                )
        commas = [row for row, cell in enumerate(cells) if "," in cell]
        grouped = all(_GROUPED.fullmatch(cells[row]) for row in commas)
        bare = any(re.fullmatch(r"[+-]?\d{3}", cell) for cell in cells)
        if commas and (
            any("." in cell for cell in cells) or (grouped and (bare or self.delimiter == ","))
        ):
            raise self.error(
                commas[0],
                f"{self.label(index)} holds {shown(cells[commas[0]])}, whose comma could mark "
                "decimals or thousands. Use one decimal mark, and no thousands separator.",
            )
        return values

    def label(self, index: int) -> str:
        """What to call a column in a message."""
        return f"column {self.names[index]!r}" if self.names[index] else f"column {index + 1}"

    def error(self, row: int | np.integer, message: str) -> FewbitsError:
        """An error that names the line of a row."""
        return FewbitsError(f"{self.path}, line {self.lines[row]}: {message}")


def number(cell: str) -> float | None:
    """A cell as a number, with a decimal point or comma; None if it is not one."""
    return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else None


def read_table(path: Path, is_value: Callable[[str], bool]) -> Table:
    """Read a table, passing over titles, comments, messages and empty rows.

    The rows start at the first full line in which `is_value` accepts the usual cells. A serial
    monitor's timestamps become the first column, and a plotter's labels the header.
    """
    text = unicodedata.normalize("NFKC", read_text(path)).replace("−", "-")
    text = text.translate(dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060")))
    lines, stamps = without_stamps(
        [(index, line) for index, line in enumerate(text.split("\n"), start=1) if line.strip()]
    )
    lines = [
        (index, line)
        for index, line in lines
        if line.strip(' \t;,|"') and not line.lower().startswith("sep=")
    ]
    comments = {index: line for index, line in lines if _COMMENT.match(line)}
    lines = [(index, line) for index, line in lines if index not in comments]
    if labelled := labelled_rows(lines):
        names, rows, messages = labelled
        table = Table(path, names, list(rows.values()), list(rows), ",")
    else:
        table, messages = _delimited(path, lines, comments, is_value, serial=bool(stamps))
    if not table.rows:
        raise FewbitsError(f"{path}: holds no rows of values. Give one row for each step.")
    if table.lines[-1] > text.count("\n") and (stamps or labelled) and _is_cut_off(table.rows):
        del table.rows[-1], table.lines[-1]
    if among := [(i, line) for i, line in messages if table.lines[0] < i < table.lines[-1]]:
        warnings.warn(
            f"{path}, line {among[0][0]}: {shown(among[0][1].strip())} is no row, and is passed "
            f"over ({len(among):,} such in all). If it stands for a step, write it as a row.",
            FewbitsWarning,
            stacklevel=2,
        )
    if stamps:
        table.names.insert(0, "timestamp" if any(table.names) else "")
        for line, row in zip(table.lines, table.rows, strict=True):
            row.insert(0, stamps.get(line, ""))
        if not table.rows[0][0]:  # The copy began within the first line.
            del table.rows[0], table.lines[0]
    return table


def _is_cut_off(rows: list[list[str]]) -> bool:
    """Whether the last cell lacks the decimals that a device prints in every other row."""
    *usual, last = (len(row[-1].partition(".")[2]) if row[-1] else -1 for row in rows[-50:])
    return len(usual) > 1 and last < min(usual) == max(usual)


def _delimited(
    path: Path,
    lines: Lines,
    comments: dict[int, str],
    is_value: Callable[[str], bool],
    serial: bool,
) -> tuple[Table, Lines]:
    """The table in lines of delimited cells, and the messages among its rows."""
    delimiter = _delimiter([line for _, line in lines[-200:]], is_value)
    cells = [_split(path, index, line, delimiter) for index, line in lines]
    valued = [index for index, row in enumerate(cells) if any(map(is_value, row))]
    if not valued:
        return Table(path, [], [], [], delimiter), []
    width = Counter(len(cells[index]) for index in reversed(valued)).most_common(1)[0][0]
    full = [cells[index] for index in valued if len(cells[index]) == width][-200:]
    of_values = [k for k in range(width) if 2 * sum(is_value(row[k]) for row in full) > len(full)]

    def is_message(index: int) -> bool:
        """Words where values should start. With the cells of a row, it may be a faulty row."""
        row = cells[index]
        lead = next((row[k] for k in of_values if k < len(row)), row[0] if row else "")
        if is_value(lead) or lead.lower() in _MISSING or lead.startswith("#"):
            return False
        return len(row) != width or (serial and width > 1 and not any(map(is_value, row)))

    first = _first_row(lines, cells, valued, width, of_values, is_value, delimiter)
    # Rows that say that they have no values are rows; dashes are the units of pure numbers.
    while first and all(cell.lower() in _MISSING - {"-", "--"} for cell in cells[first - 1]):
        first -= 1
    top = [(lines[i][0], cells[i]) for i in range(first + 1)]
    header = _header(path, top, width, delimiter, is_value)
    if not first and (above := [index for index in comments if index < lines[0][0]]):
        # As numpy.savetxt has it. Away from the rows, only bare words are taken for names.
        names = _split(path, above[-1], comments[above[-1]].lstrip("#% "), delimiter)
        if len(names) >= width and (above[-1] + 1 == lines[0][0] or " " not in "".join(names)):
            header = names
    # Lines of text after the last values are a footer, if they cannot be rows.
    stop = (
        valued[-1] + 1 if all(len(row) < width for row in cells[valued[-1] + 1 :]) else len(cells)
    )
    repeats = [row for _, row in top[:-1] if not any(map(is_value, row))]
    body = [i for i in range(first, stop) if cells[i] != header and cells[i] not in repeats[-1:]]
    kept = [i for i in body if not is_message(i)]
    table = Table(path, header, [cells[i] for i in kept], [lines[i][0] for i in kept], delimiter)
    for index, row in enumerate(table.rows):
        if len(row) > len(header):
            raise table.error(
                index, f"has {len(row)} cells where other rows have {width}. Mend or remove it."
            )
        row.extend([""] * (len(header) - len(row)))
    return table, [lines[i] for i in sorted({*body} - {*kept})]


def _first_row(
    lines: Lines,
    cells: list[list[str]],
    valued: list[int],
    width: int,
    of_values: list[int],
    is_value: Callable[[str], bool],
    delimiter: str,
) -> int:
    """Where the rows start, after any line that is cut short and any messages with numbers."""

    def is_row(index: int) -> bool:
        row = cells[index]
        if len(row) < width:
            return all(map(is_value, row))
        words = [k for k in of_values if not is_value(row[k]) and row[k].lower() not in _MISSING]
        above = cells[index - 1] if index else []
        headed = len(above) >= width and not any(map(is_value, above))
        # Under a header, a word among the values is a fault to report.
        return not words or (headed and delimiter != " " and len(row) == width)

    starts = (index for index in valued if is_row(index))
    first = next(starts, valued[0])
    if first == 0 and len(valued) > 2:
        odd = len(cells[0]) != width and not lines[0][1].rstrip(" ").endswith(delimiter)
        if odd or (not cells[0][0] and cells[1][0]) or (width > 1 and not is_row(1)):
            return next(starts, first)
    return first


def _header(
    path: Path,
    top: list[tuple[int, list[str]]],
    width: int,
    delimiter: str,
    is_value: Callable[[str], bool],
) -> list[str]:
    """The names of the columns, from the numbered lines down to the first row of values."""
    line = top[-1][0]
    top = [(index, row) for index, row in top[:-1] if not any(map(is_value, row))]
    if not top:
        return [""] * width
    above, header = top[-1]
    upper = top[-2][1] if len(top) > 1 else []
    units = width > 1 or "".join(header).startswith(("(", "[", "-"))

    def fits(row: list[str]) -> bool:
        """Between spaces any words are cells, so only their number tells names from a message."""
        return len(row) == width if delimiter == " " else len(row) >= width

    if units and fits(upper) and upper != header and _are_units(upper, header, delimiter):
        return [" ".join(pair).strip() for pair in zip_longest(upper, header, fillvalue="")]
    for _, names in reversed(top):
        if fits(names):
            return [name.removesuffix(":") for name in names]
    if above + 1 < line or len(header) == 1 or delimiter == " ":  # A title, or a message.
        return [""] * width
    decimals = "If commas mark decimals, put semicolons between cells. " * (delimiter == ",")
    raise FewbitsError(
        f"{path}, line {line}: the rows have {width} cells, but the header on line {above} has "
        f"{len(header)}. {decimals}Give each column a heading, or put an empty line under a title."
    )


def _are_units(names: list[str], row: list[str], delimiter: str) -> bool:
    """Whether the line under some names could be their units, and neither is a message."""
    short = [len(cell) <= _UNIT_LETTERS or cell.startswith(("(", "[")) for cell in row]
    if delimiter == " ":
        worded = all(name[0].isalpha() and name[-1] not in ".!:" for name in names if name)
        return len(row) == len(names) and all(short) and worded
    return len(row) > 1 or all(short)


def _delimiter(lines: list[str], is_value: Callable[[str], bool]) -> str:
    lines = [line for line in lines if any(map(is_value, re.split(r'[\s;,|"]+', line)))] or lines
    bare = [re.sub(r'"[^"]*"', "x", line).strip(" ") for line in lines]
    if sum(bool(_SPACED.fullmatch(line)) for line in bare) > len(bare) / 2:
        return " "
    for delimiter in _DELIMITERS:
        if sum(delimiter in line for line in bare) > len(bare) / 2:
            return delimiter
    return ";"


def _split(path: Path, index: int, line: str, delimiter: str) -> list[str]:
    try:
        row = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise FewbitsError(f"{path}, line {index}: {error}. Mend or remove it.") from None
    row = [cell.strip().strip("'") for cell in row]
    while row and not row[-1]:
        row.pop()
    return row
