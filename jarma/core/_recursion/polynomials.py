"""Lag polynomials, their roots and partial autocorrelations, and the moments that they imply.

A polynomial 1 + c₁B + c₂B² + … is held as c, from lag 1, along the last axis. So the AR
polynomial is held as -φ. The functions of roots take NumPy arrays. The others take NumPy or JAX
arrays, with any batch in front.
"""

from collections.abc import Sequence

import numpy as np
from jax import lax

from .arrays import Values, clip, constant, delay, fold, monic, namespace, pad, resize
from .matrices import hankel, solve, toeplitz

# The names of the four polynomials, in the order of a vector.
POLYNOMIALS = ("AR", "MA", "seasonal AR", "seasonal MA")
# Multiplying (ar, ma, seasonal_ar, seasonal_ma), as they are reported, by these gives c.
SIGNS = (-1, 1, -1, 1)


def multiply(plain: Values, seasonal: Values, period: Values | int, degree: int) -> Values:
    """(1 + plain₁B + …)(1 + seasonal₁B^period + …), padded or cut to `degree` lags.

    The period may be traced, so that one compiled program serves every period.
    """
    if not seasonal.shape[-1]:
        return resize(plain, degree)
    xp, left, right = namespace(plain, seasonal, period), monic(plain), monic(seasonal)
    steps = np.arange(right.shape[-1], dtype=np.int32) * xp.asarray(period, np.int32)[..., None]
    lags = np.arange(left.shape[-1], dtype=np.int32)[:, None] + steps[..., None, :]
    products = left[..., :, None] * right[..., None, :]
    lands = lags[..., None] == constant(np.arange(1, degree + 1), lags[..., None])
    return xp.where(lands, products[..., None], 0).sum((-3, -2))


def expand(factors: Sequence[Values], period: Values | int, degree: int) -> tuple[Values, Values]:
    """φ(B)Φ(Bˢ) and θ(B)Θ(Bˢ), each with `degree` lags, from the four reported factors.

    Without AR coefficients, the first has no lags.
    """
    ar, ma, seasonal_ar, seasonal_ma = factors
    room = degree if ar.shape[-1] + seasonal_ar.shape[-1] else 0
    return multiply(-ar, -seasonal_ar, period, room), multiply(ma, seasonal_ma, period, degree)


def times_differences(c: Values, lags: Sequence[int]) -> Values:
    """The polynomial times 1 - B^lag for each lag, cut to the length that it had."""
    full = monic(c)
    for lag in lags:
        full = full - delay(full, lag)
    return full[..., 1:]


def divide(x: Values, c: Values) -> Values:
    """x / (1 + c₁B + …), started from zeros: the recursion y[t] = x[t] - Σ c[j] y[t - j]."""
    if not c.shape[-1]:
        return x
    xp = namespace(x, c)

    def advance(owed: Values, value: Values) -> tuple[Values, Values]:
        value = value - owed[..., 0]
        return delay(owed, -1) + c * value[..., None], value

    owed = xp.zeros((*np.broadcast_shapes(x.shape[:-1], c.shape[:-1]), c.shape[-1]), x.dtype)
    return xp.moveaxis(fold(advance, owed, xp.moveaxis(x, -1, 0))[1], 0, -1)


def from_reflections(k: Values) -> Values:
    """The Levinson recursion: a polynomial with no root inside the unit circle if all |k| ≤ 1.

    The reflection coefficients k are the partial autocorrelations with their signs changed. Each
    step adds k times the reversed polynomial, delayed by one.
    """
    xp, degree = namespace(k), k.shape[-1]
    if degree < 2:
        return k

    def raise_degree(c: Values, lag: Values) -> tuple[Values, None]:
        return c + xp.where(lags == lag, k, 0).sum(-1, keepdims=True) * _reversed(c, lag), None

    lags = constant(np.arange(degree), k).astype(np.uint32)
    return fold(raise_degree, k, lags.ravel()[1:])[0]


