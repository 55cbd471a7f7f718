"""Plots of the searches for a model: the criterion over p and q, and the lags of each subset."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from jarma._show import canvas
from jarma._types import Axes

# A model this far behind the best has next to no support, and gets the palest shade.
_FAR = 10.0


def _excess(scores: np.ndarray) -> np.ndarray:
    """Each score less the first, which may be infinite."""
    with np.errstate(invalid="ignore"):
        return np.where(scores == scores[0], 0.0, scores - scores[0])


def _shade(excess: np.ndarray) -> np.ndarray:
    return 1 - np.clip(excess / _FAR, 0, 1)


def plot_criteria(
    p: np.ndarray,
    q: np.ndarray,
    scores: np.ndarray,
    aside: np.ndarray,
    criterion: str,
    title: str,
    ax: Axes | None = None,
) -> Axes:
    """Draw a cell for each (p, q) from its first candidate. The very first is the chosen one."""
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


def plot_lags(
    names: Sequence[str], held: np.ndarray, bic: np.ndarray, ax: Axes | None = None
) -> Axes:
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
