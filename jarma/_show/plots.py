"""The plots: of a fit and its forecasts, of the choice of a model, and of uncertainty.

Each takes plain arrays, and draws on the caller's axes or on those of a new figure.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np

from jarma._checks import normal_quantile, whole_number
from jarma._data import Batch, Series, Timeline
from jarma.core._recursion.polynomials import POLYNOMIALS

from . import canvas
from .canvas import Axes, Figure
from .report import capitalised

# The id or the position of one series of a batch, or those of several.
Keys: TypeAlias = Hashable | Iterable[Hashable]
# Where a plot of several series is drawn: one axes for each.
Panels: TypeAlias = Axes | Sequence[Axes]

_BY_DEFAULT, _MOST = 6, 48  # of such series; beyond that many, the panels are too small to read
_MAX_POINTS = 5000  # more than a figure has pixels across
_MAX_MARKERS = 80
# A model this far behind the best has next to no support, and gets the palest shade.
_FAR = 10.0
# Falls in log-likelihood that bound 50%, 80%, 95%, 99% and 99.9% regions for two parameters.
_CONTOURS = {"50%": 0.693, "80%": 1.609, "95%": 2.996, "99%": 4.605, "99.9%": 6.908}


def _quantile_plot(z: np.ndarray, ax: Axes) -> None:
    from scipy.special import ndtri

    z = np.sort(z[~np.isnan(z)])
    expected = ndtri((np.arange(len(z)) + 0.625) / (len(z) + 0.25))
    # Of very many points, keep those evenly spaced along the axis: that is all of the tails.
    even = np.linspace(expected[0], expected[-1], _MAX_POINTS)
    shown = np.unique(np.searchsorted(expected, even))
    ax.axline((0, 0), slope=1, color=canvas.GREY, linewidth=0.8)
    ax.plot(expected[shown], z[shown], "o", color=canvas.BLUE, markersize=3)
    ax.set(title="Normal quantiles", xlabel="Expected", ylabel="Residual")


def _portmanteau_plot(lags: np.ndarray, p_values: np.ndarray, ax: Axes) -> None:
    ax.plot(lags, p_values, "o", color=canvas.BLUE, markersize=3.5)
    ax.axhline(0.05, color=canvas.RED, linestyle="--", linewidth=0.8)
    ax.locator_params(axis="x", integer=True)
    ax.set(title="Ljung-Box test", xlabel="Last lag", ylabel="p-value", ylim=(-0.04, 1.04))


def plot_residuals(
    series: Series, z: np.ndarray, lags: np.ndarray, p_values: np.ndarray, title: str, axes: Any
) -> list[Any]:
    """Four panels on standardised residuals. The second is left for their correlogram."""
    panels = canvas.panels(4, 2, axes)
    if axes is None:
        title += f" for {series.name}" * bool(series.name)
        panels[0].figure.suptitle("").set(**canvas.as_typed(title))
    canvas.zero_line(panels[0])
    panels[0].plot(series.timeline.past(), z, color=canvas.BLUE, linewidth=0.9)
    panels[0].set_title("Standardized residuals")
    canvas.time_axis(panels[0], series.timeline)
    _quantile_plot(z, panels[2])
    _portmanteau_plot(lags, p_values, panels[3])
    return panels


def plot_fitted(series: Series, fitted: np.ndarray, ax: Axes | None) -> Axes:
    ax, times = canvas.axes(ax), series.timeline.past()
    # The markers show a value between two gaps, which has no line.
    style = ".-" if len(times) <= _MAX_POINTS else "-"
    _draw_observed(ax, series, 0)
    ax.plot(times, fitted, style, color=canvas.BLUE, linewidth=1.1, ms=2.5, label="Fitted")
    return canvas.labelled_as(series, ax)


def plot_components(
    timeline: Timeline, times: np.ndarray, columns: dict[str, np.ndarray], axes: Any
) -> Figure:
    """Draw each column over the times, in a panel of its own."""
    panels = canvas.panels(len(columns), min(len(columns), 2), axes)
    for (name, values), ax in zip(columns.items(), panels, strict=True):
        ax.plot(times, values, "-" if len(times) > 1 else "o", color=canvas.BLUE, linewidth=1)
        canvas.label(ax, title=name)
        canvas.time_axis(ax, timeline)
    return panels[0].figure


def plot_roots(inverse: Sequence[np.ndarray], ax: Axes | None) -> Axes:
    ax = canvas.axes(ax, figsize=(5.6, 4.2))
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 361))
    ax.plot(circle.real, circle.imag, color=canvas.GREY, linewidth=0.8)
    for line in (ax.axhline, ax.axvline):
        line(0, color=canvas.GREY, linewidth=0.4)
    labels = map(capitalised, POLYNOMIALS)
    for roots, label, marker, colour in zip(inverse, labels, "xo+s", canvas.PALETTE, strict=False):
        if len(roots):
            style: dict[str, Any] = {"color": colour, "fillstyle": "none", "markeredgewidth": 1.6}
            ax.plot(roots.real, roots.imag, marker, label=label, markersize=8, **style)
    if any(map(len, inverse)):
        canvas.legend(ax, loc="upper left", bbox_to_anchor=(1, 1))
    ax.set(title="Inverse roots", xlabel="Real", ylabel="Imaginary", aspect="equal")
    return ax


def _draw_observed(ax: Axes, series: Series, first: int) -> None:
    values, times = series.values[max(first, 0) :], series.timeline.past()[max(first, 0) :]
    # A value between two gaps has no line to show it.
    seen = np.pad(~np.isnan(values), 1)
    alone = np.flatnonzero(seen[1:-1] & ~seen[:-2] & ~seen[2:]).tolist()
    ax.plot(times, values, ".-", markevery=alone, color="black", linewidth=1, label="Observed")


def _draw_forecast(
    ax: Axes, times: np.ndarray, mean: np.ndarray, bands: dict[float, np.ndarray], named: bool
) -> None:
    """Only what is `named` appears in the legend."""
    for i, (level, ends) in enumerate(reversed(bands.items())):
        colour = canvas.tint(canvas.BLUE, (i + 1) * min(0.15, 0.6 / len(bands)))
        label = f"{100 * level:g}%" * named
        if len(mean) > 1:
            ax.fill_between(times, *ends, linewidth=0, color=colour, label=label)
        else:
            ax.vlines(times, *ends, linewidth=8, color=colour, label=label)
    ax.plot(times, mean, "-" if len(mean) > 1 else "o", color=canvas.BLUE, label="Forecast" * named)


def _first_shown(origin: int, history: int | None, steps: int) -> int:
    """The position at which a plot begins. By default it has six values for each step, or 60."""
    return origin - (max(6 * steps, 60) if history is None else whole_number(history, "history"))


def plot_fan(
    series: Series, history: Any, mean: np.ndarray, bands: dict[float, np.ndarray], ax: Axes | None
) -> Axes:
    """`bands` holds the lower and upper ends for each level, the narrowest first."""
    first, ax = _first_shown(len(series.values), history, len(mean)), canvas.axes(ax)
    _draw_observed(ax, series, first)
    _draw_forecast(ax, series.timeline.future(len(mean)), mean, bands, True)
    return canvas.labelled_as(series, ax)


def plot_windows(
    series: Series, history: Any, ends: np.ndarray, forecasts: np.ndarray, level: float, ax: Axes
) -> Axes:
    """`forecasts` is (window, 3, step): the mean and the interval from each position in `ends`."""
    first = int(ends.min(initial=len(series.values)))
    _draw_observed(ax, series, _first_shown(first, history, forecasts.shape[2]))
    times = series.timeline.past()
    for i, (end, forecast) in enumerate(zip(ends, forecasts, strict=True)):
        ahead = times[end : end + forecast.shape[1]]
        _draw_forecast(ax, ahead, forecast[0], {level: forecast[1:]}, i == 0)
    return canvas.labelled_as(series, ax)


def plot_each(
    panel: Batch, ids: Keys | None, axes: Panels | None, draw: Callable[[int, Axes], object]
) -> Figure:
    """Call `draw(position, ax)` for one id, for several, or by default for the first few."""
    rows = list(range(min(len(panel), _BY_DEFAULT))) if ids is None else panel.positions_of(ids)
    if not 0 < len(rows) <= _MOST:
        raise ValueError(f"A plot shows from 1 to {_MOST} series; got {len(rows)}. Choose the ids.")
    drawn = canvas.panels(len(rows), min(len(rows), 2), axes)
    for row, ax in zip(rows, drawn, strict=True):
        draw(row, ax)
        canvas.label(ax, ylabel=panel.ids[row])
    figure, entries = cast(Figure, drawn[0].figure), dict[str, Any]()
    for ax in drawn if axes is None else drawn[1:]:
        if (own := ax.get_legend()) is not None:
            entries |= dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))
            own.remove()
    if entries and axes is None:  # the caller's figure keeps the legend of its first axes
        options: dict[str, Any] = {"loc": "outside upper center", "ncols": 3 * min(len(rows), 2)}
        canvas.legend(figure, handles=list(entries.values()), labels=list(entries), **options)
    return figure


def plot_correlogram(
    lags: np.ndarray,
    values: np.ndarray,
    band: np.ndarray,
    white_noise: np.ndarray | None,
    level: float,
    labels: tuple[str, str | None],
    ax: Axes | None,
) -> Axes:
    """Draw a stem at each of some ascending lags, over its band. The arrays are indexed by lag.

    Without `white_noise`, the band is that of white noise. `labels` are the y label and the title.
    """
    ax, values = canvas.axes(ax), values[lags]
    # Each lag's band is a step centred on it, so that the first and last stems lie inside.
    edges = np.column_stack([lags - 0.5, lags + 0.5]).ravel()
    upper, percent, partial = np.repeat(band[lags], 2), f"{100 * level:g}%", white_noise is None
    name = f"{percent} white noise" if partial else f"{percent} Bartlett"
    ax.fill_between(edges, -upper, upper, label=name, **canvas.BAND)
    if white_noise is not None:
        heights = np.repeat(white_noise[lags], 2)
        for sign, label in ((1, f"{percent} white noise"), (-1, None)):
            ax.plot(edges, sign * heights, "--", color=canvas.GREY, linewidth=0.8, label=label)
    canvas.zero_line(ax)
    ax.vlines(lags, 0, values, color=canvas.BLUE, linewidth=1.4)
    if len(lags) <= _MAX_MARKERS:
        ax.plot(lags, values, "o", color=canvas.BLUE, markersize=3.5)
    ax.set_xlim(lags[0] - 1, lags[-1] + 1)
    ax.locator_params(axis="x", integer=True)
    bottom, top = ax.get_ylim()
    ax.set_ylim(bottom, top + 0.15 * (top - bottom))  # room for the legend
    ax.set(xlabel="Lag", ylabel=labels[0])
    canvas.legend(ax, ncols=2, loc="upper right")
    if labels[1]:
        canvas.label(ax, title=labels[1])
    return ax


def plot_extended(values: np.ndarray, symbols: np.ndarray, title: str, ax: Axes | None) -> Axes:
    """Draw the table of x and o, with the significant cells shaded by their size."""
    rows, columns = values.shape
    ax = canvas.axes(ax, figsize=(max(1.2 + 0.42 * columns, 4.5), 1.2 + 0.42 * rows))
    shade = np.where(symbols == "x", 0.25 + 0.6 * np.abs(values), 0.0)
    ax.imshow(shade, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    for (p, q), symbol in np.ndenumerate(symbols):
        colour = "white" if shade[p, q] > 0.6 else "black" if shade[p, q] else canvas.GREY
        ax.text(q, p, str(symbol), ha="center", va="center", color=colour)
    canvas.grid_of_orders(ax, rows, columns)
    canvas.label(ax, title=title)
    return ax


def _excess(scores: np.ndarray) -> np.ndarray:
    """Each score less the first, which may be infinite."""
    with np.errstate(invalid="ignore"):
        return np.where(scores == scores[0], 0.0, scores - scores[0])


def _shade(excess: np.ndarray) -> np.ndarray:
    return 1 - np.clip(excess / _FAR, 0, 1)


def plot_criteria(
    table: dict[str, np.ndarray], criterion: str, title: str, ax: Axes | None
) -> Axes:
    """Draw a cell for each (p, q) from its first row in a table of candidates.

    The very first is the chosen one. `criterion` is a title, such as "AICc".
    """
    p, q, scores, aside = table["p"], table["q"], table[criterion.lower()], table["set_aside"] != ""
    rows, columns = int(p.max()) + 1, int(q.max()) + 1
    ax = canvas.axes(ax, figsize=(max(1.2 + 0.7 * columns, 5.6), 1.6 + 0.45 * rows))
    from matplotlib.patches import Rectangle

    excess, shades = _excess(scores), np.full((rows, columns), np.nan)
    for i in np.unique(p * columns + q, return_index=True)[1]:
        text = f"{excess[i]:.{int(abs(excess[i]) < 100)}f}" if np.isfinite(excess[i]) else "–"
        if aside[i]:
            ax.add_patch(Rectangle((q[i] - 0.5, p[i] - 0.5), 1, 1, color="0.92", linewidth=0))
            text, colour = f"({text})", canvas.GREY
        else:
            shades[p[i], q[i]] = 0.05 + 0.8 * _shade(excess[i])
            colour = "white" if shades[p[i], q[i]] > 0.55 else "black"
        ax.text(q[i], p[i], text, ha="center", va="center", color=colour, fontsize="small")
    ax.imshow(shades, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    corner = q[0] - 0.5, p[0] - 0.5
    ax.add_patch(Rectangle(corner, 1, 1, fill=False, color=canvas.RED, linewidth=2, clip_on=False))
    canvas.grid_of_orders(ax, rows, columns)
    key = f"{criterion} above the chosen model" + "; set aside in brackets" * bool(aside.any())
    ax.set_title(f"{title}\n{key}", fontsize="medium")
    return ax


def plot_lags(names: Sequence[str], held: np.ndarray, bic: np.ndarray, ax: Axes | None) -> Axes:
    """Draw a row for each model, the best on top and darkest, with a cell for each lag."""
    rows, columns = held.shape
    ax = canvas.axes(ax, figsize=(max(1.5 + 0.24 * columns, 4.5), 1.4 + 0.27 * rows))
    shades = np.where(held, 0.3 + 0.65 * _shade(_excess(bic))[:, None], 0.02)
    edges = np.arange(columns + 1) - 0.5, np.arange(rows + 1) - 0.5
    ax.pcolormesh(*edges, shades, cmap="Blues", vmin=0, vmax=1, edgecolors="white", linewidth=1)
    ax.set_ylim(rows - 0.5, -0.5)
    ar = sum(name.startswith("ar") for name in names)
    if 0 < ar < columns:
        ax.axvline(ar - 0.5, color=canvas.GREY, linewidth=1)
    ax.set_xticks(range(columns), names, rotation=90, fontsize="small")
    ax.set_yticks(range(rows), [f"{value:.1f}" for value in bic], fontsize="small")
    canvas.unframe(ax)
    ax.set(xlabel="Lag", ylabel="BIC", title="Lags in the best subsets")
    return ax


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
    colours = (*canvas.PALETTE[1:], "black")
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
