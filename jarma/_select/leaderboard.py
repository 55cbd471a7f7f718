"""The best point found so far for every candidate of every series in a block."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from jarma._engine.prepare import Prepared
from jarma._engine.queue import descend
from jarma._engine.settings import Estimates, Settings
from jarma.core import Status
from jarma.core._criteria import criterion
from jarma.core._fitting.starts import informed_start
from jarma.core._recursion.arrays import take
from jarma.core._spec import layout
from jarma.core._status import Stop

from .grid import Grid
from .problems import Problems, masked, read_descents
from .ranking import Reason, root_reasons, size_reasons

# Log-likelihoods closer than this belong to the same peak.
_SAME = 1e-6


class Leaderboard:
    """Arrays over (series, candidate).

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
            own = np.flatnonzero(self.problems.group[at] == i)
            if len(own):
                yield (
                    own,
                    masked(group, self.problems.row[at][own], self.grid.masks[cell[own], :-1]),
                )

    @np.errstate(all="ignore")
    def informed_starts(self, series: np.ndarray, cell: np.ndarray) -> np.ndarray:
        x = np.zeros((len(series), layout(self.spec).n_arma))
        for own, group in self._tasks(series, cell):
            x[own] = informed_start(layout(group.spec), group.config, group.problem, group.known)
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
        cells, merit = (
            np.ravel_multi_index(at, self.tried.shape),
            new.loglik + np.where(resumed, _SAME, -_SAME),
        )
        order = np.lexsort((-merit - _SAME * (new.stop != Stop.BUDGET), cells))
        best = order[np.diff(cells[order], prepend=-1) != 0]
        best = best[merit[best] > self.found.loglik[at][best]]
        at, new = take(at, best), take(new, best)
        self.found.put(at, new)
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
        self.found.put(at, new)
        self.x[at], self.rooted[at] = self.x[origin], self.rooted[origin]
        self.unfinished[at] = inexact

    def scores(self) -> np.ndarray:
        nobs = self.problems.nobs[:, None]
        return criterion(self.grid.criterion, self.found.loglik, self.parameters, nobs)

    def reasons(self) -> np.ndarray:
        """Why each candidate is set aside. One whose descent can go on is not, so far."""
        status = self.found.status
        return np.select(
            [
                self.sized > 0,
                status == Status.DEGENERATE,
                self.rooted > 0,
                status == Status.BOUNDARY,
                (status != Status.CONVERGED) & ~self.unfinished,
            ],
            [self.sized, Reason.NONE, self.rooted, Reason.UNIT_ROOT, Reason.NOT_CONVERGED],
            Reason.NONE,
        )

    def leaders(self) -> np.ndarray:
        """The best candidate of each series that is not set aside; among equals, the smallest."""
        scores = np.where(self.reasons() == Reason.NONE, self.scores(), np.inf)
        tied = (scores == scores.min(1, keepdims=True)) & self.tried
        return np.where(tied, self.parameters, np.inf).argmin(1)
