"""Linear algebra that stays fast on the tiny matrices of a batched inner loop.

Vectors and matrices take the leading axes. Any further axes are lanes of a batch.
"""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from ._filters import convolve, pad, resize, total

# A batched BLAS or LAPACK call costs more than the arithmetic below these sizes.
_SMALL_PRODUCT = 16**3
_FEW_COLUMNS = 5
_SMALL_BLOCK = 32
_UNROLLED = 2


def cross(a: Array, b: Array) -> Array:
    """a'b: the inner product of each column of `a` with each column of `b`."""
    size = a.shape[1] * b.shape[1]
    if size <= _FEW_COLUMNS**2 or size * len(a) <= _SMALL_PRODUCT:
        return total(a[:, :, None] * b[:, None])
    return jnp.einsum("ti...,tj...->ij...", a, b, precision="highest")


def combine(columns: Array, weights: Array) -> Any:
    """The weighted sum of the columns."""
    if len(weights) <= _FEW_COLUMNS:
        return sum(columns[:, j] * weights[j] for j in range(len(weights)))
    return (columns * weights).sum(1)


def mix(columns: Array, weights: Array) -> Any:
    """`combine` with each column of `weights`."""
    if len(weights) <= _FEW_COLUMNS or weights.shape[1] <= 2:
        return combine(columns[:, :, None], weights)
    return jnp.einsum("ti...,ij...->tj...", columns, weights, precision="highest")


def transpose(matrix: Array) -> Array:
    return jnp.swapaxes(matrix, 0, 1)


def advances(x: Array, count: int) -> Array:
    """The Hankel matrix whose row i is `x` advanced by i, for `count` rows."""
    if count == 1:
        return x[None]
    width, lanes = len(x) + count, x.shape[1:]
    tiled = jnp.broadcast_to(resize(x, width), (count + 1, width, *lanes)).reshape(-1, *lanes)
    return tiled[: count * (width + 1)].reshape(count, width + 1, *lanes)[:, : len(x)]


def delays(x: Array, count: int) -> Array:
    """The lower triangular Toeplitz matrix whose column j is `x` delayed by j."""
    return transpose(advances(x[::-1], count))[::-1]


def symmetric_toeplitz(row: Array) -> Array:
    return advances(jnp.concatenate([row[:0:-1], row]), len(row))[::-1, : len(row)]


def diagonal(matrix: Array) -> Array:
    return matrix.reshape(-1, *matrix.shape[2:])[:: len(matrix) + 1]


def sweep(matrix: Array, start: int, stop: int) -> tuple[Array, Array]:
    """Apply the sweep operator to the pivots start … stop - 1, and return them too.

    In a swept Gram matrix, the swept block is minus its inverse, and the swept rows of any other
    column hold that column's regression coefficients. A pivot of exactly zero belongs to an
    unused column; it counts as 1.
    """
    if stop - start > _SMALL_BLOCK:
        swept, pivots = _sweep_block(jnp.moveaxis(matrix, (0, 1), (-2, -1)), slice(start, stop))
        return jnp.moveaxis(swept, (-2, -1), (0, 1)), jnp.moveaxis(pivots, -1, 0)
    positions = lax.broadcasted_iota(jnp.int32, matrix.shape[1:], 0)

    def eliminate(m: Array, j: Any) -> tuple[Array, Array]:
        pick = lax.index_in_dim if isinstance(j, int) else lax.dynamic_index_in_dim
        at, column, row = positions == j, pick(m, j, 1, False), pick(m, j, 0, False)
        pivot = pick(row, j, 0, False)
        pivot = jnp.where(pivot == 0, 1, pivot)
        update = jnp.where(at, -1, column)[:, None] * (jnp.where(at, -1, row) / pivot)
        return jnp.where(at | at[:, None], 0, m) - update, pivot

    if stop - start > _UNROLLED:
        return lax.scan(eliminate, matrix, jnp.arange(start, stop, dtype=jnp.int32))
    found = []
    for j in range(start, stop):
        matrix, pivot = eliminate(matrix, j)
        found.append(pivot)
    return matrix, jnp.stack(found) if found else matrix[:0, 0]


def _sweep_block(matrix: Array, span: slice) -> tuple[Array, Array]:
    """`sweep` by LAPACK, for positive definite blocks, with the matrices on the last axes."""
    block = matrix[..., span, span]
    identity = jnp.broadcast_to(jnp.eye(block.shape[-1], dtype=block.dtype), block.shape)
    factor = jnp.linalg.cholesky(block + identity * (block == 0))
    half = lax.linalg.triangular_solve(factor, identity, left_side=True, lower=True)
    inverse = half.mT @ half
    solved = matrix[..., span] @ inverse
    swept = matrix - solved @ matrix[..., span].mT
    swept = swept.at[..., span].set(solved).at[..., span, :].set(solved.mT)
    return swept.at[..., span, span].set(-inverse), jnp.diagonal(factor, 0, -2, -1) ** 2


def regress(columns: Array) -> Array:
    """The least-squares coefficients of the last column on the others."""
    return sweep(cross(columns, columns), 0, columns.shape[1] - 1)[0][:-1, -1]


def residual(columns: Array, coefficients: Array) -> Array:
    """The last column less its fit on the others."""
    return columns[:, -1] - combine(columns[:, :-1], coefficients)


def monic(c: Array) -> Array:
    """1, c₁, c₂, …."""
    return jnp.concatenate([jnp.ones((1, *c.shape[1:]), c.dtype), c])


def multiply(c: Array, seasonal: Array, period: int) -> Array:
    """The coefficients, from lag 1, of (1 + c₁B + …)(1 + seasonal₁B^period + …)."""
    if not len(seasonal):
        return c
    return convolve(seasonal, pad(monic(c), 0, period * len(seasonal)), period)[1:]
