"""The method of moments, and Bartlett's covariance of its estimates."""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ._algebra import advances, delays, monic, solve, symmetric_toeplitz
from ._filters import convolve, lagged_products, pad
from ._polynomials import autocovariances, is_stable, to_reflections
from ._problem import Problem
from ._spec import Spec, layout
from ._status import Status

_NEWTON_STEPS = 100


def _products(x: Array) -> Array:
    return jnp.append(x @ x, lagged_products(x, x, x.size - 1))


def _factor(r: Array) -> tuple[Array, Array, Array]:
    """The invertible MA coefficients with autocorrelations r₁…, if they exist; if on the edge."""
    eps = jnp.finfo(r.dtype).eps
    if r.size == 1:
        room = (1 - 2 * r) * (1 + 2 * r)
        inside = room > 16 * eps
        theta = jnp.where(inside, 2 * r / (1 + jnp.sqrt(jnp.where(inside, room, 1))), jnp.sign(r))
        return theta, room[0] >= -16 * eps, ~inside[0]

    def newton(tau: Array, target: Array) -> Array:
        """Wilson's iteration, which stays invertible and converges if there is a solution."""
        jacobian = delays(tau, tau.size).T + advances(tau, tau.size)
        return tau - solve(jacobian, _products(tau) - target)

    target = monic(r)
    constant = lax.stop_gradient(target)

    def unsolved(tau: Array) -> Array:
        return ~(jnp.abs(_products(tau) - constant).max() < 64 * eps)

    def advance(state: tuple[Array, Any]) -> tuple[Array, Any]:
        return newton(state[0], constant), state[1] + 1

    start = jnp.zeros_like(target).at[0].set(1), 0
    tau = lax.while_loop(lambda s: unsolved(s[0]) & (s[1] < _NEWTON_STEPS), advance, start)[0]
    # One more step from the solution carries its implicit derivative.
    tau, solved = newton(tau, target), ~unsolved(tau)
    theta = tau[1:] / tau[0]
    return theta, solved, ~(jnp.abs(to_reflections(theta)).max() < 1 - eps**0.32)


def _match(spec: Spec, c: Array) -> tuple[Array, Array]:
    """The coefficients and σ² of the model whose autocovariances are `c`, and the status."""
    p, _, q = spec.order
    lags = q + jnp.arange(1, p + 1)
    ar = solve(c[jnp.abs(lags[:, None] - jnp.arange(1, p + 1))], c[lags]) if p else c[:0]
    weights = monic(-ar)
    filtered = delays(pad(weights, 0, q), q + 1).T @ symmetric_toeplitz(c) @ pad(weights, 0, q)
    ma, solved, edge = _factor(filtered[1:] / filtered[0]) if q else (c[:0], True, False)
    sigma2 = filtered[0] / (1 + ma @ ma)
    solved &= is_stable(-ar) & (sigma2 > 0)
    status = jnp.where(edge, int(Status.BOUNDARY), int(Status.CONVERGED))
    status = jnp.where(solved, status, int(Status.NO_SOLUTION))
    return jnp.concatenate([ar, ma, sigma2[None]]), status


def moment_estimate(spec: Spec, problem: Problem) -> tuple[Array, Array]:
    """The full vector of parameters, NaN if there is no solution, and the status."""
    counted = jnp.arange(problem.series.size) < problem.size
    n = jnp.asarray(problem.size, problem.series.dtype)
    mean = jnp.where(counted, problem.series, 0).sum() / n
    z = jnp.where(counted, problem.series - mean, 0)
    found, status = _match(
        spec, jnp.append(z @ z, lagged_products(z, z, layout(spec).terms)) / (n - 1)
    )
    vector = jnp.concatenate([found[:-1], spec.mean * mean[None], found[-1:]])
    return jnp.where(status == Status.NO_SOLUTION, jnp.nan, vector), status


def moment_covariance(spec: Spec, vector: Array, count: Array) -> Array:
    """The covariance of the full vector: that of the sample moments, carried through `_match`."""
    params, k = layout(spec).unpack(vector), layout(spec).terms
    ar, ma, sigma2 = -params.ar, params.ma, params.sigma2
    # Bartlett's sums Σ γ(j) γ(j + lag) are the autocovariances of the model with both
    # polynomials squared.
    ar_squared, ma_squared = (convolve(c, pad(monic(c), 0, c.size))[1:] for c in (ar, ma))
    sums = sigma2**2 * autocovariances(ar_squared, ma_squared, 2 * k + 1)
    lags = jnp.arange(k + 1)
    bartlett = sums[jnp.abs(lags[:, None] - lags)] + sums[lags[:, None] + lags]
    jacobian = jax.jacfwd(lambda c: _match(spec, c)[0])(sigma2 * autocovariances(ar, ma, k + 1))
    jacobian = jnp.insert(jacobian, k, 0, axis=0)
    long_run = sigma2 * (monic(ma).sum() / monic(ar).sum()) ** 2
    return (jacobian @ bartlett @ jacobian.T).at[k, k].set(long_run) / count
