"""One loop that drives any optax optimiser: from one start, or through a queue of them.

Each turn of the loop evaluates the objective and its gradient once, keeps the best point seen, and
asks the optimiser for the next.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax
from jax.typing import DTypeLike

from jarma._types import Optimizer

from .._recursion.arrays import Tree, Values, choose, fold, namespace
from .._recursion.likelihood import Sums
from .._recursion.loops import whole
from .._recursion.problem import KernelConfig, Problem, mean_objective
from .._status import Stop
from .coordinates import BARRIERS, inverse_information, to_coefficients, walls
from .quasi_newton import improves, quasi_newton

# The objective at any inadmissible point, above every true value. A slope leads back inside.
_INADMISSIBLE = 1e3
# Optima whose coefficients all lie closer than this are the same peak.
SAME_PEAK = 0.03
# A warm-up schedule or a gradient accumulator may rightly stand still for this many updates.
_LONGEST_PAUSE = 1000
# Up to this degree, which leaves out the seasonal families, a whole queue is one marked kernel. On
# a short series it then runs up to twice as fast. A larger one would take longer to compile.
_MOST_IN_ONE_KERNEL = 8


class DescentTask(NamedTuple):
    """A descent to run.

    Attributes:
        x: The start.
        inverse: The first guess at the inverse of the Hessian there.
        budget: The most evaluations. A task with 0 is padding.
        tolerance: On the largest element of the gradient.
        weight: That of the barrier.
        known: The coefficients of a peak already found, and last its value. The descent is dropped
            once it comes close to that peak without beating it. NaN if there is none.
    """

    x: Values
    inverse: Values
    budget: Values
    tolerance: Values
    weight: Values
    known: Values


class Descent(NamedTuple):
    """The best point that a descent saw.

    Attributes:
        x: Its coordinates.
        value: The objective there, for one observation.
        gradient: The gradient in the coordinates.
        coefficients: The coefficients there.
        sums: The sums of the likelihood there.
        steps: How many evaluations the descent took.
        stop: Why it ended, a `Stop`.
    """

    x: Values
    value: Values
    gradient: Values
    coefficients: Values
    sums: Sums
    steps: Values
    stop: Values


class _Lane(NamedTuple):
    best: Descent
    proposal: Array
    state: optax.OptState
    pause: Values  # for a caller's optimiser, how many updates in a row have not moved


def penalised(
    config: KernelConfig,
    problem: Problem,
    x: Array,
    weight: Array | float,
    effects: Array | None = None,
) -> tuple[Array, tuple[Array, Sums]]:
    """The objective for one observation plus `weight` barriers, with its coefficients and sums."""
    coefficients = to_coefficients(config, problem, x)
    if config.walled:
        barrier, outside = walls(config, problem, x)
        coefficients = jnp.where(outside > 0, 0, coefficients)
    value, sums = mean_objective(config, problem, coefficients, effects)
    if config.walled:
        value = jnp.where(outside > 0, _INADMISSIBLE + outside, value + weight * barrier)
    return jnp.where(jnp.isnan(value), jnp.inf, value), (coefficients, sums)


def not_run(x: Values, effects: int) -> Descent:
    """The descents from the starts `x`, with any batch in front, before their first evaluation."""
    xp, batch = namespace(x), x.shape[:-1]

    def filled(value: float, *shape: int, dtype: DTypeLike = x.dtype) -> Values:
        return xp.full((*batch, *shape), value, dtype)

    sums = Sums(filled(np.nan), filled(np.nan), filled(np.nan), filled(np.nan, effects))
    counters = filled(0, dtype=np.int32), filled(0, dtype=np.int32)
    return Descent(x, filled(np.inf), x * np.nan, x * np.nan, sums, *counters)


def _begin(
    config: KernelConfig, optimizer: Optimizer | None, problem: Problem, task: DescentTask
) -> _Lane:
    best = not_run(task.x, problem.free.shape[-1] - config.n_arma)
    if optimizer is None:
        return _Lane(best, task.x, quasi_newton(task.inverse).init(task.x), None)
    return _Lane(best, task.x, optimizer.init(task.x), best.steps)


def _turn(
    config: KernelConfig,
    optimizer: Optimizer | None,
    problem: Problem,
    task: DescentTask,
    lane: _Lane,
) -> _Lane:
    """Evaluate the proposal, keep it if it is the best so far, and ask for the next."""
    x, best, pause = lane.proposal, lane.best, lane.pause
    evaluate = partial(penalised, config, problem, weight=task.weight)
    (value, (coefficients, sums)), gradient = jax.value_and_grad(evaluate, has_aux=True)(x)
    here = Descent(x, value, gradient, coefficients, sums, best.steps, best.stop)
    best = choose(improves(value, gradient, best.value, best.gradient), here, best)
    steepest = jnp.abs(best.gradient).max(initial=0)
    rule = quasi_newton() if optimizer is None else optax.with_extra_args_support(optimizer)  # type: ignore[arg-type]
    move, state = rule.update(
        gradient, lane.state, x, value=value, grad=gradient, value_fn=lambda x: evaluate(x)[0]
    )
    proposal = x + move
    if optimizer is None:
        promise = jnp.abs((best.gradient * (proposal - best.x)).sum())
        stalled = ~(promise > 1e-4 * task.tolerance**2) | (proposal == best.x).all()
    else:
        usable = jnp.isfinite(value + jnp.sum(move))
        proposal = jnp.where(usable, proposal, (x + best.x) / 2)
        state = jax.tree.map(
            lambda new, old: jnp.where(usable, new, old).astype(old.dtype), state, lane.state
        )
        pause = jnp.where((proposal == x).all(), pause + 1, 0)
        stalled = pause > _LONGEST_PAUSE
    distance = jnp.abs(best.coefficients - task.known[:-1]).max(initial=0)
    stop, steps = jnp.zeros_like(best.stop), best.steps + 1
    # Each reason overrules those before it.
    for reached, reason in (
        (steps >= task.budget, Stop.BUDGET),
        (stalled, Stop.STALLED),
        (steepest <= task.tolerance, Stop.GRADIENT),
        ((distance < SAME_PEAK) & (best.value > task.known[-1]), Stop.KNOWN),
    ):
        stop = jnp.where(reached, reason.value, stop)
    hopeless = (best.value >= _INADMISSIBLE) & ((stop > 0) | jnp.isinf(best.value))
    stop = jnp.where(hopeless, Stop.INADMISSIBLE.value, stop)
    return _Lane(best._replace(steps=steps, stop=stop), proposal, state, pause)


def descend(
    config: KernelConfig, optimizer: Optimizer | None, problem: Problem, task: DescentTask
) -> Descent:
    """Minimise from one start."""
    return lax.while_loop(
        lambda lane: (lane.best.stop == 0) & (task.budget > 0),
        partial(_turn, config, optimizer, problem, task),
        _begin(config, optimizer, problem, task),
    ).best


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

    def stage(before: Descent, weight: Values) -> tuple[Descent, None]:
        left = xp.where(before.stop >= Stop.BUDGET.value, 0, budget - before.steps)
        inverse = inverse_information(config, problem, before.x)
        after = run(DescentTask(before.x, inverse, left, zero + tolerance, zero + weight, known))
        unfinished = (before.stop > 0) & (before.stop < Stop.BUDGET.value)
        before = before._replace(stop=xp.where(unfinished, Stop.BUDGET.value, before.stop))
        return choose(left > 0, after._replace(steps=before.steps + after.steps), before), None

    weights = xp.asarray(BARRIERS if config.walled else (0,), x.dtype)
    return fold(stage, not_run(x, problem.free.shape[-1] - config.n_arma), weights)[0]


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
    small = (
        config.degree <= _MOST_IN_ONE_KERNEL and problems.gaps is None and not config.gap_columns
    )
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
    count, begin = (tasks.budget > 0).sum(dtype=jnp.int32), partial(_begin, config, optimizer)

    def flat(descent: Descent) -> Array:
        leaves = jax.tree.leaves(descent)
        return jnp.concatenate([leaf.astype(tasks.x.dtype).reshape(-1) for leaf in leaves])

    def posed(i: Array) -> tuple[Problem, DescentTask]:
        return _row(problems, _row(owner, i)), _row(tasks, i)

    width = 3 * config.n_arma + 6 + problems.free.shape[-1] - config.n_arma
    results = jnp.zeros((len(owner), width), tasks.x.dtype)
    if config.lanes == 1:

        def one(i: Array, results: Array) -> Array:
            row = flat(descend(config, optimizer, *posed(i)))
            return lax.dynamic_update_index_in_dim(results, row, i, 0, allow_negative_indices=False)

        return lax.fori_loop(0, count, one, results)

    def advance(state: tuple[Array, _Lane, Array]) -> tuple[Array, _Lane, Array]:
        index, running, results = state
        running = jax.vmap(partial(_turn, config, optimizer))(*posed(index), running)
        done = running.best.stop > 0
        slot = jnp.where(done, index, len(results))
        results = results.at[slot].set(jax.vmap(flat)(running.best), mode="drop")
        index = jnp.where(done, index.max() + jnp.cumsum(done, dtype=jnp.int32), index)
        return index, choose(done, jax.vmap(begin)(*posed(index)), running), results

    index = jnp.arange(config.lanes, dtype=jnp.int32)
    state = index, jax.vmap(begin)(*posed(index)), results
    return lax.while_loop(lambda state: state[0].min() < count, advance, state)[2]


def unflatten(rows: Values, n_arma: int) -> Descent:
    """The descents that `descend_many` returned as rows."""
    x, value, rest = rows[:, :n_arma], rows[:, n_arma], rows[:, n_arma + 1 :]
    gradient, coefficients, rest = (
        rest[:, :n_arma],
        rest[:, n_arma : 2 * n_arma],
        rest[:, 2 * n_arma :],
    )
    steps, stop = rest[:, -2:].T.astype(jnp.int32)
    sums = Sums(rest[:, 0], rest[:, 1], rest[:, 2], rest[:, 3:-2])
    return Descent(x, value, gradient, coefficients, sums, steps, stop)
