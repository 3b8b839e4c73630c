"""A run as time series, beside its phase plane."""

import json
import os
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epichoice.errors import InputError, suggest
from epichoice.formats.record import recorded_model
from epichoice.model.model import Model
from epichoice.plots import captions
from epichoice.plots.style import COLOURS, figure, line_style, literal

_SHARES = "share choosing"
_MOST_IN_LEGEND = 24
_MOST_EVENT_MARKS = 40


def plot_run(
    result: xr.Dataset,
    path: str | os.PathLike[str] | None = None,
    *,
    only: Sequence[str] | None = None,
    phase: Sequence[str] | None = None,
    log: bool = False,
) -> Figure:
    """Draw a run, and save it as PNG, SVG or PDF if a `path` is given.

    `only` picks the series. `phase` names the two axes of the phase plane; by default they are
    prevalence and the behaviour that moves most. `log` puts compartments and variables on a
    logarithmic axis.
    """
    model = recorded_model(result.attrs)
    known = [str(name) for name in result.data_vars]
    for name in [*(only or ()), *(phase or ())]:
        if name not in known:
            raise InputError(f"the result has no '{name}' to plot. {suggest(name, known)}")
    if phase is not None and len(phase) != 2:
        raise InputError("a phase plane needs two names, such as I,x.")
    usual = [*model.system.state_names, *model.system.changing_parameters]
    panels = _panels(model, only or [name for name in usual if name in known])
    phase = phase or _default_phase(model, result)
    height = max(3.2, 0.6 + 1.65 * len(panels))
    with figure(9.5 if phase else 6.5, height, path) as drawn:
        drawn.suptitle(captions.title(model, result.attrs))
        grid = drawn.add_gridspec(1, 2 if phase else 1, width_ratios=[1.9, 1] if phase else [1])
        left = drawn.add_subfigure(grid[0])
        rows = left.subplots(len(panels), 1, sharex=True, squeeze=False)[:, 0]
        for axes, (label, names) in zip(rows, panels.items(), strict=True):
            _draw_series(axes, model, result, names, log and label != _SHARES)
            axes.set_ylabel(label)
        unit = model.declaration.time_unit
        clock = "step" if model.system.discrete else "time"
        rows[-1].set_xlabel(literal(f"{clock} ({unit})") if unit else clock)
        left.align_ylabels(rows)
        if phase:
            _draw_phase(drawn.add_subfigure(grid[1]).subplots(), model, result, phase, log)
    return drawn


def _panels(model: Model, names: Sequence[str]) -> dict[str, list[str]]:
    people = "share of population" if model.values.population == 1 else "people"
    labels = {"compartment": people, "share": _SHARES, "count": "cumulative"}
    roles: dict[str, str] = {state.name: state.role for state in model.system.states}
    panels: dict[str, list[str]] = {}
    for name in names:
        other = "parameter" if name in model.parameters else "value"
        panels.setdefault(labels.get(roles.get(name, ""), other), []).append(name)
    return panels


def _draw_series(axes: Axes, model: Model, result: xr.Dataset, names: list[str], log: bool) -> None:
    for index, name in enumerate(names):
        label = captions.label(model, name, 40) if len(names) <= 6 else literal(name)
        axes.plot(result["time"], result[name], label=label, **line_style(index))
    events = json.loads(result.attrs.get("events", "[]"))
    for index, event in enumerate(events if len(events) <= _MOST_EVENT_MARKS else ()):
        label = "_" if index else "event"
        axes.axvline(
            event["time"], color="0.6", linewidth=0.6, linestyle=":", label=label, zorder=0
        )
    if log and all(result[name].min() >= 0 < result[name].max() for name in names):
        axes.set_yscale("log", nonpositive="mask")
    axes.margins(x=0)
    if len(names) <= _MOST_IN_LEGEND:
        longest = max(len(str(line.get_label())) for line in axes.lines)
        columns = max(1, 95 // (longest + 8))
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, borderaxespad=0.1)


def _default_phase(model: Model, result: xr.Dataset) -> tuple[str, ...]:
    states = [s for s in model.system.states if s.role != "count" and s.name in result]
    infectious = [name for name in model.system.infectious if name in result]
    shares = [state.name for state in states if state.role == "share"]
    shares.sort(key=lambda name: -round(float(np.abs(np.diff(result[name])).sum()), 6))
    variables = [state.name for state in states if state.role == "variable"]
    others = [state.name for state in states]
    chosen = tuple(dict.fromkeys([*infectious[:1], *shares[:1], *variables, *shares, *others]))[:2]
    if len(chosen) < 2 or set(chosen) in map(set, model.system.conserved):
        return ()
    return chosen[::-1] if infectious else chosen


def _draw_phase(
    axes: Axes, model: Model, result: xr.Dataset, names: Sequence[str], log: bool
) -> None:
    x, y = (result[name].values for name in names)
    if log and y.min() >= 0 < y.max():
        axes.set_yscale("log")
        x, y = x[y > 0], y[y > 0]
    form, width = (".-", 0.3) if model.system.discrete else ("-", 0.9)
    axes.plot(x, y, form, color=COLOURS[0], linewidth=width, markersize=3)
    axes.plot(x[0], y[0], "o", color="black", markerfacecolor="white", label="start")
    axes.plot(x[-1], y[-1], "s", color=COLOURS[1], markersize=5, label="end")
    axes.set(xlabel=captions.label(model, names[0]), ylabel=captions.label(model, names[1]))
    axes.set_box_aspect(1)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0.1)
