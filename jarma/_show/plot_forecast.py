"""The forecast fan."""

from __future__ import annotations

import numpy as np

from jarma._data import Series
from jarma._show import canvas
from jarma._types import (
    Axes,
)


def plot_fan(
    series: Series, history: int, mean: np.ndarray, bands: dict[float, np.ndarray], ax: Axes | None
) -> Axes:
    """`bands` holds the lower and upper ends for each level, the narrowest first."""
    ax, timeline = canvas.axes(ax), series.timeline
    shown, future = slice(max(len(timeline) - history, 0), None), timeline.future(len(mean))
    values, times = series.values[shown], timeline.past()[shown]
    # A value between two gaps has no line to show it.
    seen = np.pad(~np.isnan(values), 1)
    alone = np.flatnonzero(seen[1:-1] & ~seen[:-2] & ~seen[2:]).tolist()
    ax.plot(times, values, ".-", markevery=alone, color="black", linewidth=1, label="Observed")
    for i, (level, ends) in enumerate(reversed(bands.items())):
        style = {
            "color": canvas.tint(canvas.BLUE, (i + 1) * min(0.15, 0.6 / len(bands))),
            "label": f"{100 * level:g}%",
        }
        if len(mean) > 1:
            ax.fill_between(future, *ends, linewidth=0, **style)
        else:
            ax.vlines(future, *ends, linewidth=8, **style)
    ax.plot(future, mean, "-" if len(mean) > 1 else "o", color=canvas.BLUE, label="Forecast")
    canvas.legend(ax, above=True)
    canvas.label(ax, ylabel=series.name or "")
    canvas.time_axis(ax, timeline)
    return ax
