"""How results that are lists show themselves in a notebook."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from itertools import islice
from typing import Any

_MOST_ROWS = 60


def html_table(rows: Iterable[Mapping[str, Any]], notes: Sequence[str]) -> str:
    def cell(value: Any) -> str:
        text = f"{value:.6g}" if isinstance(value, float) else "" if value is None else str(value)
        # In a span of its own, a dollar cannot pair with another to make mathematics.
        return escape(text).replace("$", "<span>$</span>")

    shown = list(islice(rows, _MOST_ROWS + 1))
    header = "".join(
        f"<th>{cell(name.strip('()'))}</th>" for name in (shown[0] if shown else ["none found"])
    )
    body = "".join(
        f"<tr>{''.join(f'<td>{cell(x)}</td>' for x in row.values())}</tr>"
        for row in shown[:_MOST_ROWS]
    )
    notes = [*notes, *[f"only the first {_MOST_ROWS} are shown"] * (len(shown) > _MOST_ROWS)]
    return f"<table><tr>{header}</tr>{body}</table>" + "".join(
        f"<p>Note: {cell(note)}.</p>" for note in notes
    )
