"""Derivatives at an estimate, all with respect to the parameters as they are reported."""

from __future__ import annotations

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from ._kalman import innovations, standardise
from ._moments import moment_estimate
from ._problem import Form, Problem, deviations, negative_loglik
from ._spec import layout

_MOST_AT_ONCE = 2**23


def hessian(form: Form, problem: Problem, vector: Array) -> Array:
    objective = partial(negative_loglik, form, problem)
    if problem.series.size * vector.size <= _MOST_AT_ONCE:
        return jax.hessian(objective)(vector)
    # The same matrix a row at a time, which bounds the memory on a very long series.
    rows = jnp.eye(vector.size, dtype=vector.dtype)
    return jax.lax.map(lambda row: jax.jvp(jax.grad(objective), (vector,), (row,))[1], rows)


def score_products(form: Form, problem: Problem, vector: Array) -> Array:
    """The sum over observations of the outer product of each one's score."""
    spec = form.spec

    def contributions(vector: Array) -> Array:
        k, sigma2, conditional = layout(spec).terms, vector[-1], form.method == "css"
        columns = deviations(problem, vector[k:-1])[:, None]
        found = innovations(
            spec, layout(spec).split(vector), columns, problem.observed, problem.early, conditional
        )
        errors, log_variances, counted = standardise(found, problem.observed)
        counted &= jnp.arange(counted.size) >= conditional * layout(spec).ar_degree
        total = jnp.log(sigma2) + errors[:, 0] ** 2 / sigma2 + (form.method == "ml") * log_variances
        return jnp.where(counted, -0.5 * total, 0)

    scores = jax.jacfwd(contributions)(vector)
    return scores.T @ scores


def data_derivatives(form: Form, problem: Problem, vector: Array) -> Array:
    """How the estimating equations move with each difference, a row for each parameter.

    For the moments, which are explicit, it is how the estimates themselves move.
    """
    if form.method == "mom":
        return jax.jacrev(lambda w: moment_estimate(form.spec, problem._replace(series=w))[0])(
            problem.series
        )

    def objective(series: Array, vector: Array) -> Array:
        return negative_loglik(form, problem._replace(series=series), vector)

    return jax.jacfwd(jax.grad(objective), 1)(problem.series, vector).T
