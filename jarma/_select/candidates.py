"""The candidates of an order search, and the problems that a block of series poses to them.

Each series is differenced, and posed to one padded model with and without a mean. A candidate is
that model with some of its slots masked.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from jarma._api.options import read_power
from jarma._checks import one_of, whole_number
from jarma._engine.estimation import record_descents, solution_of
from jarma._engine.prepare import Prepared, prepare
from jarma._engine.settings import Block, Estimates, Settings
from jarma._identify import sample
from jarma._identify.differencing import choose_d, choose_seasonal_d
from jarma._identify.unit_root import KPSS_CRITICAL, kpss_statistic
from jarma._runtime.programs import concatenate
from jarma.core._fitting.descent import Descent
from jarma.core._methods import CRITERIA
from jarma.core._recursion.arrays import pad, resize
from jarma.core._recursion.innovations import Gaps
from jarma.core._shapes import Shapes
from jarma.core._spec import MAX_DIFFERENCES, Spec

_LIMITS = {"max_p": 20, "max_q": 20, "max_seasonal_p": 4, "max_seasonal_q": 4}
NO_AUTOMATIC_POWER = (
    ' A search compares models on one scale: to estimate λ first, use jarma.fit(boxcox="auto").'
)
_SHORT = 50


@dataclass(frozen=True)
class Grid:
    """Every candidate, as a cell of a box whose axes are p, q, P, Q and the mean.

    Attributes:
        limits: The largest p, q, P and Q.
        period: The seasonal period; 1 if there is none.
        d: The number of differences, or None to choose it for each series.
        seasonal_d: Likewise.
        mean: Whether there is a mean, or None to try both.
        boxcox: λ, or None.
        criterion: "aic", "aicc" or "bic".
        exog: The names of the regressors.
        shapes: The terms with parameters of their own. The candidates take them as linearised.
    """

    limits: tuple[int, ...]
    period: int
    d: int | None
    seasonal_d: int | None
    mean: bool | None
    boxcox: float | None
    criterion: str
    exog: tuple[str, ...] = ()
    shapes: Shapes = ()

    def checked(self) -> Self:
        """The grid that the caller's options stand for, or an error that names a bad one."""
        one_of(self.criterion, "criterion", CRITERIA)
        p, q, sp, sq = map(whole_number, self.limits, _LIMITS, (0,) * 4, _LIMITS.values())
        d, seasonal_d = (
            None if count is None else whole_number(count, name, 0, MAX_DIFFERENCES)
            for count, name in ((self.d, "d"), (self.seasonal_d, "seasonal_d"))
        )
        if self.period == 1:
            if seasonal_d:
                raise ValueError(f"seasonal_d={seasonal_d} needs a period, such as period=12.")
            sp = sq = seasonal_d = 0
        if not isinstance(mean := self.mean, bool | np.bool_ | None):
            raise TypeError(f"mean must be True, False or None, which tries both; got {mean!r}.")
        boxcox = read_power(self.boxcox, cure=NO_AUTOMATIC_POWER)
        grid = replace(self, limits=(p, q, sp, sq), d=d, seasonal_d=seasonal_d, boxcox=boxcox)
        # The largest model that could be chosen must be within the limits on any model.
        grid.padded(2 if d is None else d, 1 if seasonal_d is None else seasonal_d)
        return grid

    @property
    def shape(self) -> tuple[int, ...]:
        return (*(limit + 1 for limit in self.limits), 2)

    @cached_property
    def cells(self) -> np.ndarray:
        """A row (p, q, P, Q, mean) for each candidate."""
        return np.indices(self.shape).reshape(5, -1).T

    @cached_property
    def masks(self) -> np.ndarray:
        """For each candidate, which slots of the padded model's full vector it estimates."""
        lags = [np.arange(limit) < self.cells[:, [i]] for i, limit in enumerate(self.limits)]
        always = np.ones((len(self.cells), len(self.exog) + 1), bool)
        return np.hstack([*lags, self.cells[:, 4:] > 0, always])

    def spec(self, cell: Any, d: int = 0, seasonal_d: int = 0) -> Spec:
        """The model of a row of `cells`."""
        p, q, sp, sq, mean = map(int, cell)
        return Spec((p, d, q), (sp, seasonal_d, sq, self.period), bool(mean), self.exog)

    def padded(self, d: int = 0, seasonal_d: int = 0, mean: bool = True) -> Spec:
        """The model in which every candidate is nested."""
        return self.spec((*self.limits, mean), d, seasonal_d)

    def means(self, differences: int) -> tuple[bool, ...]:
        """The choices for the mean. After two differences it would be a quadratic trend."""
        if self.mean is not None:
            return (bool(self.mean),)
        return (False, True) if differences <= 1 else (False,)


class Problems(NamedTuple):
    """The standardised problems of a block.

    Attributes:
        groups: One for each compiled program. Without gaps, a single one serves every d and D.
        group: (series, mean): the group that holds the problem, or -1 if there is none.
        row: (series, mean): its row in that group.
        differences: (series, 2): d and D.
        nobs: n for each series.
        dropped: (series, mean): how many regressors are held at 0.
        faults: The fault of each series that has no problem.
    """

    groups: list[Prepared]
    group: np.ndarray
    row: np.ndarray
    differences: np.ndarray
    nobs: np.ndarray
    dropped: np.ndarray
    faults: dict[int, str]


def without_regressors(values: np.ndarray, exog: np.ndarray) -> np.ndarray:
    """The series less its least-squares fit on the regressors, at its own level."""
    seen = ~np.isnan(values)
    if not exog.shape[1] or seen.sum() <= exog.shape[1] + 1:
        return values
    centred = exog - exog[seen].mean(0)
    centred /= np.maximum(np.abs(centred[seen]).max(0), np.finfo(float).tiny)
    return values - centred @ np.linalg.lstsq(centred[seen], values[seen] - values[seen].mean())[0]


