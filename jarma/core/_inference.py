"""Standard errors from `jax.hessian`, and the derivatives of the estimates in the data.

All derivatives are with respect to the parameters as they are reported, σ² included, and not the
minimiser's coordinates. The kernels, which take a config, a problem and a vector, are JAX functions
of one series. The rest takes NumPy or JAX arrays, with any batch in front.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ._arguments import Floats, read_arguments
from ._fitting.standardising import Units, fill, standardise
from ._methods import check_options
from ._prediction import filter_series
from ._recursion import problem as rules
from ._recursion.arrays import Values, constant, namespace, take, varying
from ._recursion.likelihood import Sums
from ._recursion.matrices import sweep_each
from ._recursion.problem import KernelConfig, Method, Problem, config_of
from ._spec import Layout, Params, Spec, layout

Kernel = Callable[[KernelConfig, Problem, Array], Array]

# The most numbers that the directions of a Hessian may store at once. The second limit is for a
# program that many models share, where most directions belong to slots that a model does not use.
_MOST_AT_ONCE, _MOST_IF_SHARED = 2**25, 2**20
# The least curvature that is more than rounding error: on the diagonal of a standardised problem's
# matrix, and in a pivot once that diagonal is scaled to 1.
_DEFINITE = {"float64": 1e-11, "float32": 1e-5}
# A parameter is part of a flat direction if it moves at least this much of the one that moves most.
_LOADING = 0.2
# A standardised variance beyond this belongs to a formula at the edge of its range.
_ENDLESS = 1e12


def hessian(config: KernelConfig, problem: Problem, vector: Array) -> Array:
    """The Hessian of the estimator's objective. Only its rows for free slots can be relied on."""
    function = partial(rules.objective, config, problem)
    most = _MOST_IF_SHARED if config.is_shared else _MOST_AT_ONCE
    if len(problem.columns) * vector.size * (2 * config.degree + 2) <= most:
        return jax.hessian(function)(vector)

    def row(direction: Array) -> Array:
        return jax.jvp(jax.grad(function), (vector,), (direction,))[1]

    # The same matrix a row at a time, which bounds the memory and passes over the unused slots.
    rows = varying(jnp.diag(jnp.append(problem.free, True)).astype(vector.dtype), lambda _: problem)
    return jax.lax.map(lambda own: jax.lax.cond(own.any(), row, jnp.zeros_like, own), rows)


def score_products(config: KernelConfig, problem: Problem, vector: Array) -> Array:
    """The sum over observations of the outer product of each one's score."""

    def contributions(vector: Array) -> Array:
        model, state, skipped = rules.recursion(config, problem, vector[: config.n_arma])
        series = rules.deviations(config, problem, vector[config.n_arma : -1])
        times = jnp.arange(series.size, dtype=jnp.int32)
        observed = times < problem.size if problem.gaps is None else problem.gaps.observed
        steps = filter_series(config.lanes, model, state, series, observed, skipped, problem.size)
        counted = observed & (times >= skipped) & steps.determined
        variance = jnp.where(counted, steps.variance, 1)
        sums = Sums(steps.errors**2 / variance, jnp.log(variance), jnp.ones_like(variance), times)
        own = rules.objective_of_sums(config.methods, problem.method, vector[-1], 0 * skipped, sums)
        return jnp.where(counted, own, 0)

    scores = jax.jacfwd(contributions)(vector)
    return scores.T @ scores


def data_derivatives(config: KernelConfig, problem: Problem, vector: Array) -> Array:
    """(slot, time): how the gradient of the objective moves with each difference.

    For a formula, it is how the estimates themselves move.
    """
    series, formula = problem.columns[:, -1], config.methods[0].formula

    def posed(series: Array) -> Problem:
        return problem._replace(columns=jnp.column_stack([problem.columns[:, :-1], series]))

    if formula is not None:
        return jax.jacrev(lambda series: formula(config, posed(series))[0])(series)
    by_series = jax.grad(lambda series, vector: rules.objective(config, posed(series), vector))
    return jax.jacfwd(by_series, 1)(series, vector).T


def _both(mask: Values) -> Values:
    """A mask of the slots as a mask of the matrix: true where row and column both are."""
    return mask[..., :, None] & mask[..., None, :]


def invert(matrix: Values, free: Values) -> tuple[Values, Values]:
    """The inverse over the free parameters, and which of those are undetermined.

    A parameter is undetermined if it leads a direction of no or negative curvature. The others
    are inverted with it held still.
    """
    xp, size = namespace(matrix), matrix.shape[-1]
    finite = xp.isfinite(matrix)
    matrix, least = xp.where(finite, matrix, 0), _DEFINITE[matrix.dtype.name]
    curvatures = matrix.diagonal(0, -2, -1)
    kept = free & (curvatures > least)
    scales = xp.sqrt(xp.where(kept, curvatures, 1))
    scales = scales[..., :, None] * scales[..., None, :]
    scaled = (matrix + matrix.mT) / (2 * scales)
    floor = np.full(size, least, matrix.dtype)

    def swept(kept: Values) -> tuple[Values, Values]:
        result, pivots = sweep_each(xp.where(_both(kept), scaled, 0), size, floor)
        return result, kept & (pivots == 0)

    result, flat = swept(kept)
    if xp is jnp or flat.any():
        # The column of a pivot that failed holds the direction in which the curvature ran out.
        identity = constant(np.eye(size), result)
        loadings = xp.where(flat[..., None, :], abs(result) + identity, 0)
        kept &= ~(flat | (loadings > _LOADING * loadings.max(-2, keepdims=True)).any(-1))
        result, flat = swept(kept)
        kept &= ~flat
    return xp.where(_both(kept), -result / scales, 0), free & ~kept


