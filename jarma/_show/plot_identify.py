"""Plots of correlograms and of the extended autocorrelation table."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jarma._show import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from jarma._identify import Correlogram, ExtendedCorrelogram

_MAX_MARKERS = 80


def plot_correlogram(result: Correlogram, ax: Axes | None = None) -> Axes:
    """Draw a stem for each lag from 1, over the bands. Lag 0 is always 1 and is left out."""
    ax = canvas.axes(ax)
    lags, values = result.lags[1:], result.values[1:]
    # Each lag's band is a step centred on it, so that the first and last stems lie inside.
    edges = np.column_stack([lags - 0.5, lags + 0.5]).ravel()
    upper, white_noise = np.repeat(result.upper[1:], 2), np.repeat(result.white_noise[1:], 2)
    level = f"{100 * result.level:g}%"
    band = f"{level} white noise" if result.partial else f"{level} Bartlett"
    ax.fill_between(
        edges, -upper, upper, color=canvas.BLUE, alpha=canvas.BAND_ALPHA, linewidth=0, label=band
    )
    if not result.partial:
        for sign, label in ((1, f"{level} white noise"), (-1, None)):
            ax.plot(edges, sign * white_noise, "--", color=canvas.GREY, linewidth=0.8, label=label)
    ax.axhline(0, color=canvas.GREY, linewidth=0.8)
    ax.vlines(lags, 0, values, color=canvas.BLUE, linewidth=1.4)
    if len(lags) <= _MAX_MARKERS:
        ax.plot(lags, values, "o", color=canvas.BLUE, markersize=3.5)
    ax.set_xlim(0, len(lags) + 1)
    ax.locator_params(axis="x", integer=True)
    bottom, top = ax.get_ylim()
    ax.set_ylim(bottom, top + 0.15 * (top - bottom))  # room for the legend
    ax.set_xlabel("Lag")
    ax.set_ylabel("Partial autocorrelation" if result.partial else "Autocorrelation")
    ax.legend(frameon=False, fontsize="small", ncols=2, loc="upper right")
    if result.name:
        ax.set_title(canvas.literal(result.name))
    return ax


def plot_extended(result: ExtendedCorrelogram, ax: Axes | None = None) -> Axes:
    """Draw the table of x and o, with the significant cells shaded by their size."""
    rows, columns = result.values.shape
    ax = canvas.axes(ax, figsize=(max(1.2 + 0.42 * columns, 4.5), 1.2 + 0.42 * rows))
    shade = np.where(result.significant, 0.25 + 0.6 * np.abs(result.values), 0.0)
    ax.imshow(shade, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    for (p, q), symbol in np.ndenumerate(result._symbols()):
        colour = "white" if shade[p, q] > 0.6 else "black" if shade[p, q] else canvas.GREY
        ax.text(q, p, str(symbol), ha="center", va="center", color=colour)
    ax.set_xticks(range(columns))
    ax.set_yticks(range(rows))
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    ax.set_xlabel("MA order q")
    ax.set_ylabel("AR order p")
    title = "Extended autocorrelations"
    ax.set_title(f"{title} of {canvas.literal(result.name)}" if result.name else title)
    return ax
