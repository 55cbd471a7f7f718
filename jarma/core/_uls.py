"""Unconditional least squares: the exact likelihood without its determinant.

With z the differenced series less its mean and regressors, and Γ its covariance at unit noise, the
estimates minimise

    S = z'Γ⁻¹z,        and σ² = S/n.

The exact error recursion gives S, as it does in `_ml.py`, so nothing is backcast. The model stays
stationary and invertible.
"""

from jax import Array

from ._arguments import Floats, read_arguments
from ._ml import of_exact_sums
from ._recursion.innovations import stationary_start
from ._recursion.likelihood import Sums, gaussian
from ._recursion.problem import Method
from ._spec import Params, Spec


def objective(sums: Sums, skipped: Array, sigma2: Array) -> Array:
    """(n log 2πσ² + S/σ²)/2. Minimised over σ², this is (n/2) log S and a constant."""
    return -gaussian(sums.count, sums.squares, 0, sigma2)


ULS = Method("unconditional least squares", stationary_start, objective, gaps=True)


def _squares(sigma2: Array, sums: Sums) -> Array:
    return sums.squares


def uss(
    spec: Spec, params: Params, y: Floats, exog: Floats | None = None, *, gaps: bool | None = None
) -> Array:
    """The unconditional sum of squares S = z'Γ⁻¹z. The arguments are those of `loglik`."""
    return of_exact_sums(_squares, *read_arguments(spec, params, y, exog, gaps))
