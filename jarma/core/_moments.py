"""The method of moments, and Bartlett's covariance of its estimates.

μ is the sample mean, and c₀, c₁, … are the sample autocovariances about it, with divisor n - 1.
The estimates are the stationary and invertible model whose autocovariances at lags 0 … p + q are
those:

1. φ solves the Yule-Walker equations at lags q + 1 … q + p.
2. φ(B)z is then a moving average, and θ is the invertible factor of its autocovariances.
3. σ² is its variance over 1 + Σθ².

If there is no such model, the status is `NO_SOLUTION`. The orders p and q are the numbers of free
slots, so one program serves all orders that a `KernelConfig` has room for.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from ._recursion.arrays import monic, pad, varying
from ._recursion.matrices import hankel, lagged_products, solve, toeplitz
from ._recursion.polynomials import autocovariances, is_stable, to_reflections
from ._recursion.problem import KernelConfig, Method, Problem
from ._spec import Status

# Wilson's iteration halves its error even at a root on the circle, so this reaches any precision.
_NEWTON_STEPS = 100


def _first_order_factor(r: Array) -> tuple[Array, Array, Array]:
    """The invertible root of rθ² - θ + r = 0, in a form that is stable at r = 0."""
    room, rounding = (1 - 2 * r) * (1 + 2 * r), 16 * jnp.finfo(r.dtype).eps
    inside = room > rounding
    theta = jnp.where(inside, 2 * r / (1 + jnp.sqrt(jnp.where(inside, room, 1))), jnp.sign(r))
    return theta, room >= -rounding, ~inside


def _factor(r: Array) -> tuple[Array, Array, Array]:
    """The invertible θ with the autocorrelations r₁, …; whether it exists; and if on the edge."""
    eps, target = jnp.finfo(r.dtype).eps, monic(r)

    def newton(tau: Array, target: Array) -> tuple[Array, Array]:
        """Wilson's iteration, which stays invertible and converges if there is a solution."""
        ahead = hankel(tau, tau.size)
        miss = (ahead * tau[None]).sum(1) - target
        return tau - solve(ahead + toeplitz(tau, tau.size), miss), jnp.abs(miss).max() < 64 * eps

    def advance(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        tau, solved = newton(state[0], lax.stop_gradient(target))
        return jnp.where(solved, state[0], tau), solved, state[2] + 1

    start = varying((monic(lax.stop_gradient(0 * r)), jnp.array(False), jnp.int32(0)), advance)
    tau, solved, _ = lax.while_loop(lambda s: ~s[1] & (s[2] < _NEWTON_STEPS), advance, start)
    tau = newton(tau, target)[0]  # one more step from the solution carries its implicit derivative
    theta = tau[1:] / tau[0]
    return theta, solved, ~(jnp.abs(to_reflections(theta)).max() < 1 - eps**0.32)


def _match(config: KernelConfig, free: Array, c: Array) -> tuple[Array, Array]:
    """φ, θ and σ² of the model whose autocovariances are `c`, and the status."""
    room_p, room_q = config.sizes[:2]
    has_ar, has_ma = free[:room_p], free[room_p : room_p + room_q]
    q, lags = has_ma.sum(dtype=jnp.int32), jnp.arange(1, room_p + 1, dtype=jnp.int32)
    ar, ma, solved, edge = c[:0], c[:0], jnp.array(True), jnp.array(False)
    if room_p:
        equations = c[jnp.abs(q + lags[:, None] - lags[None])]
        unused = jnp.eye(room_p, dtype=c.dtype)
        equations = jnp.where(has_ar[:, None] & has_ar[None], equations, unused)
        ar = solve(equations, jnp.where(has_ar, c[q + lags], 0))
    weights, both = pad(monic(-ar), 0, room_q), jnp.arange(c.size)
    filtered = toeplitz(weights, room_q + 1) @ c[jnp.abs(both[:, None] - both[None])] @ weights
    if room_q:
        r = jnp.where(has_ma, filtered[1:] / filtered[0], 0)
        theta, solved, edge = _first_order_factor(jnp.where(q == 1, r[0], 0))
        ma = pad(theta[None], 0, room_q - 1)
    if room_q > 1:
        theta, found, on_edge = _factor(jnp.where(q > 1, r, 0))
        ma, solved, edge = ma + jnp.where(has_ma, theta, 0), solved & found, edge | on_edge
    sigma2 = filtered[0] / (1 + ma @ ma)
    status = jnp.where(edge, Status.BOUNDARY.value, Status.CONVERGED.value)
    status = jnp.where(solved & is_stable(-ar) & (sigma2 > 0), status, Status.NO_SOLUTION.value)
    return jnp.concatenate([ar, ma, sigma2[None]]), status.astype(jnp.int32)


def formula(config: KernelConfig, problem: Problem) -> tuple[Array, Array]:
    """The vector of estimates, NaN if there is no solution, and the status."""
    series, n_arma = problem.columns[:, -1], sum(config.sizes[:2])
    counted = jnp.arange(series.size, dtype=jnp.int32) < problem.size
    n = problem.size.astype(series.dtype)
    mean = series.sum() / n
    z = jnp.where(counted, series - mean, 0)
    matched, status = _match(config, problem.free, lagged_products(z, n_arma + 1) / (n - 1))
    effects = pad(mean[None], config.n_arma - n_arma, problem.free.size - config.n_arma - 1)
    effects = jnp.where(problem.free[n_arma:], effects, 0)
    vector = jnp.concatenate([matched[:-1], effects, matched[-1:]])
    # Without a mean, a constant series is not centred away, but it has no autocorrelations.
    flat = jnp.abs(z).max() < 64 * jnp.finfo(z.dtype).eps
    vector = jnp.where(flat, 0, jnp.where(status == Status.NO_SOLUTION.value, jnp.nan, vector))
    return vector, jnp.where(flat, Status.DEGENERATE.value, status)


def covariance(config: KernelConfig, problem: Problem, vector: Array) -> Array:
    """The covariance of the estimates: that of the sample moments, carried through `_match`."""
    p, k = config.sizes[0], sum(config.sizes[:2])
    ar, ma, sigma2 = -vector[:p], vector[p:k], vector[-1]
    # Bartlett's sums Σ γ(j) γ(j + lag) are the autocovariances of the model with both
    # polynomials squared.
    ar2, ma2 = ((monic(c) @ toeplitz(pad(monic(c), 0, c.size), c.size + 1))[1:] for c in (ar, ma))
    sums, lags = sigma2**2 * autocovariances(ar2, ma2, 2 * k + 1), jnp.arange(k + 1)
    bartlett = sums[jnp.abs(lags[:, None] - lags[None])] + sums[lags[:, None] + lags[None]]
    gamma = sigma2 * autocovariances(ar, ma, k + 1)
    jacobian = jax.jacfwd(lambda c: _match(config, problem.free, c)[0])(gamma)
    jacobian = jnp.concatenate([pad(jacobian[:k], 0, vector.size - k - 1, 0), jacobian[k:]])
    long_run = sigma2 * (monic(ma).sum() / monic(ar).sum()) ** 2
    matrix = (jacobian @ bartlett @ jacobian.T).at[config.n_arma, config.n_arma].set(long_run)
    return matrix / problem.size.astype(matrix.dtype)


MOMENTS = Method("the method of moments", formula=formula, covariance=covariance)
