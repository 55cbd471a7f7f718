"""Independent reference calculations on the dense covariance matrix, in NumPy and SciPy."""

import numpy as np
from scipy import linalg, signal

from jarma.core import Params, Spec


def polynomials(spec, params):
    """The full AR and MA polynomials from lag 0."""

    def product(plain, seasonal):
        spaced = np.zeros(len(seasonal) * spec.seasonal[3] + 1)
        spaced[0] = 1
        for j, value in enumerate(seasonal):
            spaced[(j + 1) * spec.seasonal[3]] = value
        return np.convolve(np.r_[1, plain], spaced)

    ar, ma, sar, sma = (np.asarray(part, float) for part in params[:4])
    return product(-ar, -sar), product(ma, sma)


def differencing(spec):
    delta = np.ones(1)
    for lag in [1] * spec.order[1] + [spec.seasonal[3]] * spec.seasonal[1]:
        delta = np.convolve(delta, np.r_[1, np.zeros(lag - 1), -1])
    return delta


def autocovariances(spec, params, count):
    """At unit noise, from the stationary covariance of the state-space form."""
    ar, ma = polynomials(spec, params)
    size = max(len(ar) - 1, len(ma))
    transition = np.eye(size, k=1)
    transition[: len(ar) - 1, 0] = -ar[1:]
    loading = np.pad(ma, (0, size - len(ma)))
    column = linalg.solve_discrete_lyapunov(transition, np.outer(loading, loading))[:, 0]
    gamma = np.empty(count)
    for lag in range(count):
        gamma[lag], column = column[0], transition @ column
    return gamma


def joint_law(spec, params, y, exog=None):
    """The mean and covariance of `y` given the first observations that fix its level.

    Returns them with the positions of the other observations.
    """
    delta, n = differencing(spec), len(y)
    lost = len(delta) - 1
    summing = signal.lfilter([1], delta, np.eye(n), axis=0)
    level, summing = summing[:, :lost], summing[:, lost:]
    mean = summing.sum(1) * float(params.mean)
    if exog is not None:
        mean = mean + np.reshape(exog, (n, -1)) @ np.asarray(params.exog, float)
    anchors, rest = [], []
    for t in np.flatnonzero(~np.isnan(y)):
        new = len(anchors) < lost and np.linalg.matrix_rank(level[[*anchors, t]]) > len(anchors)
        (anchors if new else rest).append(t)
    carry = level @ np.linalg.inv(level[anchors]) if lost else np.zeros((n, 0))
    summing = summing - carry @ summing[anchors]
    gamma = float(params.sigma2) * linalg.toeplitz(autocovariances(spec, params, n - lost))
    return mean + carry @ (y - mean)[anchors], summing @ gamma @ summing.T, np.array(rest)


def terms(spec, params, y, exog=None):
    """The quadratic form, the log determinant (both with σ² in them) and n."""
    if np.isnan(y).any():
        mean, covariance, rest = joint_law(spec, params, y, exog)
        z, covariance = (y - mean)[rest], covariance[np.ix_(rest, rest)]
    else:
        z = deviations(spec, params, y, exog)
        covariance = float(params.sigma2) * linalg.toeplitz(autocovariances(spec, params, len(z)))
    factor = np.linalg.cholesky(covariance)
    white = linalg.solve_triangular(factor, z, lower=True)
    return white @ white, 2 * np.log(np.diag(factor)).sum(), len(z)


def loglik(spec, params, y, exog=None):
    squares, log_determinant, n = terms(spec, params, y, exog)
    return -0.5 * (n * np.log(2 * np.pi) + log_determinant + squares)


def deviations(spec, params, y, exog=None):
    if exog is not None:
        y = y - np.reshape(exog, (len(y), -1)) @ np.asarray(params.exog, float)
    return np.convolve(y, differencing(spec), "valid") - float(params.mean)


def conditional_errors(spec, params, y, exog=None):
    """The CSS recursion as a plain loop."""
    (ar, ma), z = polynomials(spec, params), deviations(spec, params, y, exog)
    e = np.zeros(len(z))
    for t in range(len(ar) - 1, len(z)):
        e[t] = sum(ar[j] * z[t - j] for j in range(len(ar)))
        e[t] -= sum(ma[j] * e[t - j] for j in range(1, min(len(ma), t + 1)))
    return e


def forecast(spec, params, y, steps, exog=None):
    """The mean and standard error of the next values. `exog` runs through the future."""
    padded = np.r_[y, np.full(steps, np.nan)]
    mean, covariance, rest = joint_law(spec, params, padded, exog)
    cross = covariance[-steps:, rest]
    weights = np.linalg.solve(covariance[np.ix_(rest, rest)], cross.T).T
    variance = np.diag(covariance)[-steps:] - (weights * cross).sum(1)
    return mean[-steps:] + weights @ (padded - mean)[rest], np.sqrt(variance)


def stable(rng, order, limit=0.8):
    """Random c for 1 + c₁B + … with its roots outside the unit circle."""
    c = np.zeros(0)
    for j in range(order):
        k = rng.uniform(-limit, limit) * min(1, 3 / (j + 1))
        c = np.r_[c + k * c[::-1], k]
    return c


def random_params(rng, spec):
    p, _, q = spec.order
    sp, _, sq, _ = spec.seasonal
    parts = -stable(rng, p), stable(rng, q), -stable(rng, sp), stable(rng, sq)
    return Params(
        *parts, rng.normal() * spec.mean, rng.normal(size=len(spec.exog)), rng.uniform(0.5, 2)
    )


def draw(rng, spec, params, n, exog=None):
    """A series by the plain recursion, after a long burn-in."""
    ar, ma = polynomials(spec, params)
    w = signal.lfilter(ma, ar, rng.normal(size=n + 1000))[-n:] * np.sqrt(params.sigma2)
    y = signal.lfilter([1], differencing(spec), w + params.mean)
    return y if exog is None else y + np.reshape(exog, (n, -1)) @ np.asarray(params.exog)


def arma(seed, n, ar=(), ma=(), mean=0.0):
    spec = Spec((len(ar), 0, len(ma)))
    return draw(np.random.default_rng(seed), spec, Params(ar, ma, mean=mean), n)
