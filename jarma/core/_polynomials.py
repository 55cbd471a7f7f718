"""Lag polynomials, their partial autocorrelations, and the second moments they imply."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ._algebra import monic, multiply, solve, symmetric_toeplitz
from ._filters import convolve, deconvolve, delay, lagged_products, resize

# The coefficients (ar, ma, seasonal_ar, seasonal_ma), signed as they are reported.
Factors = tuple[Array, ...]
# Multiplying a factor by its sign gives c in 1 + c₁B + ….
SIGNS = (-1, 1, -1, 1)
_UNROLLED = 3


def ar_polynomial(factors: Factors, period: int) -> Array:
    """c in φ(B)Φ(Bˢ) = 1 + c₁B + …."""
    return multiply(-factors[0], -factors[2], period)


def ma_polynomial(factors: Factors, period: int) -> Array:
    """c in θ(B)Θ(Bˢ) = 1 + c₁B + …."""
    return multiply(factors[1], factors[3], period)


def difference_polynomial(lags: tuple[int, ...]) -> np.ndarray:
    """The coefficients of the differencing operator, from lag 0."""
    polynomial = np.ones(1)
    for lag in lags:
        polynomial = np.pad(polynomial, (0, lag)) - np.pad(polynomial, (lag, 0))
    return polynomial


def apply_ar(factors: Factors, period: int, x: Array) -> Array:
    return convolve(-factors[2], convolve(-factors[0], x), period)


def apply_ma(factors: Factors, period: int, x: Array) -> Array:
    return convolve(factors[3], convolve(factors[1], x), period)


def invert_ar(factors: Factors, period: int, x: Array) -> Array:
    return deconvolve(-factors[2], deconvolve(-factors[0], x), period)


def invert_ma(factors: Factors, period: int, x: Array) -> Array:
    return deconvolve(factors[3], deconvolve(factors[1], x), period)


def _repeat(step: Callable[[Any, Any], Any], state: Any, inputs: Array) -> tuple[Any, Array]:
    if len(inputs) > _UNROLLED:
        return lax.scan(step, state, inputs)
    outputs = []
    for j in range(len(inputs)):
        state, output = step(state, inputs[j])
        outputs.append(output)
    return state, jnp.stack(outputs)


def from_reflections(k: Array) -> Array:
    """The Levinson recursion: c in 1 + c₁B + …, with no root inside the circle if all |k| ≤ 1.

    The reflection coefficients k are the partial autocorrelations with their signs changed.
    """
    if k.size < 2:
        return k

    def raise_degree(state: tuple[Array, Array], k: Array) -> tuple[Any, Array]:
        forward, backward = state[0], delay(state[1], 1)
        return (forward + k * backward, backward + k * forward), k

    one = resize(jnp.ones(1, k.dtype), k.size + 1)
    return _repeat(raise_degree, (one, one), k)[0][0][1:]


def to_reflections(c: Array, limit: float | None = None) -> Array:
    """Undo `from_reflections`. With `limit`, each one is clipped as it is divided out."""
    if c.size < 2:
        return c

    def lower_degree(state: tuple[Array, Array], _: Array) -> tuple[Any, Array]:
        forward, backward = state
        raw = backward[0] / forward[0]
        k = raw if limit is None else jnp.clip(raw, -limit, limit)
        scale = (1 - k) * (1 + k)
        return ((forward - k * backward) / scale, delay(backward - k * forward, -1) / scale), raw

    return _repeat(lower_degree, (monic(c), monic(c)[::-1]), c)[1][::-1]


def is_stable(c: Array) -> Array:
    """Whether every root of 1 + c₁B + … lies outside the unit circle."""
    return jnp.all(jnp.abs(to_reflections(c)) < 1)


def ar_log_determinant(c: Array) -> Array:
    """log det Γ of an autoregression, for any length from its order on. NaN if not stationary."""
    k = to_reflections(c)
    return -(jnp.arange(1, c.size + 1, dtype=c.dtype) * (jnp.log1p(-k) + jnp.log1p(k))).sum()


def impulse_response(factors: Factors, period: int, count: int) -> Array:
    """The weights ψ₀ = 1, ψ₁, … of the model as an infinite moving average."""
    return invert_ar(factors, period, resize(monic(ma_polynomial(factors, period)), count))


def autocovariances(ar: Array, ma: Array, count: int) -> Array:
    """γ₀ … γ_(count-1) at unit noise, for the polynomials 1 + ar₁B + … and 1 + ma₁B + …."""
    theta = monic(ma)
    psi = deconvolve(ar, theta)
    # The AR polynomial applied to γ gives the covariances of the MA part with the past.
    cross = jnp.append(theta @ psi, lagged_products(theta, psi, ma.size))
    p = ar.size
    if not p:
        return resize(cross, count)
    lags = jnp.arange(p + 1)
    padded = resize(monic(ar), 2 * p + 1)
    behind = jnp.where(lags[:, None] >= lags, padded[jnp.abs(lags[:, None] - lags)], 0)
    ahead = jnp.where(lags > 0, padded[lags[:, None] + lags], 0)
    first = solve(behind + ahead, resize(cross, p + 1))
    if count <= p + 1:
        return first[:count]
    return deconvolve(ar, jnp.concatenate([convolve(ar, first), resize(cross, count)[p + 1 :]]))


def project(gamma: Array, first: Array, known: Array) -> Array:
    """The best linear prediction of a whole series from the known ones of its first values."""
    count = first.size
    matrix = jnp.where(known & known[:, None], symmetric_toeplitz(gamma[:count]), jnp.eye(count))
    lags = jnp.abs(jnp.arange(count)[:, None] - jnp.arange(gamma.size))
    return jnp.where(known, first, 0) @ solve(matrix, gamma[lags])
