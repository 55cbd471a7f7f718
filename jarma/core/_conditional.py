"""Conditional least squares."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array, lax

from ._algebra import combine, regress
from ._polynomials import Factors, apply_ar, invert_ma


def conditional_terms(factors: Factors, period: int, rows: Array, size: Array) -> tuple[Array, Array]:
    """S_c and the least-squares effects, for regressors followed by the differenced series.

    The errors of the first p + sP values are zero; `lax.scan` carries the recursion from there.
    """
    t = jnp.arange(rows.shape[1])
    counted = (t >= factors[0].size + period * factors[2].size) & (t < size)
    filtered = jnp.where(counted, apply_ar(factors, period, rows), 0)
    errors = jnp.where(counted, invert_ma(factors, period, filtered), 0)
    effects = regress(lax.stop_gradient(errors))
    return jnp.square(errors[-1] - combine(effects, errors[:-1])).sum(), effects
