"""`Fit` and `Fits`: what fitted models say about their series, and what can be done with them."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jarma._data import make_frame
from jarma._identify.diagnostics import BatchDiagnostics, Diagnostics
from jarma._runtime.jobs import QUIET, Executor, Workers
from jarma._show.plots import Axes, Figure, Keys, Panels, plot_components, plot_each, plot_fitted
from jarma._show.report import Report
from jarma._types import BatchLike, Column, Frame, Frequency, Levels, Regressors, SeriesLike
from jarma.core._spec import Params, Status

from . import components, estimating, notes, residuals
from .forecasts.forecast import Forecast, Forecasts, read_request
from .forecasts.predicting import Filled, fill_gaps, predict
from .notes import notes_by_position, warn_of_batch
from .options import with_limits
from .residuals import batch_diagnostics
from .results import Results
from .roots import Roots
from .state import Row, State
from .summary import batch_frame, estimate_columns, summarise, summarise_batch
from .uncertainty import derived
from .uncertainty.bootstrap import Bootstrap, read_scheme
from .uncertainty.derived import Derived, ParamsFunction, effect
from .uncertainty.hypotheses import HypothesisTest, wald
from .uncertainty.influence import Influence
from .uncertainty.profile import ArimaProfile, Profile


class Peak(NamedTuple):
    """A local optimum other than the estimate."""

    params: Params
    loglik: float


class Fit(Results[Row]):
    """The result of `jarma.fit`, or one series of a batch."""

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
    def residual_stderr(self) -> Column:
        """The standard deviation of each residual. It is σ, but for the start and after gaps."""
        errors, variances = self._state.predictions[1:]
        stderr = np.sqrt(variances * self._state.params.sigma2)
        return self._state.series.wrap(stderr + 0 * errors)

    @property
    def fitted(self) -> Column:
        """The one-step predictions, on the scale of the data; NaN where the residuals are."""
        return self._state.series.wrap(self._state.predictions.fitted.copy())

    def summary(self, *, ma_sign: str = "plus", level: float = 0.95) -> Report:
        """The fitted equation, the estimates, the criteria and the notes, as text.

        Args:
            ma_sign: "minus" shows MA coefficients with the sign that textbooks use.
            level: The coverage of the intervals.
        """
        return summarise(self._state, ma_sign, level)

    def to_frame(self, *, level: float = 0.95) -> Frame:
        """A row for each parameter: name, estimate, stderr, z, p_value, lower and upper."""
        return make_frame(estimate_columns(self._state, level), self._state.series.backend)

    def diagnostics(self, lags: int | None = None) -> Diagnostics:
        """Test the residuals for autocorrelation, normality, changing variance and outliers.

        Args:
            lags: The last lag of the Ljung-Box test, whose degrees of freedom are that less the
                number of AR and MA coefficients estimated. By default 10, or two periods.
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

    def plot_components(self, axes: Sequence[Axes] | None = None) -> Figure:
        """Draw each column of `components()` over time, on axes of its own."""
        notes.require_estimate(self._state, "A plot of the components")
        timeline, columns = self._state.series.timeline, components.past_components(self._state)
        return plot_components(timeline, timeline.past(), columns, axes)

    def effect(self, name: str) -> Derived:
        """What one term or regressor adds at each time, with standard errors and a `plot()`.

        Args:
            name: A column of `components()`. The effect is on the scale of the model.
        """
        return effect(self._state, name)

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
        notes.require_estimate(self._state, "A forecast")
        return Forecast(predict(self._state, request, exog, origin))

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
            seed: The same seed gives the same errors, in another fit too. For a total over several
                series, draw them together with `Fits.paths`.
        """
        notes.require_estimate(self._state, "A path")
        return self.forecast(steps, exog=exog).paths(count, seed)

    def fill_gaps(self) -> Filled:
        """The series with each gap estimated from both sides, with standard errors."""
        return fill_gaps(self._state)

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
        have dates, terms keep their place on the calendar; otherwise they begin again.

        Args:
            other_y: The other series.
            exog: Its regressors, if the model has any.
            time_col: As for `fit`; by default, the column that this fit's times came from.
            target_col: Likewise.
            freq: As for `fit`.
        """
        columns = {"time_col": time_col, "target_col": target_col, "freq": freq}
        return Fit(estimating.apply(self._state, other_y, exog, **columns))

    def update(
        self, new_y: SeriesLike | float, exog: Regressors | None = None, *, revise: bool = False
    ) -> Fit:
        """A new fit with a longer history, and the same estimates and standard errors.

        The residuals, forecasts, likelihood and criteria take in the new observations.

        Args:
            new_y: The observations that follow the series, or dated ones that fill its gaps.
            exog: Their regressors, if the model has any.
            revise: Whether dated observations may replace values that the series has.
        """
        notes.require_estimate(self._state, "An update")
        return Fit(estimating.update(self._state, new_y, exog, revise))

    def refit(
        self,
        new_y: SeriesLike | float | None = None,
        exog: Regressors | None = None,
        *,
        revise: bool = False,
        starts: int | None = None,
        max_steps: int | None = None,
    ) -> Fit:
        """Estimate again with the same options, starting from the old estimate.

        Args:
            new_y: Observations that follow the series, as for `update`.
            exog: Their regressors, if the model has any.
            revise: As for `update`.
            starts: 1 for the old estimate alone. By default, this fit's starts run beside it.
            max_steps: A new limit on the steps of each start.
        """
        settings = with_limits(self._state.settings, starts, max_steps)
        state = estimating.refit(self._state, new_y, exog, revise, settings, QUIET)
        notes.warn_of_fit(state)
        return Fit(state)

    def delta(self, fn: ParamsFunction) -> Derived:
        """Any function of the parameters, with its standard error by the delta method.

        Args:
            fn: A function from `Params` to a number or an array, written with `jax.numpy`.

        Examples:
            >>> import jarma
            >>> import jax.numpy as jnp
            >>> from jarma.datasets import nile
            >>> sigma = jarma.fit(nile(), (1, 0, 1)).delta(lambda p: jnp.sqrt(p.sigma2))
            >>> round(sigma.value), round(sigma.stderr)
            (141, 10)
        """
        return derived.delta(self._state, fn)

    def wald(self, fn: ParamsFunction) -> HypothesisTest:
        """The Wald test that every element of a function of the parameters is 0.

        It uses this fit's `cov_type`. An element that repeats others, or that fixed coefficients
        make 0, adds no degree of freedom.

        Args:
            fn: As for `delta`, such as `lambda p: p.ar[1:]`.
        """
        return wald(self._state, fn)

    def quasi_period(self, pair: int = 0) -> Derived:
        """The length of the cycle that a pair of complex AR roots implies, in observations.

        Args:
            pair: Which pair, counted from the one nearest the unit circle.
        """
        return derived.quasi_period(self._state, pair)

    def impulse_response(self, steps: int = 20) -> Derived:
        """The effect of a unit error on the series, undifferenced, at lags 0 to `steps`."""
        return derived.impulse_response(self._state, steps)

    def spectral_density(self, frequencies: ArrayLike | None = None) -> Derived:
        """σ²|θΘ|²/|φΦ|², the spectral density of the differenced series.

        Its integral from -½ to ½ is the variance. The bands are set on the log scale.

        Args:
            frequencies: In cycles an observation; by default, 257 from 0 to ½.
        """
        density, curve = derived.spectrum_curve(self._state, frequencies)
        return derived.analytic_delta(self._state, density, curve)

    def acf(self, lags: int = 20) -> Derived:
        """The model's autocorrelations for the differenced series, at lags 0 to `lags`."""
        return derived.acf(self._state, lags)

    def profile(self, name: str) -> Profile:
        """The likelihood of one parameter, maximised over all the others.

        Its interval holds at the boundary too, where standard errors do not.

        Args:
            name: One of `names`.
        """
        return ArimaProfile(self._state.source or self._state, name)

    def influence(self) -> Influence:
        """The derivative of each estimate with respect to each observation, at a fixed λ."""
        return Influence(self._state.source or self._state)

    def bootstrap(
        self,
        replicates: int = 1000,
        kind: str = "parametric",
        conditional: bool = False,
        seed: int = 0,
        *,
        block_length: int | None = None,
        starts: int | None = 1,
        executor: Executor | None = None,
        progress: bool | None = None,
    ) -> Bootstrap:
        """Simulate series from the fit, and refit each by the same method.

        Gaps stay where they are, and a Box-Cox λ stays at its value.

        Args:
            replicates: How many series.
            kind: "parametric" for normal errors, "residual" for centred residuals resampled,
                "wild" for residuals times random weights, or "block" for blocks of the
                differenced series.
            conditional: Keep the first p + sP differences, instead of a stationary start.
            seed: It gives the same replicates on any number of threads, devices or workers.
            block_length: For "block"; by default about 2∛n, and more than the longest lag.
            starts: For each refit. The first is this fit's estimate; None adds the usual ones.
            executor: A Dask client or a `concurrent.futures` executor to run on. While it stays
                open, studentized intervals and the bootstrap's forecasts run on it too.
            progress: Whether to show a bar; by default, on long work in a terminal or notebook.
        """
        scheme = read_scheme(self._state, replicates, kind, conditional, seed, block_length)
        return Bootstrap(self._state, scheme, starts, Workers(executor, progress))


