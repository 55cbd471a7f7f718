"""Choose the orders for one series."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from jarma._api.estimating import with_shapes_fitted
from jarma._api.fit import Fit
from jarma._api.notes import data_notes
from jarma._api.options import read_inputs
from jarma._api.state import ORDER_COLUMNS, Row, State
from jarma._checks import whole_number
from jarma._data import Batch, Series
from jarma._engine.blocks import single_block
from jarma._engine.boxcox import transform
from jarma._engine.settings import Settings
from jarma._identify.differencing import overdifferenced
from jarma._show.plot_identify import plot_criteria
from jarma._types import Axes, Frequency, Regressors, SeriesLike
from jarma._warnings import warn
from jarma.core import Spec, Status
from jarma.core._recursion.arrays import take
from jarma.terms import Term
from jarma.terms._collection import Terms

from .grid import Grid, read_grid, season_hint
from .leaderboard import Leaderboard
from .many import with_outliers
from .problems import without_regressors
from .ranking import TITLES, Ranking, Reason, measures
from .strategy import Winners, search_block, winners

EXACT = "The chosen model reproduces the series exactly, so σ² is 0 and the search stopped there."
_ORDERS = ORDER_COLUMNS[:6]


@dataclass(eq=False, repr=False)
class Selection(Ranking):
    """The result of `select`.

    Attributes:
        best: The chosen model, a `Fit`.
        criterion: What the candidates were ranked by.
        notes: What to know before relying on the choice, such as signs of overdifferencing.
    """

    _period: int

    def _title(self) -> str:
        labels = self._labels(0)
        mean = " with a mean" * (labels["mean"] == "yes")
        return f"{labels['model']}{mean}, chosen by {TITLES[self.criterion]}"

    def _labels(self, row: int) -> dict[str, str]:
        orders = [self._columns[name][row] if name in self._columns else 0 for name in _ORDERS]
        model = Spec(orders[:3], (*orders[3:], self._period))
        return {"model": str(model), "mean": "yes" if self._columns["mean"][row] else "no"}

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the criterion over p and q, as its excess over that of the chosen model.

        The seasonal orders are the chosen ones, and each cell shows the better of the models with
        and without a mean. Cells that were set aside are grey.

        Args:
            ax: The axes to draw on; by default, those of a new figure.
        """
        columns = self._columns
        kept = np.ones(len(self), bool)
        for name in {"seasonal_p", "seasonal_q"} & set(columns):
            kept &= columns[name] == columns[name][0]
        p, q, scores = (columns[name][kept] for name in ("p", "q", self.criterion))
        aside = columns["set_aside"][kept] != ""
        return plot_criteria(p, q, scores, aside, TITLES[self.criterion], self._title(), ax)


def _winner(grid: Grid, chosen: Winners, panel: Batch, terms: Terms) -> Row:
    """The state of the chosen model, under its own order."""
    spec = grid.spec(grid.cells[chosen.cell[0]], *chosen.differences[0])
    estimates = chosen.estimates.narrowed(grid.padded(), spec)
    settings = Settings(spec, boxcox=grid.boxcox, drop_useless=True)
    state = State(settings, estimates, panel, terms, {}, panel.lengths)
    return with_shapes_fitted(state).row(0, panel)


def _columns(board: Leaderboard, best: int) -> dict[str, np.ndarray]:
    grid, reasons, cell = board.grid, board.reasons()[0], np.flatnonzero(board.listed[0])
    keys = board.parameters[0], board.scores()[0], reasons > 0, np.arange(len(reasons)) != best
    cell = cell[np.lexsort([key[cell] for key in keys])]
    p, q, sp, sq, mean = grid.cells[cell].T
    d, seasonal_d = np.tile(board.problems.differences[0], (len(cell), 1)).T
    orders = (p, d, q, sp, seasonal_d, sq)[: 6 if grid.period > 1 else 3]
    estimates = take(board.found, (0, cell))._replace(nobs=board.problems.nobs[0])
    named = dict(zip(_ORDERS, orders, strict=False)) | {"mean": mean > 0}
    return named | measures(estimates, board.parameters[0, cell], reasons[cell])


