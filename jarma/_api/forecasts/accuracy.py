"""How close forecasts came to what happened."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from jarma._checks import whole_number
from jarma._data import Batch, make_frame
from jarma._engine.blocks import Job, WindowBlock, Windows, map_windows
from jarma._runtime.jobs import QUIET
from jarma._types import Frame

# Changes below this share of a series' largest value are rounding, and give no scale.
_ROUNDING = 1e-11
_GROUPINGS = ("series", "step", "cutoff")


def _ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """The quotient, with NaN wherever the denominator is zero."""
    with np.errstate(invalid="ignore"):
        return numerator / np.where(denominator == 0, np.nan, denominator)


def _typical_changes(lag: int, block: WindowBlock) -> np.ndarray:
    values = block.history.values
    size = np.fmax.reduce(np.abs(values), 1)[:, None]
    changes = _ratio(np.abs(values[:, lag:] - values[:, :-lag]), size)
    totals = np.stack([np.nansum(changes, 1), np.nansum(changes**2, 1)], 1)
    means = _ratio(totals, (~np.isnan(changes)).sum(1, keepdims=True)) ** [1, 0.5]
    return np.where(means[:, :1] > _ROUNDING, means * size, np.nan)


def _naive_errors(panel: Batch, windows: Windows, lags: np.ndarray) -> np.ndarray:
    """(window, 2): the mean size and the root mean square of the changes at each series' lag."""
    jobs = [
        Job(partial(_typical_changes, lag), np.flatnonzero(lags == lag))
        for lag in np.unique(lags).tolist()
    ]
    scales = np.full((len(windows.series), 2), np.nan)
    no_future = np.zeros((len(panel), 0, len(panel.exog_names)))
    for rows, part in map_windows(jobs, panel, QUIET, windows, no_future):
        scales[rows] = part
    return scales


def _losses(
    columns: Mapping[str, np.ndarray],
    levels: Mapping[str, float],
    actual: np.ndarray,
    scales: np.ndarray,
) -> dict[str, np.ndarray]:
    """(window, step): what each measure is the mean of. For "rmse" and "rmsse" that is a square."""
    miss, scale = np.abs(actual - columns["mean"]), scales[:, :1]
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
    return losses | {"rmsse": (miss / scales[:, 1:]) ** 2, "bias": columns["mean"] - actual}


def diebold_mariano(gaps: np.ndarray, lags: int) -> tuple[float, int, float]:
    """The statistic, df and p-value for a zero mean of differences in loss, correlated to `lags`.

    Where the autocovariances sum to no positive variance, Bartlett's weights are applied to them.
    """
    from scipy.special import stdtr

    if (n := len(gaps)) < lags + 2:
        raise ValueError(
            f"The test needs {lags + 2} cutoffs at which both have forecasts; there are {n}. Ask "
            "for more windows, or a larger stride."
        )
    centred, k = gaps - gaps.mean(), np.arange(lags + 1)
    terms = np.array([centred[j:] @ centred[: n - j] for j in k]) * np.where(k, 2, 1) / n
    variance = terms.sum() if terms.sum() > 0 else terms @ (1 - k / (lags + 1))
    with np.errstate(all="ignore"):
        statistic = gaps.mean() * np.sqrt((n - lags - 1) * (n - lags) / n / variance)
    statistic = float(statistic) if gaps.any() else 0.0
    return statistic, n - 1, float(2 * stdtr(n - 1, -abs(statistic)))


@dataclass(frozen=True, eq=False)
class Scorer:
    """Scores the forecasts from some windows of a batch.

    Attributes:
        panel: The series.
        windows: The data that each forecast was made from.
        columns: (window, step) arrays: "mean", and "lower" and "upper" with each level's suffix.
        levels: The level for each suffix.
        periods: The seasonal period of each series, or 0 or 1 for none.
    """

    panel: Batch
    windows: Windows
    columns: Mapping[str, np.ndarray]
    levels: Mapping[str, float]
    periods: int | np.ndarray

    def scales(self, period: int | None = None) -> np.ndarray:
        """(window, 2): what scales MASE and MSIS, and what scales RMSSE."""
        lag = self.periods if period is None else whole_number(period, "period", 1)
        lags = np.broadcast_to(np.maximum(lag, 1), len(self.panel))
        return _naive_errors(self.panel, self.windows, lags)

    def measures(
        self, actual: np.ndarray, by: str | None, period: int | None = None
    ) -> dict[str, np.ndarray]:
        """Each measure for each series, step or cutoff, or once for all."""
        if by is not None and (not isinstance(by, str) or by not in _GROUPINGS):
            raise ValueError(f'by must be "cutoff", "series", "step" or None; got {by!r}.')
        panel, series, scales = self.panel, self.windows.series, self.scales(period)
        scored = ~np.isnan(actual) & ~np.isnan(self.columns["mean"])
        # The row of the result that each (window, step) goes to, and how many rows there are.
        groups, count = np.zeros((1, 1), np.int64), 1
        if by == "series":
            groups, count = series[:, None], len(panel)
        elif by == "step":
            groups, count = np.arange(actual.shape[1])[None], actual.shape[1]
        elif by == "cutoff":
            groups, count = self.cutoffs[0][:, None], len(self.cutoffs[1])
        groups = np.broadcast_to(groups, actual.shape)

        def mean(losses: np.ndarray) -> np.ndarray:
            """A series whose loss is undefined somewhere does not spoil the others."""
            undefined: Any = np.zeros((len(panel), actual.shape[1]), bool)
            np.logical_or.at(undefined, series, scored & np.isnan(losses))
            undefined = undefined if by == "step" else undefined.any(1, keepdims=True)
            kept = scored & ~undefined[series]
            totals = np.bincount(groups[kept], losses[kept], count)
            return _ratio(totals, np.bincount(groups[kept], minlength=count))

        with np.errstate(invalid="ignore", over="ignore"):
            losses = _losses(self.columns, self.levels, actual, scales)
        means = {name: mean(loss) for name, loss in losses.items()}
        return means | {name: np.sqrt(means[name]) for name in ("rmse", "rmsse")}

    @cached_property
    def cutoffs(self) -> tuple[np.ndarray, np.ndarray]:
        """For each window the rank of its cutoff in time, and for each rank one such window."""
        held = np.flatnonzero(self.windows.end > 0)
        times = self.panel.times_at(self.windows.series[held], self.windows.end[held] - 1)
        ranks = np.zeros(len(self.windows.end), np.int64)
        _, first, ranks[held] = np.unique(times.ticks, return_index=True, return_inverse=True)
        return ranks, held[first]

    def frame(self, actual: np.ndarray, by: str | None, period: int | None) -> Frame:
        measures, panel, windows = self.measures(actual, by, period), self.panel, self.windows
        if by == "series":
            return panel.frame(measures)
        keys: dict[str, Any] = {"step": np.arange(1, actual.shape[1] + 1)} if by == "step" else {}
        if by == "cutoff":
            first = self.cutoffs[1]
            keys["cutoff"] = panel.times_at(windows.series[first], windows.end[first] - 1)
        return make_frame(keys | measures, panel.backend)
