"""What every plot shares: the late import of matplotlib, the axes and the colours."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jarma._checks import importing
from jarma._data import Series, Timeline

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
else:
    Axes = Figure = Any

# From the Okabe-Ito palette, whose colours stay distinct under colour blindness.
BLUE = "#0072B2"
RED = "#D55E00"
GREEN = "#009E73"
PURPLE = "#CC79A7"
GREY = "#666666"
PALETTE = (BLUE, RED, GREEN, PURPLE)
BAND: dict[str, Any] = {"color": BLUE, "alpha": 0.18, "linewidth": 0}


def pyplot() -> Any:
    """Import `matplotlib.pyplot`, or say how to install it."""
    with importing("plot", "Plots need matplotlib"):
        import matplotlib.pyplot as plt
    return plt


def axes(ax: Axes | None = None, figsize: tuple[float, float] = (7.0, 3.6)) -> Axes:
    """The caller's axes, untouched, or those of a new figure of this size."""
    if ax is None:
        return _open_framed(pyplot().figure(figsize=figsize, layout="constrained").add_subplot())
    if not hasattr(ax, "set_xlabel"):
        raise TypeError(
            f"ax must be one matplotlib Axes, got {type(ax).__name__}. "
            "Pass a single Axes from plt.subplots(), or leave ax out."
        )
    return ax


def _open_framed(ax: Axes) -> Axes:
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def as_typed(text: object) -> dict[str, Any]:
    """The arguments that make a matplotlib text show a user's name as it was typed."""
    settings = pyplot().rcParams
    if settings["text.parse_math"] and not settings["text.usetex"]:
        return {"text": str(text).replace("$", r"\$"), "usetex": False, "parse_math": True}
    return {"text": str(text), "usetex": False, "parse_math": False}


def label(ax: Axes, **texts: object) -> None:
    """Set the `xlabel`, `ylabel` or `title`, to be shown as typed."""
    for part, text in texts.items():
        getattr(ax, f"set_{part}")("").set(**as_typed(text))


def panels(count: int, columns: int, given: Any = None) -> list[Any]:
    """`count` axes: the caller's, or those of a new figure."""
    if given is not None:
        listed = np.ravel(given).tolist()
        if len(listed) != count:
            raise ValueError(f"This plot has {count} panels, but {len(listed)} axes were given.")
        return [axes(ax) for ax in listed]
    rows = -(-count // columns)
    figure = pyplot().figure(figsize=(min(4.5 * columns, 11), 2.9 * rows), layout="constrained")
    return [_open_framed(figure.add_subplot(rows, columns, i + 1)) for i in range(count)]


def tint(colour: str, share: float) -> Any:
    """The colour mixed with white, as RGB."""
    return tuple(1 - share * (1 - int(colour[i : i + 2], 16) / 255) for i in (1, 3, 5))


def time_axis(ax: Axes, timeline: Timeline) -> None:
    """Label the x axis, with ticks that suit dates or whole numbers."""
    label(ax, xlabel=timeline.name or "Time")
    if timeline.dated:
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

        ax.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=8))
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    else:
        ax.locator_params(axis="x", integer=True)


def labelled_as(series: Series, ax: Axes) -> Axes:
    """Finish a plot of a series over time: its legend, its name and its time axis."""
    legend(ax, above=True)
    label(ax, ylabel=series.name or "")
    time_axis(ax, series.timeline)
    return ax


def zero_line(ax: Axes) -> None:
    ax.axhline(0, color=GREY, linewidth=0.8)


def legend(ax: Axes | Figure, *, above: bool = False, **options: Any) -> None:
    """A plain legend: inside the axes, or in one row above them."""
    if above:
        options = {"ncols": 6, "loc": "lower left", "bbox_to_anchor": (0, 1)}
    for text in ax.legend(frameon=False, fontsize="small", **options).get_texts():
        text.set(**as_typed(text.get_text()))


def grid_of_orders(ax: Axes, rows: int, columns: int) -> None:
    """Label a table whose rows are AR orders and whose columns are MA orders."""
    ax.set(xticks=range(columns), yticks=range(rows), xlabel="MA order q", ylabel="AR order p")
    unframe(ax)


def unframe(ax: Axes) -> None:
    ax.tick_params(which="both", length=0)
    ax.spines[:].set_visible(False)
