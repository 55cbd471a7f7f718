"""The search over orders: a trial for every candidate, and more effort for the close ones."""

from collections.abc import Iterator

import numpy as np

from jarma._engine.boxcox import constant_of, domain_faults, transformed
from jarma._engine.estimation import linearised
from jarma._engine.prepare import Prepared
from jarma._engine.queue import descend
from jarma._engine.settings import Block, Estimates, Settings
from jarma.core._fitting.starts import informed_start, spread_starts
from jarma.core._methods import METHODS, criterion
from jarma.core._recursion.arrays import put, take
from jarma.core._recursion.problem import styles_of
from jarma.core._spec import Status, Stop, layout

from .candidates import Grid, Problems, masked, pose, read_descents
from .ranking import Reason, root_reasons, size_reasons

# Log-likelihoods closer than this belong to the same peak.
_SAME = 1e-6
# Evaluations of the likelihood: for a first trial, for a round of refinement, and in all.
_TRIAL, _ROUND, _MOST = 7, 25, 400
# A candidate whose criterion is within this of the leader's is a contender.
_MARGIN = 4.0
_SPREAD_MIXED, _SPREAD_PURE = 12, 4
_MAX_ROUNDS = 60


class Leaderboard:
    """The best point so far for each candidate of a block, in arrays over (series, candidate).

    Attributes:
        found: The estimates, in the layout of the padded model; `loglik` starts at -inf.
        x: Their coordinates, 0 in the masked slots, so that they can start any larger model.
        listed: Whether the model is a candidate for the series.
        possible: Whether the series also has the points to fit it.
        sized: The `Reason` that the length of the series gives.
        rooted: The `Reason` that the roots give.
        parameters: K, which leaves out the regressors that are held at 0.
        tried: Whether it has had a descent.
        unfinished: Whether its point is not known to be an optimum.
    """

    def __init__(self, grid: Grid, problems: Problems) -> None:
        self.grid, self.problems, self.spec = grid, problems, grid.padded()
        cells, nobs = grid.cells, problems.nobs[:, None]
        shape = len(nobs), len(cells)
        blank = Estimates.blank(Settings(self.spec, starts=1), shape[0] * shape[1])
        self.found = Estimates(*(leaf.reshape(*shape, *leaf.shape[1:]) for leaf in blank))
        self.found.loglik[:] = -np.inf
        self.x = np.zeros((*shape, layout(self.spec).n_arma))
        self.n_arma = cells[:, :4].sum(1)
        self.parameters = grid.masks.sum(1) - problems.dropped[:, cells[:, 4]]
        lags = cells[:, :2] + grid.period * cells[:, 2:4]
        self.listed = problems.group[:, cells[:, 4]] >= 0
        self.possible = self.listed & (nobs >= self.parameters) & (nobs > lags[:, 0])
        self.sized = size_reasons(self.n_arma, self.parameters, lags.max(1), nobs)
        self.rooted = np.zeros(shape, np.int64)
        self.tried, self.unfinished = np.zeros((2, *shape), bool)

    def _tasks(self, series: np.ndarray, cell: np.ndarray) -> Iterator[tuple[np.ndarray, Prepared]]:
        """The positions of the tasks that each program serves, with their problems."""
        at = series, self.grid.cells[cell, 4]
        for i, group in enumerate(self.problems.groups):
            if len(own := np.flatnonzero(self.problems.group[at] == i)):
                free = self.grid.masks[cell[own], :-1]
                yield own, masked(group, self.problems.row[at][own], free)

    @np.errstate(all="ignore")
    def informed_starts(self, series: np.ndarray, cell: np.ndarray) -> np.ndarray:
        x = np.zeros((len(series), layout(self.spec).n_arma))
        for own, group in self._tasks(series, cell):
            x[own] = informed_start(group.posed)
        return x

    def improve(
        self, series: np.ndarray, cell: np.ndarray, x: np.ndarray, budget: np.ndarray | int
    ) -> None:
        """Descend from each row of `x`, and keep whatever beats the board."""
        budget = np.broadcast_to(budget, len(x))
        x = x * self.grid.masks[cell, : x.shape[1]]
        resumed = self.tried[series, cell] & (x == self.x[series, cell]).all(1)
        np.add.at(self.found.starts, (series, cell), ~resumed)
        self.unfinished[series[resumed], cell[resumed]] = False
        # With the longest descents first, the lanes of a queue finish together.
        order = np.argsort(-budget, kind="stable")
        for own, group in self._tasks(series[order], cell[order]):
            own = order[own]
            descents = descend(group, None, np.arange(len(own)), x[own], budget[own])
            new, at = read_descents(group, descents), (series[own], cell[own])
            new.steps[:] += resumed[own] * self.found.steps[at]
            new.starts[:] = self.found.starts[at]
            self._keep(at, new, descents.x, resumed[own])
        self.tried[series, cell] = True

    def _keep(
        self, at: tuple[np.ndarray, ...], new: Estimates, x: np.ndarray, resumed: np.ndarray
    ) -> None:
        cells = np.ravel_multi_index(at, self.tried.shape)
        merit = new.loglik + np.where(resumed, _SAME, -_SAME)
        order = np.lexsort((-merit - _SAME * (new.stop != Stop.BUDGET), cells))
        best = order[np.diff(cells[order], prepend=-1) != 0]
        best = best[merit[best] > self.found.loglik[at][best]]
        at, new = take(at, best), take(new, best)
        put(self.found, at, new)
        self.x[at] = x[best] * self.grid.masks[at[1], : x.shape[1]]
        self.unfinished[at] = new.status == Status.MAX_STEPS
        self.rooted[at] = root_reasons(self.spec, new.vector, new.nobs)

    def best_nested(self) -> np.ndarray:
        """For each candidate, the likeliest one nested in it, itself included."""
        count = len(self.x)
        loglik = self.found.loglik.reshape(count, *self.grid.shape).copy()
        source = np.tile(np.arange(len(self.n_arma)), (count, 1)).reshape(loglik.shape)
        for axis in range(1, loglik.ndim):
            values, cells = np.moveaxis(loglik, axis, 0), np.moveaxis(source, axis, 0)
            for j in range(1, len(values)):
                lower = values[j] < values[j - 1]
                np.copyto(values[j], values[j - 1], where=lower)
                np.copyto(cells[j], cells[j - 1], where=lower)
        return source.reshape(count, -1)

    def inherit(self) -> None:
        """Move each candidate that a nested one beats to that one's point, which it contains."""
        source = self.best_nested()
        series, cell = np.nonzero(self.tried & (source != np.arange(source.shape[1])))
        at, origin = (series, cell), (series, source[series, cell])
        moved = ~(self.found.loglik[origin] <= self.found.loglik[at] + _SAME)
        self.found.loglik[at] = self.found.loglik[origin]
        at, origin = take((at, origin), moved)
        new = take(self.found, origin)._replace(starts=self.found.starts[at])
        inexact = new.status != Status.DEGENERATE
        new.status[inexact], new.stop[inexact], new.steps[:] = Status.MAX_STEPS, Stop.BUDGET, 0
        put(self.found, at, new)
        self.x[at], self.rooted[at] = self.x[origin], self.rooted[origin]
        self.unfinished[at] = inexact

    def scores(self) -> np.ndarray:
        nobs = self.problems.nobs[:, None]
        return criterion(self.grid.criterion, self.found.loglik, self.parameters, nobs)

    def reasons(self) -> np.ndarray:
        """Why each candidate is set aside. One whose descent can go on is not, so far."""
        status = self.found.status
        stuck = (status != Status.CONVERGED) & ~self.unfinished
        reasons = np.where(stuck, Reason.NOT_CONVERGED, Reason.NONE)
        # Each reason overrules those above it.
        reasons[status == Status.BOUNDARY] = Reason.UNIT_ROOT
        reasons = np.where(self.rooted > 0, self.rooted, reasons)
        reasons[status == Status.DEGENERATE] = Reason.NONE
        return np.where(self.sized > 0, self.sized, reasons)

    def leaders(self) -> np.ndarray:
        """The best candidate of each series that is not set aside; among equals, the smallest."""
        scores = np.where(self.reasons() == Reason.NONE, self.scores(), np.inf)
        tied = (scores == scores.min(1, keepdims=True)) & self.tried
        return np.where(tied, self.parameters, np.inf).argmin(1)

    def orders(self, series: np.ndarray | int, cell: np.ndarray) -> np.ndarray:
        """A row (p, d, q, P, D, Q, mean) for each of these candidates."""
        return np.insert(self.grid.cells[cell], [1, 3], self.problems.differences[series], axis=1)

    def winners(self) -> tuple[np.ndarray, Estimates]:
        """The `orders` of each series' leader, and its estimates in the padded model's layout."""
        everyone, cell = np.arange(len(self.x)), self.leaders()
        found, unusable = take(self.found, (everyone, cell)), ~self.tried.any(1)
        put(found, unusable, Estimates.blank(Settings(self.spec, starts=1), int(unusable.sum())))
        if self.grid.boxcox is not None:
            found.boxcox[~unusable], found.boxcox_stderr[~unusable] = self.grid.boxcox, 0
        return self.orders(everyone, cell), found


