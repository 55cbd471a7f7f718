"""The objectives as functions of a spec, parameters and a series."""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ._filters import difference
from ._layout import Params
from ._problem import Form, Problem, negative_loglik, terms
from ._spec import Spec, layout


def as_floats(y: Any) -> Array:
    y = jnp.asarray(y)
    if y.ndim != 1 or jnp.iscomplexobj(y):
        raise ValueError(
            f"y must be a real vector; got {y.dtype}{list(y.shape)}. Use vmap for several."
        )
    return y.astype(jnp.result_type(y, float))


def regressor_rows(spec: Spec, exog: Any, y: Array) -> tuple[Spec, Array]:
    """The regressors one to a row, and the spec with default names for them if it had none."""
    exog = jnp.zeros((y.size, 0), y.dtype) if exog is None else jnp.asarray(exog, y.dtype)
    exog = exog[:, None] if exog.ndim == 1 else exog
    if not spec.exog and exog.shape[-1]:
        spec = Spec(spec.order, spec.seasonal, spec.mean, exog.shape[-1], spec.fixed)
    if exog.shape != (y.size, len(spec.exog)):
        raise ValueError(f"exog must have shape {(y.size, len(spec.exog))}; got {exog.shape}.")
    return spec, exog.T


def has_gaps(y: Array, gaps: bool | None) -> bool:
    if gaps is None:
        return not isinstance(y, jax.core.Tracer) and bool(np.isnan(y).any())
    return gaps


def pose(spec: Spec, y: Array, exog: Array, gaps: bool) -> Problem:
    """Difference a series and its regressors."""
    lost, lags = layout(spec).startup, layout(spec).difference_lags
    if y.size <= lost:
        raise ValueError(f"{spec} needs more than {lost} observations; y has {y.size}.")
    size = count = jnp.asarray(y.size - lost)
    observed = early = None
    if gaps:
        seen = ~jnp.isnan(y)
        last = lax.cummax(jnp.where(seen, jnp.arange(y.size), jnp.argmax(seen)))
        y, exog = y[last], jnp.where(seen, exog, 0)
        observed, early, count = seen[lost:], ~seen[:lost], seen.sum() - lost
    elif y.size - lost < layout(spec).ar_degree:
        observed = jnp.ones(y.size - lost, dtype=bool)  # too short for the fast formula
    held = jnp.asarray(layout(spec).held[: layout(spec).terms], y.dtype)
    series, exog = difference(y, lags), difference(exog, lags)
    free = jnp.asarray(layout(spec).free[:-1])
    return Problem(series, exog, size, count, free, held, None, observed, early)


def _setting(method: str, spec: Spec, params: Params, y: Any, exog: Any, gaps: bool | None) -> Any:
    y = as_floats(y)
    spec, exog = regressor_rows(spec, exog, y)
    vector = layout(spec).pack(params, jnp, y.dtype)
    if not spec.mean:
        vector = vector.at[layout(spec).terms].set(0)
    return Form(spec, method), pose(spec, y, exog, has_gaps(y, gaps)), vector


@jax.jit(static_argnums=0)
def _squares(form: Form, problem: Problem, vector: Array) -> Array:
    k = layout(form.spec).terms
    return terms(form, problem, vector[:k], vector[k:-1]).squares


_negative_loglik = jax.jit(negative_loglik, static_argnums=0)


def css(spec: Spec, params: Params, y: Any, exog: Any = None) -> Array:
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
    return _squares(*_setting("css", spec, params, y, exog, False))


def conditional_loglik(spec: Spec, params: Params, y: Any, exog: Any = None) -> Array:
    """The log density of the series given its first c = p + sP differences and no earlier errors.

    That is -((n - c) log 2πσ² + S_c/σ²)/2. A CSS fit reports n/(n - c) times its maximum, as R
    does. The arguments are those of `css`.
    """
    form, problem, vector = _setting("css", spec, params, y, exog, False)
    rows, sigma2 = problem.series.size - layout(spec).ar_degree, vector[-1]
    return -0.5 * (rows * jnp.log(2 * np.pi * sigma2) + _squares(form, problem, vector) / sigma2)


def uss(spec: Spec, params: Params, y: Any, exog: Any = None, *, gaps: bool | None = None) -> Array:
    """The unconditional sum of squares S = z'Γ⁻¹z. The arguments are those of `loglik`."""
    return _squares(*_setting("uls", spec, params, y, exog, gaps))


def loglik(
    spec: Spec, params: Params, y: Any, exog: Any = None, *, gaps: bool | None = None
) -> Array:
    """The exact Gaussian log-likelihood of the differenced series.

    It is -(n log 2πσ² + log det Γ + S/σ²)/2. It is NaN if the AR part is not stationary, or if
    an MA root lies so far inside the unit circle that the recursion loses its precision.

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
    return -_negative_loglik(*_setting("ml", spec, params, y, exog, gaps))
