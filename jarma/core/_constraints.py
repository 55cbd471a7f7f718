"""A smooth map from all of real space onto the admissible parameters, for samplers and optimisers.

Each partial autocorrelation is x/√(1 + x²), which nears ±1 slowly enough to stay apart from it in
floating point. σ² is exp(x), and the effects are themselves.

A polynomial with fixed coefficients has no such map. Its admissible coefficients are reached along
rays from a point inside them: x gives a direction, and its length the share of the way to the
first polynomial on that ray with a root on the unit circle.
"""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ._arguments import Floats
from ._methods import METHODS
from ._recursion.polynomials import SIGNS, from_reflections, is_stable, to_reflections
from ._recursion.problem import Style, styles_of
from ._spec import Layout, Params, Spec, layout

# A ray is searched for the boundary at this many points, then between two of them, and so on.
_POINTS, _LEVELS = 64, 8
# How many points to try, for an admissible one among the fixed coefficients.
_TRIES = 20_000


def _squash(x: Array) -> Array:
    # The margin keeps a root off the circle however large x is.
    return (1 - jnp.finfo(x.dtype).eps ** 0.5) * x / jnp.hypot(jnp.ones_like(x), x)


def _unsquash(k: Array) -> Array:
    k = k / (1 - jnp.finfo(k.dtype).eps ** 0.5)
    return k / jnp.sqrt(jnp.maximum((1 - k) * (1 + k), jnp.finfo(k.dtype).eps))


def _centre(free: np.ndarray, held: np.ndarray) -> np.ndarray:
    """A polynomial with the fixed coefficients and no root on or inside the unit circle."""
    if is_stable(held):
        return held
    tries = from_reflections(np.random.default_rng(0).uniform(-1, 1, (_TRIES, len(held))))
    tries = np.where(free, tries, held)
    with np.errstate(all="ignore"):
        largest = np.nan_to_num(np.abs(to_reflections(tries)).max(1), nan=np.inf)
    if not largest.min() < 1:
        raise ValueError("No stationary and invertible model has these fixed values. Change them.")
    return tries[largest.argmin()]


