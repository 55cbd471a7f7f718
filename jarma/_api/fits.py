"""The fits of a batch of series."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from jarma._show.report import Report
from jarma._types import (
    Frame,
    Levels,
    Regressors,
)

from . import storage
from .batch_forecast import Forecasts, forecast_many
from .batch_state import BatchState
from .batch_summary import batch_frame, summarise_batch
from .fit import Fit
from .forecast import read_request
from .results import Results


class Fits(Results[BatchState]):
    """The result of `jarma.fit_many`. Its numbers have a leading axis of series.

    `fits[i]` is the `Fit` of one series, by position or by id. After `select_many` each series has
    its own orders, and the coefficients are padded with zeros to the largest.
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

    def __len__(self) -> int:
        return len(self._state.panel)

    def __iter__(self) -> Iterator[Fit]:
        return map(Fit, map(self._state.member, range(len(self)), self._state.panel.each_series()))

    def __getitem__(self, key: Hashable) -> Fit:
        i = self._state.panel.position(key)
        return Fit(self._state.member(i, self._state.panel.series(i)))

    def forecast(
        self,
        steps: int,
        level: Levels = 0.95,
        exog: Regressors | None = None,
        *,
        bias_adjust: bool = False,
        calibrate: bool = False,
    ) -> Forecasts:
        """Forecast every series from its own end.

        Args:
            steps: How many periods ahead.
            level: The coverage of the intervals, or a list of several.
            exog: The regressors over those periods: a long frame, a dict, a (series, step,
                regressor) array, or one table for all.
            bias_adjust: After a Box-Cox transformation, give the mean instead of the median.
            calibrate: Set the widths from the errors of forecasts from earlier origins, instead of
                from the model's normal errors alone.
        """
        return forecast_many(self._state, read_request(steps, level, bias_adjust, calibrate), exog)

    def to_frame(self, *, stderr: bool = True) -> Frame:
        """A row for each series: its id, status, estimates, likelihood and criteria.

        Args:
            stderr: Whether to add the standard errors, as columns such as `ar1_stderr`.
        """
        return batch_frame(self._state, stderr)

    def summary(self) -> Report:
        """How the fits ended, and the spread of each estimate over the series."""
        return summarise_batch(self._state)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fits and their series to a file, for `jarma.load`. The write is atomic."""
        storage.write(path, self._state)