def covariance_of(
    model: Layout,
    method: Method,
    cov_type: str,
    problem: Problem,
    units: Units,
    free: Values,
    run: Callable[[Kernel], Values],
) -> Values:
    """The covariance of the vector in the caller's units. `run` gives a kernel's result at it.

    Slots that are not `free` have 0, and undetermined ones an infinite variance.
    """
    xp = namespace(problem.columns)
    if method.covariance is not None:
        standard = run(method.covariance)
        undetermined = free & ~(abs(standard.diagonal(0, -2, -1)) < _ENDLESS)
        standard = xp.where(_both(free & ~undetermined), standard, 0)
    else:
        standard, undetermined = invert(run(score_products if cov_type == "opg" else hessian), free)
    if cov_type == "sandwich":
        standard = standard @ xp.nan_to_num(run(score_products)) @ standard
        if method.conditional:  # its objective is scaled up to n terms, but only n - c have scores
            n, c = (count.astype(standard.dtype) for count in (problem.size, problem.ar_degree))
            standard = standard * ((n / (n - c)) ** 2)[..., None, None]
    units = take(units, (slice(None),) * problem.size.ndim + (None,))
    matrix = units.change(model.n_arma, units.change(model.n_arma, standard).mT)
    endless = _both(undetermined) & (constant(np.eye(free.shape[-1]), matrix) > 0)
    return xp.where(endless, np.inf, (matrix + matrix.mT) / 2)


def stderr_of(covariance: Values) -> Values:
    """The square roots of the diagonal of a covariance matrix."""
    xp, variances = namespace(covariance), abs(covariance.diagonal(0, -2, -1))
    plain = (variances > 0) & xp.isfinite(variances)  # elsewhere a root has no derivative
    return xp.where(plain, xp.sqrt(xp.where(plain, variances, 1)), variances)


@jax.jit(static_argnums=range(4))
def _covariance(
    spec: Spec, method: Method, cov_type: str, gaps: bool, y: Array, exog: Array, vector: Array
) -> Array:
    model, config = layout(spec), config_of(spec, method, gaps)
    problem, units, *_ = standardise(spec, method, fill(model, y, exog, gaps), gaps)
    standard, free = units.standardise(model, vector), jnp.asarray(model.free)

    def run(kernel: Kernel) -> Array:
        return kernel(config, problem, standard)

    matrix = covariance_of(model, method, cov_type, problem, units, free, run)
    usable = jnp.isfinite(standard).all() & jnp.isfinite(problem.columns).all()
    return jnp.where(vector[model.sigma2] == 0, 0, jnp.where(usable, matrix, jnp.nan))


def covariance(
    spec: Spec,
    params: Params,
    y: Floats,
    exog: Floats | None = None,
    method: str = "ml",
    cov_type: str = "hessian",
    *,
    gaps: bool | None = None,
) -> Array:
    """The covariance of the free parameters, in the order of `spec.names`.

    A parameter that the data do not determine has an infinite variance.

    Args:
        spec: The model.
        params: The estimates.
        y: The series, before differencing.
        exog: The regressors, with a row for each value of `y`.
        method: The estimator that gave `params`. The moments use Bartlett's formula.
        cov_type: "hessian" for the inverse of `jax.hessian` of the objective, "opg" for that of
            the outer product of gradients, or "sandwich".
        gaps: Whether NaN in `y` marks a gap. By default `y` is inspected, which is impossible
            while it is being traced: pass `gaps=True` there.
    """
    spec, gaps, *arrays = read_arguments(spec, params, y, exog, gaps)
    row = check_options(spec, method, gaps=gaps, cov_type=cov_type)
    matrix = _covariance(spec, row, cov_type, gaps, *arrays)
    return matrix[np.ix_(layout(spec).free, layout(spec).free)]


def stderr(
    spec: Spec,
    params: Params,
    y: Floats,
    exog: Floats | None = None,
    method: str = "ml",
    cov_type: str = "hessian",
    *,
    gaps: bool | None = None,
) -> Params:
    """The standard errors; 0 for a fixed parameter. The arguments are those of `covariance`.

    Examples:
        >>> from jarma.datasets import nile
        >>> params = Params(ar=[0.506], mean=919.6, sigma2=21125.0)
        >>> stderr(Spec((1, 0, 0)), params, nile()).ar.round(2)
        Array([0.09], dtype=float32)
    """
    spec, gaps, *arrays = read_arguments(spec, params, y, exog, gaps)
    row = check_options(spec, method, gaps=gaps, cov_type=cov_type)
    matrix = _covariance(spec, row, cov_type, gaps, *arrays)
    return layout(spec).unpack(stderr_of(matrix))