def _reach(centre: Array, direction: Array) -> Array:
    """How far the ray along a unit `direction` runs before it leaves the admissible region."""
    ray = lax.stop_gradient(direction)
    steps = jnp.arange(1, _POINTS + 1, dtype=ray.dtype) / _POINTS

    def narrow(bracket: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        low, width = bracket
        inside = is_stable(centre[None] + (low + width * steps)[:, None] * ray[None])
        count = jnp.cumprod(inside[:-1].astype(ray.dtype)).sum()
        return (low + width * count / _POINTS, width / _POINTS), None

    # The coefficients of an admissible polynomial of degree m sum to less than 2^m in size.
    bracket = 0 * ray[0], jnp.full_like(ray[0], 2.0 ** min(len(ray) + 1, 12))
    reach = lax.scan(narrow, bracket, length=_LEVELS)[0][0]

    def largest(reach: Array, direction: Array) -> Array:
        return jnp.abs(to_reflections(centre + reach * direction)).max()

    # The largest reflection stays at 1 as the direction moves, which gives the derivative.
    nearly = reach * (1 - jnp.finfo(ray.dtype).eps ** 0.4)
    level, slope = jax.value_and_grad(largest)(nearly, ray)
    return reach - (largest(nearly, direction) - level) / slope


def _along_ray(centre: Array, move: Array, outward: bool) -> Array:
    """Shrink an unbounded `move` from the centre into the admissible region, or undo that."""
    still = ~(move != 0).any()
    safe = jnp.where(still, jnp.ones_like(move), move)
    length = jnp.linalg.norm(safe)
    reach = _reach(centre, safe / length)
    scaled = reach * (_unsquash if outward else _squash)(length / reach)
    return jnp.where(still, move, safe * scaled / length)


def _polynomials(model: Layout, vector: Array) -> Iterator[tuple]:
    """For each polynomial: its sign, its slots' values, which are free, and its rays' centre.

    The centre is None where the partial autocorrelations serve.
    """
    columns = (model.split(a) for a in (model.free, model.held, styles_of(model, METHODS["uls"])))
    for sign, own, free, held, style in zip(SIGNS, model.split(vector), *columns, strict=True):
        walled = (style == Style.WALLED).any()
        centre = jnp.asarray(_centre(free, sign * held), own.dtype) if walled else None
        yield sign, own, free, centre


@jax.jit(static_argnums=(0, 1))
def _convert(model: Layout, outward: bool, vector: Array) -> Array:
    """The coefficients from their unbounded values, or `outward` from them to those."""
    parts = []
    for sign, own, free, centre in _polynomials(model, vector):
        if centre is not None:
            move = jnp.where(free, sign * own - (centre if outward else 0), 0)
            own = sign * (_along_ray(centre, move, outward) + (0 if outward else centre))
        elif outward:
            own = sign * _unsquash(to_reflections(sign * own))
        else:
            own = sign * from_reflections(jnp.where(free, sign * _squash(own), 0))
        parts.append(own)
    sigma2 = (jnp.log if outward else jnp.exp)(vector[model.sigma2, None])
    return jnp.concatenate([*parts, vector[model.effects], sigma2])


def _read_free(spec: Spec, free: Floats) -> Array:
    """The caller's unbounded values in their slots, with 0 in the fixed ones."""
    model, given = layout(spec), jnp.asarray(free)
    given = given if jnp.issubdtype(given.dtype, jnp.floating) else given.astype(float)
    if given.shape != (len(spec.names),):
        raise ValueError(f"free must have an entry for each of {spec.names}; got {given.shape}.")
    return jnp.zeros(len(model.slots), given.dtype).at[np.flatnonzero(model.free)].set(given)


def constrain(spec: Spec, free: Floats) -> Params:
    """The stationary and invertible parameters that any real vector stands for.

    Args:
        spec: The model. Its fixed parameters get their values.
        free: One entry for each of `spec.names`.

    Examples:
        >>> constrain(Spec((2, 0, 0), mean=False), [3.0, -1.0, 0.0]).ar.round(2)
        Array([ 1.62, -0.71], dtype=float32)
    """
    model, vector = layout(spec), _convert(layout(spec), False, _read_free(spec, free))
    return model.unpack(jnp.where(model.free, vector, model.held.astype(vector.dtype)))


def log_jacobian(spec: Spec, free: Floats) -> Array:
    """log |det| of the derivative of `constrain`, from `free` to the parameters in `spec.names`.

    A sampler that moves `free` adds it to a log posterior whose prior is on the parameters.

    Examples:
        >>> round(float(log_jacobian(Spec((1, 0, 0), mean=False), [1.0, 0.0])), 2)
        -1.04
    """
    model, vector = layout(spec), _read_free(spec, free)
    shrink = jnp.log1p(-(jnp.finfo(vector.dtype).eps ** 0.5))  # the margin of `_squash`
    total = vector[model.sigma2] + shrink * sum(model.free_sizes)
    for sign, own, moving, centre in _polynomials(model, vector):
        x = sign * own[np.flatnonzero(moving)]
        if centre is None:
            # Levinson's step j multiplies the earlier coefficients by I + k·(their reversal), whose
            # eigenvalues are 1 + k, j // 2 times, and 1 - k, (j - 1) // 2 times.
            k, j = _squash(x), jnp.arange(1, len(x) + 1, dtype=x.dtype)
            steps = j // 2 * jnp.log1p(k) + (j - 1) // 2 * jnp.log1p(-k)
            total += jnp.sum(steps - 1.5 * jnp.log1p(x**2))
        else:
            # With t = |x|/reach, lengths shrink by (1 + t²)^(-3/2) along the ray, and by
            # (1 + t²)^(-1/2) in each direction across it.
            move = jnp.where((x != 0).any(), sign * own, moving.astype(x.dtype))
            reach = _reach(centre, move / jnp.linalg.norm(move))
            total -= (len(x) + 2) / 2 * jnp.log1p(jnp.sum(x**2) / reach**2)
    return total


def unconstrain(spec: Spec, params: Params) -> Array:
    """The vector that `constrain` maps to `params`. A root on the circle gives a large entry."""
    model = layout(spec)
    vector = model.pack(params, jnp, jnp.result_type(params.sigma2, float))
    return _convert(model, True, vector)[np.flatnonzero(model.free)]
