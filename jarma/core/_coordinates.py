"""The coordinates that the minimiser moves in, and the objective over them.

Each partial autocorrelation is the sine of an angle, so every point is admissible and the boundary
is a finite distance away. A polynomial with awkward fixed coefficients is searched directly, behind
a barrier. Under CSS the AR coefficients are free.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ._algebra import combine, sweep
from ._polynomials import SIGNS, from_reflections, to_reflections
from ._problem import Form, Problem, Terms, terms
from ._spec import layout

# The exact likelihood is unchanged by inverting an MA root, so it is flat across the boundary.
# Under a full sine the optimum there would be quartic and slow to reach. The angle is therefore
# reflected a little early, where the sine still has a slope.
_FOLD = 1.3
# A start on the boundary would stay there, since the gradient vanishes.
_START_LIMITS = (0.9999, 0.97)
# The objective at any inadmissible point; a slope is added that leads back inside.
INADMISSIBLE = 1e3
BARRIERS = (1e-3, 1e-6, 1e-10)
_RIDGE = 0.01


class Outcome(NamedTuple):
    """What an evaluation found besides the objective."""

    coefficients: Array
    terms: Terms
    edge: Array  # 2 on the boundary, 1 close enough to it for rounding to stall the search, else 0


def _unconstrained(form: Form, which: int) -> bool:
    return form.method == "css" and SIGNS[which] < 0


def is_angular(form: Form, which: int) -> bool:
    return not (form.direct[which] or _unconstrained(form, which))


def is_walled(form: Form) -> bool:
    """Whether any polynomial needs the barrier."""
    return any(form.direct[i] and not _unconstrained(form, i) for i in range(4))


def angle_range(form: Form, which: int) -> float:
    return _FOLD if form.method == "ml" and SIGNS[which] > 0 else math.pi / 2


def _sine(form: Form, which: int, angles: Array) -> Array:
    edge = angle_range(form, which)
    if edge == _FOLD:
        turns = jnp.round(angles / (2 * edge))
        sign = 1 - 2 * turns + 4 * jnp.floor(turns / 2)
        angles, height = (angles - 2 * edge * turns) * sign, 1 / math.sin(edge)
    else:
        height = 1 - float(jnp.finfo(angles.dtype).eps) ** 0.625 if SIGNS[which] < 0 else 1
    # XLA takes a sine to be cheap, and would recompute it for every value of the series. It
    # computes a quotient once.
    half = jnp.tan(angles / 2)
    return 2 * height * half / (1 + half * half)


def _parts(form: Form, problem: Problem, x: Array) -> Any:
    split = layout(form.spec).split
    parts = zip(split(x), split(problem.free), split(problem.held), strict=True)
    return [(which, *part) for which, part in enumerate(parts) if part[0].size]


def to_coefficients(form: Form, problem: Problem, x: Array) -> Array:
    found = [x[:0]]
    for which, own, free, held in _parts(form, problem, x):
        if is_angular(form, which):
            found.append(
                SIGNS[which] * from_reflections(jnp.where(free, _sine(form, which, own), 0))
            )
        else:
            found.append(jnp.where(free, own, held))
    return jnp.concatenate(found)


def to_coordinates(form: Form, coefficients: Array) -> Array:
    """A start at the given coefficients, or at admissible ones near them."""
    found = []
    for which, own in enumerate(layout(form.spec).split(coefficients)):
        if own.size and is_angular(form, which):
            limit = _START_LIMITS[SIGNS[which] > 0]
            k = jnp.clip(to_reflections(SIGNS[which] * own, limit), -limit, limit)
            own = jnp.arcsin(k * math.sin(angle_range(form, which)))
        found.append(own)
    x = jnp.concatenate(found)
    return jnp.where(jnp.isfinite(x), x, 0)


def _walls(form: Form, problem: Problem, x: Array) -> tuple[Any, Any, Any]:
    """The barrier, how far outside the admissible region `x` is, and `Outcome.edge`."""
    barrier, outside, edge = (jnp.zeros((), x.dtype),) * 3
    eps = float(jnp.finfo(x.dtype).eps)
    for which, own, free, held in _parts(form, problem, x):
        if _unconstrained(form, which):
            continue
        close = 2 * eps**0.5 if SIGNS[which] < 0 else 2 * eps**0.32
        if form.direct[which]:
            raw = to_reflections(SIGNS[which] * jnp.where(free, own, held), 1 - 16 * eps)
            excess = jnp.abs(raw) - 1
            # The last one to be divided out that is too large is the only one that means much.
            worst = (excess >= 0) & (jnp.cumsum((excess >= 0)[::-1])[::-1] == 1)
            beyond = jnp.where(worst, jnp.log1p(jnp.abs(excess)) + jnp.arange(1, own.size + 1), 0)
            outside += free.any() * beyond.sum()
            k, close = jnp.where(free.any() & (excess < 0), raw, 0), 10 * close
            barrier -= jnp.log1p(-(k**2)).sum()
        else:
            k = jnp.where(free, _sine(form, which, own), 0)
        room = (1 - k) * (1 + k)
        edge = jnp.maximum(edge, jnp.where(room.min() < close, 2, room.prod() < eps**0.3))
    return barrier, outside, jax.lax.stop_gradient(edge)


def objective(
    form: Form, problem: Problem, x: Array, weight: Any = 0.0, effects: Array | None = None
) -> tuple[Array, Outcome]:
    """Minus the log-likelihood of one observation, up to a constant, plus `weight` barriers."""
    barrier, outside, edge = _walls(form, problem, x)
    walled = is_walled(form)
    coefficients = to_coefficients(form, problem, x)
    if walled:
        coefficients = jnp.where(outside > 0, 0, coefficients)
    found = terms(form, problem, coefficients, effects)
    n = jnp.asarray(problem.count, x.dtype)
    if problem.variance is None:
        # The floor keeps an exact fit finite.
        total = jnp.log(found.squares / n + jnp.finfo(x.dtype).eps ** 2)
    else:
        total = found.squares / (n * problem.variance)
    value = 0.5 * (total + found.log_determinant / n if form.method == "ml" else total)
    if walled:
        value = jnp.where(outside > 0, INADMISSIBLE + outside, value + weight * barrier)
    return value, Outcome(coefficients, found, edge)


def inverse_information(form: Form, problem: Problem, x: Array) -> Array:
    """The inverse of Whittle's information matrix at `x`: the minimiser's first curvature.

    Seasonal and ordinary coefficients are taken as uncorrelated, so one coarse grid of
    frequencies serves both.
    """
    spec = form.spec
    points = 4 * max(layout(spec).sizes) + 20
    angles = np.outer(
        np.pi * (np.arange(points) + 0.5) / points, np.arange(max(layout(spec).sizes)) + 1
    )
    coefficients, push = jax.linearize(lambda x: to_coefficients(form, problem, x), x)
    scores = []
    for sign, own in zip(SIGNS, layout(spec).split(coefficients), strict=True):
        if own.size:
            cos, sin = (jnp.asarray(f(angles[:, : own.size]), x.dtype) for f in (np.cos, np.sin))
            real, imaginary = (sign * combine(wave, own)[:, None] for wave in (cos, sin))
            scores.append(
                (cos * (1 + real) + sin * imaginary) / ((1 + real) ** 2 + imaginary**2 + 1e-6)
            )
    identity = jnp.eye(x.size, dtype=x.dtype)
    moved = jnp.concatenate(scores, 1) @ jax.vmap(push, out_axes=1)(identity)
    seasonal = np.arange(x.size) >= sum(layout(spec).sizes[:2])
    information = jnp.where(seasonal == seasonal[:, None], 2 / points * moved.T @ moved, 0)
    return -sweep(information + _RIDGE * identity, 0, x.size)[0]
