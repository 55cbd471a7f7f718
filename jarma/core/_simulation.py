"""Drawing series from a model, with no burn-in.

The series is θ(B)x, where x is the autoregression φ(B)x = e. The first p values of x are drawn
from their stationary law, whose precision matrix is AA' - BB' for two triangular Toeplitz matrices
of the AR polynomial (the Gohberg-Semencul formula). After q more, θ(B)x is stationary too.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ._arguments import Floats, read_regressors, read_vector
from ._layout import Layout, Params
from ._recursion.arrays import Values, delay, hankel, integrate, monic, namespace, resize, toeplitz
from ._recursion.loops import compiled
from ._recursion.polynomials import expand
from ._spec import Spec, layout


class Filter(NamedTuple):
    """A model as data, with room for r lags.

    Attributes:
        ar: (r): the AR polynomial.
        ma: (r): the MA polynomial.
        opening: (r, r): what turns the first errors into those that give a stationary start.
    """

    ar: Values
    ma: Values
    opening: Values


def presample(model: Layout) -> int:
    """How many errors a stationary start takes, besides one for each value."""
    return model.ar_degree + model.ma_degree


def filter_of(model: Layout, vector: Values, degree: int, stationary: bool = True) -> Filter:
    xp, p = namespace(vector), model.ar_degree
    ar, ma = expand(model.split(vector), model.period, degree)
    opening = np.diag(np.arange(degree) >= p * stationary).astype(vector.dtype)
    if p and stationary:
        forward, backward = toeplitz(monic(ar)[:p], p), hankel(ar[:p], p)
        factor = xp.linalg.cholesky(forward @ forward.T - backward.T @ backward)
        if xp is np:
            first: Values = np.linalg.solve(factor, forward).T
        else:
            first = lax.linalg.triangular_solve(factor, forward, left_side=True, lower=True).T
        opening = opening + resize(resize(first, degree), degree, 0)
    return Filter(resize(ar, degree), ma, opening)


def path(lanes: int, model: Filter, errors: Array) -> Array:
    """θ(B)/φ(B) applied to the errors, after its opening. There must be r errors or more."""

    def run(errors: Array, ar: Array, ma: Array) -> Array:
        def advance(owed: Array, error: Array) -> tuple[Array, Array]:
            value = error + owed[0]
            return delay(owed, -1, 0) + ma * error[None] - ar * value[None], value

        return lax.scan(advance, jnp.zeros_like(ar), errors)[1]

    degree = len(model.ar)
    errors = jnp.concatenate([model.opening @ errors[:degree], errors[degree:]])
    return compiled(run, lanes)(errors, model.ar, model.ma)


def simulate(spec: Spec, params: Params, key: Array, n: int, exog: Floats | None = None) -> Array:
    """Draw a series with normal errors and a stationary start; NaN if the AR part has none.

    A differenced model is summed up from zero. The dtype is that of `params.sigma2`.

    Args:
        spec: The model.
        params: Its parameters.
        key: A JAX random key.
        n: The length.
        exog: The regressors, with a row for each value.

    Examples:
        >>> simulate(Spec((1, 0, 0)), Params(ar=[0.5]), jax.random.key(0), 50).shape
        (50,)
    """
    like = jnp.zeros(n, jnp.result_type(params.sigma2, float))
    spec, rows = read_regressors(spec, exog, like)
    model, vector = layout(spec), read_vector(spec, params, like)
    before, degree = presample(model), max(model.ar_degree, model.ma_degree, 1)
    errors = jnp.sqrt(vector[-1]) * jax.random.normal(key, (n + before,), like.dtype)
    differences = path(0, filter_of(model, vector, degree), errors)[before:] + vector[model.n_arma]
    return integrate(differences, model.difference_lags) + vector[model.n_arma + 1 : -1] @ rows
