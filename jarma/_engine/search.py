"""Find the best optimum of each problem in a group, from many starts."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import numpy as np

from jarma._parallel.programs import lanes_for, map_chunks, map_rows, take
from jarma.core._coordinates import BARRIERS, is_walled, to_coordinates
from jarma.core._descent import Descent, Task, default_budget, descend_many
from jarma.core._spec import layout
from jarma.core._starts import (
    default_starts,
    informed_share,
    informed_start,
    spread_starts,
    submodels,
)
from jarma.core._status import Stop

from .blocks import QUEUE_DEPTH
from .prepare import Group
from .settings import Settings

# Every start but the first gets this many evaluations, plus a few for each coefficient. Of those
# still unfinished, only the best of each series go on.
_TRIAL, _TRIAL_PER_TERM, _SURVIVORS = 10, 5, 6
_NARROW_QUEUE_DEPTH = 8


class Search(NamedTuple):
    """Every descent, its series, and each series' descents from the best on, padded with -1."""

    descents: Descent
    owner: np.ndarray
    ranking: np.ndarray


def _queue(
    group: Group,
    optimizer: Any,
    owner: np.ndarray,
    x: np.ndarray,
    budget: np.ndarray,
    weight: float,
    deepest: int,
) -> Descent:
    lanes = lanes_for(group.cells, group.wide)
    depth = min(
        deepest if group.wide else _NARROW_QUEUE_DEPTH, max(2**22 // (lanes * group.cells), 1)
    )

    def chunk(index: np.ndarray) -> tuple[Task]:
        budgets = np.where(index < 0, 0, budget[index])
        return (
            Task(take(group.problem, owner[index]), x[index], budgets, np.full(len(index), weight)),
        )

    static = group.form, optimizer, lanes
    return map_chunks(descend_many, static, chunk, len(x), lanes * depth, group.wide, vmapped=False)


def descend(
    group: Group,
    optimizer: Any,
    owner: np.ndarray,
    x: np.ndarray,
    budget: Any,
    depth: int = QUEUE_DEPTH,
) -> Descent:
    """Run one descent from each row of `x`, on the problem that `owner` names.

    A smaller `depth` of queue wastes less on padding when there are many small calls.
    """
    budget, steps = np.full(len(x), budget, np.int64), 0
    for weight in BARRIERS if is_walled(group.form) else (0.0,):
        found = _queue(group, optimizer, owner, x, budget, weight, depth)
        x, steps = found.x, steps + found.steps
    return found._replace(steps=steps)


def resume(
    group: Group, optimizer: Any, owner: np.ndarray, found: Descent, which: np.ndarray, budget: int
) -> None:
    """Carry on some descents, in place and with fresh curvature, within `budget` steps in all."""
    which = which[found.steps[which] < budget]
    if len(which):
        before = found.steps[which]
        more = descend(group, optimizer, owner[which], found.x[which], budget - before)
        more = more._replace(steps=before + more.steps)
        for old, new in zip(jax.tree.leaves(found), jax.tree.leaves(more), strict=True):
            old[which] = new


def informed(group: Group, owner: np.ndarray, kept: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """An informed start for each of the problems that `owner` names."""
    problem = group.problem._replace(gaps=None, observed=None, early=None, variance=None)
    form, cells = group.form, problem.series.shape[1] * (2 + problem.exog.shape[1])
    if not layout(form.spec).terms:
        return np.zeros((len(owner), 0))
    rows = take(problem, owner), kept, moments
    cells += 4 * layout(form.spec).terms ** 2
    return map_rows(informed_start, (form,), rows, cells, group.wide, narrow=8)


def locate(group: Group, coefficients: np.ndarray) -> np.ndarray:
    """Starts at or near the given coefficients."""
    if not coefficients.shape[1]:
        return coefficients
    same = (coefficients == coefficients[0]).all()
    rows = (np.nan_to_num(coefficients[:1] if same else coefficients),)
    x = map_rows(
        to_coordinates, (group.form,), rows, rows[0].shape[1], group.wide and not same, narrow=8
    )
    return np.broadcast_to(x, coefficients.shape)


def _starts(
    group: Group, counts: np.ndarray, guess: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The starts of every series, and the series of each. The best start of each comes first."""
    owners, points = [], []
    if guess is not None:
        owners, points = [np.arange(len(counts))], [locate(group, guess)]
    if counts.any():
        kept, moments = submodels(group.form.spec, int(counts.max()))
        known = np.minimum(informed_share(counts), len(kept))
        which, owner = np.nonzero(np.arange(len(kept))[:, None] < known)
        owners.append(owner)
        points.append(informed(group, owner, kept[which], moments[which]))
        spread = spread_starts(group.form, int((counts - known).max()))
        which, owner = np.nonzero(np.arange(len(spread))[:, None] < counts - known)
        owners.append(owner)
        points.append(spread[which])
    return np.concatenate(owners), np.concatenate(points)


def rank(owner: np.ndarray, value: np.ndarray, count: int) -> np.ndarray:
    """For each of `count` series, the positions of its values from the lowest, padded with -1."""
    if len(owner) == count:
        return np.argsort(owner)[:, None]
    order = np.lexsort((value, owner))
    sizes = np.bincount(owner, minlength=count)
    ranking = np.full((count, sizes.max()), -1)
    ranking[np.arange(sizes.max()) < sizes[:, None]] = order
    return ranking


def search(group: Group, settings: Settings, guess: np.ndarray | None = None) -> Search:
    """Descend from the starts of each series, dropping the weak ones early.

    A `guess` at the coefficients is one more start. With `starts=1` it is the only one.
    """
    form, problem, optimizer = group.form, group.problem, settings.optimizer
    count = len(group.rows)
    if not layout(settings.spec).free[: layout(form.spec).terms].any():
        counts, guess = np.ones(count, int), None
    elif settings.starts is None:
        gaps = problem.gaps is not None or problem.observed is not None
        counts = default_starts(settings.spec, problem.size, gaps)
    else:
        counts = np.full(count, settings.starts - (guess is not None))
    owner, x = _starts(group, counts, guess)
    budget = settings.max_steps or default_budget(form, optimizer)
    trial = budget if optimizer is not None else min(_TRIAL + _TRIAL_PER_TERM * x.shape[1], budget)
    first = np.arange(len(x)) < count
    found = descend(group, optimizer, owner, x, np.where(first, budget, trial))

    unfinished = np.flatnonzero((found.stop == Stop.BUDGET.value) & ~first)
    if len(unfinished):
        series, own = np.unique(owner[unfinished], return_inverse=True)
        leaders = rank(own, found.value[unfinished], len(series))
        share = _SURVIVORS + counts[series, None] // 16
        leaders = leaders[(np.arange(leaders.shape[1]) < share) & (leaders >= 0)]
        resume(group, optimizer, owner, found, unfinished[leaders], budget)
    # The first start wins a tie, so that rounding error does not pick among equals.
    ranking = rank(owner, found.value - 1e-11 * first, count)
    if optimizer is None:
        best = ranking[:, 0]
        resume(group, None, owner, found, best[found.stop[best] == Stop.STALLED.value], budget)
    return Search(found, owner, ranking)
