"""The default optimiser: BFGS with one evaluation a turn, as an optax transformation."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
import optax
from jax import Array

_FIRST_RADIUS = 0.5
_LARGEST_RADIUS = 1.0


class QuasiNewtonState(NamedTuple):
    anchor: Array  # the last accepted point, with its value and gradient
    value: Array
    gradient: Array
    inverse: Array  # of the Hessian
    radius: Array  # the longest move of any coordinate in the next step
    fraction: Array  # of the full Newton step that the last proposal took


def improves(value: Array, gradient: Array, best: Array, best_gradient: Array) -> Array:
    """Whether a point is better. Within rounding error of the value, the gradient decides."""
    slack = 64 * jnp.finfo(value.dtype).eps * (1 + jnp.abs(value))
    flatter = jnp.square(gradient).sum() < jnp.square(best_gradient).sum()
    finite = jnp.isfinite(value + gradient.sum())
    return finite & (value < best + jnp.where(flatter, slack, -slack))


def quasi_newton(inverse_hessian: Array | None = None) -> optax.GradientTransformationExtraArgs:
    """BFGS inside a trust radius, starting from the given curvature.

    There is no line search, under which every lane of a vmap would wait for the hardest. Each
    `update` either accepts the point it is shown and steps on, or goes back and steps less far.
    A value that is not finite is a rejected step.
    """

    def init(x: Any) -> QuasiNewtonState:
        one = jnp.ones((), x.dtype)
        inverse = jnp.eye(x.size, dtype=x.dtype) if inverse_hessian is None else inverse_hessian
        return QuasiNewtonState(
            x, one * jnp.inf, jnp.zeros_like(x), inverse, one * _FIRST_RADIUS, one
        )

    def update(gradient: Any, state: Any, x: Any = None, *, value: Array, **_: Any) -> Any:
        step, rise = x - state.anchor, value - state.value
        slope, length = (state.gradient * step).sum(), jnp.abs(step).max(initial=0)
        accepted = improves(value, gradient, state.value, state.gradient)
        # A jump to or from an inadmissible point says nothing about curvature.
        smooth = jnp.isfinite(gradient.sum()) & (jnp.abs(rise) < 100) & (slope < 0)
        inverse = jnp.where(smooth, _bfgs(state, step, gradient - state.gradient), state.inverse)
        parabola = jnp.where(smooth, jnp.clip(0.5 * slope / (slope - rise), 0.1, 0.5), 0.25)
        grown = jnp.minimum(jnp.maximum(state.radius, 3 * length), _LARGEST_RADIUS)
        radius = jnp.where(accepted, grown, parabola * length)
        anchor = jnp.where(accepted, x, state.anchor)
        gradient = jnp.where(accepted, gradient, state.gradient)
        newton = -(inverse * gradient[None]).sum(1)
        longest = jnp.abs(newton).max(initial=0)
        fraction = jnp.where(longest > radius, radius / longest, 1)
        value = jnp.where(accepted, value, state.value)
        state = QuasiNewtonState(anchor, value, gradient, inverse, radius, fraction)
        return anchor + fraction * newton - x, state

    return optax.GradientTransformationExtraArgs(init, update)  # type: ignore[arg-type]


def _bfgs(state: QuasiNewtonState, step: Array, change: Array) -> Array:
    """The update of the inverse, with Powell's damping to keep it positive definite."""
    expected = -state.fraction * state.gradient
    modelled, seen = (step * expected).sum(), (step * change).sum()
    mix = jnp.where(seen < 0.2 * modelled, 0.8 * modelled / (modelled - seen), 1)
    change = mix * change + (1 - mix) * expected
    scale = 1 / jnp.maximum(seen, 0.2 * modelled)
    pushed = (state.inverse * change[None]).sum(1)
    half = scale * (0.5 * (1 + scale * (change * pushed).sum()) * step - pushed)
    return state.inverse + step[:, None] * half[None] + half[:, None] * step[None]
