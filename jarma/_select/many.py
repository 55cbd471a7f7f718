"""Choose the orders for each of many series."""

from __future__ import annotations

from collections import Counter
from functools import partial
from typing import Any

import numpy as np

from jarma._api.fits import Fits
from jarma._api.fitting import warn_of_failures
from jarma._data import Panel, read_batch
from jarma._engine.blocks import check_length, map_blocks
from jarma._engine.settings import Estimates, Settings
from jarma._parallel.jobs import check_executor
from jarma._show.report import Report, Table, report

from .grid import Grid
from .options import read_grid
from .ranking import TITLES
from .strategy import choose_block

_COMMONEST = 10


class Selections:
    """The result of `select_many`.

    Attributes:
        best: The chosen models, as `fit_many` gives them. `best[i]` has its own orders.
        criterion: What the candidates were ranked by.
    """

    def __init__(self, best: Fits, criterion: str, orders: np.ndarray) -> None:
        self.best, self.criterion, self._orders = best, criterion, orders

    def __len__(self) -> int:
        return len(self.best)

    def to_frame(self) -> Any:
        """A row for each series: its id, the chosen orders, the likelihood and the criteria."""
        best = self.best
        columns = best._order_columns() | {"mean": self._orders[:, -1] > 0}
        columns |= {name: getattr(best, name) for name in ("loglik", *TITLES)}
        return best._panel.frame(columns | best._status_column())

    def summary(self) -> Report:
        """The models that were chosen most often."""
        usable = ~np.isnan(self.best.loglik)
        counts = Counter(map(tuple, self._orders[usable].tolist()))
        rows = [
            [str(self.best._settings_for(orders).spec), "yes" if orders[-1] else "no", f"{count:,}"]
            for orders, count in counts.most_common(_COMMONEST)
        ]
        return report(
            f"Models for {len(self):,} series, chosen by {TITLES[self.criterion]}",
            Table(["model", "mean", "series"], rows, left=2),
            f"{len(counts) - _COMMONEST} rarer ones are in to_frame()." * (len(counts) > len(rows)),
            f"{(~usable).sum():,} could not be searched; see best.errors." * (not usable.all()),
        )

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def _search(grid: Grid, panel: Panel, executor: Any, progress: bool | None) -> Selections:
    check_length(int(panel.lengths.max(initial=0)))
    # A seasonal difference keeps the period in the spec, even with no seasonal coefficient.
    settings = Settings(grid.padded(0, int(grid.period > 1)), boxcox=grid.boxcox)
    found = Estimates.blank(Settings(settings.spec, starts=1), len(panel))
    orders, faults = np.zeros((len(panel), 7), np.int64), dict[int, str]()
    for rows, (chosen, own) in map_blocks(
        partial(choose_block, grid), panel, 0, tasks=16, executor=executor, progress=progress
    ):
        found.put(rows, chosen.estimates)
        orders[rows[:, None], [0, 2, 3, 5, 6]] = grid.cells[chosen.cell]
        orders[rows[:, None], [1, 4]] = chosen.differences
        faults |= {int(rows[i]): text for i, text in own.items()}
    faults = dict(sorted((faults | panel.problems).items()))
    best = Fits(settings, panel, found, faults, orders, executor=executor)
    return Selections(best, grid.criterion, orders)


def select_many(
    data: Any,
    max_p: int = 5,
    max_q: int = 5,
    *,
    d: int | None = None,
    period: int | None = None,
    criterion: str = "aicc",
    seasonal_d: int | None = None,
    max_seasonal_p: int = 1,
    max_seasonal_q: int = 1,
    mean: bool | None = None,
    exog: Any = None,
    boxcox: float | None = None,
    id_col: str = "unique_id",
    time_col: str | None = "ds",
    target_col: str = "y",
    executor: Any = None,
    progress: bool | None = None,
) -> Selections:
    """Choose a model for each of many series.

    It takes the options of `select`, and the data, `exog`, columns, `executor` and `progress` of
    `fit_many`. A bad series gets a status and costs the others nothing.

    Returns:
        The chosen orders, with the fits as `best`.
    """
    check_executor(executor)
    panel = read_batch(
        data, exog, executor, id_col=id_col, time_col=time_col, target_col=target_col
    )
    grid = read_grid(
        (max_p, max_q, max_seasonal_p, max_seasonal_q),
        period=period,
        d=d,
        seasonal_d=seasonal_d,
        mean=mean,
        exog=panel.exog_names,
        boxcox=boxcox,
        criterion=criterion,
    )
    selections = _search(grid, panel, executor, progress)
    warn_of_failures(selections.best)
    return selections
