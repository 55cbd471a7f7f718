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
    mix,
    residual,
    sweep,
    symmetric_toeplitz,
    transpose,
)
from ._filters import convolve, deconvolve, lagged_products, pad, recursion, resize, total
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
    period: int, first_order: bool, factors: Factors, columns: Array, gaps: Array, end: Array
) -> _Evaluation:
    """The terms and their gradients: one recursion forwards, and one back.

    S is at its minimum over the unknowns, so they count as constants in its derivative. The way
    back therefore carries a single column for S, however many regressors there are.
    """
    solve = partial(recursion, in_place=True) if first_order else deconvolve
    # XLA would otherwise recompute a whole column for each use, and store its delayed copies.
    stored = lax.optimization_barrier if first_order else jnp.asarray
    p, q = _degree(factors, 0, period), _degree(factors, 1, period)
    impulses, length = min(q, 1), len(columns) + q
    hidden, unknowns = impulses + gaps.shape[1], q + gaps.shape[1]
    times = lax.broadcasted_iota(end.dtype, (length, 1, *end.shape), 0)
    x = pad(jnp.concatenate([gaps, columns], 1), q, 0)
    x = jnp.concatenate([(times == 0).astype(x.dtype)[:, :impulses], x], 1)
    x = solve(factors[3], solve(factors[1], x), period)
    e = stored((times < end) * apply_ar(factors, period, x))
    from_end, count = end - 1 - times, max(q - 1, 0)
    if count == 1:
        tail = total(jnp.where(from_end == 0, e[:, :1], 0))
    else:
        tail = jnp.take_along_axis(e[:, 0], from_end[:count, 0], 0, mode="clip")
    moments = _Moments(cross(e, e), lagged_products(e, e[:, :1], len(tail)), tail, resize(x, p))
    gram, gram_back = jax.vjp(partial(_gram, period=period), factors, moments)
    partly, pivots = sweep(gram, 0, unknowns)
    weights = sweep(partly, unknowns, len(gram) - 1)[0][:-1, -1]
    # With roots that cancel on the unit circle, or far inside it, rounding error takes over.
    noise = 2e-11 if x.dtype == jnp.float64 else 1e-5
    sound = (pivots[:q] > noise * (1 + diagonal(gram)[:q])) & (pivots[:q] < noise**-2)
    log_determinant = jnp.where(sound.all(0), jnp.log(pivots).sum(0), jnp.nan)

    inverse = jnp.pad(
        -partly[:unknowns, :unknowns], [(0, len(gram) - unknowns)] * 2 + [(0, 0)] * end.ndim
    )
    by_determinant, pulled = gram_back(inverse)
    pull = stored((times < end) * _pull_errors(pulled, weights, e, hidden, from_end[:, 0]))
    best = residual(x[:, impulses:], weights[q:])
    if q:
        best -= convolve(weights[1:q], x[:, 0], lead=weights[0])
    x = stored(jnp.concatenate([best[:, None], x[:, :hidden]], 1))
    start, start_back = jax.vjp(partial(_start_terms, period=period), factors, resize(x[:, :1], p))
    # Near a unit root the first term is lost in rounding. It must not cancel the second.
    errors = pull[:, :1] / 2
    opening = jnp.maximum((resize(errors, p) ** 2 - start**2).sum(0), 0)
    squares = (opening + total(errors[p:] ** 2))[0]
    by_squares, head = start_back(-2 * start)
    heads = jnp.concatenate([head, pulled.heads[:, :hidden]], 1)
    by_factors, by_x = _pull_filters(period, solve, factors, x, pull, heads)
    small = (jnp.stack(pair, 1) for pair in zip(by_squares, by_determinant, strict=True))
    by_factors = tuple(a + b for a, b in zip(by_factors, small, strict=True))
    return _Evaluation(squares, log_determinant, weights[unknowns:], by_factors, by_x[q:])


def _pull_errors(pulled: _Moments, weights: Array, e: Array, hidden: int, from_end: Array) -> Array:
    """The gradient of S in the best fit's errors, then the determinant's in each hidden column's.

    All are mixtures of the columns of `e` and of the impulse's delays.
    """
    delayed = len(pulled.lagged)
    best = 2 * jnp.concatenate([-weights, jnp.ones((1, *weights.shape[1:]), e.dtype)])[:, None]
    products = pulled.products[:hidden, :hidden]
    mixture = jnp.concatenate([best[:1], best[1 + delayed :]])
    mixture = jnp.concatenate([mixture, resize(products + transpose(products), len(mixture))], 1)
    pull = mix(e, mixture)
    if not delayed:
        return pull
    lagged = pulled.lagged[:, :hidden]
    pull += convolve(jnp.concatenate([best[1 : 1 + delayed], lagged], 1), e[:, :1], lead=0)
    first = convolve(lagged, e[:, :hidden], -1, lead=0).sum(1)
    if delayed == 1:
        first += (from_end == 0) * pulled.tail
    else:
        slot = jnp.maximum(from_end + 1, 0)
        first += jnp.take_along_axis(pad(pulled.tail, 1, 1), slot, 0, mode="clip")
    return pull + (lax.broadcasted_iota(jnp.int32, pull.shape[1:], 0) == 1) * first[:, None]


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
    evaluate = partial(_evaluate, period, first_order)
    return (_lanes_last(evaluate) if first_order else evaluate)(*args)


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
