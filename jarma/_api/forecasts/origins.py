"""Estimate a model on each of many windows, and forecast from their origins."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any, NamedTuple, Self

import numpy as np

from jarma._data import Batch
from jarma._engine.blocks import Job, WindowBlock, Windows, map_windows
from jarma._engine.boxcox import domain_faults
from jarma._engine.estimation import fit_block
from jarma._engine.outliers import find_outliers, outlier_rows, with_outliers
from jarma._engine.prediction import forecast_block
from jarma._engine.settings import FittedBlock, Settings
from jarma._runtime.jobs import Workers
from jarma.core._recursion.arrays import put
from jarma.core._spec import Spec, Status, layout


class RawForecasts(NamedTuple):
    """The forecasts from some origins, a row for each window; NaN where there is none.

    Attributes:
        centre: (window, step): the forecasts, on the scale of the model.
        stderr: Their standard errors at the estimated parameters.
        allowance: The factor by which the error of the estimates should widen those.
        actual: What followed, on the scale of the data; NaN where that is not known.
        power: The Box-Cox λ, or NaN.
        constant: The c in (y^λ - c)/λ.
        bounded: Whether the intervals are to be skewed so that they end at zero or above.
        status: How the estimation ended.
        fault: Why there is no forecast, or None.
        dropped: The names of the regressors that are held at 0, or None.
    """

    centre: np.ndarray
    stderr: np.ndarray
    allowance: np.ndarray
    actual: np.ndarray
    power: np.ndarray
    constant: np.ndarray
    bounded: np.ndarray
    status: np.ndarray
    fault: np.ndarray
    dropped: np.ndarray

    @classmethod
    def blank(cls, count: int, steps: int) -> Self:
        return cls(
            centre=np.full((count, steps), np.nan),
            stderr=np.full((count, steps), np.nan),
            allowance=np.ones((count, steps)),
            actual=np.full((count, steps), np.nan),
            power=np.full(count, np.nan),
            constant=np.ones(count),
            bounded=np.zeros(count, bool),
            status=np.full(count, Status.INVALID_INPUT.value),
            fault=np.full(count, None),
            dropped=np.full(count, None),
        )


def spare_observations(spec: Spec, nobs: np.ndarray) -> np.ndarray:
    """n - k: the observations beyond one for each free coefficient and effect."""
    return nobs - (len(spec.names) - 1)


def allowance_for(spec: Spec, nobs: np.ndarray, steps: int) -> np.ndarray:
    """(series, step): how much the error of the estimates should add to a standard error.

    With k parameters estimated from n observations, an error's variance is (n + k)/(n - k - 2)
    times the estimated one: Akaike's final prediction error, with the variance of Student's t for
    the error in σ. An estimated drift adds the factor 1 + h/n at step h, as for a random walk.
    """
    n, spare = np.maximum(nobs, 1)[:, None], spare_observations(spec, nobs)[:, None]
    drifts = layout(spec).startup > 0 and "mean" in spec.names
    ratio = np.maximum(2 * n - spare, 1) / np.maximum(spare - 2, 1)
    return np.sqrt(ratio * (1 + drifts * np.arange(1, steps + 1) / n))


def names_where(names: Sequence[str], mask: np.ndarray) -> np.ndarray:
    """For each row of a mask, a list of the names that it picks, or None if it picks none."""
    picked = np.full(len(mask), None)
    for i in np.flatnonzero(mask.any(1)):
        picked[i] = list(compress(names, mask[i]))
    return picked


def _forecast_windows(settings: Settings, search: bool, block: WindowBlock) -> RawForecasts:
    (samples, rows), history, future = block.samples(), block.history, block.future.exog
    names = settings.spec.exog
    if search:
        finds = find_outliers(settings, samples)
        settings, samples = with_outliers(settings, samples, finds)
        # The outliers' positions count from the start of the sample, which may be an earlier one.
        start = (block.windows.start - block.windows.sample_start)[:, None]
        past = outlier_rows(finds[rows], block.width, start)
        history = history._replace(exog=np.concatenate([history.exog, past.mT], -1))
        ahead = outlier_rows(finds[rows], block.steps, start + block.lengths[:, None])
        future = np.concatenate([future, ahead.mT], -1)
    estimates, faults, _ = fit_block(settings, samples)
    vector, status = estimates.vector[rows], estimates.status[rows]
    fault = np.array([faults.get(row) for row in rows.tolist()], object)
    # Estimates that are kept from an earlier window may meet values that their λ cannot take.
    for i, text in domain_faults(block.history.values, settings.boxcox).items():
        vector[i], status[i], fault[i] = np.nan, Status.INVALID_INPUT, text
    power, constant = estimates.boxcox[rows], estimates.boxcox_constant[rows]
    fitted = FittedBlock.at(settings, history, vector, power, constant)
    moments = forecast_block(fitted, block.lengths, future)
    return RawForecasts.blank(len(rows), block.steps)._replace(
        centre=moments[:, 0],
        stderr=moments[:, 1],
        allowance=allowance_for(settings.spec, estimates.nobs[rows], block.steps),
        actual=block.future.values,
        power=power,
        constant=constant,
        status=status,
        fault=fault,
        dropped=names_where(names, estimates.dropped[rows, : len(names)]),
    )


def model_job(settings: Settings, series: np.ndarray, search: bool = False) -> Job:
    """The job that forecasts these series by one model, after any `search` for their outliers.

    A regressor that is still zero throughout an early window is held at 0 there.
    """
    work = partial(_forecast_windows, replace(settings, drop_useless=True), search)
    return Job(work, series, layout(settings.spec).startup)


class Forecaster(NamedTuple):
    """A panel, the jobs that forecast windows of its series, and where those run.

    Attributes:
        blank: From the numbers of windows and steps to the arrays that the jobs' results go into.
    """

    panel: Batch
    jobs: Sequence[Job]
    workers: Workers
    blank: Callable[[int, int], Any] = RawForecasts.blank

    def run(self, windows: Windows, steps: int, future_exog: np.ndarray | None = None) -> Any:
        """Forecast from every window. `future_exog` is as in `map_windows`, and by default 0."""
        whole, panel = self.blank(len(windows.series), steps), self.panel
        if future_exog is None:
            future_exog = np.zeros((len(panel), steps, len(panel.exog_names)))
        for rows, part in map_windows(self.jobs, panel, self.workers, windows, future_exog):
            put(whole, rows, part)
        return whole
