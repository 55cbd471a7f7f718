"""One loop that drives any optax optimiser, for one start or for a queue of them."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from ._coordinates import INADMISSIBLE, Outcome, inverse_information, objective
from ._problem import Form, Problem, Terms
from ._quasi_newton import improves, quasi_newton
from ._spec import layout
from ._status import Status, Stop

# On the largest element of the gradient, for one observation.
TOLERANCE = 1e-7


class Task(NamedTuple):
    """A descent to run. One with a budget of 0 is padding."""

    problem: Problem
    x: Any
    budget: Any  # of evaluations
    weight: Any  # of the barrier


class Descent(NamedTuple):
    """The best point seen."""

    x: Any
    value: Any
    gradient: Any
    outcome: Outcome
    steps: Any
    stop: Any


class _Lane(NamedTuple):
    best: Descent
    proposal: Array
    state: Any


def default_budget(form: Form, optimizer: Any) -> int:
    return 400 + 20 * layout(form.spec).terms if optimizer is None else 10_000


def _begin(form: Form, optimizer: Any, task: Task) -> _Lane:
    x = task.x
    if optimizer is None:
        optimizer = quasi_newton(inverse_information(form, task.problem, x) if x.size else None)
    nan, zero = jnp.full((), jnp.nan, x.dtype), jnp.zeros((), jnp.int32)
    effects = jnp.full(1 + len(task.problem.exog), nan)
    outcome = Outcome(x * nan, Terms(nan, nan, effects), nan)
    best = Descent(x, jnp.full((), jnp.inf, x.dtype), x * nan, outcome, zero, zero)
    return _Lane(best, x, optimizer.init(x))


def _turn(form: Form, optimizer: Any, tolerance: float, task: Task, lane: _Lane) -> _Lane:
    """Evaluate the proposal, keep it if it is the best so far, and ask for the next."""

    def evaluate(x: Array) -> tuple[Array, Outcome]:
        value, outcome = objective(form, task.problem, x, task.weight)
        return jnp.where(jnp.isnan(value), jnp.inf, value), outcome

    x, best = lane.proposal, lane.best
    (value, outcome), gradient = jax.value_and_grad(evaluate, has_aux=True)(x)
    better = improves(value, gradient, best.value, best.gradient)
    here = Descent(x, value, gradient, outcome, best.steps, best.stop)
    best = jax.tree.map(partial(jnp.where, better), here, best)
    extras = {"value": value, "grad": gradient, "value_fn": lambda x: evaluate(x)[0]}
    if optimizer is None:
        move, state = quasi_newton().update(gradient, lane.state, x, **extras)
        proposal = x + move
        promise = jnp.abs((best.gradient * (proposal - best.x)).sum())
        stalled = ~(promise > 1e-4 * tolerance**2) | (proposal == best.x).all()
    else:
        move, state = optax.with_extra_args_support(optimizer).update(
            gradient, lane.state, x, **extras
        )
        usable = jnp.isfinite(value + jnp.sum(move))
        proposal = jnp.where(usable, x + move, (x + best.x) / 2)
        state = jax.tree.map(
            lambda a, b: jnp.where(usable, a, b).astype(b.dtype), state, lane.state
        )
        stalled = (proposal == x).all()
    flat = jnp.abs(best.gradient).max(initial=0) <= tolerance
    steps = best.steps + 1
    stop = jnp.where(steps >= task.budget, Stop.BUDGET.value, Stop.NOT_RUN.value)
    stop = jnp.where(flat, Stop.GRADIENT.value, jnp.where(stalled, Stop.STALLED.value, stop))
    lost = (best.value >= INADMISSIBLE) & ((stop > 0) | jnp.isinf(best.value))
    stop = jnp.where(lost, Stop.INADMISSIBLE.value, stop).astype(jnp.int32)
    return _Lane(best._replace(steps=steps, stop=stop), proposal, state)


def descend(form: Form, optimizer: Any, tolerance: float, task: Task) -> Descent:
    """Minimise from one start."""
    turn = partial(_turn, form, optimizer, tolerance, task)
    return lax.while_loop(
        lambda lane: lane.best.stop == 0, turn, _begin(form, optimizer, task)
    ).best


def descend_many(form: Form, optimizer: Any, lanes: int, tasks: Task) -> Descent:
    """`vmap(descend)` over a queue, `lanes` tasks at a time. Padding must come last.

    A lane that finishes takes the next task, so none waits for the slowest and the working set
    stays in cache.
    """
    capacity, count = len(tasks.x), (tasks.budget > 0).sum(dtype=jnp.int32)
    fresh = jax.vmap(partial(_begin, form, optimizer))(tasks)
    turn = jax.vmap(partial(_turn, form, optimizer, TOLERANCE))

    def pick(tree: Any, index: Array) -> Any:
        return jax.tree.map(lambda leaf: leaf.at[index].get(mode="clip"), tree)

    def advance(state: Any) -> Any:
        index, running, results = state
        running = turn(pick(tasks, index), running)
        done = running.best.stop > 0
        slot = jnp.where(done, index, capacity)
        results = jax.tree.map(lambda r, b: r.at[slot].set(b, mode="drop"), results, running.best)
        index = jnp.where(done, index.max() + jnp.cumsum(done, dtype=jnp.int32), index)
        return index, jax.vmap(_choose)(done, pick(fresh, index), running), results

    index = jnp.arange(lanes, dtype=jnp.int32)
    state = index, pick(fresh, index), fresh.best
    return lax.while_loop(lambda state: state[0].min() < count, advance, state)[2]


def _choose(condition: Array, a: Any, b: Any) -> Any:
    return jax.tree.map(partial(jnp.where, condition), a, b)


def judge(found: Descent, count: Any, xp: Any = jnp) -> Any:
    """The `Status` of a descent on a standardised series. `xp` is NumPy or `jax.numpy`."""
    eps = float(xp.finfo(found.value.dtype).eps)
    spread = xp.sqrt(xp.abs(found.outcome.terms.squares) / count)
    edge, stop = found.outcome.edge, found.stop
    # Where rounding stalls the search, what is left of the gradient grows with the curvature.
    steepest = xp.abs(found.gradient).max(-1, initial=0)
    settled = (stop == Stop.GRADIENT.value) | (steepest * xp.minimum(spread, 1) < eps**0.25)
    status = Status.FAILED.value
    # Each case overrules those before it.
    for case, verdict in (
        (settled, Status.CONVERGED),
        ((edge > 1) | ((edge > 0) & ~settled), Status.BOUNDARY),
        (stop == Stop.BUDGET.value, Status.MAX_STEPS),
        (spread < eps**0.75, Status.DEGENERATE),
        (stop == Stop.INADMISSIBLE.value, Status.FAILED),
    ):
        status = xp.where(case, verdict.value, status)
    return status
