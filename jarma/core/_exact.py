"""The exact likelihood as the error recursion plus a small correction.

Write z = θ(B)x, where x is a pure autoregression. The q values of x before the start are unknown,
and enter like regressors: q impulses in front of the series, passed through 1/θ(B). The precision
matrix of x is that of the zero-start recursion φ(B)x less a term in its first p values (the
Gohberg-Semencul formula). So S = z'Γ⁻¹z is a least-squares problem, and log det Γ is that of the
autoregression plus that of the impulses' Gram matrix.

A gap is one more unknown that is integrated out in the same way. The mean and the regressors are
further columns that are only concentrated out. The cost is linear in the length; the orders add
one q by q inverse for the whole series.

Arrays here are (time, column, lanes…), with as many axes of lanes as `end` has.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ._algebra import (
    advances,
    cross,
    delays,
    diagonal,
    residual,
    sweep,
    symmetric_toeplitz,
    transpose,
)
from ._filters import convolve, deconvolve, lagged_products, pad, recursion, resize
from ._polynomials import Factors, apply_ar, ar_log_determinant, ar_polynomial


class _Moments(NamedTuple):
    """All that the Gram matrix needs from the filtered columns. Column 0 is the impulse."""

    products: Array  # of the errors
    lagged: Array  # their products with the impulse's errors, delayed by 1 … q - 1
    tail: Array  # the impulse's last q - 1 errors, the last one first
    heads: Array  # the first p values before the AR filter


class _Evaluation(NamedTuple):
    squares: Array
    log_determinant: Array
    effects: Array
    by_factors: Factors  # the gradients of those two, as (coefficient, 2, lanes…)
    by_series: Array  # the gradient of the squares


def _degree(factors: Factors, which: int, period: int) -> int:
    return len(factors[which]) + period * len(factors[which + 2])


def _start_terms(factors: Factors, heads: Array, period: int) -> Array:
    """The terms whose squares the zero-start recursion counts and the precision does not."""
    return (
        cross(advances(ar_polynomial(factors, period), len(heads)), heads) if len(heads) else heads
    )


def _gram(factors: Factors, moments: _Moments, period: int) -> Array:
    """Inner products under the precision, with column 0 standing for its q delays."""
    gram, lagged, tail, heads = moments
    if len(lagged):
        q, lagged = len(lagged) + 1, jnp.concatenate([gram[:1], lagged])
        # The delays' block would be Toeplitz, but for what each delay pushes past the end.
        lost = transpose(delays(pad(tail, 1, 0), q - 1))
        top = jnp.concatenate(
            [symmetric_toeplitz(lagged[:, 0]) - cross(lost, lost), lagged[:, 1:]], 1
        )
        gram = jnp.concatenate([top, jnp.concatenate([transpose(lagged[:, 1:]), gram[1:, 1:]], 1)])
        if len(heads):
            heads = jnp.concatenate([delays(heads[:, 0], q), heads[:, 1:]], 1)
    if not len(heads):
        return gram
    start = _start_terms(factors, heads, period)
    return gram - cross(start, start)


def _evaluate(
    period: int,
    solve: Callable[..., Array],
    factors: Factors,
    columns: Array,
    gaps: Array,
    end: Array,
) -> _Evaluation:
    """The terms and their gradients: one recursion forwards, and one back.

    S is at its minimum over the unknowns, so they count as constants in its derivative. The way
    back therefore carries a single column for S, however many regressors there are.
    """
    p, q = _degree(factors, 0, period), _degree(factors, 1, period)
    impulses, length = min(q, 1), len(columns) + q
    hidden, unknowns = impulses + gaps.shape[1], q + gaps.shape[1]
    times = lax.broadcasted_iota(end.dtype, (length, 1, *end.shape), 0)
    inside = (times < end).astype(columns.dtype)
    x = pad(jnp.concatenate([gaps, columns], 1), q, 0)
    x = jnp.concatenate([(times == 0).astype(x.dtype)[:, :impulses], x], 1)
    x = solve(factors[3], solve(factors[1], x), period)

    def errors(x: Array) -> Array:
        return inside * apply_ar(factors, period, x)

    e = errors(x)
    last = end - 1 - times[: max(q - 1, 0), 0]
    tail = jnp.take_along_axis(e[:, 0], last, 0, mode="clip") if q > 1 else e[:0, 0]
    moments = _Moments(cross(e, e), lagged_products(e, e[:, :1], len(tail)), tail, resize(x, p))
    gram, gram_back = jax.vjp(partial(_gram, period=period), factors, moments)
    partly, pivots = sweep(gram, 0, unknowns)
    weights = sweep(partly, unknowns, len(gram) - 1)[0][:-1, -1]
    # With roots that cancel on the unit circle, or far inside it, rounding error takes over.
    noise = 2e-11 if x.dtype == jnp.float64 else 1e-5
    sound = (pivots[:q] > noise * (1 + diagonal(gram)[:q])) & (pivots[:q] < noise**-2)
    log_determinant = jnp.where(sound.all(0), jnp.log(pivots).sum(0), jnp.nan)

    best = residual(x[:, impulses:], weights[q:])
    if q:
        best -= convolve(weights[1:q], x[:, 0], lead=weights[0])
    best = best[:, None]
    start, start_back = jax.vjp(partial(_start_terms, period=period), factors, resize(best, p))
    best_errors = errors(best)
    squares = ((best_errors**2).sum(0) - (start**2).sum(0))[0]

    by_squares, head = start_back(-2 * start)
    inverse = jnp.pad(
        -partly[:unknowns, :unknowns], [(0, len(gram) - unknowns)] * 2 + [(0, 0)] * end.ndim
    )
    by_determinant, pulled = gram_back(inverse)
    pull = inside * _pull_errors(pulled, e[:, :hidden], last)
    by_factors, by_x = _pull_filters(
        period,
        solve,
        factors,
        jnp.concatenate([best, x[:, :hidden]], 1),
        jnp.concatenate([2 * best_errors, pull], 1),
        jnp.concatenate([head, pulled.heads[:, :hidden]], 1),
    )
    small = (jnp.stack(pair, 1) for pair in zip(by_squares, by_determinant, strict=True))
    by_factors = tuple(a + b for a, b in zip(by_factors, small, strict=True))
    return _Evaluation(squares, log_determinant, weights[unknowns:], by_factors, by_x[q:])


def _pull_errors(pulled: _Moments, e: Array, last: Array) -> Array:
    """Carry a gradient from the moments back to the errors of the leading columns."""
    count = e.shape[1]
    if not count:
        return e
    products = pulled.products[:count, :count]
    products += transpose(products)
    pull = e * products[0] if count == 1 else transpose(cross(products, transpose(e)))
    if len(last):
        lagged = pulled.lagged[:, :count]
        first = convolve(lagged, e, -1, lead=0).sum(1)
        # Position t holds element `last[0] - t` of the tail, if there is one.
        slot = last[0] - lax.broadcasted_iota(last.dtype, first.shape, 0)
        if len(last) == 1:
            first += (slot == 0).astype(e.dtype) * pulled.tail
        else:
            first += jnp.take_along_axis(
                pad(pulled.tail, 1, 1), jnp.maximum(slot + 1, 0), 0, mode="clip"
            )
        pull += convolve(lagged, e[:, :1], lead=0)
        pull += transpose(resize(first[None], count))
    return pull


def _pull_filters(
    period: int, solve: Callable[..., Array], factors: Factors, x: Array, pull: Array, heads: Array
) -> tuple[Factors, Array]:
    """Carry gradients from the errors and the heads of `x` back to the coefficients and the data.

    Column 0 belongs to S and the others to the determinant.
    """
    ar, ma, seasonal_ar, seasonal_ma = factors
    without_ar = convolve(-seasonal_ar, pull, -period)
    by_x = convolve(-ar, without_ar, -1)
    if len(heads):
        by_x += resize(heads, len(x))
    past_ma = solve(ma, by_x, -1)
    adjoints = without_ar, past_ma, convolve(-ar, pull, -1), solve(seasonal_ma, by_x, -period)
    found = []
    for c, adjoint, step in zip(factors, adjoints, (1, 1, period, period), strict=True):
        products = -lagged_products(adjoint, x, len(c), step)
        found.append(jnp.stack([products[:, 0], products[:, 1:].sum(1)], 1))
    return tuple(found), solve(seasonal_ma, past_ma[:, 0], -period)


def _lanes_last(function: Callable[..., Any]) -> Callable[..., Any]:
    """Make `vmap` put its axis last, where the lanes fill the CPU's vector registers.

    Left to itself it puts the axis first, and transposes around every scan.
    """
    wrapped = jax.custom_batching.custom_vmap(function)

    @wrapped.def_vmap
    def rule(size: int, batched: Any, *args: Any) -> Any:
        def move(x: Array, has_axis: bool) -> Array:
            return (
                jnp.moveaxis(x, 0, -1)
                if has_axis
                else jnp.broadcast_to(x[..., None], (*x.shape, size))
            )

        found = _lanes_last(function)(*jax.tree.map(move, list(args), list(batched)))
        return jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), found), jax.tree.map(
            lambda _: True, found
        )

    return wrapped


def _run(period: int, first_order: bool, *args: Any) -> _Evaluation:
    if first_order:
        return _lanes_last(partial(_evaluate, period, recursion))(*args)
    return _evaluate(period, deconvolve, *args)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _terms(period: int, first_order: bool, *args: Any) -> Any:
    return _run(period, first_order, *args)[:3]


@_terms.defjvp
def _terms_jvp(period: int, first_order: bool, primals: Any, tangents: Any) -> Any:
    found = _run(period, first_order, *primals)
    change = (jnp.concatenate(found.by_factors) * jnp.concatenate(tangents[0])[:, None]).sum(0)
    d_squares = change[0]
    if not first_order:
        d_squares += (found.by_series * residual(tangents[1], found.effects)).sum()
    return found[:3], (d_squares, change[1], jnp.zeros_like(found.effects))


def exact_terms(
    factors: Factors, period: int, columns: Array, gaps: Array, size: Array, first_order: bool
) -> tuple[Array, Array, Array]:
    """S, log det Γ, and the least-squares effects, which carry no derivative.

    Args:
        factors: The coefficients.
        period: The seasonal period.
        columns: The regressors to concentrate out, then the differenced series.
        gaps: A column for each gap, with its imprint on the differences. Unused ones are zero.
        size: How many leading values of each column count; at least the AR degree.
        first_order: A promise to take no derivative but the first in the coefficients, which
            allows a faster layout under `vmap`.
    """
    end = jnp.asarray(size + _degree(factors, 1, period), jnp.int32)
    squares, log_determinant, effects = _terms(period, first_order, factors, columns, gaps, end)
    return squares, log_determinant + ar_log_determinant(ar_polynomial(factors, period)), effects