def _cautions(board: Leaderboard, best: int, series: Series) -> list[str]:
    if board.found.status[0, best] == Status.DEGENERATE:
        return [EXACT]
    grid, (d, seasonal_d) = board.grid, board.problems.differences[0].tolist()
    values = transform(series.values[None], np.array([grid.boxcox], float))[0]
    sign = overdifferenced(without_regressors(values, series.exog), d, seasonal_d, grid.period)
    cautions = [sign] if sign else []
    # An AR(1) is the first model to reach for a unit root that the differences have left in.
    first = board.tried[0] & (grid.cells == (1, 0, 0, 0, grid.cells[best, 4])).all(1)
    unit_root = first & (board.reasons()[0] == Reason.UNIT_ROOT)
    if (board.found.vector[0, unit_root, 0] > 0).any():
        cautions.append(
            f"With d={d} the series has an AR root near 1, and the models that show it were set "
            f"aside. Try d={d + 1}."
        )
    return cautions


def select(
    y: SeriesLike,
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
    time_col: str | None = None,
    target_col: str | None = None,
    freq: Frequency | None = None,
) -> Selection:
    """Choose an ARIMA model by an information criterion.

    The differences are settled first, by the rules of `differences`, except that a series of 50
    points or fewer needs stronger evidence for a second one. Then every (p, q) up to the limits is
    fitted to that one sample by exact maximum likelihood. A candidate is set aside if it has a root
    at or near the unit circle, cancelling roots or fewer than ten points for each AR and MA term,
    or did not converge.

    Args:
        y: The series.
        max_p: The largest AR order.
        max_q: The largest MA order.
        d: The number of differences; by default, chosen by the KPSS test.
        period: The length of the seasonal cycle, such as 12. Seasonal orders are searched in
            stages, not in every combination with p and q.
        criterion: "aic", "aicc" or "bic".
        seasonal_d: The number of seasonal differences; by default, chosen by the strength of
            the seasonality.
        max_seasonal_p: The largest seasonal AR order.
        max_seasonal_q: The largest seasonal MA order.
        mean: Whether the differenced series has a mean. By default both are tried if d + D ≤ 1,
            and there is none otherwise.
        exog: Regressors, which every candidate includes. One that is zero or collinear after
            the differences is held at 0, with a note.
        boxcox: The λ of a Box-Cox transformation; 0 takes logs.
        fourier: As for `fit`. Every candidate includes the sines and cosines.
        terms: As for `fit`. Every candidate includes them.
        outliers: Whether to search for outliers under a first choice of model, and then to choose
            again with them.
        time_col: As for `fit`.
        target_col: As for `fit`.
        freq: As for `fit`.

    Returns:
        The table of candidates, with the chosen `Fit` as `best`.

    Warns:
        FitWarning: If the series looks differenced too often or too little, or is fitted exactly,
            or if its dates suggest a season and no period was given.

    Examples:
        >>> import jarma
        >>> from jarma.datasets import nile
        >>> selection = jarma.select(nile(), max_p=2, max_q=2, d=0)
        >>> selection.best.names
        ('ar1', 'ma1', 'mean', 'sigma2')
    """
    seasons, asked = (
        {1 if period is None else whole_number(period, "period", 1)},
        Terms.read(fourier, terms, outliers),
    )
    panel, parts = read_inputs(
        y, exog, asked, seasons, True, time_col=time_col, target_col=target_col, freq=freq
    )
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
        grid, parts = with_outliers(grid, panel, parts, None, False)
    regressed = parts.added_to(panel)
    board, faults = search_block(grid, single_block(regressed), complete=True)
    if faults:
        raise ValueError(faults[0])
    chosen = winners(board)
    state, cell = _winner(grid, chosen, panel, parts), int(chosen.cell[0])
    notes = (
        *_cautions(board, cell, regressed.series(0)),
        *season_hint(panel.seasons[0], period, parts),
    )
    for note in notes:
        warn(note)
    notes += data_notes(state)
    return Selection(
        Fit(state), criterion, notes, _columns(board, cell), panel.backend, grid.period
    )
