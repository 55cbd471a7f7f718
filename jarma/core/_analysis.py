"""What follows from given parameters: standard errors, residuals, forecasts and the bootstrap."""

from __future__ import annotations

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jarma._checks import whole_number

from ._arguments import Floats, read_arguments, read_regressors, read_vector
from ._estimation import Estimate, check_length, estimate_checked
from ._fitting.standardising import fill, standardise
from ._inference import covariance_of, stderr_of
from ._methods import check_options
from ._prediction import Predictions, predict, predictions
from ._recursion.problem import Method, config_of
from ._simulation import simulate
from ._spec import Params, Spec, layout
from ._status import Status

MAX_REPLICATES = 10**8


@jax.jit(static_argnums=range(4))
def _covariance(
    spec: Spec, method: Method, cov_type: str, gaps: bool, y: Array, exog: Array, vector: Array
) -> Array:
    model, config = layout(spec), config_of(spec, method, gaps)
    problem, units, *_ = standardise(spec, method, fill(model, y, exog, gaps), gaps)
    standard, free = units.standardise(model, vector), jnp.asarray(model.free)
    matrix = covariance_of(
        model,
        method,
        cov_type,
        problem,
        units,
        free,
        lambda kernel: kernel(config, problem, standard),
    )
    usable = jnp.isfinite(standard).all() & jnp.isfinite(problem.columns).all()
    return jnp.where(vector[-1] == 0, 0, jnp.where(usable, matrix, jnp.nan))


def _full_covariance(
    spec: Spec,
    params: Params,
    y: Floats,
    exog: Floats | None,
    method: str,
    cov_type: str,
    gaps: bool | None,
) -> tuple[Spec, Array]:
    spec, series, rows, gaps = read_arguments(spec, y, exog, gaps)
    row = check_options(spec, method, gaps=gaps, cov_type=cov_type)
    vector = read_vector(spec, params, series)
    return spec, _covariance(spec, row, cov_type, gaps, series, rows, vector)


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
    spec, matrix = _full_covariance(spec, params, y, exog, method, cov_type, gaps)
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
    spec, matrix = _full_covariance(spec, params, y, exog, method, cov_type, gaps)
    return layout(spec).unpack(stderr_of(matrix))


@jax.jit(static_argnums=(0, 1))
def _predictions(spec: Spec, conditional: bool, vector: Array, x: Array) -> Predictions:
    return predictions(layout(spec), vector, x, conditional, partial(predict, 0))


def _less_regressors(spec: Spec, vector: Array, y: Array, exog: Array) -> Array:
    # A regressor need not be known at a gap, and must not bring NaN into a derivative there.
    return y - layout(spec).unpack(vector).exog @ jnp.where(jnp.isnan(y)[None], 0, exog)


def residuals(
    spec: Spec, params: Params, y: Floats, exog: Floats | None = None, *, method: str = "ml"
) -> Array:
    """The one-step prediction errors, aligned with `y`.

    They are NaN at gaps, which NaN in `y` marks, and at the values that differencing uses up. With
    `method="css"` they are those of its recursion, and NaN at the values that it conditions on.
    """
    spec, series, rows, _ = read_arguments(spec, y, exog, True)
    vector, conditional = read_vector(spec, params, series), check_options(spec, method).conditional
    x = _less_regressors(spec, vector, series, rows)
    return _predictions(spec, conditional, vector, x).errors


def forecast(
    spec: Spec,
    params: Params,
    y: Floats,
    steps: int,
    exog: Floats | None = None,
    future_exog: Floats | None = None,
) -> tuple[Array, Array]:
    """The means of the next values and their exact standard errors, at the given parameters.

    Args:
        spec: The model.
        params: The parameters.
        y: The series, before differencing. NaN marks a gap.
        steps: How many periods ahead. Under `jit` it must be static.
        exog: The regressors, with a row for each value of `y`.
        future_exog: The regressors, with a row for each step.

    Examples:
        >>> forecast(Spec((1, 0, 0)), Params(ar=[0.5]), [1.0, 3.0, 4.0], 2)[0]
        Array([2., 1.], dtype=float32)
    """
    spec, series, rows, _ = read_arguments(spec, y, exog, True)
    vector, steps = read_vector(spec, params, series), whole_number(steps, "steps", 1)
    if (future_exog is None) != (not spec.exog):
        raise ValueError(
            f"The model has {len(spec.exog)} regressors. Pass future_exog, with a row for each "
            "step, if and only if it has any."
        )
    unknown = jnp.full(steps, jnp.nan, series.dtype)
    effect = layout(spec).unpack(vector).exog @ read_regressors(spec, future_exog, unknown)[1]
    x = jnp.concatenate([_less_regressors(spec, vector, series, rows), unknown])
    values, _, variances = _predictions(spec, False, vector, x)
    return values[-steps:] + effect, jnp.sqrt(vector[-1] * variances[-steps:])


def bootstrap(
    spec: Spec,
    params: Params,
    key: Array,
    n: int,
    replicates: int,
    method: str = "ml",
    exog: Floats | None = None,
) -> Estimate:
    """The parametric bootstrap: `simulate` series from the model, and refit each from `params`.

    Args:
        spec: The model.
        params: The parameters to draw from. The dtype is that of their `sigma2`.
        key: A JAX random key. Replicate i is drawn from `jax.random.fold_in(key, i)`.
        n: The length of each series. Under `jit` it must be static.
        replicates: How many series, vmapped together; also static.
        method: The estimator.
        exog: The regressors, with `n` rows.

    Returns:
        The estimates, with a leading axis. A replicate that did not converge has NaN `params`.
    """
    n, count = whole_number(n, "n", 1), whole_number(replicates, "replicates", 1, MAX_REPLICATES)
    like = jnp.zeros(n, jnp.result_type(params.sigma2, float))
    spec, rows = read_regressors(spec, exog, like)
    row, guess = check_options(spec, method), read_vector(spec, params, like)[: layout(spec).n_arma]
    check_length(spec, row, n)

    def refit(number: Array) -> Estimate:
        y = simulate(spec, params, jax.random.fold_in(key, number), n, rows.T)
        result = estimate_checked(spec, row, False, 1, None, None, y, rows, guess)
        converged = result.status <= Status.BOUNDARY.value
        kept = jax.tree.map(lambda leaf: jnp.where(converged, leaf, jnp.nan), result.params)
        return result._replace(params=kept)

    return jax.vmap(refit)(jnp.arange(count, dtype=jnp.uint32))
