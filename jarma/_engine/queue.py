"""Run descents and other kernels of the core on a group, in the program that serves it."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from jarma._runtime import disk_cache
from jarma._runtime.jobs import QUIET, idle_cores, run_jobs
from jarma._runtime.programs import Arrays, Call, map_rows, run_chunks, target_devices
from jarma._types import Optimizer
from jarma.core._fitting.coordinates import to_coordinates
from jarma.core._fitting.descent import Descent, DescentTask, descend_many, launch, unflatten
from jarma.core._fitting.search import Search, tolerance
from jarma.core._inference import hessian
from jarma.core._recursion.arrays import take
from jarma.core._recursion.problem import Problem
from jarma.core._shapes import ShapeData, descend_jointly, joint_hessian
from jarma.core._spec import layout

from .families import EVERYDAY, Family, family_of
from .prediction import everyday_prediction
from .prepare import Prepared
from .settings import Block, FittedBlock, Settings
from .shapes import long_steps, padded_inputs

# A call takes this many tasks for each lane, so that few lanes idle at its end. With one lane, it
# takes enough to outweigh the cost of the call.
_DEPTH, _SINGLE_LANE_TASKS, _SINGLE_LANE_PROBLEMS = 32, 128, 16
_MOST_VALUES = 2**22  # in the problems of one call
# Work that is not part of a batch shares its descents among the idle cores, if each gets a budget
# of so many evaluations. More threads than these would only wait for the interpreter.
_STEPS_FOR_A_THREAD, _MOST_THREADS = 450, 4
_LONG_PROBLEM = 2**18  # values, beyond which room for more than one costs more than a call


def _capacity(family: Family) -> tuple[int, int]:
    """How many tasks and how many problems one call takes."""
    lanes, values = family.config.lanes, family.length * family.width
    tasks, problems = _SINGLE_LANE_TASKS, _SINGLE_LANE_PROBLEMS if values < _LONG_PROBLEM else 1
    if lanes > 1:
        tasks = problems = _DEPTH * lanes
    tasks = min(tasks, _MOST_VALUES // (family.config.n_arma + 1) ** 2)
    return max(tasks, lanes), max(min(problems, _MOST_VALUES // values), lanes)


def _blank_descents(family: Family, optimizer: Optimizer | None = None, used: int = 1) -> Call:
    """A call of the family's minimiser, with no task in it yet and `used` problems to come."""
    (count, problems), k = _capacity(family), family.config.n_arma
    (owner, budget), limits = np.zeros((2, count), np.int32), np.zeros((2, count))
    x, inverse, known = (np.zeros((count, *shape)) for shape in ([k], [k, k], [k + 1]))
    tasks = DescentTask(x, inverse, budget, limits[0], limits[1], known)
    rows = family.blank_problems(problems, used), owner, tasks
    return Call(descend_many, (family.config, optimizer), rows, own_lanes=family.config.lanes > 1)


def _blank_hessian(family: Family) -> Call:
    rows = take(family.blank_problems(1), 0), np.zeros(family.size)
    return Call(hessian, (family.config,), rows)


def _companions(family: Family, group: Prepared, compiling: bool) -> Iterator[Call]:
    """What to load or compile beside a family's minimiser.

    The summary of a single fit is about to need its Hessian. And a disk cache gets every everyday
    program at once, so that it serves whatever model comes next.
    """
    others = [other for other in EVERYDAY if other[:3] != family[:3]]
    storing = compiling and len(others) == 1 and disk_cache.folder()
    if storing or (family.config.is_shared and group.rows.max() == 0):
        yield _blank_hessian(family)
    if storing:
        yield from (everyday_prediction(), _blank_descents(others[0]), _blank_hessian(others[0]))


