"""One bootstrap replicate of a series, drawn from its own number alone."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ._filters import integrate, pad
from ._polynomials import ar_polynomial, autocovariances, ma_polynomial, project
from ._simulation import continued_path, presample, stationary_path
from ._spec import Spec, layout

KINDS = ("parametric", "residual", "wild", "block")
_GOLDEN = (1 + math.sqrt(5)) / 2


class Scheme(NamedTuple):
    """The static part.

    Attributes:
        spec: The orders. The replicates are summed up from zero as often as it differences.
        kind: One of `KINDS`.
        start: "stationary"; "projected", which is the stationary law given the first p + sP
            values; or "continued", which follows the CSS recursion from them.
    """

    spec: Spec
    kind: str
    start: str


class Source(NamedTuple):
    """What every replicate is drawn from. The vectors share one length, padded on the right.

    Attributes:
        seed: The data of a Threefry key.
        coefficients: Those of the four polynomials.
        sigma: The standard deviation of the errors.
        mean: μ.
        deviations: The differences less their mean and regressors; NaN next to a gap.
        size: How many differences there are.
        residuals: Aligned with the differences; NaN where there is none.
        pool: The centred residuals, moved to the front.
        count: How many there are.
        block_length: For the block bootstrap.
    """

    seed: Any
    coefficients: Any
    sigma: Any
    mean: Any
    deviations: Any
    size: Any = None
    residuals: Any = None
    pool: Any = None
    count: Any = None
    block_length: Any = None


def _positions(key: Array, length: int, limit: Array) -> Array:
    return (jax.random.uniform(key, (length,)) * limit).astype(int)


def _errors(scheme: Scheme, source: Source, key: Array) -> Array:
    before = presample(scheme.spec)
    length = before + source.deviations.size
    if scheme.kind == "parametric":
        return source.sigma * jax.random.normal(key, (length,), source.deviations.dtype)
    key, other = jax.random.split(key)
    drawn = source.pool[_positions(key, length, source.count)]
    if scheme.kind == "residual":
        return drawn
    own = jnp.concatenate([jnp.full(before, jnp.nan), source.residuals])
    # Mammen's weights. Random signs alone would give every replicate the same sum of squares.
    low = jax.random.uniform(other, (length,)) < _GOLDEN / math.sqrt(5)
    return jnp.where(jnp.isnan(own), drawn, own) * jnp.where(low, 1 - _GOLDEN, _GOLDEN)


def _blocks(source: Source, key: Array) -> Array:
    """Blocks that wrap around the end, so that every value is as likely as any other."""
    block, offset = jnp.divmod(jnp.arange(source.deviations.size), source.block_length)
    starts = _positions(key, source.deviations.size, source.size)
    return source.deviations[(starts[block] + offset) % source.size]


def replicate(scheme: Scheme, source: Source, number: Array) -> Array:
    """The series without the effect of its regressors."""
    spec, length = scheme.spec, source.deviations.size
    key = jax.random.fold_in(jax.random.wrap_key_data(source.seed, impl="threefry2x32"), number)
    factors, first = (
        layout(spec).split(source.coefficients),
        source.deviations[: layout(spec).ar_degree],
    )
    if scheme.kind == "block":
        path = _blocks(source, key)
        if scheme.start != "stationary":
            path = jnp.concatenate([first, path[first.size :]])
    elif scheme.start == "continued":
        errors = _errors(scheme, source, key)[presample(spec) :]
        path = continued_path(spec, factors, jnp.nan_to_num(first), errors)
    else:
        path = stationary_path(spec, factors, _errors(scheme, source, key))
        if scheme.start == "projected":
            ar, ma = (f(factors, layout(spec).period) for f in (ar_polynomial, ma_polynomial))
            gamma = autocovariances(ar, ma, length)
            path += project(gamma, first - path[: first.size], ~jnp.isnan(first))
    return integrate(pad(path + source.mean, layout(spec).startup, 0), layout(spec).difference_lags)
