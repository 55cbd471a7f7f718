"""Linear filters along the first axis, each started from zeros.

Coefficients also run along their first axis. Any further axes broadcast.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

# Up to this many lags are written out one by one. More are taken in groups by a scan, so that the
# compiled program does not grow with the order.
_FEW_LAGS = 16
_GROUP = 8
_FEW_RECURSIVE_LAGS = 6
# On a CPU, JAX 0.10 dispatches each operation of each turn of a loop, unless the loop is tiny or
# bears the mark that it gives to tiny ones. Later versions compile such loops whole unasked.
_MARK_LOOPS = jax.__version_info__ < (0, 11)


# Inside a scan, a checkpoint needs no barrier, and XLA's CPU compiler can abort on one.
recomputed = partial(jax.checkpoint, prevent_cse=False)


def pad(x: Array, before: int, after: int, between: int = 0) -> Array:
    """Add zeros along the first axis; a negative count cuts."""
    if not (before or after or between):
        return x
    return lax.pad(
        x, np.zeros((), x.dtype), [(before, after, between)] + [(0, 0, 0)] * (x.ndim - 1)
    )


def resize(x: Array, length: int) -> Array:
    return pad(x, 0, length - len(x))


def delay(x: Array, lag: int) -> Array:
    """B^lag x. A negative lag advances."""
    return jnp.zeros_like(x) if abs(lag) >= len(x) else pad(x, lag, -lag)


def total(x: Array) -> Array:
    """The sum over time. Adding up slices first lets XLA vectorise it, and never store `x`."""
    folds = min((len(x) - 1) // 32, 8)
    if folds > 1:
        size = -(-len(x) // folds)
        x = resize(x, folds * size)
        x = reduce(lax.add, (lax.slice_in_dim(x, j * size, (j + 1) * size) for j in range(folds)))
    return x.sum(0)


def convolve(c: Array, x: Array, step: int = 1, lead: Any = None) -> Array:
    """(lead + c₁B^step + c₂B^(2 step) + …) x. `lead` is 1 unless given."""
    found = x if lead is None else lead * x
    if len(c) <= _FEW_LAGS:
        for j in range(len(c)):
            found += lax.index_in_dim(c, j, keepdims=False) * delay(x, (j + 1) * step)
        return found
    groups = -(-len(c) // _GROUP)
    delayed = _group_delays(x, groups, step)

    def add(found: Array, item: tuple[Array, Array]) -> tuple[Array, None]:
        return found + convolve(item[0], delayed(item[1]), step, lead=0), None

    items = resize(c, groups * _GROUP).reshape(groups, _GROUP, *c.shape[1:]), jnp.arange(groups)
    return lax.scan(recomputed(add), found + jnp.zeros_like(c[0]), items)[0]


def _group_delays(x: Array, groups: int, step: int) -> Callable[[Array], Array]:
    """A function that delays `x` by a traced number of groups of lags."""
    reach = groups * _GROUP * step
    padded, origin = pad(x, max(reach, 0), max(-reach, 0)), max(reach, 0)
    return lambda g: lax.dynamic_slice_in_dim(padded, origin - g * _GROUP * step, len(x))


def lagged_products(a: Array, b: Array, count: int, step: int = 1) -> Array:
    """Σ_t a[t] b[t - lag] for the first `count` of lag = step, 2 step, …."""
    if not count:
        return jnp.zeros((0, *jnp.broadcast_shapes(a.shape, b.shape)[1:]), a.dtype)
    if count <= _FEW_LAGS:
        lags = (min((j + 1) * step, len(a)) for j in range(count))
        return jnp.stack([total(a[lag:] * b[: len(b) - lag]) for lag in lags])
    groups = -(-count // _GROUP)
    delayed = _group_delays(b, groups, step)
    group = recomputed(lambda g: lagged_products(a, delayed(g), _GROUP, step))
    found = lax.map(group, jnp.arange(groups))
    return found.reshape(-1, *found.shape[2:])[:count]


def deconvolve(c: Array, x: Array, step: int = 1) -> Array:
    """Solve (1 + c₁B^step + …) e = x for e, by the error recursion; backwards if step < 0.

    As a linear solve, its derivatives are the same small scan run one way or the other. That
    keeps them fast where differentiating through the scan would not be.
    """
    if not len(c):
        return x
    return lax.custom_linear_solve(
        partial(convolve, c, step=step),
        x,
        lambda _, b: recursion(c, b, step),
        lambda _, b: recursion(c, b, -step),
    )


def recursion(c: Array, x: Array, step: int = 1, in_place: bool = False) -> Array:
    """`deconvolve` as a bare scan. A seasonal one takes a whole season at a time.

    `in_place` is quicker, but only with any lanes on the last axis, which is not `vmap`'s way.
    """
    if not len(c):
        return x
    period, rows = abs(step), x
    if period > 1:
        seasons = -(-len(x) // period)
        rows = resize(x, seasons * period).reshape(seasons, period, *x.shape[1:])
    scan = _overwriting_scan if in_place and len(c) <= _FEW_RECURSIVE_LAGS else _carrying_scan
    errors = scan(c, rows, step < 0)
    if _MARK_LOOPS and jax.default_backend() == "cpu":
        errors = set_xla_metadata(errors, xla_cpu_small_call="true", inlineable="false")
    return errors.reshape(-1, *x.shape[1:])[: len(x)]


@jax.jit(static_argnums=2)
def _carrying_scan(c: Array, rows: Array, reverse: bool) -> Array:
    def advance(past: Array, row: Array) -> tuple[Array, Array]:
        if len(c) <= _FEW_RECURSIVE_LAGS:
            for j in reversed(range(len(c))):
                row -= c[j] * past[j]
        else:
            row -= (jnp.expand_dims(c, range(1, 1 + past.ndim - c.ndim)) * past).sum(0)
        return jnp.concatenate([row[None], past[:-1]]), row

    start = jnp.zeros((len(c), *rows.shape[1:]), rows.dtype)
    return lax.scan(advance, start, rows, reverse=reverse)[1]


@jax.jit(static_argnums=2)
def _overwriting_scan(c: Array, rows: Array, reverse: bool) -> Array:
    def advance(state: tuple[Any, Array], _: None) -> tuple[Any, None]:
        done, rows = state
        t, back = (len(rows) - 1 - done, 1) if reverse else (done, -1)
        pick = partial(lax.dynamic_index_in_dim, rows, allow_negative_indices=False)
        row = pick(t)
        for j in reversed(range(len(c))):
            row -= jnp.where(done > j, c[j] * pick(t + back * (j + 1)), 0)
        rows = lax.dynamic_update_index_in_dim(rows, row, t, 0, allow_negative_indices=False)
        return (done + 1, rows), None

    return lax.scan(advance, (0, rows), length=len(rows))[0][1]


def difference(x: Any, lags: tuple[int, ...]) -> Any:
    """Difference the last axis at each lag in turn. Works on NumPy arrays too."""
    for lag in lags:
        x = x[..., lag:] - x[..., :-lag]
    return x


def integrate(w: Array, lags: tuple[int, ...]) -> Array:
    """Undo `difference` for a vector, taking the values before the start as zero."""
    for lag in lags:
        w = deconvolve(-jnp.ones(1, w.dtype), w, lag)
    return w
