"""One bootstrap replicate of the differenced series, drawn from its own number alone."""

from __future__ import annotations

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ._recursion.arrays import Values
from ._simulation import Filter, path

KINDS = ("parametric", "residual", "wild", "block")
_GOLDEN = (1 + math.sqrt(5)) / 2


class Source(NamedTuple):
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
    model: Filter
    scales: Values
    residuals: Values
    pool: Values
    count: Values
    block_length: Values


def _positions(key: Array, source: Source) -> Array:
    return (jax.random.uniform(key, source.pool.shape) * source.count).astype(int)


def _errors(kind: str, source: Source, key: Array) -> Array:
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


def replicate(lanes: int, kind: str, source: Source, number: Array) -> Array:
    """The differences less their mean and regressors, after the presample if the kind has one."""
    key = jax.random.fold_in(jax.random.wrap_key_data(source.seed, impl="threefry2x32"), number)
    if kind != "block":
        return path(lanes, source.model, source.scales * _errors(kind, source, key))
    # Blocks wrap around the end, so that every value is as likely as any other.
    block, offset = jnp.divmod(jnp.arange(source.pool.size), source.block_length)
    return source.pool[(_positions(key, source)[block] + offset) % source.count]
