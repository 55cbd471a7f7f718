"""A fitted model: what it says about its series, and what can be done with it."""

from __future__ import annotations

import os
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from jarma._data import make_frame
from jarma._identify import Diagnostics
from jarma._show.plot_fit import plot_fitted
from jarma._show.report import Report
from jarma._types import (
    Axes,
    Column,
    Figure,
    Frame,
    FrameLike,
    Frequency,
    Levels,
    Regressors,
    SeriesLike,
)
from jarma.core import Params, Status

from . import estimating, notes, residuals, storage, unseen
from .forecast import Forecast, forecast_one, read_request
from .inference import Inference
from .roots import Roots
from .summary import coefficient_columns, summarise


class Peak(NamedTuple):
    """A local optimum other than the estimate."""

    params: Params
    loglik: float


class Fit(Inference):
    """The result of `jarma.fit`."""

    @property
    def cov(self) -> np.ndarray:
        """The covariance of the free parameters, in the order of `names`."""
        free = self._state.layout.free
        return self._state.covariance[np.ix_(free, free)]

    @property
    def status(self) -> Status:
        """How the estimation ended."""
        return self._state.status

    @property
    def stop_reason(self) -> str:
        """Why the minimiser stopped, in words."""
        return notes.stop_reason(self._state)

    @property
    def roots(self) -> Roots:
        """The roots of the AR and MA polynomials."""
        return Roots(*map(np.copy, self._state.roots))

    @property
    def peaks(self) -> tuple[Peak, ...]:
        """Up to four other distinct optima that the starts reached, the best first."""
        unpack = self._state.layout.unpack
        return tuple(Peak(unpack(row[:-1]), float(row[-1])) for row in self._state.peaks)

    @property
    def notes(self) -> tuple[str, ...]:
        """What to know before relying on the estimates. The summary ends with these."""
        return notes.all_notes(self._state)

    @property
    def residuals(self) -> Column:
        """The one-step prediction errors, after any Box-Cox transformation.

        They are aligned with the series, and NaN at gaps and at the values that differencing, or
        the conditioning of CSS, uses up.
        """
        return self._state.series.wrap(self._state.predictions.errors.copy())

    @property
    def standardized_residuals(self) -> Column:
        """The residuals, each divided by its own standard deviation."""
        return self._state.series.wrap(residuals.standardized(self._state))

    @property
    def fitted(self) -> Column:
        """The one-step predictions, on the scale of the data; NaN where the residuals are."""
        return self._state.series.wrap(self._state.predictions.fitted.copy())

    def augment(self, frame: FrameLike | SeriesLike) -> Frame:
        """The caller's frame with the columns `fitted` and `residual` added.

        `fitted` itself runs oldest first and includes absent times. Here rows are matched by time,
        and keep their order and their index. A row that the series does not have gets NaN.
        """
        return self._state.series.augment(frame, self._state.predictions.columns)

    def summary(self, *, ma_sign: str = "plus", level: float = 0.95) -> Report:
        """The fitted equation, the estimates, the criteria and the notes, as text.

        Args:
            ma_sign: "minus" shows MA coefficients with the sign that textbooks use.
            level: The coverage of the intervals.
        """
        return summarise(self._state, ma_sign, level)

    def to_frame(self, *, level: float = 0.95) -> Frame:
        """A row for each parameter: name, estimate, stderr, z, p_value, lower and upper."""
        return make_frame(coefficient_columns(self._state, level), self._state.series.backend)

    def diagnostics(self, lags: int | None = None) -> Diagnostics:
        """Test the residuals for autocorrelation, normality, changing variance and outliers.

        Args:
            lags: The last lag of the Ljung-Box test, whose degrees of freedom are that less the
                number of AR and MA terms estimated. By default 10, or two periods.
        """
        return residuals.diagnostics(self._state, lags)

    def plot(self, axes: Sequence[Axes] | None = None) -> Figure:
        """Draw the residuals, their correlogram, a normal quantile plot and Ljung-Box p-values.

        Args:
            axes: Four axes to draw on; by default, those of a new figure.
        """
        return residuals.plot(self._state, axes)

    def plot_fitted(self, ax: Axes | None = None) -> Axes:
        """Draw the series and its one-step predictions over time."""
        notes.require_estimate(self._state, "A plot of the fitted values")
        return plot_fitted(self._state.series, self._state.predictions.fitted, ax)

    def forecast(
        self,
        steps: int,
        level: Levels = 0.95,
        exog: Regressors | None = None,
        *,
        bias_adjust: bool = False,
        origin: Hashable | None = None,
        calibrate: bool = False,
    ) -> Forecast:
        """Forecast the series, with exact finite-sample errors at the estimated parameters.

        Args:
            steps: How many periods ahead.
            level: The coverage of the intervals, or a list of several.
            exog: The regressors over those periods, if the model has any.
            bias_adjust: After a Box-Cox transformation, give the mean instead of the median.
            origin: Forecast with the same estimates from the data up to and including this date,
                or this position if the series has no times. `exog` is then needed only past the
                end of the series.
            calibrate: Set the widths from the errors that the model makes when it is refitted at up
                to 32 earlier origins. The point forecast stays as it is. With few errors or none,
                the model's own interval is widened to Student's t; the forecast's `notes` say so.
        """
        request = read_request(steps, level, bias_adjust, calibrate)
        return forecast_one(self._state, request, exog, origin)

    def paths(
        self, steps: int, count: int = 1000, exog: Regressors | None = None, seed: int = 0
    ) -> np.ndarray:
        """Draw futures of the series, as an array (count, steps) on the scale of the data.

        The errors are normal and the parameters are the estimates, as in `forecast`. Use the paths
        for totals, or for the chance of passing a threshold.

        Args:
            steps: How many periods ahead.
            count: How many paths.
            exog: The regressors over those periods, if the model has any.
            seed: The same seed gives the same paths.
        """
        return unseen.paths(self._state, steps, count, exog, seed)

    def fill_gaps(self) -> unseen.Filled:
        """The series with each gap estimated from both sides, with standard errors."""
        return unseen.fill_gaps(self._state)

    def apply(
        self,
        other_y: SeriesLike,
        exog: Regressors | None = None,
        *,
        time_col: str | None = None,
        target_col: str | None = None,
        freq: Frequency | None = None,
    ) -> Fit:
        """A new fit of another series, with these estimates and standard errors.

        The residuals, forecasts, likelihood and criteria are those of the other series. If both
        have dates, `fourier` terms keep their phase on the calendar; otherwise they begin again.

        Args:
            other_y: The other series.
            exog: Its regressors, if the model has any.
            time_col: As for `fit`; by default, the column that this fit's times came from.
            target_col: Likewise.
            freq: As for `fit`.
        """
        series = estimating.read_alike(self._state, other_y, exog, time_col, target_col, freq)
        return Fit(estimating.apply(self._state, series))

    def update(self, new_y: SeriesLike | float, exog: Regressors | None = None) -> Fit:
        """A new fit with a longer history, and the same estimates and standard errors.

        The residuals, forecasts, likelihood and criteria take in the new observations.

        Args:
            new_y: The observations that follow the series; not the series again.
            exog: Their regressors, if the model has any.
        """
        return Fit(estimating.update(self._state, new_y, exog))

    def refit(
        self,
        new_y: SeriesLike | float | None = None,
        exog: Regressors | None = None,
        *,
        starts: int | None = None,
        max_steps: int | None = None,
    ) -> Fit:
        """Estimate again with the same options, starting from the old estimate.

        Args:
            new_y: Observations that follow the series, as for `update`.
            exog: Their regressors, if the model has any.
            starts: 1 for the old estimate alone. By default, this fit's starts run beside it.
            max_steps: A new limit on the steps of each start.
        """
        return Fit(estimating.refit(self._state, new_y, exog, starts, max_steps))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit and its series to a file, for `jarma.load`. The write is atomic."""
        storage.write(path, self._state)
