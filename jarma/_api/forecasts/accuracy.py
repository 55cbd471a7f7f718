"""How close forecasts came to what happened."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np

from jarma._checks import whole_number
from jarma._data import Batch, make_frame
from jarma._engine.blocks import Job
from jarma._engine.windows import WindowBlock, Windows, map_windows
from jarma._types import Frame


def _ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """The quotient, with NaN wherever the denominator is zero."""
    with np.errstate(invalid="ignore"):
        return numerator / np.where(denominator == 0, np.nan, denominator)


def _mean_change(lag: int, block: WindowBlock) -> np.ndarray:
    values = block.history.values
    changes = np.abs(values[:, lag:] - values[:, :-lag])
    return _ratio(np.nansum(changes, 1), (~np.isnan(changes)).sum(1))


def _naive_errors(panel: Batch, windows: Windows, lags: np.ndarray) -> np.ndarray:
    """The mean absolute difference within each window, at the lag of its series."""
    jobs = [
        Job(partial(_mean_change, lag), np.flatnonzero(lags == lag))
        for lag in np.unique(lags).tolist()
    ]
    scales = np.full(len(windows.series), np.nan)
    for rows, part in map_windows(jobs, panel, windows, 0, progress=False):
        scales[rows] = part
    return scales


def _losses(
    columns: Mapping[str, np.ndarray],
    levels: Mapping[str, float],
    actual: np.ndarray,
    scale: np.ndarray,
) -> dict[str, np.ndarray]:
    """(window, step): what each measure is the mean of. For "rmse" that is the squared error."""
    miss = np.abs(actual - columns["mean"])
    losses = {
        "mae": miss,
        "rmse": miss**2,
        "mape": 100 * _ratio(miss, np.abs(actual)),
        "smape": 200 * _ratio(miss, np.abs(actual) + np.abs(columns["mean"])),
        "mase": _ratio(miss, scale),
    }
    for suffix, level in levels.items():
        lower, upper = columns[f"lower{suffix}"], columns[f"upper{suffix}"]
        outside = np.maximum(lower - actual, 0) + np.maximum(actual - upper, 0)
        losses[f"coverage{suffix}"] = (outside == 0).astype(float)
        losses[f"msis{suffix}"] = _ratio(upper - lower + 2 * outside / (1 - level), scale)
    return losses


def _means(totals: np.ndarray, counts: np.ndarray, by: str | None) -> np.ndarray:
    """Means from (series, step) sums. A series whose sum is undefined does not spoil the others."""
    if by != "step":
        totals, counts = totals.sum(1, keepdims=True), counts.sum(1, keepdims=True)
    if by == "series":
        return _ratio(totals, counts)[:, 0]
    return _ratio(np.nansum(totals, 0), (counts * ~np.isnan(totals)).sum(0))


class Scorer:
    """Scores the forecasts from some windows of a batch.

    Args:
        panel: The series.
        windows: The data that each forecast was made from.
        columns: (window, step) arrays: "mean", and "lower" and "upper" with each level's suffix.
        levels: The level for each suffix.
        periods: The seasonal period of each series, or 0 or 1 for none.
    """

    def __init__(
        self,
        panel: Batch,
        windows: Windows,
        columns: Mapping[str, np.ndarray],
        levels: Mapping[str, float],
        periods: int | np.ndarray,
    ) -> None:
        self._panel, self._windows, self._columns = panel, windows, columns
        self._levels, self._periods = levels, periods

    def measures(
        self, actual: np.ndarray, by: str | None, period: int | None = None
    ) -> dict[str, np.ndarray]:
        """Each measure for each series, for each step, or once for all."""
        if by is not None and (not isinstance(by, str) or by not in ("series", "step")):
            raise ValueError(f'by must be "series", "step" or None; got {by!r}.')
        panel, series = self._panel, self._windows.series
        lag = self._periods if period is None else whole_number(period, "period", 1)
        lags = np.broadcast_to(np.maximum(lag, 1), len(panel))
        scale = _naive_errors(panel, self._windows, lags)[:, None]
        scored = ~np.isnan(actual) & ~np.isnan(self._columns["mean"])

        def summed(losses: np.ndarray) -> np.ndarray:
            totals = np.zeros((len(panel), actual.shape[1]))
            np.add.at(totals, series, np.where(scored, losses, 0))
            return totals

        counts = summed(scored)
        with np.errstate(invalid="ignore", over="ignore"):
            losses = _losses(self._columns, self._levels, actual, scale)
        means = {name: _means(summed(loss), counts, by) for name, loss in losses.items()}
        return means | {"rmse": np.sqrt(means["rmse"])}

    def frame(self, actual: np.ndarray, by: str | None, period: int | None) -> Frame:
        measures = self.measures(actual, by, period)
        if by == "series":
            return self._panel.frame(measures)
        steps = {"step": np.arange(1, actual.shape[1] + 1)} if by == "step" else {}
        return make_frame(steps | measures, self._panel.backend)
