"""The fan of a forecast, and the windows of a backtest."""

import numpy as np

from jarma._data import Series
from jarma._show import canvas
from jarma._types import Axes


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


def plot_fan(
    series: Series, history: int, mean: np.ndarray, bands: dict[float, np.ndarray], ax: Axes | None
) -> Axes:
    """`bands` holds the lower and upper ends for each level, the narrowest first."""
    ax = canvas.axes(ax)
    _draw_observed(ax, series, len(series.values) - history)
    _draw_forecast(ax, series.timeline.future(len(mean)), mean, bands, True)
    return canvas.labelled_as(series, ax)


def plot_windows(
    series: Series, history: int, ends: np.ndarray, forecasts: np.ndarray, level: float, ax: Axes
) -> Axes:
    """`forecasts` is (window, 3, step): the mean and the interval from each position in `ends`."""
    _draw_observed(ax, series, int(ends.min(initial=len(series.values))) - history)
    times = series.timeline.past()
    for i, (end, forecast) in enumerate(zip(ends, forecasts, strict=True)):
        ahead = times[end : end + forecast.shape[1]]
        _draw_forecast(ax, ahead, forecast[0], {level: forecast[1:]}, i == 0)
    return canvas.labelled_as(series, ax)
