"""Linear algebra that stays fast on the tiny matrices of a vmapped inner loop."""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from ._filters import pad, resize

# A batched BLAS or LAPACK call costs more than the arithmetic below these sizes.
_SMALL_PRODUCT = 4
_SMALL_BLOCK = 32
_UNROLLED = 2


def inner(a: Array, b: Array) -> Array:
    """The inner product of each row of `a` with each row of `b`."""
    if a.shape[-1] <= _SMALL_PRODUCT:
        zero = jnp.zeros((len(a), len(b)), a.dtype)
        return sum((a[:, None, j] * b[:, j] for j in range(a.shape[-1])), zero)
    return jnp.matmul(a, b.T, precision="highest")


def combine(weights: Array, rows: Array) -> Array:
    """The weighted sum of the rows."""
    return inner(weights[None], rows.T)[0]


def delays(x: Array, count: int) -> Array:
    """The matrix whose row j is `x` delayed by j: upper triangular and Toeplitz."""
    width = x.size + count
    tiled = jnp.broadcast_to(pad(x, 0, count + 1), (count, width + 1)).reshape(-1)
    return tiled[: count * width].reshape(count, width)[:, : x.size]


def lower_toeplitz(column: Array, size: int) -> Array:
    return delays(resize(column, size), size).T


def symmetric_toeplitz(row: Array) -> Array:
    return delays(jnp.concatenate([row[:0:-1], row]), row.size)[:, row.size - 1 :]


def sweep(matrix: Array, start: int, stop: int) -> tuple[Array, Array]:
    """Apply the sweep operator to the pivots start … stop - 1, and return them too.

    In a swept Gram matrix, the swept block is minus its inverse, and the swept rows of any other
    column hold that column's regression coefficients. A pivot of exactly zero belongs to an
    unused column; it counts as 1.
    """
    if stop - start > _SMALL_BLOCK:
        return _sweep_block(matrix, start, stop)
    positions = jnp.arange(len(matrix))

    def eliminate(m: Array, j: Any) -> tuple[Array, Array]:
        at = positions == j
        column = lax.dynamic_index_in_dim(m, j, 1, keepdims=False)
        row = lax.dynamic_index_in_dim(m, j, 0, keepdims=False)
        pivot = lax.dynamic_index_in_dim(row, j, keepdims=False)
        pivot = jnp.where(pivot == 0, 1, pivot)
        update = jnp.where(at, -1, column)[:, None] * (jnp.where(at, -1, row) / pivot)
        return jnp.where(at | at[:, None], 0, m) - update, pivot

    if stop - start > _UNROLLED:
        return lax.scan(eliminate, matrix, jnp.arange(start, stop))
    pivots = jnp.zeros(0, matrix.dtype)
    for j in range(start, stop):
        matrix, pivot = eliminate(matrix, j)
        pivots = jnp.append(pivots, pivot)
    return matrix, pivots


def _sweep_block(matrix: Array, start: int, stop: int) -> tuple[Array, Array]:
    span = slice(start, stop)
    block, identity = matrix[span, span], jnp.eye(stop - start, dtype=matrix.dtype)
    factor = jnp.linalg.cholesky(block + identity * (jnp.diagonal(block) == 0))
    half = lax.linalg.triangular_solve(factor, identity, left_side=True, lower=True).T
    inverse = inner(half, half)
    columns = matrix[:, span]
    solved = inner(columns, inverse)
    swept = (matrix - inner(solved, columns)).at[:, span].set(solved).at[span].set(solved.T)
    return swept.at[span, span].set(-inverse), jnp.diagonal(factor) ** 2


def regress(rows: Array) -> Array:
    """The least-squares coefficients of the last row on the others."""
    count = len(rows) - 1
    if not count:
        return jnp.zeros(0, rows.dtype)
    return sweep(inner(rows, rows), 0, count)[0][:-1, -1]
