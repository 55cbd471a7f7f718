"""Check and convert the arrays that a caller hands to `jarma.core`."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ._spec import Params, Spec, layout

# What `jax.numpy.asarray` takes.
Floats = ArrayLike | list[float] | list[list[float]]


def read_regressors(spec: Spec, exog: Floats | None, like: Array) -> tuple[Spec, Array]:
    """The spec with names for the regressors, and those as rows as long as `like`."""
    rows = jnp.zeros((like.size, 0), like.dtype) if exog is None else jnp.asarray(exog, like.dtype)
    rows = rows[:, None] if rows.ndim == 1 else rows
    if not spec.exog and rows.shape[-1]:
        spec = Spec(spec.order, spec.seasonal, spec.mean, rows.shape[-1], spec.fixed)
    if rows.shape != (like.size, len(spec.exog)):
        raise ValueError(f"exog must have shape {(like.size, len(spec.exog))}; got {rows.shape}.")
    return spec, rows.T


def read_data(spec: Spec, y: Floats, exog: Floats | None, gaps: bool | None) -> tuple:
    """The spec with names for its regressors, `gaps`, the series, and (regressor, time) rows.

    `gaps` says whether NaN marks a gap. If it is None, `y` is inspected unless it is being traced.
    """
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
    return spec, gaps, series, rows


def read_vector(spec: Spec, params: Params, like: Array) -> Array:
    """The parameters in the dtype of `like`. Without a mean in the model, theirs is ignored."""
    vector = layout(spec).pack(params, jnp, like.dtype)
    return vector if spec.mean else vector.at[layout(spec).mean].set(0)


def read_arguments(
    spec: Spec, params: Params, y: Floats, exog: Floats | None, gaps: bool | None
) -> tuple[Spec, bool, Array, Array, Array]:
    """What `read_data` gives, and then the vector of the parameters."""
    spec, gaps, series, rows = read_data(spec, y, exog, gaps)
    return spec, bool(gaps), series, rows, read_vector(spec, params, series)
