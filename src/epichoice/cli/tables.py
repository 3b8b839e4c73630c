"""Plain tables for a terminal. Nothing is cut short, and users' text is never markup."""

import shutil
from collections.abc import Mapping, Sequence
from itertools import islice

MOST_STATES = 24


def number(value: float) -> str:
    return f"{value + 0.0:.6g}"


def rows_to_show(count: int, every_row: bool) -> list[int]:
    """All, or eleven that are evenly spaced."""
    return (
        list(range(count))
        if every_row
        else sorted({round(k * (count - 1) / 10) for k in range(11)})
    )


def table(header: Sequence[str], rows: Sequence[Sequence[str]], align: str = ">") -> str:
    """Aligned columns. Those that do not fit go in further blocks, which repeat the first."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    room = shutil.get_terminal_size((120, 24)).columns
    blocks = [[0]]
    for column in range(1, len(header)):
        needed = sum(widths[index] + 2 for index in blocks[-1]) + widths[column]
        if needed > room and len(blocks[-1]) > 1 and align == ">":
            blocks.append([0])
        blocks[-1].append(column)
    return "\n\n".join(
        "\n".join(
            "  ".join(f"{row[index]:{align}{widths[index]}}" for index in block).rstrip()
            for row in (header, *rows)
        )
        for block in blocks
    )


def overview(state: Mapping[str, float], expressions: Mapping[str, float]) -> Mapping[str, float]:
    """The state or, if it is too long to read, the first named expressions: totals of groups."""
    if len(state) <= MOST_STATES or not expressions:
        return state
    parts = tuple(f"{name}_" for name in expressions)
    return dict(islice(((n, x) for n, x in expressions.items() if not n.startswith(parts)), 8))
