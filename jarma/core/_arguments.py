"""Check the arrays that a caller hands to `jarma.core`, and evaluate an objective on them."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from jax.typing import ArrayLike

from ._fitting.standardising import fill, pose
from ._recursion.arrays import difference
from ._recursion.likelihood import Sums
from ._recursion.polynomials import is_stable
from ._recursion.problem import Method, config_of, score_sums
from ._spec import Params, Spec, layout

# What `jax.numpy.asarray` takes.
Floats = ArrayLike | list[float] | list[list[float]]


class Arguments(NamedTuple):
    """A model and its data.

    Attributes:
        spec: The model, with default names for the regressors if it had none.
        y: (time).
        exog: (regressor, time).
        gaps: Whether NaN in `y` marks a gap.
    """

    spec: Spec
    y: Array
    exog: Array
    gaps: bool


def read_regressors(spec: Spec, exog: Floats | None, like: Array) -> tuple[Spec, Array]:
    """The spec with names for the regressors, and those as rows as long as `like`."""
    rows = jnp.zeros((like.size, 0), like.dtype) if exog is None else jnp.asarray(exog, like.dtype)
    rows = rows[:, None] if rows.ndim == 1 else rows
    if not spec.exog and rows.shape[-1]:
        spec = Spec(spec.order, spec.seasonal, spec.mean, rows.shape[-1], spec.fixed)
    if rows.shape != (like.size, len(spec.exog)):
        raise ValueError(f"exog must have shape {(like.size, len(spec.exog))}; got {rows.shape}.")
    return spec, rows.T


def read_arguments(spec: Spec, y: Floats, exog: Floats | None, gaps: bool | None) -> Arguments:
    """With `gaps=None`, `y` is inspected for them unless it is being traced."""
    if gaps is None:  # before `y` is converted, which inside `jit` would make it a tracer
        traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(y))
        gaps = not traced and bool(np.isnan(np.asarray(y)).any())
    series = jnp.asarray(y)
    if series.ndim != 1 or jnp.iscomplexobj(series):
        raise ValueError(
            f"y must be a real vector; got {series.dtype}{list(series.shape)}. "
            "Use vmap for several."
        )
    series = series.astype(series.dtype if jnp.issubdtype(series.dtype, jnp.floating) else float)
    series = series if series.dtype.itemsize >= 4 else series.astype(jnp.float32)
    if series.size <= (startup := layout(spec).startup):
        raise ValueError(f"{spec} needs more than {startup} observations; y has {series.size}.")
    spec, rows = read_regressors(spec, exog, series)
    return Arguments(spec, series, rows, gaps)


def read_vector(spec: Spec, params: Params, like: Array) -> Array:
    """The parameters in the dtype of `like`. Without a mean in the model, theirs is ignored."""
    vector = layout(spec).pack(params, jnp, like.dtype)
    return vector if spec.mean else vector.at[layout(spec).n_arma].set(0)


def _score(
    method: Method,
    function: Callable[[Array, Sums], Array],
    spec: Spec,
    gaps: bool,
    y: Array,
    exog: Array,
    vector: Array,
) -> Array:
    model, filled = layout(spec), fill(layout(spec), y, exog, gaps)
    problem = pose(spec, method, filled, difference(filled.levels, model.difference_lags), gaps)
    coefficients, effects = vector[: model.n_arma], vector[model.n_arma : -1]
    config, score = config_of(spec, method, gaps), Partial(function, vector[-1])
    value = score_sums(config, problem, coefficients, effects, lambda _: score)[0]
    if method.conditional:
        return value
    ar, _, seasonal_ar, _ = model.split(vector)
    return jnp.where(is_stable(-ar) & is_stable(-seasonal_ar), value, jnp.nan)


def score(
    method: Method, function: Callable[[Array, Sums], Array], given: Arguments, params: Params
) -> Array:
    """`function(σ², terms)`, for the sums of a method's recursion at the given parameters."""
    spec, y, exog, gaps = given
    run = jax.jit(_score, static_argnums=(0, 1, 2, 3))
    return run(method, function, spec, gaps, y, exog, read_vector(spec, params, y))


def squares(sigma2: Array, sums: Sums) -> Array:
    return sums.squares
