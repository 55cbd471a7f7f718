"""Small linear algebra for NumPy and JAX alike: lag matrices, lagged products, and solvers."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .arrays import Values, fold, namespace, resize

# Beyond this many lags, one FFT costs less than a product for each.
_FEW_LAGS = 40
# A larger matrix than this is inverted a block of this size at a time, by matrix products.
_BLOCK = 40


def hankel(x: Values, count: int) -> Values:
    """The matrix whose row i is `x` advanced by i, for `count` rows."""
    xp, batch, length = namespace(x), x.shape[:-1], x.shape[-1]
    width = length + count
    tiled = xp.broadcast_to(resize(x, width)[..., None, :], (*batch, count + 1, width))
    skewed = tiled.reshape(*batch, (count + 1) * width)[..., : count * (width + 1)]
    return skewed.reshape(*batch, count, width + 1)[..., :length]


def toeplitz(x: Values, count: int) -> Values:
    """The matrix whose row i is `x` delayed by i, for `count` rows."""
    return hankel(x[..., ::-1], count)[..., ::-1]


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


def sweep(matrix: Values, start: int, stop: int, floor: Values = None) -> tuple[Values, Values]:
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


def sweep_each(matrices: Values, count: int, floor: Values = None) -> tuple[Values, Values]:
    """`sweep` the first `count` pivots of each matrix, with any batch in front."""
    # Reversing all the axes puts the batch last, and the copy lays it out that way.
    swept, pivots = sweep(matrices.mT.T.copy(), 0, count, None if floor is None else floor.T)
    return swept.T.mT, pivots.T


def solve(matrix: Values, b: Values, pivot: bool = True) -> Values:
    """`linalg.solve` for one system. Without `pivot`, its leading minors must not be zero.

    Pivoting calls LAPACK, whose threads spin, so that beside other work a large system takes twenty
    times as long. A batched LAPACK call on a CPU also waits on the thread pool that it runs in, so
    several at once can deadlock. Under `vmap` there, this solves one system at a time, and no other
    code that is vmapped over models calls LAPACK.
    """
    if namespace(matrix, b) is np:
        return np.linalg.solve(matrix, b)
    fixed = lax.stop_gradient(matrix)
    run: Callable[[Array, Array], Array]
    if pivot:
        each = jax.custom_batching.sequential_vmap(jnp.linalg.solve)
        run = partial(lax.platform_dependent, cpu=each, default=jnp.linalg.solve)
    else:
        fixed, run = _inverse(fixed), _times
    return lax.custom_linear_solve(
        partial(_times, matrix), b, lambda _, b: run(fixed, b), lambda _, b: run(fixed.T, b)
    )


def _inverse(matrix: Array) -> Array:
    """The inverse by Gauss-Jordan elimination, without pivoting."""
    if (size := len(matrix)) <= _BLOCK:
        return -sweep(matrix, 0, size)[0]

    def eliminate(m: Array, _: None) -> tuple[Array, None]:
        """Eliminate the leading block and move it to the end, so that the next one leads."""
        corner, column = _inverse(m[:_BLOCK, :_BLOCK]), m[_BLOCK:, :_BLOCK]
        row = corner @ m[:_BLOCK, _BLOCK:]
        rest = m[_BLOCK:, _BLOCK:] - column @ row
        return jnp.block([[rest, -column @ corner], [row, corner]]), None

    padded = jnp.eye(size + -size % _BLOCK, dtype=matrix.dtype).at[:size, :size].set(matrix)
    return lax.scan(eliminate, padded, length=len(padded) // _BLOCK)[0][:size, :size]


def _times(matrix: Array, vector: Array) -> Array:
    return (matrix * vector[None]).sum(1)
