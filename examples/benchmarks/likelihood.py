"""Models, simulation and an exact likelihood in NumPy and SciPy, independent of every fitter."""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, signal

DENSE_LIMIT = 2000


class Model(NamedTuple):
    """ARIMA orders. There is a mean exactly when nothing is differenced."""

    order: tuple[int, int, int]
    seasonal: tuple[int, int, int, int] = (0, 0, 0, 0)

    @property
    def mean(self) -> bool:
        return self.order[1] + self.seasonal[1] == 0

    @property
    def sizes(self) -> tuple[int, int, int, int]:
        return self.order[0], self.order[2], self.seasonal[0], self.seasonal[2]

    @property
    def width(self) -> int:
        """The length of an estimate: [ar, ma, seasonal ar, seasonal ma, mean]. Effects follow."""
        return sum(self.sizes) + 1

    def polynomials(self, estimate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The multiplied-out AR and MA polynomials, from lag 0."""
        ar, ma, seasonal_ar, seasonal_ma, _ = np.split(estimate, np.cumsum(self.sizes))
        period = max(self.seasonal[3], 1)

        def product(plain: np.ndarray, seasonal: np.ndarray) -> np.ndarray:
            spaced = np.zeros(len(seasonal) * period + 1)
            spaced[::period] = np.r_[1, seasonal]
            return np.convolve(np.r_[1, plain], spaced)

        return product(-ar, -seasonal_ar), product(ma, seasonal_ma)

    def difference(self, y: np.ndarray) -> np.ndarray:
        for lag in [1] * self.order[1] + [self.seasonal[3]] * self.seasonal[1]:
            y = y[lag:] - y[:-lag]
        return y


def as_estimates(params: Any) -> np.ndarray:
    """jarma's `Params`, with or without a leading axis, in the layout of `Model.width`."""
    return np.concatenate([*params[:4], np.asarray(params.mean)[..., None], params.exog], axis=-1)


def simulate(
    ar: Any, ma: Any, count: int, n: int, seed: int = 0, freedom: int | None = None
) -> np.ndarray:
    """Stationary ARMA series of mean 0, one a row, with normal or unit-variance t errors."""
    rng, shape = np.random.default_rng(seed), (count, n + 500)
    if freedom is None:
        errors = rng.normal(size=shape)
    else:
        errors = rng.standard_t(freedom, shape) * np.sqrt(1 - 2 / freedom)
    return signal.lfilter(np.r_[1, ma], np.r_[1, -np.array(ar)], errors)[:, -n:].copy()


def loglik(model: Model, estimate: np.ndarray, y: np.ndarray) -> float:
    """The exact log-likelihood at the best σ²; -inf for a failed or non-stationary estimate."""
    if not np.isfinite(estimate).all():
        return -np.inf
    ar, ma = model.polynomials(estimate)
    if np.abs(np.roots(ar)).max(initial=0) >= 1:
        return -np.inf
    z = model.difference(y) - estimate[-1]
    n = len(z)
    try:
        squares, log_determinant = (_dense if n <= DENSE_LIMIT else _banded)(ar, ma, z)
    except linalg.LinAlgError:
        return -np.inf
    return -0.5 * (n * np.log(2 * np.pi * squares / n) + n + log_determinant)


def logliks(
    model: Model, estimates: np.ndarray, series: Any, exog: np.ndarray | None = None
) -> np.ndarray:
    """`loglik` for each of `series`, which may be only the first few of those fitted."""
    own, effects = estimates[:, : model.width], estimates[:, model.width :]
    series = series if exog is None else series - effects @ exog.T
    return np.array([loglik(model, e, y) for e, y in zip(own, series, strict=False)])


def _autocovariances(ar: np.ndarray, ma: np.ndarray, count: int) -> np.ndarray:
    """Solve Σ ar[j] γ(k-j) = Σ ma[j] ψ(j-k) for the first lags, and recur for the rest."""
    size = max(len(ar), len(ma))
    psi = signal.lfilter(ma, ar, np.eye(1, len(ma))[0])
    right = np.pad(np.correlate(ma, psi, "full")[len(ma) - 1 :], (0, size - len(ma)))
    lags, system = np.arange(size), np.zeros((size, size))
    for j, coefficient in enumerate(ar):
        system[lags, np.abs(lags - j)] += coefficient
    gamma = np.r_[np.linalg.solve(system, right), np.zeros(count)]
    for k in range(size, count):
        gamma[k] = -ar[:0:-1] @ gamma[k - len(ar) + 1 : k]
    return gamma[:count]


def _dense(ar: np.ndarray, ma: np.ndarray, z: np.ndarray) -> tuple[float, float]:
    factor = linalg.cholesky(linalg.toeplitz(_autocovariances(ar, ma, len(z))), lower=True)
    white = linalg.solve_triangular(factor, z, lower=True)
    return white @ white, 2 * np.log(np.diag(factor)).sum()


def _banded(ar: np.ndarray, ma: np.ndarray, z: np.ndarray) -> tuple[float, float]:
    """The same terms in linear time: after the first p values, φ(B)z has a banded covariance."""
    p, width, n = len(ar) - 1, max(len(ar), len(ma)), len(z)
    corner = 3 * width
    filtering = signal.lfilter(ar, [1], np.eye(corner), axis=0)
    filtering[:p] = np.eye(corner)[:p]
    head = filtering @ linalg.toeplitz(_autocovariances(ar, ma, corner)) @ filtering.T
    bands = np.array(
        [np.pad(np.diag(head, -k), (0, n - corner + k), mode="edge") for k in range(width)]
    )
    x = np.r_[z[:p], signal.lfilter(ar, [1], z)[p:]]
    factor = linalg.cholesky_banded(bands, lower=True)
    return x @ linalg.cho_solve_banded((factor, True), x), 2 * np.log(factor[0]).sum()
