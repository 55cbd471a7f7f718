"""Where an order search spends its effort: a trial for every candidate, more for the close ones."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jarma._engine.blocks import Block
from jarma._engine.boxcox import domain_faults, transformed
from jarma._engine.estimation import linearised
from jarma._engine.settings import Estimates, Settings
from jarma.core import Status
from jarma.core._fitting.starts import spread_starts
from jarma.core._methods import METHODS
from jarma.core._recursion.arrays import take
from jarma.core._recursion.problem import styles_of
from jarma.core._spec import layout

from .grid import Grid
from .leaderboard import Leaderboard
from .problems import pose
from .ranking import Reason

# Evaluations of the likelihood: for a first trial, for a round of refinement, and in all.
_TRIAL, _ROUND, _MOST = 7, 25, 400
# A candidate whose criterion is within this of the leader's is a contender.
_MARGIN = 4.0
_SPREAD_MIXED, _SPREAD_PURE = 12, 4
_MAX_ROUNDS = 60


class Winners(NamedTuple):
    """The chosen model of each series.

    Attributes:
        cell: Its position in `Grid.cells`.
        differences: (series, 2): d and D.
        estimates: In the layout of the padded model.
    """

    cell: np.ndarray
    differences: np.ndarray
    estimates: Estimates


class _Search:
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
    if grid.boxcox is not None:
        block.values[list(outside)] = np.nan
        block = transformed(block, np.full(len(block.values), grid.boxcox))
    block = linearised(grid.exog, grid.shapes, grid.period, block)
    board = Leaderboard(grid, pose(grid, block))
    _Search(board).run(complete)
    return board, board.problems.faults | outside


def winners(board: Leaderboard) -> Winners:
    grid, cell = board.grid, board.leaders()
    found = take(board.found, (np.arange(len(cell)), cell))
    unusable = ~board.tried.any(1)
    found.put(unusable, Estimates.blank(Settings(board.spec, starts=1), int(unusable.sum())))
    if grid.boxcox is not None:
        found.boxcox[~unusable], found.boxcox_stderr[~unusable] = grid.boxcox, 0
    return Winners(cell, board.problems.differences, found)


def choose_block(grid: Grid, block: Block) -> tuple[Winners, dict[int, str]]:
    board, faults = search_block(grid, block, complete=False)
    return winners(board), faults
