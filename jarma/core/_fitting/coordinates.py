"""The coordinates x that the minimiser moves in, one for each coefficient.

Each polynomial has a `Style`:

- ANGULAR: each partial autocorrelation is a wave in its coordinate, which is called an angle. So
  every point is admissible, and the boundary is a finite distance away. The wave is a cubic shaped
  like a sine, which costs less to evaluate.
- FOLDED: the same for the MA part of the exact likelihood. That is unchanged by inverting an MA
  root, so it is flat across the boundary, and under the crest of a wave its optimum there would be
  quartic and slow to reach. The angle is reflected a little early, where the wave still slopes.
- WALLED: fixed coefficients can leave no such map. The coordinates are then the coefficients, kept
  admissible by a logarithmic barrier whose weight falls through `BARRIERS`.
- UNBOUNDED: the coefficients themselves, for the AR part under conditional least squares, and for
  a polynomial that is wholly fixed.

Everything here takes NumPy or JAX arrays, with any batch in front.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from .._recursion.arrays import Values, clip, constant, join, namespace, resize
from .._recursion.matrices import sweep_each
from .._recursion.polynomials import SIGNS, from_reflections, to_reflections
from .._recursion.problem import KernelConfig, Problem, Style
from .._spec import split

BARRIERS = (1e-3, 1e-6, 1e-10)
# The angles at which the boundary is reached, without and with a fold.
CREST, FOLD = math.pi / 2, 1.3
# A start on the boundary would stay there, since the gradient vanishes. These are the largest
# partial autocorrelations of a start, for an AR and for an MA polynomial.
_START_LIMITS = (0.9999, 0.97)
# Added to the information, so that roots that cancel do not ask for an endless first step. Beyond
# this length it falls as 1/n, since the starts are then so close that it would only slow them down.
_RIDGE, _RIDGE_LENGTH = 0.01, 20_000


def for_each_start(problem: Problem) -> Problem:
    """The problem with one more axis in its description of the model, to broadcast over starts."""
    styles, free, held = (a[..., None, :] for a in (problem.styles, problem.free, problem.held))
    return problem._replace(styles=styles, free=free, held=held)


def _signs(config: KernelConfig, like: Values) -> Values:
    return constant(np.array(SIGNS).repeat(config.sizes), like)


def _each_polynomial(
    config: KernelConfig, convert: Callable[[Values], Values], vector: Values
) -> Values:
    """Convert between coefficients and reflections, for all the polynomials in one loop."""
    parts = list(split(config.sizes, vector))
    if long := [i for i, size in enumerate(config.sizes) if size > 1]:
        rows = join([resize(parts[i], max(config.sizes)) for i in long])
        rows = convert(rows.reshape(*vector.shape[:-1], len(long), -1))
        for row, i in enumerate(long):
            parts[i] = rows[..., row, : config.sizes[i]]
    return join(parts)


def _wave(angle: Values | float) -> Values:
    """The cubic that rises like a sine from 0 at 0 to 1 at `CREST`."""
    u = angle / CREST
    return u * (1.5 - 0.5 * u * u)  # type: ignore[return-value]


def angle_range(problem: Problem) -> Values:
    """For each coordinate, the angle at which the boundary is reached."""
    folded = problem.styles == Style.FOLDED.value
    return namespace(folded).where(folded, FOLD, CREST).astype(problem.held.dtype)


def is_angular(problem: Problem) -> Values:
    return problem.styles <= Style.FOLDED.value


def folded_angles(problem: Problem, x: Values) -> Values:
    """The point `x`, with each angle reflected into its range."""
    xp, edge = namespace(x), angle_range(problem)
    turns = xp.rint(x / (2 * edge))
    return (x - 2 * edge * turns) * (1 - 2 * turns + 4 * xp.floor(turns / 2))


def _reflections(config: KernelConfig, problem: Problem, x: Values) -> Values:
    """The reflection coefficients that the free angles stand for, and 0 elsewhere."""
    xp = namespace(x)
    # An AR root stops just short of the circle, where the variance still fits in a float.
    height = xp.where(_signs(config, x) < 0, 1 - float(np.finfo(x.dtype).eps) ** 0.625, 1)
    k = _wave(folded_angles(problem, x)) / _wave(angle_range(problem))
    moving = is_angular(problem) & problem.free[..., : config.n_arma]
    return xp.where(moving, k * height.astype(x.dtype), 0)


def to_coefficients(config: KernelConfig, problem: Problem, x: Values) -> Values:
    """The AR and MA coefficients that the coordinates `x` stand for, fixed ones included."""
    xp = namespace(x)
    angular = _each_polynomial(config, from_reflections, _reflections(config, problem, x))
    direct = xp.where(problem.free[..., : config.n_arma], x, problem.held)
    return xp.where(is_angular(problem), _signs(config, x) * angular, direct)


def to_coordinates(
    config: KernelConfig, problem: Problem, coefficients: Values, near_edge: bool = False
) -> Values:
    """The coordinates of a start at the given coefficients, or at admissible ones near them.

    It keeps its distance from the boundary, unless it is meant to be `near_edge`.
    """
    edge = 1 - float(np.finfo(coefficients.dtype).eps) ** 0.6
    largest = (edge, edge) if near_edge else _START_LIMITS
    xp, signs = namespace(coefficients), _signs(config, coefficients)
    limits = np.where(signs < 0, *largest).astype(coefficients.dtype)
    rows = [largest[i % 2] for i, size in enumerate(config.sizes) if size > 1]
    row_limits = constant(rows, coefficients)[..., None]
    k = _each_polynomial(config, lambda c: to_reflections(c, row_limits), signs * coefficients)
    wave = clip(k, limits) * _wave(angle_range(problem))
    x = xp.where(is_angular(problem), 2 * CREST * xp.sin(xp.arcsin(wave) / 3), coefficients)
    return xp.where(xp.isfinite(x) & problem.free[..., : config.n_arma], x, 0)


def _walled_reflections(config: KernelConfig, problem: Problem, x: Values) -> Values:
    """The reflection coefficients of each walled polynomial."""
    xp, free = namespace(x), problem.free[..., : config.n_arma]
    guarded = problem.styles == Style.WALLED.value
    c = xp.where(guarded, _signs(config, x) * xp.where(free, x, problem.held), 0)
    limit = 1 - 16 * float(np.finfo(x.dtype).eps)
    return _each_polynomial(config, lambda c: to_reflections(c, limit), c)


def walls(config: KernelConfig, problem: Problem, x: Values) -> tuple[Values, Values]:
    """The barrier of the walled polynomials, and a measure of how far outside them `x` is."""
    xp, k = namespace(x), _walled_reflections(config, problem, x)
    outside = abs(k) >= 1
    # Of those that are too large, only the first to be divided out, the highest, means much.
    which = np.repeat(np.arange(4), config.sizes)
    later = np.triu(which[:, None] == which, 1).reshape(*[1] * (x.ndim - 1), config.n_arma, -1)
    highest = outside & ~(later & outside[..., None, :]).any(-1)
    lags = constant([lag + 1 for size in config.sizes for lag in range(size)], x)
    logs = xp.log(xp.where(outside, abs(k), 1 - k * k))
    return -xp.where(outside, 0, logs).sum(-1), xp.where(highest, logs + lags, 0).sum(-1)


def nearness(config: KernelConfig, problem: Problem, x: Values) -> tuple[Values, Values]:
    """Whether `x` is on the boundary, and whether it is near enough for rounding to stall a search.

    A root counts as on the circle within the precision that a minimiser reaches there: about
    √eps for an AR root, and ∛eps for an MA root, where the likelihood is flat. A barrier keeps
    its polynomial ten times as far away.
    """
    xp, eps = namespace(x), float(np.finfo(x.dtype).eps)
    k = _reflections(config, problem, x)
    close = 2 * np.where(_signs(config, x) < 0, eps**0.5, eps**0.32).astype(x.dtype)
    if config.walled:
        k = k + clip(_walled_reflections(config, problem, x), 1)
        close = xp.where(is_angular(problem), close, 10 * close)
    room = (1 - k) * (1 + k)
    products = xp.stack([part.prod(-1) for part in split(config.sizes, room)], -1)
    return (room < close).any(-1), (products < eps**0.3).any(-1)


@lru_cache(maxsize=64)
def _fourier_basis(sizes: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(coefficient, frequency): cos ωj and sin ωj at each coefficient's lag j, on a coarse grid.

    The third array says which of the polynomials in use each coefficient belongs to.
    """
    points, sizes = 4 * max(sizes) + 12, tuple(filter(None, sizes))
    lags = [lag + 1 for size in sizes for lag in range(size)]
    angles = np.outer(lags, np.pi * (np.arange(points) + 0.5) / points)
    return np.cos(angles), np.sin(angles), np.arange(len(sizes), dtype=np.int32).repeat(sizes)


