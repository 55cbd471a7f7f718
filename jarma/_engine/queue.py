"""Run descents and other kernels of the core on a group, in the program that serves it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from jarma._runtime import disk_cache
from jarma._runtime.devices import target_devices
from jarma._runtime.programs import Arrays, Call, map_rows, run_chunks
from jarma.core._fitting.descent import (
    Descent,
    DescentTask,
    Optimizer,
    descend_many,
    launch,
    unflatten,
)
from jarma.core._fitting.search import tolerance
from jarma.core._inference import hessian
from jarma.core._recursion.arrays import resize, take
from jarma.core._recursion.problem import KernelConfig, Problem

from .families import (
    Family,
    blank_problems,
    everyday,
    family_of,
    is_everyday,
    is_shared,
    laid_in,
    spread,
)
from .prediction import everyday_prediction
from .prepare import Group

# A call takes this many tasks for each lane, so that few lanes idle at its end. With one lane, it
# takes enough to outweigh the cost of the call.
_DEPTH, _SINGLE_LANE_TASKS, _SINGLE_LANE_PROBLEMS = 32, 128, 16
_MOST_VALUES = 2**22  # in the problems of one call
_LONG_PROBLEM = 2**18  # values, beyond which room for more than one costs more than a call


def _capacity(family: Family) -> tuple[int, int]:
    """How many tasks and how many problems one call takes."""
    config, lanes = family.config, family.config.lanes
    values = family.length * (family.regressors + 2 + config.gap_columns)
    tasks, problems = _SINGLE_LANE_TASKS, _SINGLE_LANE_PROBLEMS if values < _LONG_PROBLEM else 1
    if lanes > 1:
        tasks = problems = _DEPTH * lanes
    tasks = min(tasks, _MOST_VALUES // (config.n_arma + 1) ** 2)
    return max(tasks, lanes), max(min(problems, _MOST_VALUES // values), lanes)


def _call(
    family: Family,
    optimizer: Optimizer | None,
    problems: Problem,
    owner: np.ndarray,
    tasks: DescentTask,
) -> Call:
    count, k = _capacity(family)[0], family.config.n_arma
    slots = family.slots[: tasks.x.shape[1]]
    inverse = np.zeros((count, k, k))
    inverse[: len(owner), slots[:, None], slots] = tasks.inverse
    laid = DescentTask(
        spread(tasks.x, slots, count, k),
        inverse,
        resize(tasks.budget.astype(np.int32), count),
        resize(tasks.tolerance, count),
        resize(tasks.weight, count),
        spread(tasks.known, np.append(slots, k), count, k + 1),
    )
    owner = resize(owner.astype(np.int32), count)
    static, lanes = (family.config, optimizer), family.config.lanes
    return Call(descend_many, static, (problems, owner, laid), own_lanes=lanes > 1)


def _hessian_call(family: Family, problems: Problem) -> Call:
    return Call(hessian, (family.config,), (take(problems, 0), np.zeros(family.size)))


def _companions(family: Family, group: Group) -> Iterator[Call]:
    """What to compile beside a family's minimiser.

    The summary of a single fit is about to need its Hessian. And a disk cache gets every everyday
    program at once, so that it serves whatever model comes next.
    """
    storing = disk_cache.folder() and is_everyday(family) and group.problem.gaps is None
    if storing or (is_shared(family) and group.rows.max() == 0):
        yield _hessian_call(family, laid_in(family, take(group.problem, slice(1)), 1))
    if storing:
        yield everyday_prediction()
        other = everyday(not family.config.sizes[2], family.config.methods[0])
        none = np.zeros(0)
        tasks = DescentTask(
            np.zeros((0, 0)), np.zeros((0, 0, 0)), none, none, none, np.zeros((0, 1))
        )
        yield _call(other, None, blank_problems(other, _capacity(other)[1]), none, tasks)
        yield _hessian_call(other, blank_problems(other, 1))


def _run(
    group: Group, optimizer: Optimizer | None, owner: np.ndarray, tasks: DescentTask
) -> Descent:
    family = family_of(group.config, group.problem, group.large)
    active = np.flatnonzero(tasks.budget > 0)
    most_tasks, most_problems = _capacity(family)
    most_tasks = min(most_tasks, -(-len(active) // len(target_devices(group.large))))
    # Neighbouring tasks on one series share its problem.
    new = np.diff(owner[active], prepend=-1) != 0
    place, spans, first = np.cumsum(new) - 1, [], 0
    while first < len(active):
        stop = min(first + most_tasks, place.searchsorted(place[first] + most_problems))
        spans.append(slice(first, first := stop))

    def call(span: slice) -> Call:
        series = owner[active][new][place[span.start] : place[span.stop - 1] + 1]
        problems = laid_in(family, take(group.problem, series), most_problems)
        return _call(
            family, optimizer, problems, place[span] - place[span.start], take(tasks, active[span])
        )

    companions = partial(_companions, family, group)
    rows = np.zeros((len(owner), 2 * family.config.n_arma + family.size + 5))
    for span, part in zip(
        spans, run_chunks(map(call, spans), group.large, companions), strict=True
    ):
        rows[active[span]] = part[: span.stop - span.start]
    whole, k = unflatten(rows, family.config.n_arma), group.config.n_arma
    own = {
        name: getattr(whole, name)[:, family.slots[:k]]
        for name in ("x", "gradient", "coefficients")
    }
    effects = whole.sums.effects[:, : len(family.slots) - k - 1]
    return whole._replace(**own, sums=whole.sums._replace(effects=effects))


def without_series(problem: Problem) -> Problem:
    """The description of the model alone, which is cheap to copy."""
    return problem._replace(columns=problem.columns[:, :0], gaps=None)


@np.errstate(all="ignore")
def descend(
    group: Group,
    optimizer: Optimizer | None,
    owner: np.ndarray,
    x: np.ndarray,
    budget: np.ndarray | int,
    known: np.ndarray | None = None,
) -> Descent:
    """Run one descent from each row of `x`, on the problem that `owner` names."""
    known = np.full((len(x), x.shape[1] + 1), np.nan) if known is None else known
    models, run = take(without_series(group.problem), owner), partial(_run, group, optimizer, owner)
    return launch(
        group.config, models, x, np.broadcast_to(budget, len(x)), tolerance(x.dtype), known, run
    )


def run_kernel(
    kernel: Callable[..., Arrays],
    group: Group,
    config: KernelConfig,
    vector: np.ndarray | None = None,
) -> tuple[Arrays, np.ndarray]:
    """`kernel(config, problem, vector)` for each series, and the model's slots in its results."""
    family = family_of(config, group.problem, group.large, 1 if vector is None else vector.shape[1])

    def rows(index: np.ndarray) -> tuple:
        problems = laid_in(family, take(group.problem, index), len(index))
        if vector is None:
            return (problems,)
        return problems, spread(vector[index], family.slots, len(index), family.size)

    static, count = (family.config,), len(group.rows)
    return map_rows(kernel, static, rows, count, family.config.lanes, group.large), family.slots
