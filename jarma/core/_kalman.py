"""The Kalman filter: one-step errors, forecasts, and the likelihood of a series with many gaps.

It reads the differences of a series whose gaps have been filled with any values, and tracks how
far the truth lies from the filling. So it never sees the level, and a forecast is a run of gaps.
The transition is the companion matrix of the AR and differencing polynomials, applied as a shift.
Gaps among the values that differencing uses up get an exact diffuse start (Koopman 1997).
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ._algebra import cross, delays, monic, regress, residual, symmetric_toeplitz
from ._filters import convolve, delay, recomputed, resize
from ._polynomials import (
    Factors,
    apply_ar,
    ar_polynomial,
    autocovariances,
    difference_polynomial,
    ma_polynomial,
    to_reflections,
)
from ._spec import Spec, layout


class Innovations(NamedTuple):
    errors: Array  # of each column; at a gap, the filling less the prediction
    variances: Array  # at unit noise; infinite where nothing before determines the value


def state_size(spec: Spec) -> int:
    return max(layout(spec).ar_degree + layout(spec).startup, layout(spec).ma_degree + 1)


def _presample_covariance(ar: Array, ma: Array, size: int) -> Array:
    """The covariance of what the unseen past adds to the first `size` values of φ(B)z."""
    phi, theta = (delays(resize(monic(c), size), size).T for c in (ar, ma))
    gamma = symmetric_toeplitz(autocovariances(ar, ma, size))
    return cross(cross(gamma, phi), phi) - cross(theta, theta)


def _diffuse_covariance(spec: Spec, ar: Array, missing: Array, size: int) -> Array:
    delta = np.pad(difference_polynomial(layout(spec).difference_lags), (0, size))
    imprints = delta[
        layout(spec).startup - np.arange(layout(spec).startup) + np.arange(size)[:, None]
    ]
    loadings = convolve(ar, jnp.asarray(imprints, ar.dtype) * missing)
    return cross(loadings.T, loadings.T)


def innovations(
    spec: Spec,
    factors: Factors,
    columns: Array,
    observed: Array,
    early: Array | None = None,
    conditional: Any = False,
) -> Innovations:
    """Filter each column of differences.

    Args:
        spec: The orders.
        factors: The coefficients.
        columns: Differenced series, sharing their gaps.
        observed: For each difference, whether its newest value is observed.
        early: Which of the values that differencing uses up are gaps, if any can be.
        conditional: Start as conditional least squares does, not from the stationary law.
    """
    period, size = layout(spec).period, state_size(spec)
    ar, ma = ar_polynomial(factors, period), ma_polynomial(factors, period)
    delta = jnp.asarray(difference_polynomial(layout(spec).difference_lags), columns.dtype)
    feedback = -convolve(ar, resize(delta, size + 1))[1:, None]
    loading = resize(monic(ma), size)
    noise = jnp.outer(loading, loading)
    safe_ar = jnp.where(conditional, 0, ar)
    start = noise + jnp.where(conditional, 0, _presample_covariance(safe_ar, ma, size))
    skipped = conditional & (jnp.arange(len(columns))[:, None] < ar.size)
    inputs = jnp.where(skipped, 0, apply_ar(factors, period, columns))

    def transition(matrix: Array) -> Array:
        for _ in range(2):
            matrix = (delay(matrix, -1) + feedback * matrix[0]).T
        return matrix

    def advance(state: Any, item: tuple[Array, Array]) -> tuple[Any, Innovations]:
        (mean, covariance, diffuse), (value, seen) = state, item
        error, column = value - mean[0], covariance[0]
        variance = column[0]
        gain = jnp.where(seen, column / variance, 0)
        correction = jnp.outer(gain, column)
        if diffuse is not None:
            wide, left = diffuse
            unknown = (left > 0) & (wide[0, 0] > 1e-4)
            resolves = unknown & seen
            gain = jnp.where(resolves, wide[0] / jnp.where(unknown, wide[0, 0], 1), gain)
            correction = jnp.outer(gain, column)
            correction += correction.T - variance * jnp.outer(gain, gain)
            wide = transition(wide - resolves * jnp.outer(gain, wide[0]))
            diffuse = jnp.where(left - resolves > 0, wide, 0), left - resolves
            variance = jnp.where(unknown, jnp.inf, variance)
        mean += jnp.outer(gain, error)
        mean = delay(mean, -1) + feedback * (mean[0] - value)
        covariance = transition(covariance - correction) + noise
        return (mean, covariance, diffuse), Innovations(error, variance)

    diffuse = None
    if early is not None and layout(spec).startup:
        diffuse = _diffuse_covariance(spec, ar, early, size), early.sum()
    state = jnp.zeros((size, columns.shape[1]), columns.dtype), start, diffuse
    return lax.scan(recomputed(advance), state, (inputs, observed))[1]


def predict(
    spec: Spec,
    conditional: Array,
    coefficients: Array,
    series: Array,
    observed: Array,
    early: Array | None,
) -> tuple[Array, Array]:
    """The `innovations` of one series, started conditionally if there is no stationary law.

    A stationary variance too large for rounding to leave anything of the noise counts as none.
    """
    factors = layout(spec).split(coefficients)
    k = to_reflections(ar_polynomial(factors, layout(spec).period))
    conditional |= ~(jnp.maximum((1 - k) * (1 + k), 0).prod() > 1e-11)
    found = innovations(spec, factors, series[:, None], observed, early, conditional)
    return found.errors[:, 0], found.variances


def standardise(found: Innovations, observed: Array) -> tuple[Array, Array, Array]:
    """Errors of unit variance and log variances, zero where they do not count, and that mask."""
    counted = observed & ~jnp.isposinf(found.variances)
    variances = jnp.where(counted, found.variances, 1)
    errors = jnp.where(counted[:, None], found.errors, 0) * lax.rsqrt(variances)[:, None]
    return errors, jnp.log(variances), counted


def filtered_terms(
    spec: Spec, factors: Factors, columns: Array, observed: Array, early: Array | None
) -> tuple[Array, Array, Array]:
    """S, log det Γ and the least-squares effects, as `exact_terms` gives them."""
    found = innovations(spec, factors, columns, observed, early)
    errors, log_variances, _ = standardise(found, observed)
    effects = regress(lax.stop_gradient(errors))
    squares = jnp.square(residual(errors, effects)).sum()
    return squares, log_variances.sum(), effects
