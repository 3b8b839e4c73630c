"""A parameter's schedule, from a table of times and values."""

import csv
import math
import re
from pathlib import Path

from epichoice.errors import InputError
from epichoice.formats.text import read_text

MAX_BYTES = 10_000_000

_NUMBER = re.compile(r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_TIME_HEADINGS = ("t", "time", "day", "days", "week", "step")

_Row = tuple[int, list[str]]


def read_schedule(path: Path, name: str) -> list[tuple[float, float]]:
    """Rows of (time, value). With more than two columns, the values are those headed `name`."""
    # Only digits matter here, and those are the same in every code page.
    rows = _split(read_text(path, MAX_BYTES, fallback="latin-1"), path)
    first = next((index for index, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    if first is None:
        raise InputError(
            f"{path} has no rows of a time and a value. Times are numbers like t, not dates."
        )
    header = rows[first - 1][1] if first else []
    for line, cells in rows[:first]:
        if any(_NUMBER.fullmatch(cell) for cell in cells[:2]):
            raise InputError(f"{path}, line {line}: this is not a time and a value. Correct it.")
    width = max(len(cells) for _, cells in rows[first:])
    columns = _columns(header, width, name, path)
    chosen = [
        (line, row[column] if column < len(row) else "")
        for line, row in rows[first:]
        if row != header
        for column in columns
    ]
    _refuse_ambiguous_marks(chosen, path)
    numbers = [_number(line, cell, path) for line, cell in chosen]
    return list(zip(numbers[::2], numbers[1::2], strict=True))


def _split(text: str, path: Path) -> list[_Row]:
    lines = [
        (number, line.replace("\u00a0", " ").replace("−", "-"))
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip(" \t,;") and not line.lstrip().startswith(("#", "sep="))
    ]
    numeric = [line.strip() for _, line in lines if re.search(r"\d", line)]
    common = (mark for mark in "\t;|," if 2 * sum(mark in line for line in numeric) >= len(numeric))
    separator = next(common, " ")
    rows = []
    for number, line in lines:
        try:
            cells = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            raise InputError(f"{path}, line {number}: this is not a row of a table.") from None
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        rows.append((number, cells))
    margin = min(
        (next(i for i, cell in enumerate(cells) if cell) for _, cells in rows if cells), default=0
    )
    return [(number, cells[margin:]) for number, cells in rows if cells]


def _is_data(cells: list[str]) -> bool:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) >= 2


def _columns(header: list[str], width: int, name: str, path: Path) -> tuple[int, int]:
    folded = [heading.casefold() for heading in header]
    if header and width > len(header) > 1:
        raise InputError(
            f"{path} has rows with more cells than its header. If commas are decimal marks, "
            "separate the cells with semicolons."
        )
    times = [index for index, heading in enumerate(folded) if heading in _TIME_HEADINGS]
    values = [index for index, heading in enumerate(header) if heading == name] or [
        index for index, heading in enumerate(folded) if heading == name.casefold()
    ]
    if width == 2:
        return (1, 0) if times == [1] or values == [0] else (0, 1)
    if len(times) != 1 or len(values) != 1:
        raise InputError(f"{path} has {width} columns. Head one of them 'time' and one '{name}'.")
    return times[0], values[0]


def _refuse_ambiguous_marks(cells: list[tuple[int, str]], path: Path) -> None:
    """1,250 is a fraction only if another cell shows that the comma is the decimal mark."""
    certain = {
        mark
        for _, cell in cells
        if not _MAYBE_THOUSANDS.fullmatch(cell)
        for mark in ".,"
        if mark in cell
    }
    decimal = certain if len(certain) == 1 else {"."}
    for line, cell in cells:
        if set(cell) & ({".", ","} - decimal):
            raise InputError(
                f"{path}, line {line}: '{cell}' can be read in two ways. Write numbers with a "
                "decimal point and no thousands marks."
            )


def _number(line: int, cell: str, path: Path) -> float:
    if not _NUMBER.fullmatch(cell) or not math.isfinite(value := float(cell.replace(",", "."))):
        found = f"{cell[:40]!r} is not a number" if cell else "a cell is empty"
        raise InputError(f"{path}, line {line}: {found}. Correct it, or remove the row.")
    return value