class _Search:
    """Decides which candidates of a board get descents, from where and for how long."""

    def __init__(self, board: Leaderboard) -> None:
        self.board, self.cells = board, board.grid.cells
        self.informed, self.spread = np.zeros((2, *board.tried.shape), bool)

    def sweep(self, wanted: np.ndarray) -> None:
        """Try new candidates in waves of growing size, each from the best one nested in it."""
        board = self.board
        wanted = wanted & board.possible & ~board.tried
        for n_arma in np.unique(board.n_arma[wanted.any(0)]):
            exact = ((board.found.status == Status.DEGENERATE) & (board.sized == 0)).any(1)
            series, cell = np.nonzero(wanted & (board.n_arma == n_arma) & ~exact[:, None])
            board.improve(series, cell, board.x[series, board.best_nested()[series, cell]], _TRIAL)
        board.inherit()

    def _spread_starts(self, cell: int) -> np.ndarray:
        grid, (p, q, sp, sq, _) = self.board.grid, self.cells[cell]
        count = _SPREAD_MIXED if (p and q) or (sp and sq) else _SPREAD_PURE
        x = np.zeros((count, self.board.x.shape[2]))
        model = layout(grid.spec((p, q, sp, sq, 0)))
        styles = tuple(styles_of(model, METHODS["ml"]).tolist())
        x[:, grid.masks[cell, : x.shape[1]]] = spread_starts(model.sizes, styles, count)
        return x

    def _round(self, everything: bool) -> bool:
        """Carry on the contenders, and challenge them from new starts. False if nothing is left."""
        board, cells = self.board, self.cells
        leader, scores, steps = board.leaders(), board.scores(), board.found.steps
        board.unfinished &= steps < _MOST
        everyone = np.arange(len(leader))
        close = board.tried & (scores < scores[everyone, leader][:, None] + _MARGIN)
        close &= board.sized == 0
        hopeful = close & ((board.rooted == Reason.NONE) | (steps <= _TRIAL))
        # A leader with a term too many is the sign of a smaller model stuck on a poor peak.
        fewer = cells[leader][:, None] - cells
        below = board.tried & ((fewer == 0) | (fewer == 1)).all(2) & (fewer[..., 4] == 0)
        multimodal = cells[:, 1] + cells[:, 3] > 0

        series, cell = np.nonzero(board.unfinished & (hopeful | below | everything))
        tasks = [(series, cell, board.x[series, cell], np.clip(steps[series, cell], _ROUND, 100))]
        series, cell = np.nonzero((hopeful | below) & multimodal & ~self.informed)
        self.informed[series, cell] = True
        tasks.append((series, cell, board.informed_starts(series, cell), np.full(len(cell), 12)))
        settled = (board.found.status[everyone, leader] == Status.CONVERGED) & multimodal[leader]
        fresh = settled & ~self.spread[everyone, leader]
        self.spread[everyone[fresh], leader[fresh]] = True
        for own in np.unique(leader[fresh]).tolist():
            x, series = self._spread_starts(own), np.flatnonzero(fresh & (leader == own))
            x, series = np.tile(x, (len(series), 1)), np.repeat(series, len(x))
            tasks.append((series, np.full(len(x), own), x, np.full(len(x), _ROUND)))
        series, cell, x, budget = map(np.concatenate, zip(*tasks, strict=True))
        board.improve(series, cell, x, budget)
        board.inherit()
        return len(series) > 0

    def refine(self, everything: bool = False) -> None:
        for _ in range(_MAX_ROUNDS):
            if not self._round(everything):
                break

    def run(self, complete: bool) -> None:
        board, cells = self.board, self.cells
        enough = board.sized == Reason.NONE

        def sharing(axes: slice) -> np.ndarray:
            return (cells[board.leaders(), None, axes] == cells[:, axes]).all(2)

        plain, seasonal = slice(0, 2), slice(2, 4)
        wanted = np.ones_like(enough)
        if cells[:, seasonal].any():
            self.sweep(enough & (cells[:, plain] <= 1).all(1))
            wanted = sharing(seasonal)
            self.sweep(enough & wanted)
            self.refine()
            wanted |= sharing(plain) | (cells[:, plain] <= 1).all(1)
        self.sweep(enough & wanted)
        self.refine()
        if complete:
            self.sweep(wanted)
            self.refine(everything=True)
        board.listed &= wanted & (board.tried | ~board.possible)
        board.unfinished[:] = False


def search_block(grid: Grid, block: Block, complete: bool) -> tuple[Leaderboard, dict[int, str]]:
    """The finished board, and the faults of the series that could not be searched.

    With `complete`, candidates with no hope of winning are fitted to the end as well.
    """
    outside = domain_faults(block.values, grid.boxcox)
    block.values[list(outside)], power = np.nan, np.full(len(block.values), grid.boxcox, float)
    posed = linearised(grid.exog, grid.shapes, grid.period, transformed(block, power))
    board = Leaderboard(grid, pose(grid, posed))
    _Search(board).run(complete)
    board.found.boxcox_constant[:] = constant_of(block.values, power)[:, None]
    return board, board.problems.faults | outside
