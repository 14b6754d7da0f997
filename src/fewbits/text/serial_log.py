"""What a serial monitor adds to a log, and the labelled values that a serial plotter reads."""

import re
from collections import Counter

#: Lines of a file, each with its number.
Lines = list[tuple[int, str]]

#: The Arduino IDE's timestamp, and PlatformIO's.
_STAMP = re.compile(r"\s*(\d\d?:\d\d:\d\d(?:[.,:]\d+)?) -?>(?: |$)")

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_BETWEEN = re.compile(r"[,;|\t]| {2,}")
_TIME = r"(?:\d[\d/.-]{7,9}[T ])?\d\d?:\d\d(?::[\d.]+)?(?:Z|[+-]\d\d:?\d\d)?"
_UNIT = r"(?:%|°|[^\W\d])[^\s\d:=]*"
_VALUE = re.compile(
    rf"(?<![\w.])(?P<label>[^\W\d][^:=]{{0,60}}?)\s*(?:=|(?<!\s\d\d):|:(?!\d\d:))"
    rf"(?:(?P<number>{_NUMBER})(?:{_UNIT})?(?!\S)|(?P<word>\S*))|(?P<bare>{_TIME}|{_NUMBER})"
)

#: A label heads a column if it is at least this common, beside the commonest.
_COMMON = 0.2


def without_stamps(lines: Lines) -> tuple[Lines, dict[int, str]]:
    """The lines as the device printed them, and the monitor's time for each, if it gave any."""
    found = {index: match for index, line in lines if (match := _STAMP.match(line))}
    if 2 * len(found) <= len(lines):
        return lines, {}
    return (
        [(index, line[found[index].end() :] if index in found else line) for index, line in lines],
        {index: re.sub(r"(?<=:\d\d:\d\d)[,:]", ".", match[1]) for index, match in found.items()},
    )


def labelled_rows(lines: Lines) -> tuple[list[str], dict[int, list[str]], Lines] | None:
    """For a log of `label:value` pairs: its labels, its rows by line, and the other lines.

    A row may take several lines. It ends where one of its labels comes again.
    """
    probe = [_pairs(line) for _, line in lines[-200:]]
    if 2 * sum(map(_is_labelled, probe)) <= len(probe):
        return None
    parsed = [(index, line, _pairs(line)) for index, line in lines]
    counts = Counter(label for *_, pairs in parsed for label in pairs)
    least = max(_COMMON * max(counts.values()), min(2, len(lines) - 1))
    common = {label for label, count in counts.items() if count >= least}
    shapes = Counter(tuple(label for label in pairs if label in common) for *_, pairs in parsed)
    usual = {shape for shape, count in shapes.items() if shape and count >= least}
    labels = list(dict.fromkeys(label for shape, _ in shapes.most_common() for label in shape))

    rows: dict[int, dict[str | int, str]] = {}
    row: dict[str | int, str] = {}
    others: Lines = []
    for index, line, pairs in parsed:
        shape = tuple(label for label in pairs if label in common)
        # A message may hold a number, and a first line that is cut short lacks a label.
        if shape not in usual and not (row and any(isinstance(label, str) for label in shape)):
            others.append((index, line))
            continue
        if not row or row.keys() & shape or shape[0] == labels[0]:
            row = rows[index] = {}
        row.update(pairs)
    return (
        [label if isinstance(label, str) else "" for label in labels],
        {index: [row.get(label, "") for label in labels] for index, row in rows.items()},
        others,
    )


def _pairs(line: str) -> dict[str | int, str]:
    """The values of a line by their labels. Those without one are numbered."""
    pairs: dict[str | int, str] = {}
    for part in _BETWEEN.split(re.sub(r"([:=])\s+(?=[-+.\d]|\w+(?:[\s,;|]|$))", r"\1", line)):
        for match in _VALUE.finditer(part):
            label = match["label"]
            pairs[len(pairs) if label is None or label in pairs else label] = (
                match["bare"] or match["number"] or match["word"]
            )
    return pairs


def _is_labelled(pairs: dict[str | int, str]) -> bool:
    """Whether labels lead. In a table, a cell may hold a colon: a date, an address or a remark."""
    labelled = sum(
        isinstance(label, str)
        and bool(re.fullmatch(rf"{_NUMBER}|true|false|nan", value, re.IGNORECASE))
        for label, value in pairs.items()
    )
    return labelled > 0 and labelled >= sum(isinstance(label, int) for label in pairs)
