"""`select` and `select_many`: choose the orders of one series, or of each of many."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from jarma._api.estimating import search_outliers, with_shapes_fitted
from jarma._api.fits import Fits
from jarma._api.notes import note_lines, warn_of_batch
from jarma._api.options import read_inputs
from jarma._api.state import ORDER_COLUMNS, Row, State
from jarma._api.summary import order_columns, status_column
from jarma._checks import season_length
from jarma._data import Batch, Series
from jarma._engine.blocks import Job, map_blocks, single_block
from jarma._engine.boxcox import transform
from jarma._engine.settings import Block, Estimates, Settings
from jarma._identify.differencing import overdifferenced
from jarma._runtime.jobs import QUIET, Executor, LastExecutor, Workers
from jarma._show.plots import Axes, plot_criteria
from jarma._show.report import Report, Shown, Table, report
from jarma._types import BatchLike, Frame, Frequency, Regressors, SeriesLike
from jarma.core._recursion.arrays import put, take
from jarma.core._spec import Spec, Status
from jarma.terms._collection import Term, Terms

from .candidates import Grid, without_regressors
from .ranking import EXACT, TITLES, Ranking, Reason, chosen_state, measures
from .search import Leaderboard, search_block

_ORDERS = ORDER_COLUMNS[:6]
_COMMONEST = 10
_UNDIFFERENCED = (1, -1, 0, 0, 0, 0, 1, 0)  # added to `ORDER_COLUMNS`: p + 1, d - 1 and a mean


class Selection(Ranking):
    """The result of `select`.

    Attributes:
        best: The chosen model, a `Fit`.
        criterion: What the candidates were ranked by.
        notes: What to know before relying on the choice, such as signs of overdifferencing.
    """

    def __init__(self, chosen: Row, board: Leaderboard, cautions: list[str]) -> None:
        super().__init__(chosen, board.grid.criterion, cautions, _columns(board))
        self._period = board.grid.period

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
        columns, kept = self._columns, np.ones(len(self), bool)
        for name in {"seasonal_p", "seasonal_q"} & set(columns):
            kept &= columns[name] == columns[name][0]
        return plot_criteria(take(columns, kept), TITLES[self.criterion], self._title(), ax)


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
        mean = state.point.free[:, state.layout.mean] & state.usable
        columns = order_columns(state) | {"mean": mean}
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


def _columns(board: Leaderboard) -> dict[str, np.ndarray]:
    """The table of the candidates of the board's one series, the leader first."""
    reasons, cell = board.reasons()[0], np.flatnonzero(board.listed[0])
    beaten = np.arange(len(reasons)) != board.leaders()[0]
    keys = board.parameters[0], board.scores()[0], reasons > 0, beaten
    cell = cell[np.lexsort([key[cell] for key in keys])]
    *orders, mean = board.orders(0, cell).T
    named = dict(zip(_ORDERS[: 6 if board.grid.period > 1 else 3], orders, strict=False))
    estimates = take(board.found, (0, cell))._replace(nobs=board.problems.nobs[0])
    ends = measures(estimates, board.parameters[0, cell], reasons[cell])
    return named | {"mean": mean > 0} | ends


def _cautions(board: Leaderboard, series: Series) -> list[str]:
    """What to know before relying on the leader of the board's one series."""
    if board.found.status[0, best := board.leaders()[0]] == Status.DEGENERATE:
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


def _winners(grid: Grid, block: Block) -> tuple[np.ndarray, Estimates, dict[int, str]]:
    """The orders and the estimates that are chosen for a block, and its faults."""
    board, faults = search_block(grid, block, complete=False)
    return *board.winners(), faults


