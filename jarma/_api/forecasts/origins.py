"""Estimate a model on each of many windows, and forecast from their origins."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from jarma._data import Batch
from jarma._engine.blocks import Job
from jarma._engine.boxcox import domain_faults
from jarma._engine.estimation import fit_block
from jarma._engine.prediction import forecast_block
from jarma._engine.settings import Point, Settings
from jarma._engine.windows import WindowBlock, Windows, map_windows
from jarma._types import Executor
from jarma.core import Spec, Status
from jarma.core._spec import layout


class RawForecasts(NamedTuple):
    """The forecasts from some origins, a row for each window; NaN where there is none.

    Attributes:
        centre: (window, step): the forecasts, on the scale of the model.
        stderr: Their standard errors at the estimated parameters.
        allowance: The factor by which the error of the estimates should widen those.
        actual: What followed, on the scale of the data; NaN where that is not known.
        power: The Box-Cox λ, or NaN.
        bounded: Whether the intervals are to be skewed so that they end at zero or above.
        status: How the estimation ended.
        fault: Why there is no forecast, or None.
        dropped: The names of the regressors that are held at 0, or None.
        weights: (window, member): for a combination, the share of each member; NaN if unused.
        member_power: For a combination, the λ of its transformed members.
    """

    centre: np.ndarray
    stderr: np.ndarray
    allowance: np.ndarray
    actual: np.ndarray
    power: np.ndarray
    bounded: np.ndarray
    status: np.ndarray
    fault: np.ndarray
    dropped: np.ndarray
    weights: np.ndarray
    member_power: np.ndarray

    @classmethod
    def blank(cls, count: int, steps: int, members: int = 0) -> RawForecasts:
        return cls(
            centre=np.full((count, steps), np.nan),
            stderr=np.full((count, steps), np.nan),
            allowance=np.ones((count, steps)),
            actual=np.full((count, steps), np.nan),
            power=np.full(count, np.nan),
            bounded=np.zeros(count, bool),
            status=np.full(count, Status.INVALID_INPUT.value),
            fault=np.full(count, None),
            dropped=np.full(count, None),
            weights=np.full((count, members), np.nan),
            member_power=np.full(count, np.nan),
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


def _forecast_windows(settings: Settings, block: WindowBlock) -> RawForecasts:
    samples, rows = block.samples()
    estimates, faults = fit_block(settings, samples)
    vector, status = estimates.vector[rows], estimates.status[rows]
    fault = np.array([faults.get(row) for row in rows.tolist()], object)
    # Estimates that are kept from an earlier window may meet values that their λ cannot take.
    for i, text in domain_faults(block.history.values, settings.boxcox).items():
        vector[i], status[i], fault[i] = np.nan, Status.INVALID_INPUT, text
    point = Point.of(settings.spec, vector, estimates.boxcox[rows])
    moments = forecast_block(settings, block.history, point, block.lengths, block.future.exog)
    return RawForecasts.blank(len(rows), block.steps)._replace(
        centre=moments[:, 0],
        stderr=moments[:, 1],
        allowance=allowance_for(settings.spec, estimates.nobs[rows], block.steps),
        actual=block.future.values,
        power=point.power,
        status=status,
        fault=fault,
        dropped=names_where(settings.spec.exog, estimates.dropped[rows]),
    )


def model_job(settings: Settings, series: np.ndarray) -> Job:
    """The job that forecasts these series by one model.

    A regressor that is still zero throughout an early window is held at 0 there.
    """
    work = partial(_forecast_windows, replace(settings, drop_useless=True))
    return Job(work, series, layout(settings.spec).startup)


class Forecaster(NamedTuple):
    """A panel, the jobs that forecast windows of its series, and where those run."""

    panel: Batch
    jobs: Sequence[Job]
    executor: Executor | None = None
    progress: bool | None = None

    def run(
        self, windows: Windows, steps: int, future_exog: np.ndarray | None = None, members: int = 0
    ) -> RawForecasts:
        """Forecast from every window. The weights of the first `members` members are kept."""
        whole = RawForecasts.blank(len(windows.series), steps, members)
        for rows, part in map_windows(
            self.jobs, self.panel, windows, steps, future_exog, self.executor, self.progress
        ):
            kept = part._replace(weights=part.weights[:, :members])
            for array, values in zip(whole, kept, strict=True):
                array[rows] = values
        return whole
