"""One look for every figure, without touching the user's own Matplotlib settings."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from epichoice.formats.output import FIGURE_SUFFIXES, check_target, replacing

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000")
_DASHES = ("-", "--", ":", "-.")

_SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.linewidth": 1.4,
    "pdf.fonttype": 42,
    "savefig.dpi": 200,
    "svg.hashsalt": "epichoice",
    "text.usetex": False,
}


def line_style(index: int) -> dict[str, Any]:
    dashes = _DASHES[index // len(COLOURS) % len(_DASHES)]
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": dashes}


def literal(text: str) -> str:
    """Text that Matplotlib shows as it is: no mathematics, and no label hidden by a leading _."""
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


@contextmanager
def figure(width: float, height: float, path: str | os.PathLike[str] | None) -> Iterator[Figure]:
    """A figure to draw on, in inches. It is saved to `path`, if given, when the block ends."""
    if path is not None:
        check_target(Path(path), FIGURE_SUFFIXES)
    with matplotlib.rc_context(_SETTINGS):
        drawn = Figure(figsize=(width, height), layout="constrained")
        yield drawn
        if path is not None:
            with replacing(Path(path)) as draft:
                drawn.savefig(draft)
