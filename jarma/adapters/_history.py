"""The observations that a sktime forecaster has seen, laid on the steps that its horizons count."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd


def _frequency(index: pd.Index) -> pd.DateOffset | str | None:
    """The step of an index of periods or dates. sktime counts an index of integers in ones."""
    if isinstance(index, pd.PeriodIndex):
        return index.freq
    if isinstance(index, pd.DatetimeIndex):
        if (freq := index.freq or index.inferred_freq) is None:
            raise ValueError(
                "The dates of y have no frequency, so a horizon has no steps to count. Set one, "
                'as with y.asfreq("D"); absent dates then become gaps.'
            )
        return freq
    if not pd.api.types.is_integer_dtype(index):
        raise TypeError(f"The index of y must hold integers, periods or dates; got {index.dtype}.")
    if (step := np.gcd.reduce(np.diff(index))) > 1:
        raise ValueError(
            f"The index of y rises in steps of {step}, and sktime counts a horizon in steps of 1. "
            f"Divide the index by {step}, or use y.reset_index(drop=True)."
        )
    return None


@dataclass(frozen=True, eq=False)
class History:
    """A series and its regressors.

    Attributes:
        y: Every value that has been given, by time.
        X: Every row of the regressors, which may run past y; None if the model has none.
        freq: The step between two periods or dates.
        cutoff: The last time that the model may know of. sktime can move it back.
    """

    y: pd.Series
    X: pd.DataFrame | None
    freq: pd.DateOffset | str | None
    cutoff: Hashable

    @classmethod
    def of(cls, y: pd.Series, X: pd.DataFrame | None) -> Self:
        regressors = None if X is None else X.astype(float)
        return cls(y.astype(float), regressors, _frequency(y.index), y.index[-1])

    def with_regressors(self, X: pd.DataFrame | None) -> Self:
        """New rows replace old ones of the same time. A model without regressors ignores X."""
        if X is None or self.X is None:
            return self
        if absent := [name for name in self.X.columns if name not in X.columns]:
            raise ValueError(f"X lacks the columns {absent}. Pass those that fit was given.")
        columns = self.X.columns
        return replace(self, X=X[columns].astype(float).combine_first(self.X)[columns])

    def updated(self, y: pd.Series, X: pd.DataFrame | None) -> Self:
        """The history up to the end of y, whose values replace old ones of the same time."""
        if (self.positions(y.index) < 0).any():
            raise ValueError(
                f"y begins at {y.index[0]}, before the fitted series does. Call fit instead."
            )
        merged = y.astype(float).combine_first(self.y).rename(self.y.name)
        return replace(self.with_regressors(X), y=merged, cutoff=y.index[-1])

    def times(self, last: Hashable | None = None) -> pd.Index:
        """Every step from the first value to `last`, which by default is the cutoff."""
        index, last = self.y.index, self.cutoff if last is None else last
        if self.freq is None:
            return pd.RangeIndex(index[0], last + 1, name=index.name)  # type: ignore[operator]
        if isinstance(index, pd.PeriodIndex):
            return pd.period_range(index[0], last, freq=self.freq, name=index.name)
        last = pd.Timestamp(last).tz_convert(index.tz) if index.tz else last
        return pd.date_range(index[0], last, freq=self.freq, name=index.name)

    def positions(self, times: pd.Index) -> np.ndarray:
        """How many steps after the first value each time lies; -1 if it lies before it."""
        positions = self.times(times.max()).get_indexer(times)
        if (between := (positions < 0) & (times >= self.y.index[0])).any():
            raise ValueError(
                f"{times[between][0]} falls between two steps of the fitted series. Use times of "
                "the same frequency."
            )
        return positions

    def sample(self) -> tuple[np.ndarray, pd.DataFrame | None]:
        """The values and regressors up to the cutoff, without times. Absent times are gaps."""
        times = self.times()
        self.positions(self.y.index)  # raises rather than let reindexing drop a value
        values = self.y.reindex(times).to_numpy()
        if self.X is None:
            return values, None
        return values, self.X.reindex(times).reset_index(drop=True).rename(columns=str)

    def future_regressors(self, wanted: pd.Index) -> np.ndarray | None:
        """A row for each step from the cutoff to the last wanted time.

        In a regression with ARIMA errors a forecast depends on no future row but its own, so the
        rows of the steps that are not wanted may be absent.
        """
        if self.X is None:
            return None
        if (unknown := self.X.reindex(wanted).isna().any(axis=1)).any():
            raise ValueError(
                f"The forecast needs the regressors at {wanted[unknown][0]}. Pass X with a full "
                "row for each time of the horizon."
            )
        steps = self.times(wanted.max())[len(self.times()) :]
        return self.X.reindex(wanted).reindex(steps, fill_value=0.0).to_numpy()
