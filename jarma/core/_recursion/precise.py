"""The exact likelihood in decimal arithmetic, for the few estimates at which float64 fails.

With several AR roots next to the unit circle, the variance γ₀ of the series can be 10¹² times that
of the noise. The error recursion subtracts numbers of that size, so it leaves an error of eps·γ₀
in the spectrum of the MA part, and MA roots near the circle magnify that. The log-likelihood can
then be wrong by hundreds. Everything here takes NumPy arrays.
"""

import contextlib
import decimal
from functools import reduce

import numpy as np

from .._spec import Layout
from .arrays import delay, integrate, resize
from .likelihood import gaussian
from .polynomials import autocovariances, expand, to_reflections

# The rounding error that a log-likelihood may have, by the rough bound of `is_imprecise`.
_TOLERATED = 1e-3
# The limits on r and on n·r², which keep `precise_loglik` to about a second.
_MOST_LAGS, _MOST_WORK = 32, 2_000_000
# The state starts 2¹⁰⁰ steps before the series. Each unit root then has a variance above
# `_DIFFUSE`, and any other root that float64 can express has long been forgotten.
_DOUBLINGS, _DIFFUSE = 100, 10**26

_exact = np.vectorize(decimal.Decimal, otypes=[object])


def is_imprecise(model: Layout, vector: np.ndarray, n: np.ndarray) -> np.ndarray:
    """For each vector: whether rounding may spoil the float64 likelihood of n observations.

    The error is about n·eps·γ₀ times the variance of 1/θ(B), which is 1/Π(1 - k²) over the MA
    reflections k, though a root can add no more than a factor of n. 1/Π(1 - k²) over the AR
    reflections is a cheap stand-in for γ₀, which clears nearly every vector.
    """
    ar, ma, seasonal_ar, seasonal_ma = model.split(vector)
    k_ar = np.hstack([to_reflections(-ar), to_reflections(-seasonal_ar)])
    k_ma = np.hstack([to_reflections(own, 1 - 1e-9) for own in (ma, seasonal_ma)])
    most = _TOLERATED / (n * np.finfo(float).eps) * np.maximum(1 - k_ma**2, 1 / n[:, None]).prod(1)
    doubtful = np.maximum(1 - k_ar**2, 0).prod(1) * most < 1
    for i in np.flatnonzero(doubtful):
        factors = expand(model.split(vector[i]), model.period, model.degree)
        with contextlib.suppress(np.linalg.LinAlgError):
            doubtful[i] = not 0 < autocovariances(*factors, 1)[0] < most[i]
    return doubtful


def _polynomial(*factors: tuple[np.ndarray, int]) -> np.ndarray:
    """From lag 0, the exact product of factors 1 + c₁B^step + …, each given as (c, step)."""
    spread = (np.append(1.0, np.kron(c, np.eye(step)[-1])) for c, step in factors)
    return reduce(np.convolve, map(_exact, spread))


def precise_loglik(model: Layout, vector: np.ndarray, x: np.ndarray) -> float:
    """The log-likelihood of `x`, a series less its regressors, by the textbook Kalman filter.

    It is NaN if the AR part is explosive, or if the model or the series is too large.
    """
    r, lags = max(model.ar_degree + model.startup, model.ma_degree + 1), model.difference_lags
    if r > _MOST_LAGS or len(x) * r * r > _MOST_WORK:
        return np.nan
    ar, ma, seasonal_ar, seasonal_ma = model.split(vector)
    with decimal.localcontext(decimal.Context(60 + 70 * len(lags), traps=[])):
        differences = ((-np.ones(1), lag) for lag in lags)
        phi = _polynomial((-ar, 1), (-seasonal_ar, model.period), *differences)
        theta = resize(_polynomial((ma, 1), (seasonal_ma, model.period)), r)
        feedback, noise = -resize(phi[1:], r), np.outer(theta, theta)

        def step(rows: np.ndarray) -> np.ndarray:
            """The transition matrix times `rows`."""
            return delay(rows, -1, 0) + np.multiply.outer(feedback, rows[0])

        state, covariance, power = _exact(np.zeros(r)), noise, step(_exact(np.eye(r)))
        for _ in range(_DOUBLINGS):
            covariance, power = covariance + power @ covariance @ power.T, power @ power
        terms = []
        for value in _exact(x - vector[model.mean] * integrate(np.ones(len(x)), lags)):
            if not value.is_nan():
                error, variance = value - state[0], covariance[0, 0]
                gains = covariance[0] / variance
                state = state + gains * error
                covariance = covariance - np.outer(gains, covariance[0])
                terms.append((float(error), float(variance)))
            state, covariance = step(state), step(step(covariance).T) + noise
    kept = [own for own in terms if not (lags and own[1] > _DIFFUSE)]
    errors, variances = np.reshape(kept, (-1, 2)).T
    squares, determinant = (errors**2 / variances).sum(), np.log(variances).sum()
    return gaussian(len(errors), squares, determinant, vector[model.sigma2])
