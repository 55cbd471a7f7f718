"""Exact Gaussian maximum likelihood, the default estimator.

With z the differenced series less its mean and regressors, Γ its covariance at unit noise and
S = z'Γ⁻¹z, the estimates maximise

    log L = -(n log 2πσ² + log det Γ + S/σ²)/2,        so that σ² = S/n.

The error recursion gives S and det Γ when it starts from the stationary law. The AR part stays
stationary, and the MA roots stay on or outside the unit circle.
"""

from __future__ import annotations

from jax import Array

from ._arguments import Floats, read_arguments, score
from ._recursion.innovations import stationary_start
from ._recursion.likelihood import Sums, gaussian
from ._recursion.problem import Method
from ._spec import Params, Spec


def log_density(sigma2: Array, sums: Sums) -> Array:
    return gaussian(sums.count, sums.squares, sums.log_determinant, sigma2)


def objective(sums: Sums, skipped: Array, sigma2: Array) -> Array:
    """-log L."""
    return -log_density(sigma2, sums)


ML = Method("exact maximum likelihood", stationary_start, objective, exact=True, gaps=True)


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
    return score(ML, log_density, read_arguments(spec, y, exog, gaps), params)