class Fits(Results[State]):
    """The result of `jarma.fit_many`. Its numbers have a leading axis of series.

    `fits[i]` is the `Fit` of one series, by position or by id. Where each series has its own
    orders, as after `select_many`, the coefficients are padded with zeros to the largest.
    """

    @cached_property
    def status(self) -> np.ndarray:
        """The `Status` of each series, as integers."""
        return self._state.estimates.status.copy()

    @property
    def ids(self) -> Sequence[Any]:
        """The id of each series; its position, if it came without one."""
        return self._state.panel.ids

    @property
    def errors(self) -> dict[Any, str]:
        """What is wrong with each series whose status is `INVALID_INPUT`, by id."""
        return {self.ids[i]: text for i, text in self._state.faults.items()}

    @property
    def notes(self) -> dict[Any, tuple[str, ...]]:
        """What reading and fitting had to say, by id, for the series that have any notes.

        `fits[i].notes` adds those on the roots and the standard errors of one series.
        """
        noted = notes_by_position(self._state).items()
        return {self.ids[i]: tuple(map(str, notes)) for i, notes in noted}

    @cached_property
    def fitted(self) -> Column:
        """The one-step predictions of `Fit.fitted`, in the form that the data came in.

        That is a (series, time) array, a list, a dict, or a long frame with a column `fitted`.
        """
        return self._state.panel.wrap(self._state.predictions.fitted, "fitted")

    @cached_property
    def residuals(self) -> Column:
        """The errors of `Fit.residuals`, in the same form. In a frame the column is `residual`."""
        return self._state.panel.wrap(self._state.predictions.errors, "residual")

    def __len__(self) -> int:
        return len(self._state.panel)

    def __iter__(self) -> Iterator[Fit]:
        return map(Fit, map(self._state.row, range(len(self)), self._state.panel.rows()))

    def __getitem__(self, key: Hashable) -> Fit:
        return Fit(self._state.row(self._state.panel.position(key)))

    def forecast(
        self,
        steps: int,
        level: Levels = 0.95,
        exog: Regressors | None = None,
        *,
        bias_adjust: bool = False,
        calibrate: bool = False,
        origin: Hashable | None = None,
    ) -> Forecasts:
        """Forecast every series from its own end.

        Args:
            steps: How many periods ahead.
            level: The coverage of the intervals, or a list of several.
            exog: The regressors over those periods: a long frame, a dict, a (series, step,
                regressor) array, or one table for all.
            bias_adjust: After a Box-Cox transformation, give the mean instead of the median.
            calibrate: Set the widths from the errors that the models make when they are refitted
                at earlier origins, pooled over the series. The point forecasts stay as they are.
            origin: Forecast from this date or position instead, as for `Fit.forecast`.
        """
        request = read_request(steps, level, bias_adjust, calibrate)
        return Forecasts(predict(self._state, request, exog, origin))

    def paths(
        self, steps: int, count: int = 1000, seed: int = 0, *, exog: Regressors | None = None
    ) -> np.ndarray:
        """Draw futures of every series, as an array (count, series, steps).

        The errors of one date are drawn together, with the correlations of the residuals. So sums
        over series get honest intervals. The arguments are those of `Fit.paths`.
        """
        return self.forecast(steps, exog=exog).paths(count, seed)

    def update(
        self, new_data: BatchLike, exog: Regressors | None = None, *, revise: bool = False
    ) -> Fits:
        """New fits with longer histories, and the same estimates and standard errors.

        A series with no new rows is left as it is. One with a new id joins the batch without an
        estimate, and is listed in `errors` until a refit.

        Args:
            new_data: The new rows only, in any form that `fit_many` takes.
            exog: Their regressors, if the model has any and they are not columns of `new_data`.
            revise: Whether rows may replace values that a series has. A series that had no
                estimate, as for a zero under logs, is then fitted if it can be.
        """
        state = estimating.update(self._state, new_data, exog, revise)
        warn_of_batch(state, self._state, updated=True)
        return Fits(state)

    def refit(
        self,
        new_data: BatchLike | None = None,
        exog: Regressors | None = None,
        *,
        revise: bool = False,
        starts: int | None = None,
        max_steps: int | None = None,
        executor: Executor | None = None,
        progress: bool | None = None,
    ) -> Fits:
        """Estimate every series again under its own model, starting from its old estimate.

        A new id is fitted too. Where the orders differ, it takes the commonest, with a warning.

        Args:
            new_data: New rows, as for `update`.
            exog: Their regressors.
            revise: Whether they may replace values that a series has.
            starts: 1 for the old estimates alone. By default, this batch's starts run beside them.
            max_steps: A new limit on the steps of each start.
            executor: A Dask client or a `concurrent.futures` executor to run on.
            progress: Whether to show a bar; by default, on long work in a terminal or notebook.
        """
        settings = with_limits(self._state.settings, starts, max_steps)
        workers = Workers(self._state.executor.get() if executor is None else executor, progress)
        state = estimating.refit(self._state, new_data, exog, revise, settings, workers)
        warn_of_batch(state, self._state)
        return Fits(state)

    def subset(self, ids: Keys) -> Fits:
        """Some of the fits, as a batch in that order. Series without ids get their positions.

        Args:
            ids: A list of ids or positions, or a mask such as `converged`.
        """
        return Fits(estimating.subset(self._state, ids))

    def diagnostics(self, lags: int | None = None) -> BatchDiagnostics:
        """The tests of `Fit.diagnostics` on every series.

        Args:
            lags: The last lag of the Ljung-Box test; by default, chosen for each series.
        """
        return batch_diagnostics(self._state, lags)

    def plot(self, ids: Keys | None = None, axes: Panels | None = None) -> Figure:
        """Draw each chosen series with its one-step predictions.

        Args:
            ids: One id or position, or a list of them; by default, the first six series.
            axes: One axes for each; by default, those of a new figure.
        """

        def draw(i: int, ax: Axes) -> None:
            state = self._state.row(i)
            plot_fitted(state.series, state.predictions.fitted, ax)

        return plot_each(self._state.panel, ids, axes, draw)

    def to_frame(self, *, stderr: bool = True) -> Frame:
        """A row for each series: its id, status, estimates, likelihood and criteria.

        Args:
            stderr: Whether to add the standard errors, as columns such as `ar1_stderr`.
        """
        return batch_frame(self._state, stderr)

    def summary(self) -> Report:
        """How the fits ended, and the spread of each estimate over the series."""
        return summarise_batch(self._state)


def concat(batches: Iterable[Fits]) -> Fits:
    """Join batches into one, with each series' own estimates.

    Their ids must differ, and their orders may. They must agree in the method, the transformation,
    the regressors and the terms. Series on a Dask cluster are gathered into memory.

    Args:
        batches: Results of `fit_many`, or the `best` of `select_many`.
    """
    listed = [] if isinstance(batches, Fits) or not np.iterable(batches) else list(batches)
    if not listed or not all(isinstance(each, Fits) for each in listed):
        raise TypeError("concat takes a list of results of fit_many, such as [fits, others].")
    return Fits(estimating.concat([each._state for each in listed]))