def _search_panel(grid: Grid, panel: Batch, terms: Terms, workers: Workers) -> State:
    """The state of the winners of every series."""
    # A seasonal difference keeps the period in the spec, even with no seasonal coefficient.
    settings = Settings(grid.padded(0, int(grid.period > 1)), boxcox=grid.boxcox, drop_useless=True)
    estimates = Estimates.blank(Settings(settings.spec, starts=1), len(panel))
    orders, faults = np.zeros((len(panel), len(ORDER_COLUMNS)), np.int64), dict[int, str]()
    jobs = [Job(partial(_winners, grid), np.arange(len(panel)), tasks=16)]
    blocks = map_blocks(jobs, terms.added_to(panel), workers)
    for _, rows, (chosen, found, refused) in blocks:
        orders[rows, :-1] = chosen
        put(estimates, rows, found)
        faults |= {int(rows[i]): text for i, text in refused.items()}
    faults = dict(sorted((faults | panel.faults).items()))
    orders[:, -1] = settings.spec.seasonal[3]
    last = LastExecutor(workers.executor)
    state = State(settings, estimates, panel, terms, faults, panel.lengths, orders, True, last)
    return with_shapes_fitted(state)


def _with_terms(grid: Grid, panel: Batch, terms: Terms, workers: Workers) -> tuple[Grid, Terms]:
    """The grid with its regressors, and the terms with any outliers found under a first choice."""
    exog = terms.after(panel.exog_names)
    grid = replace(grid, exog=exog, shapes=terms.shapes(exog))
    if terms.search:
        first = _search_panel(grid, panel, terms, workers)
        # A step can be all that called for a difference, which then hides it. So a lone difference
        # that was chosen gives way to an AR coefficient, whose model holds the first one.
        orders = np.array(first.orders)
        orders[(orders[:, [1, 4, 6]] == (1, 0, 0)).all(1) & (grid.d is None)] += _UNDIFFERENCED
        terms = search_outliers(replace(first, orders=orders).models, panel, terms, workers)
    return replace(grid, exog=terms.after(panel.exog_names)), terms


def _season_hint(panel: Batch, period: int | None, terms: Terms) -> list[str]:
    """A note if the dates suggest a season that the search was not told of."""
    season = np.bincount(panel.seasons[panel.seasons > 0], minlength=1).argmax()
    if not season or period is not None or terms.harmonics:
        return []
    return [
        f"The dates suggest a season of {season}, but no period was given, so no seasonal model "
        f"was tried. Pass period={season} to try them, or period=1 to go without."
    ]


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
    limits = max_p, max_q, max_seasonal_p, max_seasonal_q
    grid = Grid(limits, season_length(period), d, seasonal_d, mean, boxcox, criterion).checked()
    columns = {"time_col": time_col, "target_col": target_col, "freq": freq}
    asked = Terms.read(fourier, terms, outliers)
    panel, parts = read_inputs(y, exog, asked, {grid.period}, True, **columns)
    grid, parts = _with_terms(grid, panel, parts, QUIET)
    regressed = parts.added_to(panel)
    board, faults = search_block(grid, single_block(regressed), complete=True)
    if faults:
        raise ValueError(faults[0])
    _, estimates = board.winners()
    spec = grid.spec(grid.cells[board.leaders()[0]], *board.problems.differences[0])
    chosen = chosen_state(spec, estimates.narrowed(board.spec, spec), grid.boxcox, panel, parts)
    cautions = _cautions(board, regressed.series(0)) + _season_hint(panel, period, parts)
    return Selection(chosen, board, cautions)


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
    limits = max_p, max_q, max_seasonal_p, max_seasonal_q
    grid = Grid(limits, season_length(period), d, seasonal_d, mean, boxcox, criterion).checked()
    columns = {"id_col": id_col, "time_col": time_col, "target_col": target_col, "freq": freq}
    asked, workers = Terms.read(fourier, terms, outliers), Workers(executor, progress)
    panel, parts = read_inputs(data, exog, asked, {grid.period}, False, workers=workers, **columns)
    grid, parts = _with_terms(grid, panel, parts, workers)
    state = _search_panel(grid, panel, parts, workers)
    notes = tuple(_season_hint(panel, period, parts))
    warn_of_batch(state, also=notes)
    return Selections(state, criterion, notes)
