"""Conditional least squares."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array, lax

from ._algebra import regress, residual
from ._polynomials import Factors, apply_ar, invert_ma


def conditional_terms(
    factors: Factors, period: int, columns: Array, size: Array
) -> tuple[Array, Array]:
    """S_c and the least-squares effects, for regressors followed by the differenced series.

    The errors of the first p + sP values are zero; `lax.scan` carries the recursion from there.
    """
    t = jnp.arange(len(columns))[:, None]
    counted = (t >= factors[0].size + period * factors[2].size) & (t < size)
    filtered = jnp.where(counted, apply_ar(factors, period, columns), 0)
    errors = jnp.where(counted, invert_ma(factors, period, filtered), 0)
    effects = regress(lax.stop_gradient(errors))
    return jnp.square(residual(errors, effects)).sum(), effects
