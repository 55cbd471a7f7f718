"""Conditional least squares, which is also the conditional Gaussian maximum likelihood.

Condition on the first c = p + sP values of z, the differenced series less its mean and regressors,
and set their errors to 0. The others follow from

    θ(B) Θ(Bˢ) e[t] = φ(B) Φ(Bˢ) z[t],

and the estimates minimise S_c = Σ e[t]², with σ² = S_c/(n - c). That is the error recursion of
`_innovations` with its gains held at the MA coefficients. `_innovations.advance` is one step, and
`_likelihood._forward` runs the steps through `lax.scan` and sums the squares. The MA part stays
invertible. The AR part is free, so a pure autoregression is ordinary least squares and may be
explosive.
"""

from __future__ import annotations

import numpy as np
from jax import Array

from ._arguments import Floats, read_arguments, score, squares
from ._ml import log_density
from ._recursion.arrays import monic
from ._recursion.innovations import FilterStart
from ._recursion.likelihood import Sums, gaussian
from ._recursion.problem import Method
from ._spec import Params, Spec


def start(ar: Array, ma: Array, ar_degree: Array) -> FilterStart:
    """Unit variance and the gains θ, no excess to move them, and c errors skipped."""
    return FilterStart(monic(ma), 0 * ma, ar_degree, np.False_)


def objective(sums: Sums, skipped: Array, sigma2: Array) -> Array:
    """Minus the conditional log density, scaled up from n - c terms to n as R does.

    Minimised over σ², this is (n/2) log S_c and a constant.
    """
    return -(1 + skipped / sums.count) * gaussian(sums.count, sums.squares, 0, sigma2)


CSS = Method("conditional least squares", start, objective, conditional=True)


def css(spec: Spec, params: Params, y: Floats, exog: Floats | None = None) -> Array:
    """The conditional sum of squares S_c = Σe², with the first p + sP errors set to zero.

    Args:
        spec: The model. If it has no mean, `params.mean` is ignored.
        params: The parameters, fixed ones included.
        y: The series, before differencing and without gaps.
        exog: The regressors, with a row for each value of `y`.

    Examples:
        >>> float(css(Spec((1, 0, 0)), Params(ar=[0.5]), [2.0, 2.0, 3.0]))
        5.0
    """
    return score(CSS, squares, read_arguments(spec, y, exog, False), params)


def conditional_loglik(spec: Spec, params: Params, y: Floats, exog: Floats | None = None) -> Array:
    """The log density of the series given its first c = p + sP differences and no earlier errors.

    That is -((n - c) log 2πσ² + S_c/σ²)/2. A CSS fit reports n/(n - c) times its maximum, as R
    does. The arguments are those of `css`.
    """
    return score(CSS, log_density, read_arguments(spec, y, exog, False), params)
