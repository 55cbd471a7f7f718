"""Estimation as one pure function, differentiable in the data."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ._algebra import solve
from ._coordinates import BARRIERS, is_walled, objective
from ._descent import TOLERANCE, Descent, Task, default_budget, descend, judge
from ._layout import Params
from ._moments import moment_estimate
from ._objectives import as_floats, has_gaps, pose, regressor_rows
from ._problem import Form, Problem, deviations, divisor, form_of
from ._rules import check_options, points_needed
from ._spec import Spec, layout
from ._starts import default_starts, informed_start, spread_starts, submodels
from ._status import Status


class Estimate(NamedTuple):
    """What `estimate` returns.

    Attributes:
        params: The estimates; NaN if there are none.
        status: A `jarma.Status`, as an integer.
        steps: The evaluations of the objective that the winning start took.
    """

    params: Params
    status: Array
    steps: Array


class _Search(NamedTuple):
    form: Form
    starts: int
    optimizer: Any
    budget: int


def estimate(
    spec: Spec,
    y: Any,
    method: str = "ml",
    *,
    exog: Any = None,
    starts: int | None = None,
    optimizer: Any = None,
    max_steps: int | None = None,
    gaps: bool | None = None,
) -> Estimate:
    """Estimate a model. It works under `jit`, `vmap` and `grad`, in the dtype of `y`.

    Derivatives with respect to `y` and `exog` come from the implicit function theorem at the
    optimum, so their cost does not depend on the number of steps.

    Args:
        spec: The model.
        y: The series, before differencing.
        method: "mom", "css", "uls" or "ml".
        exog: The regressors, with a row for each value of `y`.
        starts: How many starts to run, in one `vmap`. By default it depends on the model.
        optimizer: An optax optimiser to use instead of the default quasi-Newton one.
        max_steps: The most evaluations of the objective for each start.
        gaps: Whether NaN in `y` marks a gap. By default `y` is inspected, which is impossible
            while it is being traced: pass `gaps=True` there, or get `INVALID_INPUT`.

    Examples:
        >>> from jarma.datasets import nile
        >>> estimate(Spec((1, 0, 0)), nile()).params.ar.round(2)
        Array([0.51], dtype=float32)
    """
    y = as_floats(y)
    spec, exog = regressor_rows(spec, exog, y)
    gaps = has_gaps(y, gaps)
    check_options(spec, method, starts, optimizer, max_steps, gaps)
    if y.size < (needed := points_needed(spec, method)):
        raise ValueError(f"{spec} needs at least {needed} observations; y has {y.size}.")
    form = form_of(spec, method)
    starts = starts or int(default_starts(spec, y.size - layout(spec).startup, gaps))
    search = _Search(form, starts, optimizer, max_steps or default_budget(form, optimizer))
    return _estimate(spec, search, gaps, y, exog)


@jax.jit(static_argnums=(0, 1, 2))
def _estimate(spec: Spec, search: _Search, gaps: bool, y: Array, exog: Array) -> Estimate:
    problem, k = pose(spec, y, exog, gaps), layout(spec).terms
    held = jnp.asarray(layout(spec).held, y.dtype)
    series = deviations(problem, held[k:-1])
    # The estimates are equivariant, so the centres and scales need no derivative.
    rows = jnp.concatenate([problem.exog, series[None]])
    centres = lax.stop_gradient(rows.mean(1) * search.form.spec.mean)
    rows -= centres[:, None]
    scales = lax.stop_gradient(jnp.abs(rows).max(1))
    rounding = 16 * jnp.finfo(y.dtype).eps * jnp.nanmax(jnp.abs(y))
    constant = scales[-1] <= rounding
    scales = jnp.where(scales > 0, scales, 1)
    rows /= scales[:, None]
    problem = problem._replace(series=jnp.where(constant, 0, rows[-1]), exog=rows[:-1])

    if search.form.method == "mom":
        vector, status = moment_estimate(search.form.spec, problem)
        steps = jnp.zeros((), jnp.int32)
    else:
        vector, status, steps = _minimise(search, problem)
    vector = jnp.where(constant, 0, vector)
    slopes = vector[k + 1 : -1] * scales[-1] / scales[:-1]
    mean = centres[-1] + vector[k] * scales[-1] - slopes @ centres[:-1]
    vector = jnp.concatenate([vector[:k], mean[None], slopes, vector[-1:] * scales[-1] ** 2])
    valid = jnp.isfinite(rows).all() & (
        problem.count + layout(spec).startup >= points_needed(spec, search.form.method)
    )
    status = jnp.where(constant, int(Status.DEGENERATE), status)
    status = jnp.where(valid, status, int(Status.INVALID_INPUT)).astype(jnp.int32)
    vector = jnp.where(valid, jnp.where(layout(spec).free, vector, held), jnp.nan)
    return Estimate(layout(spec).unpack(vector), status, steps)


def _minimise(search: _Search, problem: Problem) -> tuple[Array, Array, Array]:
    form, k = search.form, layout(search.form.spec).terms
    found = _best_descent(search, lax.stop_gradient(problem))
    point = _at_optimum(form, problem, jnp.concatenate([found.x, found.outcome.terms.effects]))
    outcome = objective(form, problem, point[:k], BARRIERS[-1], point[k:])[1]
    sigma2 = outcome.terms.squares / divisor(form, problem.count).astype(point.dtype)
    vector = jnp.concatenate([outcome.coefficients, point[k:], sigma2[None]])
    return vector, judge(found, problem.count), found.steps


def _best_descent(search: _Search, problem: Problem) -> Descent:
    form, dtype = search.form, problem.series.dtype
    x = jnp.zeros((1, 0), dtype)
    if layout(form.spec).terms:
        x = jax.vmap(partial(informed_start, form, problem))(*submodels(form.spec, search.starts))
        x = jnp.concatenate([x, jnp.asarray(spread_starts(form, search.starts - len(x)), dtype)])
    # Derivatives are checked against differences of estimates, so go on as far as rounding allows.
    tolerance = max(
        TOLERANCE / 1e3 if search.optimizer is None else TOLERANCE,
        100 * float(jnp.finfo(dtype).eps),
    )

    def run(x: Array) -> Descent:
        def stage(x: Array, weight: Array) -> tuple[Array, Descent]:
            found = descend(
                form, search.optimizer, tolerance, Task(problem, x, search.budget, weight)
            )
            return found.x, found

        # Without a barrier, the second stage is a restart that refreshes the curvature.
        weights = jnp.asarray(BARRIERS if is_walled(form) else (0, 0), dtype)
        stages = lax.scan(
            stage, x, weights if search.budget > 100 or is_walled(form) else weights[:1]
        )[1]
        return jax.tree.map(lambda leaf: leaf[-1], stages)._replace(
            steps=stages.steps.sum(dtype=jnp.int32)
        )

    found = jax.vmap(run)(x)
    # The first start wins a tie, so that rounding error does not pick among equals.
    best = jnp.argmax(found.value <= found.value.min() + 100 * jnp.finfo(dtype).eps)
    return jax.tree.map(lambda leaf: leaf[best], found)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _at_optimum(form: Form, problem: Problem, point: Array) -> Array:
    """`point`, which minimises the objective of `problem`, with the derivative that implies."""
    return point


@_at_optimum.defjvp
def _at_optimum_jvp(form: Form, primals: Any, tangents: Any) -> tuple[Array, Array]:
    problem, k = primals[0], layout(form.spec).terms
    point = _at_optimum(form, *primals)

    def gradient(point: Array, series: Array, exog: Array) -> Array:
        posed = problem._replace(series=series, exog=exog)
        return jax.grad(lambda p: objective(form, posed, p[:k], BARRIERS[-1], p[k:])[0])(point)

    data, d_data = (problem.series, problem.exog), (tangents[0].series, tangents[0].exog)
    free = problem.free
    curvature = jax.jacfwd(gradient)(point, *data)
    curvature = jnp.where(free & free[:, None], curvature, jnp.eye(free.size, dtype=point.dtype))
    push = jax.jvp(partial(gradient, point), data, d_data)[1]
    return point, -solve(curvature, jnp.where(free, push, 0))
