"""Linear filters along the last axis, each started from zeros."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

# Up to this many lags are written out one by one. More are taken in groups by a scan, so that the
# compiled program does not grow with the order.
_FEW_LAGS = 16
_GROUP = 8
_FEW_RECURSIVE_LAGS = 6


def pad(x: Array, before: int, after: int) -> Array:
    """Add zeros to the ends of the last axis; a negative count cuts."""
    return lax.pad(x, jnp.zeros((), x.dtype), [(0, 0, 0)] * (x.ndim - 1) + [(before, after, 0)])


def resize(x: Array, length: int) -> Array:
    return pad(x, 0, length - x.shape[-1])


def delay(x: Array, lag: int) -> Array:
    """B^lag x. A negative lag advances."""
    if abs(lag) >= x.shape[-1]:
        return jnp.zeros_like(x)
    return pad(x, lag, -lag) if lag else x


def spread(c: Array, step: int) -> Array:
    """The coefficients of c₁B^step + c₂B^(2 step) + …, from lag 1."""
    if step == 1 or not c.size:
        return c
    return lax.pad(c, jnp.zeros((), c.dtype), [(step - 1, 0, step - 1)])


def convolve(c: Array, x: Array, step: int = 1, lead: Any = None) -> Array:
    """(lead + c₁B^step + c₂B^(2 step) + …) x. `lead` is 1 unless given."""
    total = x if lead is None else lead * x
    if c.size <= _FEW_LAGS:
        for j in range(c.size):
            total += c[j] * delay(x, (j + 1) * step)
        return total
    groups = -(-c.size // _GROUP)
    delayed = _group_delays(x, groups, step)

    def add(total: Array, item: tuple[Array, Array]) -> tuple[Array, None]:
        return total + convolve(item[0], delayed(item[1]), step, lead=0), None

    items = resize(c, groups * _GROUP).reshape(groups, _GROUP), jnp.arange(groups)
    return lax.scan(jax.checkpoint(add), total, items)[0]


def _group_delays(x: Array, groups: int, step: int) -> Callable[[Array], Array]:
    """A function that delays `x` by a traced number of groups of lags."""
    reach = groups * _GROUP * step
    padded, origin = pad(x, max(reach, 0), max(-reach, 0)), max(reach, 0)
    return lambda g: lax.dynamic_slice_in_dim(padded, origin - g * _GROUP * step, x.shape[-1], -1)


def lagged_products(a: Array, b: Array, count: int, step: int = 1) -> Array:
    """Σ_t a[t] b[t - lag] for lag = step, 2 step, …, on a new last axis of length `count`."""
    if not count:
        return jnp.zeros((*jnp.broadcast_shapes(a.shape, b.shape)[:-1], 0), a.dtype)
    if count <= _FEW_LAGS:
        return jnp.stack([(a * delay(b, (j + 1) * step)).sum(-1) for j in range(count)], -1)
    groups = -(-count // _GROUP)
    delayed = _group_delays(b, groups, step)
    group = jax.checkpoint(lambda g: lagged_products(a, delayed(g), _GROUP, step))
    found = jnp.moveaxis(lax.map(group, jnp.arange(groups)), 0, -2)
    return found.reshape(*found.shape[:-2], -1)[..., :count]


def deconvolve(c: Array, x: Array, step: int = 1, transpose: bool = False) -> Array:
    """Solve (1 + c₁B^step + …) e = x for e, by the error recursion.

    As a linear solve, its derivatives are the same small scan run forwards or backwards. That
    keeps them fast where differentiating through the scan would not be.
    """
    if not c.size:
        return x
    return lax.custom_linear_solve(
        partial(convolve, c, step=-step if transpose else step),
        x,
        lambda _, b: _recursion(c, b, step, transpose),
        lambda _, b: _recursion(c, b, step, not transpose),
    )


def _recursion(c: Array, x: Array, step: int, reverse: bool) -> Array:
    """A seasonal recursion takes a whole season in each step of the scan."""
    length = x.shape[-1]
    seasons = -(-length // step)
    rows = jnp.moveaxis(resize(x, seasons * step).reshape(*x.shape[:-1], seasons, step), -2, 0)

    def advance(past: Array, row: Array) -> tuple[Array, Array]:
        if c.size <= _FEW_RECURSIVE_LAGS:
            for j in reversed(range(c.size)):
                row -= c[j] * past[j]
        else:
            row -= (c.reshape(-1, *[1] * row.ndim) * past).sum(0)
        return jnp.concatenate([row[None], past[:-1]]), row

    start = jnp.zeros((c.size, *rows.shape[1:]), x.dtype)
    errors = lax.scan(advance, start, rows, reverse=reverse)[1]
    return jnp.moveaxis(errors, 0, -2).reshape(*x.shape[:-1], -1)[..., :length]


def difference(x: Any, lags: tuple[int, ...]) -> Any:
    """Difference at each lag in turn. Works on NumPy arrays too."""
    for lag in lags:
        x = x[..., lag:] - x[..., :-lag]
    return x


def integrate(w: Array, lags: tuple[int, ...]) -> Array:
    """Undo `difference`, taking the values before the start as zero."""
    for lag in lags:
        w = deconvolve(-jnp.ones(1, w.dtype), w, lag)
    return w
