"""Drawing series from a model."""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ._algebra import advances, cross, delays, monic
from ._filters import integrate, pad, resize
from ._layout import Params
from ._objectives import regressor_rows
from ._polynomials import Factors, apply_ar, apply_ma, ar_polynomial, invert_ar
from ._spec import Spec, layout


def presample(spec: Spec) -> int:
    """How many errors a stationary start takes, besides one for each value."""
    return layout(spec).ar_degree + layout(spec).ma_degree


def stationary_path(spec: Spec, factors: Factors, errors: Array) -> Array:
    """The ARMA series driven by `errors`, of which the first `presample` only set its start.

    The start has the stationary covariance exactly, so no burn-in is needed near a unit root.
    """
    period, p = layout(spec).period, layout(spec).ar_degree
    if p:
        ar = ar_polynomial(factors, period)
        forward, backward = delays(monic(ar)[:p], p), advances(ar, p)
        factor = jnp.linalg.cholesky(cross(forward, forward) - cross(backward, backward))
        first = lax.linalg.triangular_solve(
            factor, errors[:p, None], left_side=True, lower=True, transpose_a=True
        )
        errors = jnp.concatenate([apply_ar(factors, period, first[:, 0]), errors[p:]])
    return apply_ma(factors, period, invert_ar(factors, period, errors))[presample(spec) :]


def continued_path(spec: Spec, factors: Factors, first: Array, errors: Array) -> Array:
    """The series that begins with `first` and follows the CSS recursion from there."""
    period, count = layout(spec).period, first.size
    driven = apply_ma(factors, period, pad(errors[count:], count, 0))
    return invert_ar(
        factors, period, driven + resize(apply_ar(factors, period, first), errors.size)
    )


def simulate(spec: Spec, params: Params, key: Array, n: int, exog: Any = None) -> Array:
    """Draw a series with normal errors and a stationary start; NaN if the AR part has none.

    A differenced model is summed up from zero. The dtype is that of `params.sigma2`.

    Args:
        spec: The model.
        params: Its parameters.
        key: A JAX random key.
        n: The length.
        exog: The regressors, with a row for each value.

    Examples:
        >>> simulate(Spec((1, 0, 0)), Params(ar=[0.5]), jax.random.key(0), 50).shape
        (50,)
    """
    dtype = jnp.result_type(params.sigma2, float)
    spec, exog = regressor_rows(spec, exog, jnp.zeros(n, dtype))
    params = layout(spec).unpack(layout(spec).pack(params, jnp, dtype))
    errors = jnp.sqrt(params.sigma2) * jax.random.normal(key, (n + presample(spec),), dtype)
    w = stationary_path(spec, params[:4], errors) + spec.mean * params.mean
    return integrate(w, layout(spec).difference_lags) + params.exog @ exog
