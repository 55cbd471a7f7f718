"""What every plot shares: the late import of matplotlib, the axes and the colours."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# From the Okabe-Ito palette, whose colours stay distinct under colour blindness.
BLUE = "#0072B2"
RED = "#D55E00"
GREEN = "#009E73"
ORANGE = "#E69F00"
PURPLE = "#CC79A7"
GREY = "#666666"
PALETTE = (BLUE, RED, GREEN, ORANGE, PURPLE)
BAND_ALPHA = 0.18


def pyplot() -> Any:
    """Import `matplotlib.pyplot`, or say how to install it."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            'Plots need matplotlib. Install it with: pip install "jarma[plot]"'
        ) from error
    return plt


def axes(ax: Axes | None = None, **figure_options: Any) -> Axes:
    """The caller's axes, untouched, or those of a new figure made with `figure_options`."""
    if ax is not None:
        if not hasattr(ax, "set_xlabel"):
            raise TypeError(
                f"ax must be one matplotlib Axes, got {type(ax).__name__}. "
                "Pass a single Axes from plt.subplots(), or leave ax out."
            )
        return ax
    options = {"figsize": (7.0, 3.6), "layout": "constrained", **figure_options}
    created = pyplot().figure(**options).add_subplot()
    created.spines[["top", "right"]].set_visible(False)
    return created


def literal(text: object) -> str:
    """Escape a user's name so that matplotlib shows it as typed, not as mathematics."""
    return str(text).replace("$", r"\$")
