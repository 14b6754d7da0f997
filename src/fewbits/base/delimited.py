"""Split a delimited text file into a header and rows, however it was saved."""

import csv
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fewbits.base.checks import shown
from fewbits.base.errors import FewbitsError
from fewbits.base.jit import Floats
from fewbits.base.text import read_text

#: In order of preference: a file with semicolons or tabs may have commas inside its numbers.
_DELIMITERS = ("\t", ";", "|", ",", " ")

#: A spreadsheet's error value, such as #N/A or #DIV/0!, starts a row and not a comment.
_COMMENT = re.compile(r"\s*(%|#(?!N/[AV]\b|NV\b|[A-Z/0]+[!?]|#{2,}\s*[,;\t]))")

_MISSING = {"", "-", "--", "?", "na", "n/a", "#n/a", "nan", "null", "none"}
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_SPACED = re.compile(r"[+-]?\d+(,\d+)?( +[+-]?\d+(,\d+)?)+")

_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")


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
    """Read a table, passing over titles, comments and empty rows.

    The rows start at the first full line in which `is_value` accepts a cell.
    """
    text = unicodedata.normalize("NFKC", read_text(path)).replace("−", "-")
    text = text.translate(dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060")))
    numbered = [
        (index, line)
        for index, line in enumerate(text.split("\n"), start=1)
        if line.strip(' \t;,|"') and not line.lower().startswith("sep=")
    ]
    comments = {index: line for index, line in numbered if _COMMENT.match(line)}
    numbered = [(index, line) for index, line in numbered if index not in comments]
    delimiter = _delimiter([line for _, line in numbered[-200:]])
    cells = [_split(path, index, line, delimiter) for index, line in numbered]
    valued = [index for index, row in enumerate(cells) if any(map(is_value, row))]
    if not valued:
        raise FewbitsError(f"{path}: holds no rows of values. Give one row for each step.")
    width = Counter(len(cells[index]) for index in valued).most_common(1)[0][0]
    first = next(i for i in valued if len(cells[i]) >= width or all(map(is_value, cells[i])))
    # Rows that say that they have no values are rows; dashes are the units of pure numbers.
    while first and all(cell.lower() in _MISSING - {"-", "--"} for cell in cells[first - 1]):
        first -= 1
    header = _header(path, [(numbered[i][0], cells[i]) for i in range(first + 1)], width, delimiter)
    if not first and (above := [index for index in comments if index < numbered[0][0]]):
        # As numpy.savetxt has it. Away from the rows, only bare words are taken for names.
        names = _split(path, above[-1], comments[above[-1]].lstrip("#% "), delimiter)
        if len(names) >= width and (above[-1] + 1 == numbered[0][0] or " " not in "".join(names)):
            header = names
    # Lines of text after the last values are a footer, if they cannot be rows.
    stop = (
        valued[-1] + 1 if all(len(row) < width for row in cells[valued[-1] + 1 :]) else len(cells)
    )
    kept = [i for i in range(first, stop) if not first or cells[i] != cells[first - 1]]
    table = Table(path, header, [cells[i] for i in kept], [numbered[i][0] for i in kept], delimiter)
    for index, row in enumerate(table.rows):
        if len(row) > len(header):
            raise table.error(
                index, f"has {len(row)} cells where other rows have {width}. Mend or remove it."
            )
        row.extend([""] * (len(header) - len(row)))
    return table


def _header(path: Path, top: list[tuple[int, list[str]]], width: int, delimiter: str) -> list[str]:
    """The names of the columns, from the numbered lines down to the first row of values."""
    if len(top) == 1:
        return [""] * width
    (above, header), (line, _) = top[-2:]
    upper = top[-3][1] if len(top) > 2 else []
    units = width > 1 or "".join(header).startswith(("(", "[", "-"))
    if units and len(upper) >= width and upper != header:  # Names, and under them their units.
        return [" ".join(pair).strip() for pair in zip_longest(upper, header, fillvalue="")]
    if len(header) >= width:
        return header
    if above + 1 < line or (len(header) == 1 and " " in header[0]):  # A title.
        return [""] * width
    decimals = "If commas mark decimals, put semicolons between cells. " * (delimiter == ",")
    raise FewbitsError(
        f"{path}, line {line}: the rows have {width} cells, but the header on line {above} has "
        f"{len(header)}. {decimals}Give each column a heading, or put an empty line under a title."
    )


def _delimiter(lines: list[str]) -> str:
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
