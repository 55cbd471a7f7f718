"""Read the data of `forecast` and `backtest`, which take one series or many."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from jarma._api.windows import panel_of
from jarma._checks import whole_number
from jarma._data import (
    TARGET_COL,
    TIME_COL,
    Batch,
    Note,
    Series,
    is_many,
    lines_by_kind,
    read_batch,
    read_series,
)
from jarma._data.tables import Table, is_table
from jarma._runtime.jobs import check_executor
from jarma._types import BatchLike, Executor, Frequency, Regressors
from jarma._warnings import warn


class Data(NamedTuple):
    """The series as a batch. `lone` is the series itself, if the caller gave just one."""

    panel: Batch
    lone: Series | None

    def periods(self, period: int | None) -> np.ndarray:
        """The seasonal period of each series: as given, or else from its dates. 1 means none."""
        if period is None:
            return np.maximum(self.panel.seasons, 1)
        return np.full(len(self.panel), whole_number(period, "period", 1))

    def warn_of(self, notes: Mapping[int, Sequence[Note]]) -> None:
        """Warn once of the readings that changed the data."""
        alarms = {i: [note for note in each if note.warns] for i, each in notes.items()}
        lines = lines_by_kind(self.panel.ids, alarms) if self.lone is None else alarms.get(0)
        if lines:
            warn(" ".join(lines))


def read_data(
    data: BatchLike,
    exog: Regressors | None,
    period: int | str | None,
    executor: Executor | None,
    id_col: str | Sequence[str],
    time_col: str | None,
    target_col: str,
    freq: Frequency | None,
) -> Data:
    """`period` is the model's season, or "auto" if that is to be taken from the dates."""
    check_executor(executor)
    if is_many(data, id_col):
        lone, read = None, partial(read_batch, data, exog, executor, freq=freq, period=period)
        panel = read(id_col=id_col, time_col=time_col, target_col=target_col)
    else:
        # The default names are only a preference: without such columns, others are recognised.
        present = Table(data).names if is_table(data) else ()
        times = None if time_col == TIME_COL and TIME_COL not in present else time_col
        target = None if target_col == TARGET_COL and TARGET_COL not in present else target_col
        lone = read_series(data, exog, time_col=times, target_col=target, freq=freq, period=period)
        panel = replace(panel_of(lone), time_name=times or TIME_COL, target_name=target_col)
    return Data(panel, lone)