def inverse_information(config: KernelConfig, problem: Problem, x: Values) -> Values:
    """The inverse of Whittle's information matrix for one observation, in the coordinates.

    It is the minimiser's first curvature, and n times the covariance of x. The score of a
    coefficient at frequency ω is Re(exp(iωj) / c(exp(iω))). Seasonal and ordinary coefficients
    are taken as uncorrelated, so one coarse grid of frequencies serves both.
    """
    xp, k, batch = namespace(x), config.n_arma, x.shape[:-1]
    if not k:
        return xp.zeros((*batch, 0, 0), x.dtype)
    # The map to the coefficients is so smooth that a difference is as good as its derivative.
    h, lead = float(np.finfo(x.dtype).eps) ** 0.4, [1] * len(batch)
    moved = x[..., None, :] + h * np.eye(k + 1, k, -1, x.dtype).reshape(*lead, k + 1, k)
    coefficients = to_coefficients(config, for_each_start(problem), moved)
    slopes = (coefficients[..., 1:, :] - coefficients[..., :1, :]) / h
    *waves, which = _fourier_basis(config.sizes)
    cos, sin = (constant(wave, moved) for wave in waves)
    members = constant(np.eye(which[-1] + 1)[:, which], moved)
    rows = coefficients[..., :1, :] * _signs(config, moved) * members
    real, imaginary = 1 + rows @ cos, rows @ sin
    gain = real * real + imaginary * imaginary + 1e-6
    score = (real / gain)[..., which, :] * cos + (imaginary / gain)[..., which, :] * sin
    seasonal = np.arange(k) >= sum(config.sizes[:2])
    weights = constant(2 / cos.shape[-1] * (seasonal == seasonal[:, None]), moved)
    information = slopes @ (score @ score.mT * weights) @ slopes.mT
    longer = xp.maximum(problem.size.astype(x.dtype) / _RIDGE_LENGTH, 1)[..., None, None]
    return -sweep_each(information + constant(_RIDGE * np.eye(k), moved) / longer, k)[0]