def _is_doubtful(x: np.ndarray) -> bool:
    """Whether `x` is short, and the case for differencing it again is less than strong.

    On a short series `choose_d` corrects for one lag at most, so it takes mere autocorrelation for
    a unit root, and a second difference turns the latest slope into the forecast's. Here KPSS must
    reject at 1%, with the ⌊4(n/100)^¼⌋ lags of its authors.
    """
    n = sample.observed(x).size
    lags = int(4 * (n / 100) ** 0.25)
    return n < _SHORT and kpss_statistic(sample.deviations(x), lags) < KPSS_CRITICAL["c"]["1%"]


def _differences(grid: Grid, values: np.ndarray, exog: np.ndarray) -> tuple[int, int]:
    d, seasonal_d = grid.d, grid.seasonal_d
    if d is None or seasonal_d is None:
        values = sample.trim(without_regressors(values, exog))
    if seasonal_d is None:
        seasonal_d = choose_seasonal_d(values, grid.period)
    if d is None:
        x = sample.difference(values, seasonal_d, grid.period)
        d = choose_d(x, values)
        if d == 2 and _is_doubtful(sample.difference(x)):
            d = 1
    return d, seasonal_d


def _widened(grid: Grid, group: Prepared, width: int) -> Prepared:
    """The group with a column for the mean and a width that is free of d and D."""
    problem, gaps = group.problem, group.problem.gaps
    columns = resize(pad(problem.columns, 1 - group.config.mean, 0), width, 1)
    gaps = gaps and Gaps(resize(gaps.observed, width), gaps.delta, gaps.early)
    problem, config = problem._replace(columns=columns, gaps=gaps), group.config._replace(mean=True)
    return group._replace(problem=problem, spec=grid.padded(), config=config)


def _prepared(
    grid: Grid, block: Block, d: int, seasonal_d: int
) -> tuple[list[Prepared], dict[int, str]]:
    """The groups of series that share their differences, and the faults of the unusable ones."""
    means, startup = grid.means(d + seasonal_d), d + seasonal_d * grid.period
    needed = startup + len(grid.exog) + max(means) + 3
    observed = (~np.isnan(block.values)).sum(1)
    taken = [f"{name}={count}" for name, count in (("d", d), ("D", seasonal_d)) if count]
    after = f" with {' and '.join(taken)}" if taken else ""
    faults = {
        i: f"Choosing a model{after} needs at least {needed} observations; the series has "
        f"{observed[i]}. Use a longer series, or give jarma.fit the order."
        for i in np.flatnonzero(observed < needed).tolist()
    }
    groups: list[Prepared] = []
    for mean in means if len(faults) < len(observed) else ():
        own, lacking = prepare(grid.padded(d, seasonal_d, mean), "ml", block, needed)
        groups, faults = groups + own, lacking | faults
    groups = [group.take(~np.isin(group.rows, list(faults))) for group in groups]
    return [group for group in groups if len(group.rows)], faults


def pose(grid: Grid, block: Block) -> Problems:
    """Choose d and D where they are not given, and gather the problems by their program."""
    count, width = block.values.shape
    pairs = zip(block.values, block.exog, strict=True)
    differences = np.array([_differences(grid, *pair) for pair in pairs])
    alike: dict[object, list[Prepared]] = {}
    faults: dict[int, str] = {}
    for d, seasonal_d in np.unique(differences, axis=0).tolist():
        rows = np.flatnonzero((differences == (d, seasonal_d)).all(1))
        groups, own = _prepared(grid, block.take(rows), d, seasonal_d)
        faults |= {int(rows[i]): text for i, text in own.items()}
        for group in groups:
            group = _widened(grid, group, width)._replace(rows=rows[group.rows])
            shapes = str(jax.tree.map(lambda leaf: leaf.shape[1:], group.problem.gaps))
            alike.setdefault((group.config, shapes), []).append(group)

    (which, row), nobs = np.full((2, count, 2), -1), np.zeros(count, np.int64)
    groups, dropped = [], np.zeros((count, 2), np.int64)
    for parts in alike.values():
        group = Prepared(*concatenate([part[:6] for part in parts]), *parts[0][6:])  # type: ignore[call-arg]
        at = group.rows, group.problem.free[:, group.config.n_arma].astype(int)
        which[at], row[at] = len(groups), np.arange(len(group.rows))
        dropped[at], nobs[group.rows] = group.dropped.sum(1), group.nobs
        groups.append(group)
    # A trend among the regressors only rules out the drift, which it stands in for.
    which[(which[:, 0] >= 0) & differences.any(1) & (dropped[:, 1] > dropped[:, 0]), 1] = -1
    return Problems(groups, which, row, differences, nobs, dropped, faults)


def masked(group: Prepared, rows: np.ndarray, free: np.ndarray) -> Prepared:
    """Some problems of a group, each estimating the slots in its own row of `free`."""
    group = group.take(rows)
    free = free & ~np.pad(group.dropped, ((0, 0), (group.config.n_arma + 1, 0)))
    return group._replace(problem=group.problem._replace(free=free))


@np.errstate(all="ignore")
def read_descents(group: Prepared, descents: Descent) -> Estimates:
    """The estimates from one descent on each problem. A failure has a `loglik` of -inf."""
    count = len(descents.x)
    estimates = Estimates.blank(Settings(group.spec, starts=1), count)
    record_descents(estimates, np.arange(count), solution_of(group, descents), descents)
    estimates.loglik[np.isnan(estimates.loglik)], estimates.starts[:] = -np.inf, 1
    return estimates._replace(nobs=group.nobs, dropped=group.dropped)
