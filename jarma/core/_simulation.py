"""Drawing series and bootstrap replicates from a model, with no burn-in.

The series is θ(B)x, where x is the autoregression φ(B)x = e. The first p values of x are drawn
from their stationary law, whose precision matrix is AA' - BB' for two triangular Toeplitz matrices
of the AR polynomial (the Gohberg-Semencul formula). After q more, θ(B)x is stationary too.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jarma._checks import whole_number

from ._arguments import Floats, read_regressors, read_vector
from ._recursion.arrays import Values, delay, integrate, monic, namespace, resize
from ._recursion.loops import compiled, scan
from ._recursion.matrices import hankel, toeplitz
from ._recursion.polynomials import divide, expand
from ._spec import Layout, Params, Spec, layout


class LinearFilter(NamedTuple):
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


def filter_of(model: Layout, vector: Values, degree: int, stationary: bool = True) -> LinearFilter:
    """The filter of a model's vector, with room for `degree` lags."""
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
    return LinearFilter(resize(ar, degree), ma, opening)


def path(lanes: int, model: LinearFilter, errors: Array) -> Array:
    """θ(B)/φ(B) applied to the errors, after its opening. There must be r errors or more."""

    def run(errors: Array, ar: Array, ma: Array) -> Array:
        def advance(owed: Array, error: Array) -> tuple[Array, Array]:
            value = error + owed[0]
            return delay(owed, -1, 0) + ma * error[None] - ar * value[None], value

        return scan(advance, jnp.zeros_like(ar), errors)[1]

    degree = len(model.ar)
    errors = jnp.concatenate([model.opening @ errors[:degree], errors[degree:]])
    return compiled(run, lanes)(errors, model.ar, model.ma)


def simulate(
    spec: Spec,
    params: Params,
    key: Array | None,
    n: int,
    exog: Floats | None = None,
    *,
    errors: Floats | None = None,
) -> Array:
    """Draw a series with normal errors and a stationary start; NaN if the AR part has none.

    A differenced model is summed up from zero. The dtype is that of `params.sigma2`.

    Args:
        spec: The model.
        params: Its parameters.
        key: A JAX random key; it may be None with `errors`.
        n: The length.
        exog: The regressors, with a row for each value.
        errors: The n errors to use instead, as they are: σ² does not scale them. Those before
            them are 0, so for a stationary start pass more and drop the first values.

    Examples:
        >>> simulate(Spec((1, 0, 0)), Params(ar=[0.5]), jax.random.key(0), 50).shape
        (50,)
        >>> simulate(Spec((1, 0, 0)), Params(ar=[0.5]), None, 3, errors=[4.0, 0.0, 1.0])
        Array([4., 2., 2.], dtype=float32)
    """
    like = jnp.zeros(n, jnp.result_type(params.sigma2, float))
    spec, rows = read_regressors(spec, exog, like)
    model, vector = layout(spec), read_vector(spec, params, like)
    before, degree = presample(model), model.degree
    if errors is None and key is not None:
        drawn = jnp.sqrt(vector[model.sigma2]) * jax.random.normal(key, (n + before,), like.dtype)
    elif errors is None or (drawn := jnp.asarray(errors, like.dtype)).shape != (n,):
        raise ValueError(f"simulate needs a key, or errors with the shape {(n,)}.")
    else:
        drawn = jnp.pad(drawn, (before, 0))
    linear = filter_of(model, vector, degree, stationary=errors is None)
    differences = path(0, linear, drawn)[before:] + vector[model.mean]
    return integrate(differences, model.difference_lags) + vector[model.exog] @ rows


def expanded(model: Layout, params: Params) -> tuple[Values, Values]:
    """φ(B)Φ(Bˢ) and θ(B)Θ(Bˢ), multiplied out."""
    return expand(params[:4], model.period, model.degree)


def response_of(model: Layout, count: int, params: Params) -> Values:
    """The first `count` weights of θΘ/(φΦ·differences), for NumPy or JAX arrays alike."""
    ar, ma = expanded(model, params)
    return integrate(divide(resize(monic(ma), count), ar), model.difference_lags)


def impulse_response(spec: Spec, params: Params, lags: int) -> Array:
    """The effect of a unit error on the series, undifferenced, at lags 0 to `lags`.

    The dtype is that of `params.sigma2`. Under `jit`, `lags` must be static.

    Examples:
        >>> impulse_response(Spec((1, 0, 0)), Params(ar=[0.5]), 2)
        Array([1.  , 0.5 , 0.25], dtype=float32)
    """
    model, count = layout(spec), whole_number(lags, "lags") + 1
    # The regressors play no part, so a spec need not name those that the parameters have.
    params = params._replace(exog=np.zeros(len(spec.exog)))
    vector = model.pack(params, jnp, jnp.result_type(params.sigma2, float))
    return response_of(model, count, model.unpack(vector))


KINDS = ("parametric", "residual", "wild", "block")
_GOLDEN = (1 + math.sqrt(5)) / 2


class BootstrapSource(NamedTuple):
    """What every replicate is drawn from. The vectors share one length, padded on the right.

    Attributes:
        seed: The data of a Threefry key.
        model: The fitted model.
        scales: What each error is multiplied by: σ for normal ones, or 0 to leave one out.
        residuals: Aligned with the errors; NaN where there is none.
        pool: What is resampled, moved to the front: the centred residuals, or for the block
            bootstrap the differences less their mean and regressors.
        count: How many of those there are.
        block_length: For the block bootstrap.
    """

    seed: Values
    model: LinearFilter
    scales: Values
    residuals: Values
    pool: Values
    count: Values
    block_length: Values


def _positions(key: Array, source: BootstrapSource) -> Array:
    return (jax.random.uniform(key, source.pool.shape) * source.count).astype(int)


def _errors(kind: str, source: BootstrapSource, key: Array) -> Array:
    """The errors of one replicate, before they are scaled."""
    if kind == "parametric":
        return jax.random.normal(key, source.scales.shape, source.scales.dtype)
    key, other = jax.random.split(key)
    drawn = source.pool[_positions(key, source)]
    if kind == "residual":
        return drawn
    # Mammen's weights. Random signs alone would give every replicate the same sum of squares.
    low = jax.random.uniform(other, drawn.shape) < _GOLDEN / math.sqrt(5)
    own = jnp.where(jnp.isnan(source.residuals), drawn, source.residuals)
    return own * jnp.where(low, 1 - _GOLDEN, _GOLDEN)


def replicate(lanes: int, kind: str, source: BootstrapSource, number: Array) -> Array:
    """One replicate's differences less their mean and regressors, drawn from its number alone.

    They follow the presample, if the kind has one.
    """
    key = jax.random.fold_in(jax.random.wrap_key_data(source.seed, impl="threefry2x32"), number)
    if kind != "block":
        return path(lanes, source.model, source.scales * _errors(kind, source, key))
    # Blocks wrap around the end, so that every value is as likely as any other.
    block, offset = jnp.divmod(jnp.arange(source.pool.size), source.block_length)
    return source.pool[(_positions(key, source)[block] + offset) % source.count]
