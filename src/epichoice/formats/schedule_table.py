"""A parameter's schedule, from a table of times and values."""

from pathlib import Path

from epichoice.errors import InputError
from epichoice.formats.number_table import NUMBER, read_number, refuse_ambiguous_marks, split_rows
from epichoice.formats.text import read_text

MAX_BYTES = 10_000_000

_TIME_HEADINGS = ("t", "time", "day", "days", "week", "step")


def read_schedule(path: Path, name: str) -> list[tuple[float, float]]:
    """Rows of (time, value). With more than two columns, the values are those headed `name`."""
    # Only digits matter here, and those are the same in every code page.
    rows = split_rows(read_text(path, MAX_BYTES, fallback="latin-1"), path)
    first = next((index for index, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    if first is None:
        raise InputError(
            f"{path} has no rows of a time and a value. Times are numbers like t, not dates."
        )
    header = rows[first - 1][1] if first else []
    for line, cells in rows[:first]:
        if any(NUMBER.fullmatch(cell) for cell in cells[:2]):
            raise InputError(f"{path}, line {line}: this is not a time and a value. Correct it.")
    width = max(len(cells) for _, cells in rows[first:])
    columns = _columns(header, width, name, path)
    chosen = [
        (line, row[column] if column < len(row) else "")
        for line, row in rows[first:]
        if row != header
        for column in columns
    ]
    refuse_ambiguous_marks(chosen, path)
    numbers = [read_number(line, cell, path) for line, cell in chosen]
    return list(zip(numbers[::2], numbers[1::2], strict=True))


def _is_data(cells: list[str]) -> bool:
    return sum(bool(NUMBER.fullmatch(cell)) for cell in cells) >= 2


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
