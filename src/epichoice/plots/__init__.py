"""Matplotlib figures of results."""

import os
from typing import TYPE_CHECKING, Any

from epichoice.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(result: Any, path: str | os.PathLike[str] | None = None, **options: Any) -> "Figure":
    """Draw a run or a bifurcation diagram, and save it as PNG, SVG or PDF if a `path` is given.

    `only` picks the series. For a run, `phase` names the two axes of the phase plane, and `log`
    puts compartments and variables on a logarithmic axis.
    """
    if hasattr(result, "data_vars"):
        from epichoice.plots.trajectory import plot_run

        return plot_run(result, path, **options)
    if hasattr(result, "branches"):
        from epichoice.plots.diagram import plot_diagram

        return plot_diagram(result, path, **options)
    raise InputError(f"there is no picture of a {type(result).__name__}. Plot a run or a diagram.")
