"""Where the descents start. Every start is deterministic."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ._algebra import combine, regress, residual, sweep
from ._coordinates import angle_range, is_angular, to_coordinates
from ._filters import delay, lagged_products
from ._polynomials import SIGNS
from ._problem import Form, Problem, design
from ._spec import Spec, layout

_LONG_AR = 10
# Starts times length, for the smallest models, beyond which the number of starts is cut.
_EFFORT = 100_000


def _lags(spec: Spec) -> tuple[np.ndarray, np.ndarray]:
    """The lag of each coefficient, and whether it is an MA one."""
    steps = (1, 1, layout(spec).period, layout(spec).period)
    lags = [
        step * np.arange(1, size + 1) for step, size in zip(steps, layout(spec).sizes, strict=True)
    ]
    return np.concatenate(lags), np.repeat(np.array(SIGNS) > 0, layout(spec).sizes)


def _long_ar_covariances(r: Array, order: int, used: Array) -> Array:
    """Cov(y[t + j], e[t]) from j = 0, for the errors e of a long AR fit: Schur's recursion."""

    def extend(state: tuple[Array, Array], j: Array) -> tuple[Any, None]:
        forward, backward = state[0], delay(state[1], 1)
        k = jnp.where(j <= used, forward[j] / backward[j], 0)
        return (forward - k * backward, backward - k * forward), None

    return lax.scan(extend, (r, r), jnp.arange(1, order + 1))[0][1][order:]