def _run(
    group: Prepared, optimizer: Optimizer | None, owner: np.ndarray, tasks: DescentTask
) -> Descent:
    """`descend_many` of the tasks that have a budget, in as many calls as they fill."""
    family = family_of(group.config, group.problem, group.large)
    slots, k = family.slots[: group.config.n_arma], family.config.n_arma
    active = np.flatnonzero(tasks.budget > 0)
    most_tasks, most_problems = _capacity(family)
    worth = min(int(tasks.budget.sum()) // _STEPS_FOR_A_THREAD, _MOST_THREADS)
    threads = 1 if group.large or worth < 2 else min(idle_cores(), worth)
    most_tasks = min(most_tasks, -(-len(active) // max(threads, len(target_devices(group.large)))))
    # Neighbouring tasks on one series share its problem.
    new = np.diff(owner[active], prepend=-1) != 0
    place, spans, first = np.cumsum(new) - 1, [], 0
    while first < len(active):
        stop = min(first + most_tasks, place.searchsorted(place[first] + most_problems))
        spans.append(slice(first, first := stop))

    def call(span: slice) -> Call:
        series = owner[active][new][place[span.start] : place[span.stop - 1] + 1]
        blank, own = _blank_descents(family, optimizer, len(series)), take(tasks, active[span])
        (problems, places, laid), count = blank.rows, len(own.x)
        family.lay(take(group.problem, series), problems)
        places[:count], laid.budget[:count] = place[span] - place[span.start], own.budget
        laid.x[:count, slots], laid.inverse[:count, slots[:, None], slots] = own.x, own.inverse
        laid.tolerance[:count], laid.weight[:count] = own.tolerance, own.weight
        laid.known[:count, [*slots, k]] = own.known
        return blank

    def run(own: list[slice]) -> None:
        parts = run_chunks(map(call, own), group.large, partial(_companions, family, group))
        for span, part in zip(own, parts, strict=True):
            rows[active[span]] = part[: span.stop - span.start]

    rows = np.zeros((len(owner), 2 * k + family.size + 5))
    shares = [(spans[i::threads],) for i in range(min(threads, len(spans)))]
    list(run_jobs(run, shares, [1] * len(shares), QUIET))
    whole = unflatten(rows, k)
    x, gradient, coefficients = (a[:, slots] for a in (whole.x, whole.gradient, whole.coefficients))
    sums = whole.sums._replace(effects=whole.sums.effects[:, : len(family.slots) - len(slots) - 1])
    return whole._replace(x=x, gradient=gradient, coefficients=coefficients, sums=sums)


def without_series(problem: Problem) -> Problem:
    """The description of the model alone, which is cheap to copy."""
    return problem._replace(columns=problem.columns[:, :0], gaps=None)


@np.errstate(all="ignore")
def descend(
    group: Prepared,
    optimizer: Optimizer | None,
    owner: np.ndarray,
    x: np.ndarray,
    budget: np.ndarray | int,
    known: np.ndarray | None = None,
) -> Descent:
    """Run one descent from each row of `x`, on the problem that `owner` names."""
    known = np.full((len(x), x.shape[1] + 1), np.nan) if known is None else known
    models, run = take(without_series(group.problem), owner), partial(_run, group, optimizer, owner)
    budget = np.broadcast_to(budget, len(x))
    return launch(group.config, models, x, budget, tolerance(x.dtype), known, run)


def run_kernel(
    kernel: Callable[..., Arrays],
    group: Prepared,
    vector: np.ndarray | None = None,
    static: tuple = (),
    per_series: tuple = (),
) -> tuple[Arrays, np.ndarray]:
    """The kernel's result for each series, and the model's slots in those results.

    It is called as `kernel(*static, config, problem, vector, *its row of per_series)`.
    """
    copies = 1 if vector is None else vector.shape[1]
    family = family_of(group.config, group.problem, group.large, copies)

    def rows(index: np.ndarray) -> tuple:
        problems, vectors = family.blank_problems(len(index)), np.zeros((len(index), family.size))
        family.lay(take(group.problem, index), problems)
        if vector is None:
            return (problems,)
        vectors[:, family.slots] = vector[index]
        return problems, vectors, *take(per_series, index)

    static, count = (*static, family.config), len(group.rows)
    return map_rows(kernel, static, rows, count, family.config.lanes, group.large), family.slots


def _shape_data(settings: Settings, block: Block, group: Prepared, vector: np.ndarray) -> ShapeData:
    own, values = block.take(group.rows), vector[:, layout(settings.spec).exog]
    first, steps = np.isnan(own.values).argmin(1), long_steps(settings, own, vector)
    last = own.values.shape[1] - 1 - np.isnan(own.values[:, ::-1]).argmin(1)
    return ShapeData(padded_inputs(own, last), first, values, group.units.scales, steps)


def search_shapes(
    settings: Settings, block: Block, group: Prepared, vector: np.ndarray
) -> tuple[Descent, np.ndarray]:
    """The joint descent of each series of a group that was posed by `held_shapes`, and its values.

    `vector` has a row for each, with the coefficients and the shapes to start from, the fixed
    effects, and 0 for the other effects. The `block` has the inputs.
    """
    model, start = layout(settings.spec), np.zeros(vector.shape)
    coefficients = vector[:, model.coefficients]
    start[:, model.coefficients] = to_coordinates(group.config, group.problem, coefficients, True)
    budget = Search(model, group.config, None, settings.optimizer, settings.max_steps).budget
    static = settings.shapes, model.difference_lags, settings.optimizer, budget
    data = _shape_data(settings, block, group, vector)
    (best, values), slots = run_kernel(descend_jointly, group, start, static, (data,))
    x, coefficients = (a[:, slots[model.coefficients]] for a in (best.x, best.coefficients))
    sums = best.sums._replace(effects=best.sums.effects[:, : 1 + values.shape[1]])
    return best._replace(x=x, coefficients=coefficients, sums=sums), values


def joint_hessians(fitted: FittedBlock, group: Prepared, standard: np.ndarray) -> tuple:
    """`run_kernel` of the joint Hessian, for a group that was posed by `tangent` at the point."""
    settings, block, point = fitted
    static = settings.shapes, fitted.model.difference_lags
    data = _shape_data(settings, block, group, point.vector[group.rows])
    return run_kernel(joint_hessian, group, standard, static, (data,))
