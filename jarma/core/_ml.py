"""Exact Gaussian maximum likelihood, the default estimator.

With z the differenced series less its mean and regressors, Γ its covariance at unit noise and
S = z'Γ⁻¹z, the estimates maximise

    log L = -(n log 2πσ² + log det Γ + S/σ²)/2,        so that σ² = S/n.

Γ is never formed. The error recursion of `_recursion/innovations.py`, started from the stationary
distribution, gives errors e[t] and variances F[t], with S = Σ e[t]²/F[t] and det Γ = Π F[t]. The AR
part stays stationary, and the MA roots stay on or outside the unit circle.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

from ._arguments import Floats, read_arguments
from ._fitting.standardising import fill, pose
from ._recursion.arrays import difference
from ._recursion.innovations import stationary_start
from ._recursion.likelihood import Sums, gaussian
from ._recursion.polynomials import is_stable
from ._recursion.problem import Method, config_of, score_sums
from ._spec import Params, Spec, layout


def log_density(sigma2: Array, sums: Sums) -> Array:
    """log L, from the sums of the error recursion."""
    return gaussian(sums.count, sums.squares, sums.log_determinant, sigma2)


def objective(sums: Sums, skipped: Array, sigma2: Array) -> Array:
    """-log L."""
    return -log_density(sigma2, sums)


ML = Method("exact maximum likelihood", stationary_start, objective, exact=True, gaps=True)


@jax.jit(static_argnums=(0, 1, 2))
def of_exact_sums(
    function: Callable, spec: Spec, gaps: bool, y: Array, exog: Array, vector: Array
) -> Array:
    """`function(σ², sums)` of the exact recursion, or NaN if the AR part is not stationary."""
    model, filled = layout(spec), fill(layout(spec), y, exog, gaps)
    problem = pose(spec, ML, filled, difference(filled.levels, model.difference_lags), gaps)
    config, score = config_of(spec, ML, gaps), Partial(function, vector[model.sigma2])
    coefficients, effects = vector[model.coefficients], vector[model.effects]
    value = score_sums(config, problem, coefficients, effects, lambda _: score)[0]
    ar, _, seasonal_ar, _ = model.split(vector)
    return jnp.where(is_stable(-ar) & is_stable(-seasonal_ar), value, jnp.nan)


def loglik(
    spec: Spec, params: Params, y: Floats, exog: Floats | None = None, *, gaps: bool | None = None
) -> Array:
    """The exact Gaussian log-likelihood of the differenced series.

    It is -(n log 2πσ² + log det Γ + S/σ²)/2, or NaN if the AR part is not stationary.

    Args:
        spec: The model. If it has no mean, `params.mean` is ignored.
        params: The parameters, fixed ones included.
        y: The series, before differencing.
        exog: The regressors, with a row for each value of `y`.
        gaps: Whether NaN in `y` marks a gap. By default `y` is inspected, which is impossible
            while it is being traced: pass `gaps=True` there.

    Examples:
        >>> round(float(loglik(Spec((1, 0, 0)), Params(ar=[0.5]), [2.0, 2.0, 3.0])), 3)
        -6.901
    """
    return of_exact_sums(log_density, *read_arguments(spec, params, y, exog, gaps))
