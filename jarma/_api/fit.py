"""A fitted model: what it says about its series, and what can be done with it."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jarma._data import Series, make_frame
from jarma._engine.blocks import Block, single_block
from jarma._engine.boxcox import domain_faults, fit_block, invert
from jarma._engine.inference import covariance_block, stderr_of
from jarma._engine.prediction import Predictions, predict_block
from jarma._engine.settings import Estimates, Settings
from jarma._identify import Diagnostics, diagnose
from jarma._show.plot_fit import plot_residuals
from jarma._show.report import Report
from jarma._warnings import warn
from jarma.core import Params, Status
from jarma.core._rules import check_options
from jarma.core._spec import layout
from jarma.core._status import Stop

from . import notes, storage
from .forecast import Forecast, forecast_one
from .inference import Inference
from .roots import Roots
from .summary import coefficient_columns, summarise

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Peak(NamedTuple):
    """A local optimum other than the estimate."""

    params: Params
    loglik: float


class Fit(Inference):
    """The result of `jarma.fit`."""

    def __init__(
        self, settings: Settings, series: Series, estimates: Estimates, used: int | None = None
    ) -> None:
        self._settings, self._series, self._estimates = settings, series, estimates
        # The length that the estimates come from. `update` adds observations after it.
        self._used = len(series.values) if used is None else used

    def _out(self, rows: np.ndarray) -> Any:
        return rows[0].copy() if rows.ndim > 1 else rows[0].item()

    def _block(self, extra: int = 0) -> Block:
        return single_block(self._series, layout(self.spec).startup, extra)

    def _sample(self) -> Block:
        """The observations that the estimates come from."""
        series, used = self._series, self._used
        own = replace(series, values=series.values[:used], exog=series.exog[:used])
        return single_block(own, layout(self.spec).startup)

    def _evaluate(self, work: Callable[..., np.ndarray]) -> np.ndarray:
        return work(self._settings, self._block(), self._point)

    @cached_property
    def _covariance(self) -> np.ndarray:
        return covariance_block(self._settings, self._sample(), self._point)[0]

    @cached_property
    def _stderr(self) -> np.ndarray:
        return stderr_of(self._covariance)[None]

    @cached_property
    def _predictions(self) -> Predictions:
        found = predict_block(self.spec, self._block(), self._point, self.method == "css")
        return Predictions(*(rows[0, : len(self._series.values)] for rows in found))

    @property
    def _whitened(self) -> np.ndarray:
        """The one-step errors, scaled so that each has the variance σ²."""
        return self._predictions.errors / np.sqrt(self._predictions.variances)

    def _require_estimate(self, wanted: str) -> None:
        if np.isnan(self._estimates.vector).any():
            raise ValueError(f"{wanted} needs an estimate. {notes.status_note(self)}")

    def _require_variation(self, wanted: str) -> None:
        self._require_estimate(wanted)
        if self.status == Status.DEGENERATE:
            raise ValueError(f"{wanted} needs errors that vary. {notes.status_note(self)}")

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    @property
    def cov(self) -> np.ndarray:
        """The covariance of the free parameters, in the order of `names`."""
        return self._covariance[np.ix_(layout(self.spec).free, layout(self.spec).free)]

    @property
    def status(self) -> Status:
        """How the estimation ended."""
        return Status(self._estimates.status[0])

    @property
    def stop_reason(self) -> str:
        """Why the minimiser stopped, in words."""
        return notes.STOPS[Stop(self._estimates.stop[0])]

    @cached_property
    def roots(self) -> Roots:
        """The roots of the AR and MA polynomials."""
        return Roots.of(layout(self.spec).split(self._estimates.vector[0]))

    @property
    def peaks(self) -> tuple[Peak, ...]:
        """Up to four other distinct optima that the starts reached, the best first."""
        rows = (row.copy() for row in self._estimates.peaks[0] if not np.isnan(row[0]))
        return tuple(Peak(layout(self.spec).unpack(row[:-1]), float(row[-1])) for row in rows)

    @property
    def notes(self) -> tuple[str, ...]:
        """What to know before relying on the estimates. The summary ends with these."""
        return notes.all_notes(self)

    @property
    def residuals(self) -> Any:
        """The one-step prediction errors, after any Box-Cox transformation.

        They are aligned with the series, and NaN at gaps and at the values that differencing, or
        the conditioning of CSS, uses up.
        """
        return self._series.wrap(self._predictions.errors.copy())

    @property
    def standardized_residuals(self) -> Any:
        """The residuals, each divided by its own standard deviation."""
        with np.errstate(all="ignore"):
            return self._series.wrap(self._whitened / np.sqrt(self._estimates.vector[0, -1]))

    @property
    def fitted(self) -> Any:
        """The one-step predictions, on the scale of the data; NaN where the residuals are."""
        found, effect = self._predictions, self._series.exog @ self.params.exog
        values = np.where(np.isnan(found.errors), np.nan, found.values + effect)
        return self._series.wrap(invert(values, self._estimates.boxcox[0]))

    def summary(self, *, ma_sign: str = "plus", level: float = 0.95) -> Report:
        """The fitted equation, the estimates, the criteria and the notes, as text.

        Args:
            ma_sign: "minus" shows MA coefficients with the sign that textbooks use.
            level: The coverage of the intervals.
        """
        return summarise(self, ma_sign, level)

    def to_frame(self, *, level: float = 0.95) -> Any:
        """A row for each parameter: name, estimate, stderr, z, p_value, lower and upper."""
        return make_frame(coefficient_columns(self, level), self._series.backend)

    def diagnostics(self, lags: int | None = None) -> Diagnostics:
        """Test the residuals for autocorrelation, normality, changing variance and outliers.

        Args:
            lags: The last lag of the Ljung-Box test, whose degrees of freedom are that less the
                number of AR and MA terms estimated. By default 10, or two periods.
        """
        self._require_variation("A check of the residuals")
        return diagnose(
            self._whitened,
            arma_terms=int(layout(self.spec).free[: layout(self.spec).terms].sum()),
            period=self.spec.seasonal[3] or None,
            lags=lags,
            label=self._series.timeline.label,
            backend=self._series.backend,
        )

    def plot(self, axes: Sequence[Axes] | None = None) -> Figure:
        """Draw the residuals, their correlogram, a normal quantile plot and Ljung-Box p-values.

        Args:
            axes: Four axes to draw on; by default, those of a new figure.
        """
        self._require_variation("A plot of the residuals")
        z = self._whitened / np.sqrt(self.params.sigma2)
        terms = int(layout(self.spec).free[: layout(self.spec).terms].sum())
        return plot_residuals(
            self._series, z, terms, layout(self.spec).period, str(self.spec), axes
        )

    def forecast(
        self, steps: int, level: float = 0.95, exog: Any = None, *, bias_adjust: bool = False
    ) -> Forecast:
        """Forecast the series, with exact finite-sample errors at the estimated parameters.

        Args:
            steps: How many periods ahead.
            level: The coverage of the intervals.
            exog: The regressors over those periods, if the model has any.
            bias_adjust: After a Box-Cox transformation, give the mean instead of the median.
        """
        return forecast_one(self, steps, level, exog, bias_adjust)

    def update(self, new_y: Any, exog: Any = None) -> Fit:
        """A new fit with a longer history, and the same estimates and standard errors.

        The residuals, forecasts, likelihood and criteria take in the new observations.

        Args:
            new_y: The observations that follow the series; not the series again.
            exog: Their regressors, if the model has any.
        """
        self._require_estimate("An update")
        series = self._series.append(new_y, exog)
        if outside := domain_faults(series.values[None], self.boxcox):
            raise ValueError(outside[0])
        added = np.count_nonzero(~np.isnan(series.values[len(self._series.values) :]))
        found = self._estimates._replace(
            loglik=np.full(1, np.nan), nobs=self._estimates.nobs + added
        )
        return Fit(self._settings, series, found, self._used)

    def refit(
        self,
        new_y: Any = None,
        exog: Any = None,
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
        if new_y is None and exog is not None:
            raise ValueError("exog belongs to new observations. Pass new_y too, or leave it out.")
        check_options(self.spec, self.method, starts, None, max_steps)
        series = self._series if new_y is None else self._series.append(new_y, exog)
        old = self._settings
        settings = replace(
            old,
            starts=int(starts or 0) or old.starts,
            max_steps=int(max_steps or 0) or old.max_steps,
        )
        guess = self._estimates.vector[:, : layout(self.spec).terms]
        return estimated(settings, series, None if np.isnan(guess).any() else guess)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit and its series to a file, for `jarma.load`. The write is atomic."""
        state = storage.State(self._settings, self._estimates, *self._series.to_state())
        storage.write(path, "fit", state, {"used": self._used})


def estimated(
    settings: Settings, series: Series, guess: np.ndarray | None = None, *, quiet: bool = False
) -> Fit:
    """Fit a series, raising its fault or warning of a doubtful estimate."""
    found, faults = fit_block(settings, single_block(series, layout(settings.spec).startup), guess)
    if faults:
        raise ValueError(faults[0])
    fit = Fit(settings, series, found)
    if not quiet and (alarm := notes.alarm(fit)):
        warn(alarm)
    return fit
