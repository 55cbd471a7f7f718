"""Conditional least squares, which is also the conditional Gaussian maximum likelihood.

Let z be the differenced series less its mean and regressors, and let φ and θ be the AR and MA
coefficients with any seasonal factors multiplied out. Condition on the first c = p + sP values of
z, and set their errors to 0. The other errors follow from

    e[t] = z[t] - Σ_i φ[i] z[t - i] - Σ_j θ[j] e[t - j],

and the estimates minimise S_c = Σ e[t]², with σ² = S_c/(n - c). The MA part stays invertible. The
AR part is free, so a pure autoregression is ordinary least squares and may be explosive.

`conditional_errors` is that recursion as a plain `lax.scan`, and it computes `css` and
`conditional_loglik`. A fit gets the same errors from the general recursion of
`_recursion/innovations.py`, which shares its compiled programs with the exact methods and is tested
against this one. `start` and `objective` are what make that recursion conditional least squares.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ._arguments import Floats, read_arguments
from ._recursion.arrays import difference, monic, resize
from ._recursion.innovations import FilterStart
from ._recursion.likelihood import Sums, gaussian
from ._recursion.polynomials import multiply
from ._recursion.problem import Method
from ._spec import Params, Spec, layout


def conditional_errors(z: Array, phi: Array, theta: Array) -> Array:
    """The errors e[t] of the zero-mean series z, after its first `len(phi)` values."""
    p, q = len(phi), len(theta)

    def step(past: tuple[Array, Array], value: Array) -> tuple[tuple[Array, Array], Array]:
        values, errors = past  # the last p values and the last q errors, the newest first
        error = value - jnp.sum(phi * values) - jnp.sum(theta * errors)
        return (jnp.append(value, values)[:p], jnp.append(error, errors)[:q]), error

    first_values, no_errors = resize(z, p)[::-1], jnp.zeros_like(z, shape=q)
    return lax.scan(step, (first_values, no_errors), z[p:])[1]


@jax.jit(static_argnums=0)
def _errors(spec: Spec, y: Array, exog: Array, vector: Array) -> Array:
    """`conditional_errors` of the series itself, under a model with differences and regressors."""
    model, params = layout(spec), layout(spec).unpack(vector)
    z = difference(y - params.exog @ exog, model.difference_lags) - params.mean
    phi = -multiply(-params.ar, -params.seasonal_ar, model.period, model.ar_degree)
    theta = multiply(params.ma, params.seasonal_ma, model.period, model.ma_degree)
    return conditional_errors(z, phi, theta)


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
    spec, _, *arrays = read_arguments(spec, params, y, exog, False)
    return jnp.sum(_errors(spec, *arrays) ** 2)


def conditional_loglik(spec: Spec, params: Params, y: Floats, exog: Floats | None = None) -> Array:
    """The log density of the series given its first c = p + sP differences and no earlier errors.

    That is -((n - c) log 2πσ² + S_c/σ²)/2. A CSS fit reports n/(n - c) times its maximum, as R
    does. The arguments are those of `css`.
    """
    spec, _, series, rows, vector = read_arguments(spec, params, y, exog, False)
    errors, sigma2 = _errors(spec, series, rows, vector), vector[layout(spec).sigma2]
    return -(errors.size * jnp.log(2 * jnp.pi * sigma2) + jnp.sum(errors**2) / sigma2) / 2


def start(ar: Array, ma: Array, ar_degree: Array) -> FilterStart:
    """Start the general recursion so that it equals `conditional_errors`.

    Past errors keep the weights θ, every error has the variance σ², and the first c are left out.
    """
    return FilterStart(monic(ma), 0 * ma, ar_degree, np.False_)


def objective(sums: Sums, skipped: Array, sigma2: Array) -> Array:
    """Minus the conditional log density, scaled up from n - c terms to n as R does.

    Minimised over σ², this is (n/2) log S_c and a constant.
    """
    return -(1 + skipped / sums.count) * gaussian(sums.count, sums.squares, 0, sigma2)


CSS = Method("conditional least squares", start, objective, conditional=True)
