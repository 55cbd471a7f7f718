"""Plots of uncertainty: bands, profiles, bootstrap distributions, influence and surfaces."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jarma._checks import normal_quantile
from jarma._data import Series
from jarma._show import canvas
from jarma._types import Axes

from .report import capitalised

# Falls in log-likelihood that bound 50%, 80%, 95%, 99% and 99.9% regions for two parameters.
_CONTOURS = {"50%": 0.693, "80%": 1.609, "95%": 2.996, "99%": 4.605, "99.9%": 6.908}


class Curve(NamedTuple):
    """How to label a quantity, and how to set its intervals.

    With `logarithmic` they are set on the log scale. They stop at ± `limit`.
    """

    name: str = "value"
    axis: str = "element"
    at: np.ndarray | None = None
    logarithmic: bool = False
    limit: float = np.inf


def plot_band(curve: Curve, columns: dict[str, np.ndarray], level: float, ax: Axes | None) -> Axes:
    """Draw the "value" of a table between its "lower" and "upper", over the curve's axis."""
    at, value, ends = columns[curve.axis], columns["value"], (columns["lower"], columns["upper"])
    ax, label = canvas.axes(ax), f"{100 * level:g}% interval"
    # The elements of a user's function are separate quantities, which no line should join.
    if len(at) > 1 and curve.axis != "element":
        order = np.argsort(at)
        at, value, band = at[order], value[order], np.array(ends)[:, order]
        ax.fill_between(at, *band, label=label, **canvas.BAND)
        ax.plot(at, value, "o-" if len(at) <= 60 else "-", color=canvas.BLUE, markersize=3.5)
    else:
        ax.vlines(at, *ends, color=canvas.BLUE, label=label)
        ax.plot(at, value, "o", color=canvas.BLUE, markersize=4.5)
        ax.margins(x=0.5 / max(len(at) - 1, 1))
    if curve.logarithmic:
        ax.set_yscale("log")
    else:
        canvas.zero_line(ax)
    if at.dtype.kind != "M":
        ax.locator_params(axis="x", integer=at.dtype.kind == "i", min_n_ticks=1)
    canvas.label(ax, xlabel=curve.axis.capitalize(), ylabel=capitalised(curve.name))
    canvas.legend(ax)
    return ax


def plot_profile(
    name: str,
    values: np.ndarray,
    loglik: np.ndarray,
    estimate: float,
    stderr: float,
    interval: tuple[float, float],
    level: float,
    ax: Axes | None,
) -> Axes:
    ax, top, fall = canvas.axes(ax), loglik.max(), normal_quantile(level) ** 2 / 2
    floor = top - 3 * fall
    near = np.flatnonzero(loglik > floor)
    shown = slice(max(near[0] - 1, 0), near[-1] + 2)
    values, loglik = values[shown].copy(), loglik[shown].copy()
    # The outermost points may lie far below the picture; end the axis where the curve leaves it.
    for outer, inner in ((0, 1), (-1, -2)):
        if loglik[outer] < floor:
            values[outer] = np.interp(floor, loglik[[outer, inner]], values[[outer, inner]])
            loglik[outer] = floor
    ax.plot(values, loglik, color=canvas.BLUE, label="Profile")
    if 0 < stderr < np.inf:
        grid = np.linspace(values[0], values[-1], 200)
        parabola = top - 0.5 * ((grid - estimate) / stderr) ** 2
        ax.plot(grid, parabola, "--", color=canvas.GREY, lw=0.9, label="Normal approximation")
    ends = np.clip(interval, values[0], values[-1])
    ax.plot(ends, [top - fall] * 2, "|-", color=canvas.RED, label=f"{100 * level:g}% interval")
    ax.plot([estimate], [top], "o", color=canvas.BLUE)
    canvas.label(ax, xlabel=name, ylabel="Log-likelihood")
    ax.set_ylim(floor, top + 0.3 * fall)
    canvas.legend(ax)
    return ax


def plot_distributions(
    names: Sequence[str], values: Any, estimates: Any, ends: Any, ax: Any, level: float = 0.95
) -> list[Any]:
    """A histogram for each column of `values`."""
    if len(names) == 1:
        panels = [canvas.axes(ax)]
    else:
        panels = canvas.panels(len(names), 2 if len(names) in (2, 4) else 3, ax)
    bins = int(np.clip(np.sqrt(len(values)), 5, 60))
    for j, (name, panel) in enumerate(zip(names, panels, strict=True)):
        finite = values[np.isfinite(values[:, j]), j]
        panel.hist(finite, bins, color=canvas.tint(canvas.BLUE, 0.45))
        panel.axvline(estimates[j], color="black", linewidth=1.2, label="Estimate")
        for end, label in zip(ends[:, j], (f"{100 * level:g}% interval", None), strict=True):
            panel.axvline(end, color=canvas.RED, linestyle="--", linewidth=1, label=label)
        canvas.label(panel, xlabel=name, ylabel="Replicates")
    canvas.legend(panels[0], above=True)
    return panels


def plot_influence(series: Series, values: np.ndarray, name: str, ax: Axes | None) -> Axes:
    ax = canvas.axes(ax)
    canvas.zero_line(ax)
    ax.vlines(series.timeline.past(), 0, np.nan_to_num(values), color=canvas.BLUE, linewidth=1.2)
    canvas.label(ax, ylabel=f"Change in {name} for a unit rise")
    canvas.time_axis(ax, series.timeline)
    return ax


def plot_surface(
    grids: dict[str, np.ndarray], heights: np.ndarray, marks: dict, objective: str, ax: Axes | None
) -> Axes:
    """Contours of a log-likelihood over two named `grids`, NaN where it is inadmissible."""
    names, grid = list(grids), np.array([*grids.values()])
    ax, falls = canvas.axes(ax, figsize=(6.0, 4.6)), np.nanmax(heights) - heights
    levels = list(_CONTOURS.values())
    shades = [canvas.tint(canvas.BLUE, share) for share in np.linspace(0.4, 0.05, len(levels))]
    ax.contourf(*grid, falls, [0, *levels], colors=shades)
    lines = ax.contour(*grid, falls, levels, colors=canvas.BLUE, linewidths=0.5)
    percents = {fall: text for text, fall in _CONTOURS.items()}
    for text in ax.clabel(lines, fmt=percents, fontsize="x-small"):
        text.set(**canvas.as_typed(text.get_text()))
    colours = canvas.RED, canvas.GREEN, canvas.PURPLE, "black"
    for (label, point), marker, colour in zip(marks.items(), "s^o+", colours, strict=False):
        label += ": no solution" * bool(np.isnan(point).any())
        ax.plot(*point, marker, color=colour, fillstyle="none", ms=9, mew=1.6, label=label)
    # Leave out the part of the grid that no contour reaches.
    rows, columns = np.nonzero(falls < levels[-1])
    shown = np.vstack([np.column_stack([grid[0, columns], grid[1, rows]]), *marks.values()])
    ends = np.array([np.nanmin(shown, 0), np.nanmax(shown, 0)])
    ends += np.outer([-3, 3], np.abs(grid[:, 1] - grid[:, 0]))
    xlim, ylim = np.clip(ends, grid.min(1), grid.max(1)).T
    ax.set(xlim=xlim, ylim=ylim)
    ax.set(title=f"{objective}, with confidence regions", xlabel=names[0], ylabel=names[1])
    canvas.legend(ax)
    return ax