def _reversed(c: Values, degree: Values) -> Values:
    """The first `degree` terms in reverse order, and zeros after them."""
    size, padded = c.shape[-1], pad(c[..., ::-1], 0, c.shape[-1])
    if isinstance(padded, np.ndarray):
        return padded[..., size - degree : 2 * size - degree]
    return lax.dynamic_slice_in_dim(padded, size - degree, size, -1, allow_negative_indices=False)


def to_reflections(c: Values, limit: Values | float = np.inf) -> Values:
    """Undo `from_reflections`. Each k is clipped to `limit` as it is divided out."""
    xp, degree = namespace(c), c.shape[-1]
    if degree < 2:
        return c

    def lower_degree(c: Values, lag: Values) -> tuple[Values, None]:
        k = clip(xp.where(lags == lag, c, 0).sum(-1, keepdims=True), limit)
        return xp.where(lags < lag, (c - k * _reversed(c, lag)) / ((1 - k) * (1 + k)), c), None

    lags = constant(np.arange(degree), c).astype(np.uint32)
    return fold(lower_degree, c, lags.ravel()[1:], reverse=True)[0]


def is_stable(c: Values) -> Values:
    """Whether every root lies outside the unit circle."""
    return (abs(to_reflections(c)) < 1).all(-1)


def correlate(a: Values, b: Values) -> Values:
    """Σ_i a[i + j] b[i] for j = 0, 1, …."""
    return (hankel(a, len(a)) * b[None]).sum(1)


def filtered_covariances(ar: Values, ma: Values) -> Values:
    """φ(B) applied to γ₀, γ₁, …, the autocovariances at unit noise, for one model.

    `ma` has r lags, and `ar` as many or none. Only the first r + 1 terms of the result are not
    zero. They are b + b₀φ, where the polynomial b splits the spectral density into its two sides:

        θ(z) θ(1/z) = φ(z) b(1/z) + b(z) φ(1/z).

    That is a linear system in b with Jury's matrix, a Hankel plus a Toeplitz one. If φ is
    stationary, its trailing minors are not zero, so from the last row it needs no pivoting.
    """
    theta, phi = monic(ma), monic(ar)
    if not len(ar):
        return correlate(theta, theta)
    jury = hankel(phi, len(phi)) + toeplitz(phi, len(phi))
    b = solve(jury[::-1, ::-1], correlate(theta, theta)[::-1], pivot=False)[::-1]
    return b + b[0] * phi


def autocovariances(ar: Values, ma: Values, count: int) -> Values:
    """γ₀ … γ_(count-1) at unit noise."""
    degree = max(ar.shape[-1], ma.shape[-1], 1)
    filtered = filtered_covariances(resize(ar, degree), resize(ma, degree))
    return divide(resize(filtered, count), ar)


def inverse_roots(coefficients: np.ndarray) -> np.ndarray:
    """Those of 1 - c₁B - … for each row, with NaN in place of what trailing zeros would add."""
    count, size = coefficients.shape
    degrees = (np.arange(1, size + 1) * (coefficients != 0)).max(1, initial=0)
    roots = np.full((count, size), np.nan, complex)
    for degree in np.unique(degrees[degrees > 0]).tolist():
        rows = degrees == degree
        companion = np.tile(np.eye(degree, k=-1), (rows.sum(), 1, 1))
        companion[:, 0] = coefficients[rows, :degree]
        roots[rows, :degree] = np.linalg.eigvals(companion)
    return roots


def cancelling_pairs(poles: np.ndarray, zeros: np.ndarray, nobs: np.ndarray | int) -> np.ndarray:
    """(…, pole, zero): the distance of each pair of inverse AR and MA roots that cancel, else inf.

    A pair cancels if its roots are close, and its two factors explain no more than chance would:
    n times the squared distance, over 1 - |pole|², is about the likelihood-ratio statistic for
    leaving the pair out. The search has picked the pair from all frequencies, so 16 is not large.
    """
    n = np.maximum(nobs, 1)[..., None, None]
    distance = np.abs(poles[..., :, None] - zeros[..., None, :])
    explained = n * distance**2 / np.maximum(1 - np.abs(poles[..., :, None]) ** 2, 1 / n)
    return np.where((distance < 0.35) & (explained < 16), distance, np.inf)
