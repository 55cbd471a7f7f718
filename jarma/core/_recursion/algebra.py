"""Small linear algebra that calls no LAPACK routine in a batch, and sample autocovariances."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .arrays import Values, fold, namespace

# Beyond this many lags, one FFT costs less than a product for each.
_FEW_LAGS = 40
# Up to this size, inverting by `sweep` is as quick as a call to LAPACK, and can be batched.
_SMALL_SYSTEM = 40


def sweep(
    matrix: Values, start: int, stop: int, floor: Values | None = None
) -> tuple[Values, Values]:
    """Apply the sweep operator to the pivots start … stop - 1, and return those pivots too.

    The matrix takes the first two axes, and any further ones are a batch. In a swept Gram matrix,
    the swept block is minus its inverse, and the swept rows of any other column hold that column's
    regression coefficients. The product of the pivots is the determinant of the block.

    A pivot of exactly 0, or one no larger than its entry of `floor`, is passed over. Its row is
    cleared, its column keeps its regression on those before it, and it is returned as 0.
    """
    xp = namespace(matrix)
    if start == stop:
        return matrix, matrix[:0, 0]
    positions = np.arange(len(matrix), dtype=np.uint32).reshape(-1, *[1] * (matrix.ndim - 2))

    def eliminate(m: Values, j: Values) -> tuple[Values, Values]:
        at, column, row = positions == j, m[:, j], m[j]
        pivot = row[j]
        usable = pivot != 0 if floor is None else pivot > xp.asarray(floor)[j]
        row = xp.where(usable[None], xp.where(at, -1, row) / xp.where(usable, pivot, 1)[None], 0)
        cleared = xp.where(at[:, None] | (at & usable[None])[None], 0, m)
        return cleared - xp.where(at, -1, column)[:, None] * row[None], xp.where(usable, pivot, 0)

    return fold(eliminate, matrix, np.arange(start, stop, dtype=np.uint32))


def batch_last(matrices: Values) -> Values:
    """Matrices on the last two axes, arranged for `sweep`."""
    moved = namespace(matrices).moveaxis(matrices, (-2, -1), (0, 1))
    return moved.copy() if isinstance(moved, np.ndarray) else moved


def batch_first(matrices: Values) -> Values:
    """Undo `batch_last`."""
    return namespace(matrices).moveaxis(matrices, (0, 1), (-2, -1))


def solve(matrix: Values, b: Values, pivot: bool = True) -> Values:
    """`linalg.solve` for one system. Without `pivot`, its leading minors must not be zero.

    A batched LAPACK call on a CPU waits on the thread pool that it runs in, so several at once can
    deadlock. Under `vmap` there, this solves one system at a time, and no other code that is
    vmapped over models calls LAPACK.
    """
    if namespace(matrix, b) is np:
        return np.linalg.solve(matrix, b)
    fixed = lax.stop_gradient(matrix)
    run: Callable[[Array, Array], Array]
    if pivot or len(b) > _SMALL_SYSTEM:
        each = jax.custom_batching.sequential_vmap(jnp.linalg.solve)
        run = partial(lax.platform_dependent, cpu=each, default=jnp.linalg.solve)
    else:
        fixed, run = -sweep(fixed, 0, len(b))[0], _times
    return lax.custom_linear_solve(
        partial(_times, matrix), b, lambda _, b: run(fixed, b), lambda _, b: run(fixed.T, b)
    )


def _times(matrix: Array, vector: Array) -> Array:
    return (matrix * vector[None]).sum(1)


def lagged_products(x: Values, count: int) -> Values:
    """Σ_t x[t] x[t - lag] for lag = 0 … count - 1."""
    xp, length = namespace(x), x.shape[-1]
    if count <= _FEW_LAGS:
        lags = (min(lag, length) for lag in range(count))
        products = [xp.einsum("...t,...t->...", x[..., j:], x[..., : length - j]) for j in lags]
        return xp.stack(products, -1)
    size = 1 << (length + count).bit_length()
    spectrum = xp.fft.rfft(x, size)
    return xp.fft.irfft(spectrum.real**2 + spectrum.imag**2, size)[..., :count]
