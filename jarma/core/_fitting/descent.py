"""Descents of an ARIMA objective by the loop of `minimiser.py`: one, or a queue of them."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from jarma._types import Optimizer
from jarma.core._spec import Stop

from .._recursion.arrays import Tree, Values, choose, fold, namespace
from .._recursion.likelihood import Sums
from .._recursion.loops import whole
from .._recursion.problem import KernelConfig, Problem, mean_objective
from .._spec import split
from .coordinates import BARRIERS, inverse_information, to_coefficients, walls
from .minimiser import INADMISSIBLE, Descent, DescentTask, LoopState, begin, minimise, turn

# Up to this degree, which leaves out the seasonal families, a whole queue is one marked kernel. On
# a short series it then runs up to twice as fast. A larger one would take longer to compile.
_MOST_IN_ONE_KERNEL = 8


def penalised(
    config: KernelConfig, problem: Problem, x: Array, weight: Values, effects: Values = None
) -> tuple[Array, tuple[Array, Sums]]:
    """The objective for one observation plus `weight` barriers, with its coefficients and sums."""
    coefficients = to_coefficients(config, problem, x)
    if config.walled:
        barrier, outside = walls(config, problem, x)
        coefficients = jnp.where(outside > 0, 0, coefficients)
    value, sums = mean_objective(config, problem, coefficients, effects)
    if config.walled:
        value = jnp.where(outside > 0, INADMISSIBLE + outside, value + weight * barrier)
    return jnp.where(jnp.isnan(value), jnp.inf, value), (coefficients, sums)


def not_run(x: Values, effects: int) -> Descent:
    """The descents from the starts `x`, with any batch in front, before their first evaluation."""
    xp, batch = namespace(x), x.shape[:-1]

    def filled(value: float, *shape: int, dtype: DTypeLike = x.dtype) -> Values:
        return xp.full((*batch, *shape), value, dtype)

    sums = Sums(filled(np.nan), filled(np.nan), filled(np.nan), filled(np.nan, effects))
    counters = filled(0, dtype=np.int32), filled(0, dtype=np.int32)
    return Descent(x, filled(np.inf), x * np.nan, x * np.nan, sums, *counters)


def descend(
    config: KernelConfig, optimizer: Optimizer | None, problem: Problem, task: DescentTask
) -> Descent:
    """Minimise the objective of a problem from one start."""
    objective = partial(penalised, config, problem, weight=task.weight)
    return minimise(objective, optimizer, task, not_run(task.x, problem.free.size - config.n_arma))


def launch(
    config: KernelConfig,
    problem: Problem,
    x: Values,
    budget: Values,
    tolerance: Values | float,
    known: Values,
    run: Callable[[DescentTask], Descent],
) -> Descent:
    """Descend from `x` within `budget` evaluations in all, lowering any barrier by stages.

    The arguments are NumPy or JAX arrays, with any batch in front. `run` does what `descend` does
    for such a batch.
    """
    xp = namespace(x)
    zero = xp.zeros(x.shape[:-1], x.dtype)

    def descent(x: Values, budget: Values, weight: Values) -> Descent:
        inverse = inverse_information(config, problem, x)
        return run(DescentTask(x, inverse, budget, zero + tolerance, zero + weight, known))

    if not config.walled:
        return descent(x, budget, 0)

    def stage(before: Descent, weight: Values) -> tuple[Descent, None]:
        left = xp.where(before.stop >= Stop.BUDGET.value, 0, budget - before.steps)
        after = descent(before.x, left, weight)
        unfinished = (before.stop > 0) & (before.stop < Stop.BUDGET.value)
        before = before._replace(stop=xp.where(unfinished, Stop.BUDGET.value, before.stop))
        return choose(left > 0, after._replace(steps=before.steps + after.steps), before), None

    blank = not_run(x, problem.free.shape[-1] - config.n_arma)
    return fold(stage, blank, xp.asarray(BARRIERS, x.dtype))[0]


def _row(tree: Tree, i: Array) -> Tree:
    return jax.tree.map(
        lambda leaf: jnp.asarray(leaf).at[i].get(mode="clip", wrap_negative_indices=False), tree
    )


def descend_many(
    config: KernelConfig,
    optimizer: Optimizer | None,
    problems: Problem,
    owner: Array,
    tasks: DescentTask,
) -> Array:
    """`descend` through a queue of tasks, each on the problem that `owner` names. Padding is last.

    `config.lanes` tasks are vmapped at a time. A lane that finishes takes the next task, so none
    waits for the slowest, and the working set stays in cache. Each `Descent` comes back flattened
    into a row of floats, which takes fewer operations to store.
    """
    run: Callable[..., Array] = partial(_through_queue, config, optimizer)
    small = config.degree <= _MOST_IN_ONE_KERNEL and not (problems.gaps or config.gap_columns)
    if small and config.lanes == 1 and optimizer is None:  # a caller's may hold a library call
        run = whole(run, forward=True)
    return run(problems, owner, tasks)


def _through_queue(
    config: KernelConfig,
    optimizer: Optimizer | None,
    problems: Problem,
    owner: Array,
    tasks: DescentTask,
) -> Array:
    count = (tasks.budget > 0).sum(dtype=jnp.int32)
    effects = problems.free.shape[-1] - config.n_arma

    def flat(descent: Descent) -> Array:
        leaves = jax.tree.leaves(descent)
        return jnp.concatenate([leaf.astype(tasks.x.dtype).reshape(-1) for leaf in leaves])

    def posed(i: Array) -> tuple[Problem, DescentTask]:
        return _row(problems, _row(owner, i)), _row(tasks, i)

    results = jnp.zeros((len(owner), 3 * config.n_arma + 6 + effects), tasks.x.dtype)
    if config.lanes == 1:

        def one(i: Array, results: Array) -> Array:
            row = flat(descend(config, optimizer, *posed(i)))
            return lax.dynamic_update_index_in_dim(results, row, i, 0, allow_negative_indices=False)

        return lax.fori_loop(0, count, one, results)

    def begin_lane(task: DescentTask) -> LoopState:
        return begin(optimizer, task, not_run(task.x, effects))

    def turn_lane(problem: Problem, task: DescentTask, loop: LoopState) -> LoopState:
        return turn(partial(penalised, config, problem, weight=task.weight), optimizer, task, loop)

    def advance(state: tuple[Array, LoopState, Array]) -> tuple[Array, LoopState, Array]:
        index, running, results = state
        running = jax.vmap(turn_lane)(*posed(index), running)
        done = running.best.stop > 0
        slot = jnp.where(done, index, len(results))
        results = results.at[slot].set(jax.vmap(flat)(running.best), mode="drop")
        # Taking the largest by a sort keeps JAX 0.12 from compiling this loop as one kernel, which
        # would run up to 1.7 times as long. The loops over time inside it still are kernels.
        index = jnp.where(done, jnp.sort(index)[-1] + jnp.cumsum(done, dtype=jnp.int32), index)
        return index, choose(done, jax.vmap(begin_lane)(_row(tasks, index)), running), results

    index = jnp.arange(config.lanes, dtype=jnp.int32)
    state = index, jax.vmap(begin_lane)(_row(tasks, index)), results
    return lax.while_loop(lambda state: state[0].min() < count, advance, state)[2]


def unflatten(rows: Values, n_arma: int) -> Descent:
    """The descents that `descend_many` returned as rows."""
    x, value, gradient, coefficients = split((n_arma, 1, n_arma, n_arma), rows)
    rest = rows[:, 3 * n_arma + 1 :]
    steps, stop = rest[:, -2:].T.astype(np.int32)
    sums = Sums(rest[:, 0], rest[:, 1], rest[:, 2], rest[:, 3:-2])
    return Descent(x, value[:, 0], gradient, coefficients, sums, steps, stop)
