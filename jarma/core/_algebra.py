"""Linear algebra that stays fast on the tiny matrices of a batched inner loop.

Vectors and matrices take the leading axes. Any further axes are lanes of a batch.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ._filters import convolve, pad, resize, total

# A batched matrix product costs more than the arithmetic below these sizes.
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
        return _sweep_blocks(matrix, start, stop)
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


def _sweep_blocks(matrix: Array, start: int, stop: int) -> tuple[Array, Array]:
    """`sweep`, a block of pivots at a time, so that the work is in matrix products."""
    positions = jnp.arange(len(matrix))

    def eliminate(size: int, m: Array, first: Any) -> tuple[Array, Array]:
        columns, rows = (lax.dynamic_slice_in_dim(m, first, size, axis) for axis in (-1, -2))
        block = lax.dynamic_slice_in_dim(rows, first, size, -1)
        swept, pivots = sweep(jnp.moveaxis(block, (-2, -1), (0, 1)), 0, size)
        at = (positions >= first) & (positions < first + size)
        unit = (positions[:, None] == first + jnp.arange(size)).astype(m.dtype)
        product = partial(jnp.matmul, precision="highest")
        left = product(
            jnp.where(at[:, None], -unit, columns), jnp.moveaxis(swept, (0, 1), (-2, -1))
        )
        return jnp.where(at | at[:, None], 0, m) + product(
            left, jnp.where(at, -unit.T, rows)
        ), pivots

    count = -(-(stop - start) // _SMALL_BLOCK)
    size, rest = divmod(stop - start, count)
    m = jnp.moveaxis(matrix, (0, 1), (-2, -1))
    m, pivots = lax.scan(partial(eliminate, size), m, start + size * jnp.arange(count))
    matrix, last = sweep(jnp.moveaxis(m, (-2, -1), (0, 1)), stop - rest, stop)
    return matrix, jnp.concatenate([pivots.reshape(-1, *last.shape[1:]), last])


def solve(matrix: Array, b: Array) -> Array:
    """`jnp.linalg.solve`, one system at a time under `vmap` on a CPU.

    A batched LAPACK call there waits on the thread pool that it runs in, so several at once can
    deadlock. For that reason no other code that is vmapped over models calls LAPACK.
    """
    if jax.default_backend() != "cpu":
        return jnp.linalg.solve(matrix, b)
    each, fixed = jax.custom_batching.sequential_vmap(jnp.linalg.solve), lax.stop_gradient(matrix)
    return lax.custom_linear_solve(
        lambda x: matrix @ x, b, lambda _, b: each(fixed, b), lambda _, b: each(fixed.T, b)
    )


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