def informed_start(form: Form, problem: Problem, kept: Any, moments: Any) -> Array:
    """The Hannan-Rissanen estimate of a submodel, computed from the autocovariances alone.

    It regresses the series on its own lags and on those of a long autoregression's errors. With
    no MA term kept, that is Yule-Walker. With `moments`, the AR part solves the moment equations
    beyond the MA order instead.
    """
    spec = form.spec
    lags, is_ma = _lags(spec)
    columns = jnp.where(
        jnp.arange(problem.series.size)[:, None] < problem.size, design(form, problem), 0
    )
    z = residual(columns, regress(columns)) if len(spec.exog) else columns[:, -1]
    longest, q = int(lags.max()), spec.order[2]
    order = longest + max(_LONG_AR - longest, longest // 2, 4) if is_ma.any() else 0
    r = jnp.append(1, lagged_products(z, z, order + longest) / (z * z).sum())
    cross = _long_ar_covariances(r, order, jnp.maximum(problem.size // 3, longest)) if order else r
    # One table of covariances: series with series, series with errors, and nothing.
    table = jnp.concatenate([r, cross, jnp.zeros(1, r.dtype)])

    def equations(shift: int) -> Array:
        """Each instrument's covariance with each regressor, then with the series itself."""
        other, other_ma = np.append(lags, 0), np.append(is_ma, False)
        own, own_ma = (other + shift * ~other_ma)[:, None], other_ma[:, None]
        ahead = np.where(own_ma, own - other, other - own)
        absent = np.where(own_ma & other_ma, ahead != 0, ahead < 0)
        errors = np.where(absent, table.size - 1, r.size + ahead)
        return table[np.where(own_ma | other_ma, errors, np.abs(own - other))]

    system = jnp.where(moments, equations(q), equations(0)) if q else equations(0)
    free = problem.free[: lags.size] & kept
    target = system[:-1, -1] - combine(system[:-1, :-1], problem.held)
    system = jnp.where(free & free[:, None], system[:-1, :-1], 0) + jnp.diag(1e-9 + 0 * target)
    system = jnp.pad(jnp.column_stack([system, jnp.where(free, target, 0)]), ((0, 1), (0, 0)))
    return to_coordinates(form, sweep(system, 0, lags.size)[0][:-1, -1] + problem.held)


def informed_share(count: Any) -> Any:
    """The most starts, of `count`, that are informed ones."""
    return (count + 2) // 3


@lru_cache(maxsize=64)
def submodels(spec: Spec, count: int) -> tuple[np.ndarray, np.ndarray]:
    """`kept` and `moments` for the informed ones among `count` starts, the best first."""
    lags, is_ma = _lags(spec)
    everything = np.ones(lags.size, dtype=bool)
    smaller = everything.copy()
    smaller[(np.cumsum(layout(spec).sizes) - 1)[np.array(layout(spec).sizes) > 0]] = False
    found = [(everything, False)]
    if is_ma.any() and not is_ma.all():
        found += [(~is_ma, False), (everything, True), (is_ma, False)]
    if smaller.any():
        found.append((smaller, False))
    kept, moments = zip(*found[: informed_share(count)], strict=True)
    return np.array(kept), np.array(moments)


@lru_cache(maxsize=64)
def spread_starts(form: Form, count: int) -> np.ndarray:
    """Low-discrepancy starts, with partial autocorrelations crowded toward ±1.

    The highest peaks often have AR and MA roots that nearly cancel close to the unit circle, and
    are narrow. So in every other start the MA polynomial echoes the AR one.
    """
    spec = form.spec
    numbers = np.arange(2, 30 * layout(spec).terms + 30)
    primes = [n for n in numbers.tolist() if all(n % d for d in range(2, int(n**0.5) + 1))]
    index = np.arange(1, count + 1)[:, None]
    parts = [
        p.copy()
        for p in layout(spec).split(2 * (index * np.sqrt(primes[: layout(spec).terms]) % 1) - 1)
    ]
    for ar, ma in (parts[:2], parts[2:]):
        shared = min(ar.shape[1], ma.shape[1])
        if shared > 1:
            echo = ar[::2]
            echo[:, 1] = 0.7 + 0.2 * echo[:, 1]
            echo[:, 2:] *= 0.5
            ma[::2, 2:] *= 0.5
            ma[::2, :shared] = echo[:, :shared] + 0.03 * ma[::2, :shared]
            ma[::2, 1] = 0.9
        # Roots that cancel at 1 or -1, singly or in pairs, make the narrowest peaks of all.
        corners = np.array([[1, 0], [-1, 0], [1, 1], [-1, 1]])[: 2 * shared if count > 8 else 0]
        for row, corner in enumerate(corners):
            ar[2 * row + 1], ma[2 * row + 1] = 0, 0
            ar[2 * row + 1, :2], ma[2 * row + 1, :2] = (
                corner[: len(ar.T)],
                0.97 * corner[: len(ma.T)],
            )
    for which, part in enumerate(parts):
        size = part.shape[1]
        part *= np.minimum(1, 3 / np.arange(1, size + 1))
        if is_angular(form, which):
            part *= 0.97 * angle_range(form, which)
        elif form.direct[which]:
            part *= 0.9 / max(size, 1) ** 0.25
        else:
            part[:] = -_step_up(np.sin(part * np.pi / 2))
    return np.concatenate(parts, axis=1)


def _step_up(k: np.ndarray) -> np.ndarray:
    c = k[:, :0]
    for j in range(k.shape[1]):
        c = np.column_stack([c + k[:, j : j + 1] * c[:, ::-1], k[:, j]])
    return c


def default_starts(spec: Spec, length: Any, gaps: bool) -> Any:
    """How many starts pay: one for a plain autoregression, more as the model and its peaks grow."""
    p, q, sp, sq = (int(part.sum()) for part in layout(spec).split(layout(spec).free))
    ar, ma = p + sp, q + sq
    if not ar + ma or not (ma or gaps or spec.exog or (p and sp)):
        return np.ones_like(length)
    wanted = min(4 * (ar + ma), 24) if ma else 4
    if (p and q) or (sp and sq):
        wanted = min(16 * 2 ** (ar + ma - 2), 128)
    cost = (
        length * (1 + (ar + ma) / 16)
        + layout(spec).ma_degree ** 3 / 1000
        + 20 * layout(spec).ma_degree
    )
    return np.minimum(np.maximum(_EFFORT / cost, 1 + (cost < 3 * _EFFORT)), wanted).astype(int)
