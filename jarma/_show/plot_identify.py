"""Plots of correlograms and of the extended autocorrelation table."""

from __future__ import annotations

import numpy as np

from jarma._show import canvas
from jarma._types import Axes

_MAX_MARKERS = 80


def plot_correlogram(
    values: np.ndarray,
    band: np.ndarray,
    white_noise: np.ndarray | None,
    level: float,
    title: str | None,
    ax: Axes | None,
) -> Axes:
    """Draw a stem for each lag from 1, over its band. The arrays begin at lag 0.

    Without `white_noise` the correlations are partial ones, whose band is that of white noise.
    """
    ax, lags, values = canvas.axes(ax), np.arange(1, len(values)), values[1:]
    # Each lag's band is a step centred on it, so that the first and last stems lie inside.
    edges = np.column_stack([lags - 0.5, lags + 0.5]).ravel()
    upper, percent, partial = np.repeat(band[1:], 2), f"{100 * level:g}%", white_noise is None
    name = f"{percent} white noise" if partial else f"{percent} Bartlett"
    ax.fill_between(
        edges, -upper, upper, color=canvas.BLUE, alpha=canvas.BAND_ALPHA, lw=0, label=name
    )
    if white_noise is not None:
        heights = np.repeat(white_noise[1:], 2)
        for sign, label in ((1, f"{percent} white noise"), (-1, None)):
            ax.plot(edges, sign * heights, "--", color=canvas.GREY, linewidth=0.8, label=label)
    canvas.zero_line(ax)
    ax.vlines(lags, 0, values, color=canvas.BLUE, linewidth=1.4)
    if len(lags) <= _MAX_MARKERS:
        ax.plot(lags, values, "o", color=canvas.BLUE, markersize=3.5)
    ax.set_xlim(0, len(lags) + 1)
    ax.locator_params(axis="x", integer=True)
    bottom, top = ax.get_ylim()
    ax.set_ylim(bottom, top + 0.15 * (top - bottom))  # room for the legend
    ax.set(xlabel="Lag", ylabel="Partial autocorrelation" if partial else "Autocorrelation")
    canvas.legend(ax, ncols=2, loc="upper right")
    if title:
        canvas.label(ax, title=title)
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
