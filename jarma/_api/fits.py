"""The fits of a batch of series."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from jarma._identify.diagnostics import BatchDiagnostics
from jarma._runtime.jobs import Workers
from jarma._show.canvas import plot_each
from jarma._show.plot_fit import plot_fitted
from jarma._show.report import Report
from jarma._types import (
    Axes,
    BatchLike,
    Column,
    Executor,
    Figure,
    Frame,
    Ids,
    Levels,
    Panels,
    Regressors,
)

from . import joining, updating
from .fit import Fit
from .forecasts.forecast import Forecasts, read_request
from .forecasts.predicting import predict
from .notes import notes_by_position, warn_of_batch
from .options import with_limits
from .residuals import batch_diagnostics
from .results import Results
from .state import State
from .summary import batch_frame, summarise_batch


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
        state = updating.update(self._state, new_data, exog, revise)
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
        state = updating.refit(self._state, new_data, exog, revise, settings, workers)
        warn_of_batch(state, self._state)
        return Fits(state)

    def subset(self, ids: Ids) -> Fits:
        """Some of the fits, as a batch in that order. Series without ids get their positions.

        Args:
            ids: A list of ids or positions, or a mask such as `converged`.
        """
        return Fits(joining.subset(self._state, ids))

    def diagnostics(self, lags: int | None = None) -> BatchDiagnostics:
        """The tests of `Fit.diagnostics` on every series.

        Args:
            lags: The last lag of the Ljung-Box test; by default, chosen for each series.
        """
        return batch_diagnostics(self._state, lags)

    def plot(self, ids: Ids | None = None, axes: Panels | None = None) -> Figure:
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
    return Fits(joining.concat([each._state for each in listed]))
