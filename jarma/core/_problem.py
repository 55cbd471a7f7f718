"""One estimation problem, split into what is compiled in and what is data."""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ._algebra import combine
from ._conditional import conditional_terms
from ._exact import exact_terms
from ._kalman import filtered_terms
from ._polynomials import ar_polynomial, is_stable
from ._spec import Spec, layout

METHODS = ("mom", "css", "uls", "ml")


class Form(NamedTuple):
    """The static part. Which coefficients are fixed, and where, is data to the same program.

    Attributes:
        spec: The orders, and whether there is a column for the mean. Nothing in it is fixed.
        method: The estimator.
        direct: For each polynomial, whether its coefficients are searched as they are. If not,
            the search moves its partial autocorrelations, which keeps it admissible.
    """

    spec: Spec
    method: str
    direct: tuple[bool, ...] = (False,) * 4


class Problem(NamedTuple):
    """The data: a differenced series, padded on the right. `gaps` and `observed` are exclusive.

    Attributes:
        series: The differences, with any values in the gaps.
        exog: The differenced regressors, one to a row.
        size: How many differences there are before the padding.
        count: n, the number of those less the number of gaps.
        free: Which coefficients and effects are estimated.
        held: The values of the fixed coefficients, and 0 for the rest.
        gaps: For each gap, its imprint on the differences.
        observed: For the Kalman filter, which differences end on an observed value.
        early: For the Kalman filter, which of the values lost to differencing are gaps.
        variance: σ², to hold it at a value.
    """

    series: Any
    exog: Any
    size: Any
    count: Any
    free: Any
    held: Any
    gaps: Any = None
    observed: Any = None
    early: Any = None
    variance: Any = None


class Terms(NamedTuple):
    squares: Array
    log_determinant: Array
    effects: Array  # the mean, 0 if there is none, and the regressors' coefficients


@lru_cache(maxsize=256)
def form_of(spec: Spec, method: str) -> Form:
    """The form that serves a spec, shared with every spec that differs only in its data."""
    free, held = layout(spec).free, layout(spec).held
    direct = []
    for own, values in zip(layout(spec).split(free), layout(spec).split(held), strict=True):
        # Zeroing partial autocorrelations gives a lower order, or a polynomial in a power of B.
        lags = np.flatnonzero(own) + 1
        evenly = np.array_equal(lags, lags[:1] * np.arange(1, lags.size + 1))
        direct.append(bool(values.any()) or not evenly)
    bare = Spec(spec.order, spec.seasonal, bool(free[layout(spec).terms]), len(spec.exog))
    return Form(bare, method, tuple(direct))


def design(form: Form, problem: Problem) -> Array:
    """The columns to regress on, zero where their effect is fixed, followed by the series."""
    spec = form.spec
    constant = jnp.ones((int(spec.mean), problem.series.size), problem.series.dtype)
    used = problem.free[layout(spec).terms + 1 - spec.mean :]
    regressors = jnp.where(used[:, None], jnp.concatenate([constant, problem.exog]), 0)
    return jnp.concatenate([regressors, problem.series[None]]).T


def deviations(problem: Problem, effects: Array) -> Array:
    return problem.series - effects[0] - combine(problem.exog.T, effects[1:])


def terms(form: Form, problem: Problem, coefficients: Array, effects: Array | None = None) -> Terms:
    """The method's sum of squares and determinant, at the given effects or at the best ones.

    At the best ones, only the first derivative in the coefficients is defined.
    """
    spec = form.spec
    factors = layout(spec).split(coefficients)
    columns = design(form, problem) if effects is None else deviations(problem, effects)[:, None]
    if form.method == "css":
        squares, found = conditional_terms(factors, layout(spec).period, columns, problem.size)
        log_determinant = jnp.zeros_like(squares)
    elif problem.observed is not None:
        squares, log_determinant, found = filtered_terms(
            spec, factors, columns, problem.observed, problem.early
        )
        stationary = is_stable(ar_polynomial(factors, layout(spec).period))
        log_determinant = jnp.where(stationary, log_determinant, jnp.nan)
    else:
        gaps = columns[:, :0] if problem.gaps is None else problem.gaps.T
        squares, log_determinant, found = exact_terms(
            factors, layout(spec).period, columns, gaps, problem.size, effects is None
        )
    if effects is None:
        effects = found if spec.mean else jnp.append(jnp.zeros(1, found.dtype), found)
    return Terms(jnp.where(jnp.isnan(log_determinant), jnp.nan, squares), log_determinant, effects)


def divisor(form: Form, count: Any) -> Any:
    """What the sum of squares is divided by to give σ²."""
    return count - layout(form.spec).ar_degree if form.method == "css" else count


def concentrated(form: Form, problem: Problem, coefficients: Array) -> Array:
    """The method's log-likelihood at the best effects and σ², up to a constant."""
    found = terms(form, problem, coefficients)
    total = problem.count * jnp.log(found.squares)
    return -0.5 * (total + found.log_determinant if form.method == "ml" else total)


def negative_loglik(form: Form, problem: Problem, vector: Array) -> Array:
    """The objective over a full vector of parameters: the likelihood, or its stand-in.

    Minimised over σ², it is (n/2) log S plus a constant under CSS and ULS.
    """
    k, sigma2 = layout(form.spec).terms, vector[-1]
    found = terms(form, problem, vector[:k], vector[k:-1])
    n = jnp.asarray(problem.count, vector.dtype)
    total = n * (jnp.log(2 * np.pi * sigma2) + found.squares / (divisor(form, n) * sigma2))
    return 0.5 * (total + found.log_determinant if form.method == "ml" else total)
