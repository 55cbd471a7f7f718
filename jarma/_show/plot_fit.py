"""Plots of a fit: its fitted values, its residuals and its roots."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jarma._data import Series, Timeline
from jarma._show import canvas
from jarma._types import Axes, Figure

from .report import POLYNOMIALS, capitalised

_MAX_POINTS = 5000  # more than a figure has pixels across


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
    ax.plot(times, series.values, style, color="black", linewidth=0.9, ms=2.5, label="Observed")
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
