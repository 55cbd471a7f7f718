"""The exact likelihood as the error recursion plus a small correction.

Write z = θ(B)x, where x is a pure autoregression. The q values of x before the start are unknown,
and enter like regressors: q impulses in front of the series, passed through 1/θ(B). The precision
matrix of x is that of the zero-start recursion φ(B)x less a term in its first p values (the
Gohberg-Semencul formula). So S = z'Γ⁻¹z is a least-squares problem, and log det Γ is that of the
autoregression plus that of the impulses' Gram matrix.

A gap is one more unknown that is integrated out in the same way. The mean and the regressors are
further columns that are only concentrated out. The cost is linear in the length; the orders add
one q by q inverse for the whole series.
"""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ._algebra import combine, delays, inner, lower_toeplitz, sweep, symmetric_toeplitz
from ._filters import convolve, deconvolve, lagged_products, pad, resize
from ._polynomials import Factors, apply_ar, ar_log_determinant, ar_polynomial, invert_ma


class _Solution(NamedTuple):
    unknown: Array  # the impulse and the gaps' columns, after 1/θ(B)
    residual: Array  # x at the least-squares values of everything unknown
    inverse: Array  # of the Gram matrix of the unknowns that are integrated out
    log_determinant: Array
    effects: Array


def _ma_degree(factors: Factors, period: int) -> int:
    return factors[1].size + period * factors[3].size


def _errors(factors: Factors, period: int, x: Array, end: Array) -> Array:
    return jnp.where(jnp.arange(x.shape[-1]) < end, apply_ar(factors, period, x), 0)


def _start_terms(factors: Factors, period: int, heads: Array) -> Array:
    """The terms whose squares the zero-start recursion counts and the precision does not."""
    ar = ar_polynomial(factors, period)
    hankel = delays(ar[::-1], ar.size)[:, ::-1]
    return inner(resize(heads, ar.size), hankel)


def _sum_of_squares(factors: Factors, x: Array, period: int, end: Array) -> Array:
    total = jnp.square(_errors(factors, period, x, end)).sum()
    return total - jnp.square(_start_terms(factors, period, x[None])).sum()


def _gram(factors: Factors, x: Array, period: int, end: Array) -> Array:
    """Inner products under the precision, with row 0 standing for its q delays."""
    q, p = _ma_degree(factors, period), factors[0].size + period * factors[2].size
    e = _errors(factors, period, x, end)
    gram, heads = inner(e, e), resize(x, p)
    if q > 1:
        lagged = jnp.concatenate([gram[:, :1], lagged_products(e, e[0], q - 1)], 1)
        # The delays' block would be Toeplitz, but for what each delay pushes past the end.
        tail = lax.dynamic_slice_in_dim(e[0], end - (q - 1), q - 1)
        lost = lower_toeplitz(pad(tail[::-1], 1, 0), q)
        block = symmetric_toeplitz(lagged[0]) - inner(lost, lost)
        gram = jnp.block([[block, lagged[1:].T], [lagged[1:], gram[1:, 1:]]])
        heads = jnp.concatenate([delays(heads[0], q), heads[1:]])
    start = _start_terms(factors, period, heads)
    return gram - inner(start, start)


def _solve(factors: Factors, rows: Array, gaps: Array, period: int, end: Array) -> _Solution:
    q = _ma_degree(factors, period)
    impulses = min(q, 1)
    columns = pad(jnp.concatenate([gaps, rows]), q, 0)
    impulse = jnp.eye(impulses, columns.shape[1], dtype=rows.dtype)
    x = invert_ma(factors, period, jnp.concatenate([impulse, columns]))
    unknowns = q + len(gaps)
    gram = _gram(factors, x, period, end)
    partly, pivots = sweep(gram, 0, unknowns)
    weights = sweep(partly, unknowns, len(gram) - 1)[0][:-1, -1]
    residual = x[-1] - combine(weights[q:], x[impulses:-1])
    if q:
        residual -= convolve(weights[1:q], x[0], lead=weights[0])
    # With roots that cancel on the unit circle, or far inside it, rounding error takes over.
    noise = 1e5 * jnp.finfo(rows.dtype).eps if rows.dtype == jnp.float64 else 1e-5
    sound = (pivots[:q] > noise * (1 + jnp.diagonal(gram)[:q])).all() & (pivots < noise**-2).all()
    log_determinant = jnp.where(sound, jnp.log(pivots).sum(), jnp.nan)
    inverse = -partly[:unknowns, :unknowns]
    return _Solution(x[: impulses + len(gaps)], residual, inverse, log_determinant, weights[unknowns:])


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _terms(period: int, factors: Factors, rows: Array, gaps: Array, end: Array) -> Any:
    found = _solve(factors, rows, gaps, period, end)
    squares = _sum_of_squares(factors, found.residual, period, end)
    return squares, found.log_determinant, found.effects


@_terms.defjvp
def _terms_jvp(period: int, primals: Any, tangents: Any) -> Any:
    """The gradient in one backward recursion, of two columns however many regressors there are.

    S is at its minimum over the unknowns, so they count as constants in its derivative.
    """
    factors, rows, gaps, end = primals
    found = _solve(factors, rows, gaps, period, end)
    squares, (by_squares, pull) = jax.value_and_grad(_sum_of_squares, (0, 1))(
        factors, found.residual, period, end
    )
    x, pulls = found.residual[None], pull[None]
    by_determinant = jax.tree.map(jnp.zeros_like, factors)
    if len(found.unknown):
        back = jax.vjp(partial(_gram, period=period, end=end), factors, found.unknown)[1]
        by_determinant, pull = back(found.inverse)
        x, pulls = jnp.concatenate([x, found.unknown]), jnp.concatenate([pulls, pull])

    d_factors, d_rows = tangents[:2]
    d_squares, d_determinant = (
        (by[0] * d_factors[0]).sum() + (by[2] * d_factors[2]).sum()
        for by in (by_squares, by_determinant)
    )
    plain = deconvolve(factors[1], pulls, transpose=True)
    seasonal = deconvolve(factors[3], pulls, period, transpose=True)
    for adjoint, tangent, step in ((plain, d_factors[1], 1), (seasonal, d_factors[3], period)):
        if tangent.size:
            change = lagged_products(adjoint, x, tangent.size, step) * tangent
            d_squares -= change[0].sum()
            d_determinant -= change[1:].sum()
    by_data = deconvolve(factors[3], plain[0], period, transpose=True)[-rows.shape[1] :]
    d_squares += (by_data * (d_rows[-1] - combine(found.effects, d_rows[:-1]))).sum()
    outputs = squares, found.log_determinant, found.effects
    return outputs, (d_squares, d_determinant, jnp.zeros_like(found.effects))


def exact_terms(
    factors: Factors, period: int, rows: Array, gaps: Array, size: Array
) -> tuple[Array, Array, Array]:
    """S, log det Γ, and the least-squares effects, which carry no derivative.

    Args:
        factors: The coefficients.
        period: The seasonal period.
        rows: The regressors to concentrate out, then the differenced series.
        gaps: For each gap, its imprint on the differenced series. Unused rows are zero.
        size: How many leading values of each row count; at least the AR degree.
    """
    end = size + _ma_degree(factors, period)
    squares, log_determinant, effects = _terms(period, factors, rows, gaps, end)
    return squares, log_determinant + ar_log_determinant(ar_polynomial(factors, period)), effects
