"""Choose the orders for each of many series."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from jarma._api.estimating import search_outliers, with_shapes_fitted
from jarma._api.fits import Fits
from jarma._api.notes import note_lines, warn_of_batch
from jarma._api.options import read_inputs
from jarma._api.state import ORDER_COLUMNS, State
from jarma._api.summary import order_columns, status_column
from jarma._checks import whole_number
from jarma._data import Batch
from jarma._engine.blocks import Job, map_blocks
from jarma._engine.settings import Estimates, Settings
from jarma._runtime.jobs import LastExecutor
from jarma._show.report import Report, Shown, Table, report
from jarma._types import BatchLike, Executor, Frame, Frequency, Regressors
from jarma.terms import Term
from jarma.terms._collection import Terms

from .grid import Grid, read_grid, season_hint
from .ranking import TITLES
from .strategy import choose_block

_COMMONEST = 10


class Selections(Shown):
    """The result of `select_many`.

    Attributes:
        best: The chosen models, as `fit_many` gives them. `best[i]` has its own orders.
        criterion: What the candidates were ranked by.
        notes: What to know about the search. Notes on single series are in `best.notes`.
    """

    def __init__(self, state: State, criterion: str, notes: tuple[str, ...]) -> None:
        self.notes = notes
        self.best, self.criterion, self._state = Fits(state), criterion, state

    def __len__(self) -> int:
        return len(self.best)

    def to_frame(self) -> Frame:
        """A row for each series: its id, the chosen orders, the likelihood and the criteria."""
        state = self._state
        columns = order_columns(state) | {
            "mean": state.point.free[:, state.layout.mean] & state.usable
        }
        columns |= {name: getattr(self.best, name) for name in ("loglik", *TITLES)}
        return state.panel.frame(columns | status_column(state))

    def summary(self) -> Report:
        """The models that were chosen most often."""
        usable, models = self._state.usable, self._state.models
        rows = [
            [str(settings.spec), "yes" if settings.spec.mean else "no", f"{len(members):,}"]
            for settings, members, _ in sorted(models, key=lambda g: -len(g.rows))[:_COMMONEST]
        ]
        return report(
            f"Models for {len(self):,} series, chosen by {TITLES[self.criterion]}",
            Table(["model", "mean", "series"], rows, left=2),
            f"{len(models) - _COMMONEST} rarer ones are in to_frame()." * (len(models) > len(rows)),
            f"{(~usable).sum():,} could not be searched; see best.errors." * (not usable.all()),
            *self.notes,
            *note_lines(self._state),
        )


def search_panel(
    grid: Grid, panel: Batch, terms: Terms, executor: Executor | None, progress: bool | None
) -> State:
    """The state of the winners of every series."""
    # A seasonal difference keeps the period in the spec, even with no seasonal coefficient.
    settings = Settings(grid.padded(0, int(grid.period > 1)), boxcox=grid.boxcox, drop_useless=True)
    estimates = Estimates.blank(Settings(settings.spec, starts=1), len(panel))
    orders, faults = np.zeros((len(panel), len(ORDER_COLUMNS)), np.int64), dict[int, str]()
    jobs = [Job(partial(choose_block, grid), np.arange(len(panel)), tasks=16)]
    for _, rows, (chosen, refused) in map_blocks(
        jobs, terms.added_to(panel), (), 0, executor, progress
    ):
        estimates.put(rows, chosen.estimates)
        orders[rows[:, None], [0, 2, 3, 5, 6]] = grid.cells[chosen.cell]
        orders[rows[:, None], [1, 4]] = chosen.differences
        faults |= {int(rows[i]): text for i, text in refused.items()}
    faults = dict(sorted((faults | panel.faults).items()))
    orders[:, -1] = settings.spec.seasonal[3]
    last = LastExecutor(executor)
    state = State(settings, estimates, panel, terms, faults, panel.lengths, orders, True, last)
    return with_shapes_fitted(state)


def with_outliers(
    grid: Grid, panel: Batch, terms: Terms, executor: Executor | None, progress: bool | None
) -> tuple[Grid, Terms]:
    """The grid and the terms with the outliers that each series has under a first choice."""
    first = search_panel(grid, panel, terms, executor, progress)
    terms = search_outliers(first.models, panel, terms, executor, progress)
    return replace(grid, exog=terms.after(panel.exog_names)), terms


def select_many(
    data: BatchLike,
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
    exog: Regressors | None = None,
    boxcox: float | None = None,
    fourier: Mapping[float, int] | None = None,
    terms: Sequence[Term] | None = None,
    outliers: bool = False,
    id_col: str | Sequence[str] = "unique_id",
    time_col: str | None = "ds",
    target_col: str = "y",
    executor: Executor | None = None,
    progress: bool | None = None,
    freq: Frequency | None = None,
) -> Selections:
    """Choose a model for each of many series.

    It takes the options of `select`, and the data, `exog`, columns, `executor` and `progress` of
    `fit_many`. A bad series gets a status and costs the others nothing.

    Returns:
        The chosen orders, with the fits as `best`.
    """
    seasons, asked = (
        {1 if period is None else whole_number(period, "period", 1)},
        Terms.read(fourier, terms, outliers),
    )
    columns = {"id_col": id_col, "time_col": time_col, "target_col": target_col, "freq": freq}
    panel, parts = read_inputs(data, exog, asked, seasons, False, executor, **columns)
    grid = read_grid(
        (max_p, max_q, max_seasonal_p, max_seasonal_q),
        period=period,
        d=d,
        seasonal_d=seasonal_d,
        mean=mean,
        exog=parts.after(panel.exog_names),
        boxcox=boxcox,
        criterion=criterion,
    )
    grid = replace(grid, shapes=parts.shapes(grid.exog))
    if parts.search:
        grid, parts = with_outliers(grid, panel, parts, executor, progress)
    state = search_panel(grid, panel, parts, executor, progress)
    commonest = int(np.bincount(panel.seasons[panel.seasons > 0], minlength=1).argmax())
    notes = tuple(season_hint(commonest, period, parts))
    warn_of_batch(state, also=notes)
    return Selections(state, criterion, notes)
