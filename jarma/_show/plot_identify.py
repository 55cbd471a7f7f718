"""Plots that help to choose a model: correlograms, and the tables of the searches."""

from collections.abc import Sequence

import numpy as np

from jarma._show import canvas
from jarma._types import Axes

_MAX_MARKERS = 80
# A model this far behind the best has next to no support, and gets the palest shade.
_FAR = 10.0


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
