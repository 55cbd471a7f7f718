"""Maximum likelihood for any differentiable density, by the optax loop of `_fitting/minimiser.py`.

That loop wants a function of order 1 without bounds, and nothing is known here of the parameters'
units. So the bounds are folded away, and the search measures its own scales.

- A parameter is lower + z², upper - z², lower + (upper - lower) sin²z, or z itself. A maximum on a
  bound is then an ordinary one in z.
- A search runs in stages. Each takes the Hessian where it stands, and moves z by sinh x along each
  of its axes. A unit of x is one observation's standard error at first, and then grows
  exponentially, so a start may be wrong by orders of magnitude.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import sequential_vmap
from jax.typing import DTypeLike

from jarma._types import Optimizer

from ._estimation import Estimate
from ._fitting.descent import not_run
from ._fitting.minimiser import DescentTask, minimise
from ._fitting.search import tolerance
from ._methods import check_search
from ._recursion.arrays import Values, choose
from ._recursion.matrices import solve
from ._spec import Status

LogPdf = Callable[[dict[str, Any], Any], Any]
Bounds = Mapping[str, tuple[Any, Any]]

STARTS = 8
# The evaluations in a stage and the stages of a start. A caller's optimiser gets longer stages.
_STAGE, _LONG_STAGE, _STAGES = 60, 2000, 30
# In standard errors: a search has converged once a Newton step is shorter than this.
_CLOSE = 0.003
# Beyond this z, a parameter with one bound may be on its way to infinity.
_FAR = 30


class Density(NamedTuple):
    """A caller's likelihood, as a function of one vector of all its parameters.

    Attributes:
        terms: From the vector to the log density of each observation.
        unpack: From the vector to the caller's dict.
        names: The name of each slot, such as "nu" or "ar[0]".
        start: The vector to start from.
        lower: The bound on each slot, or -inf.
        upper: The bound on each slot, or inf.
    """

    terms: Callable[[Array], Array]
    unpack: Callable[[Values], dict[str, Any]]
    names: tuple[str, ...]
    start: Values
    lower: Values
    upper: Values


class Ascent(NamedTuple):
    """Where a search stands. All is for minus the mean log density.

    Attributes:
        z: The point, with the bounds folded away.
        vector: The parameters that it stands for.
        value: The objective; infinite if it or its gradient is not finite.
        size: What a stage divides the objective by: 1, unless the point is far from any maximum.
        gradient: The gradient in z, with one observation's standard error as each unit.
        hessian: The Hessian in the parameters.
        products: The mean outer product of the observations' scores.
        axes: (slot, axis): the Hessian's eigenvectors in z, each one such standard error long.
        scatter: That standard error for each z; 0 if it is held, or too large to be of use.
        edge: Which slots lie at an end of their range, or as good as.
        status: A `Status`.
        steps: The evaluations so far.
    """

    z: Values
    vector: Values
    value: Values
    size: Values
    gradient: Values
    hessian: Values
    products: Values
    axes: Values
    scatter: Values
    edge: Values
    status: Values
    steps: Values


def read_density(logpdf: LogPdf, start: Any, data: Any, bounds: Any, dtype: DTypeLike) -> Density:
    """Check the caller's arguments, and join the parameters into one vector."""
    if not (callable(logpdf) and isinstance(start, Mapping) and start):
        raise TypeError(
            "Pass a function logpdf(parameters, data), and a dict of starting values such as "
            f'{{"mean": 0.0}}; got {logpdf!r} and {start!r}.'
        )
    for name, pair in (bounds := dict(bounds or {})).items():
        if name not in start or not isinstance(pair, tuple | list) or len(pair) != 2:
            raise ValueError(
                f"bounds must map some of {list(start)} to (lower, upper), with None for no bound; "
                f"got {name!r}: {pair!r}."
            )
    values = {name: jnp.asarray(value, dtype) for name, value in start.items()}
    names = [f"{k}{list(i) or ''}" for k, own in values.items() for i in np.ndindex(own.shape)]
    ends = np.cumsum([own.size for own in values.values()])
    shapes = [np.shape(leaf) for leaf in jax.tree.leaves(data)]

    def unpack(vector: Values) -> dict[str, Any]:
        pairs = zip(values.items(), ends, strict=True)
        return {k: vector[end - own.size : end].reshape(own.shape)[()] for (k, own), end in pairs}

    def side(which: int, default: float) -> Array:
        given = {k: pair[which] for k, pair in bounds.items() if pair[which] is not None}
        full = (jnp.full_like(own, jnp.asarray(given.get(k, default))) for k, own in values.items())
        return jnp.concatenate([own.ravel() for own in full])

    def terms(vector: Array) -> Array:
        if not (each := jnp.asarray(logpdf(unpack(vector), data), dtype)).ndim or not each.size:
            raise ValueError("logpdf must return a log density for each observation, not a sum.")
        if each.shape == (n := len(each), n) != (1, 1) and (n, 1) in shapes:
            raise ValueError(
                f"logpdf gives {n} × {n} densities, as when a column of shape ({n}, 1) meets a "
                "vector. Flatten that column, or the result if it is meant."
            )
        return each.ravel()

    vector = jnp.concatenate([own.ravel() for own in values.values()])
    return Density(terms, unpack, tuple(names), vector, side(0, -np.inf), side(1, np.inf))


def _ends(density: Density) -> tuple[Array, Array, Array, Array]:
    """Which slots have a bound and which have two, the bound at z = 0, and the signed range."""
    low, high = jnp.isfinite(density.lower), jnp.isfinite(density.upper)
    origin = jnp.where(low, density.lower, jnp.where(high, density.upper, 0))
    width = jnp.where(low & high, density.upper - density.lower, jnp.where(low, 1, -1))
    return low | high, low & high, origin, width


def _unfold(density: Density, z: Array) -> Array:
    """The parameters that z stands for."""
    bounded, both, origin, width = _ends(density)
    return jnp.where(bounded, origin + width * jnp.where(both, jnp.sin(z), z) ** 2, z)


def _fold(density: Density) -> Array:
    """The z of the start. One on a bound is moved inside, since z has no gradient there."""
    bounded, both, origin, width = _ends(density)
    root = jnp.sqrt((density.start - origin) / width)
    root = jnp.where(root == 0, 0.1, jnp.where(both & (root == 1), 0.99, root))
    return jnp.where(bounded, jnp.where(both, jnp.arcsin(root), root), density.start)


def _measure(density: Density, free: Array, z: Array) -> Ascent:
    """The derivatives at z, the axes that they give the next stage, and whether z is a maximum."""

    def objective(vector: Array) -> tuple[Array, Array]:
        return -(terms := density.terms(vector)).mean(), terms

    # This is `jax.hessian`, forward over reverse. The same pass gives each observation's score.
    first, vector = jax.value_and_grad(objective, has_aux=True), _unfold(density, z)
    second = jax.jacfwd(lambda vector: (first(vector),) * 2, has_aux=True)
    ((_, scores), hessian), ((value, _), slopes) = second(vector)
    n, products = len(scores), scores.T @ scores / len(scores)
    # The chain rule, for a map that takes each slot alone.
    stretch, bend = jax.jvp(jax.grad(lambda z: _unfold(density, z).sum()), (z,), (1 + 0 * z,))
    size = jnp.maximum(abs(value) / 100, 1)
    gradient = slopes * stretch / size
    curvature = (hessian * jnp.outer(stretch, stretch) + jnp.diag(slopes * bend)) / size
    spread = products * jnp.outer(stretch / size, stretch / size)
    information = (abs(curvature.diagonal()) + spread.diagonal()) / 2
    scale = jnp.where(information > 0, information**-0.5, 1)
    # In standard errors, how far the nearest bound is. It also shrinks where the likelihood
    # flattens out toward infinity. Such a slot is held, before rounding can pass for a gain.
    bounded, both, *_ = _ends(density)
    room = n**0.5 * abs(jnp.where(both, jnp.sin(2 * z) / 2, z)) / scale
    far = bounded & ~both & (abs(z) > jnp.maximum(_FAR, _fold(density)))
    endless = far & (room < 0.1) & (n * gradient * z < 1e-4)
    units = jnp.where(free & ~endless, scale, 0)
    curvature, spread = (jnp.nan_to_num(m * jnp.outer(units, units)) for m in (curvature, spread))
    # A batched LAPACK call can deadlock, so under `vmap` this takes one matrix at a time.
    bends, axes = sequential_vmap(lambda matrix: tuple(jnp.linalg.eigh(matrix)))(curvature)
    lengths = (abs(bends) + (axes * (spread @ axes)).sum(0)) / 2
    eps = float(jnp.finfo(z.dtype).eps)
    axes = units[:, None] * axes * jnp.where(lengths > 10 * eps, lengths**-0.5, 1)[None]
    # An edge is a few such distances from a bound, since that is where a search stops short.
    close = max(_CLOSE / n**0.5, 2 * eps**0.5)
    edge = free & (endless | (bounded & (room < 7 * close * n**0.5)))
    finite = jnp.isfinite(value + jnp.where(free, gradient, 0).sum())
    # Scores whose squares overflow give no scale to judge the gradient by.
    measured = ~(free & jnp.isinf(products.diagonal())).any()
    settled = measured & (jnp.linalg.norm(jnp.where(free, gradient, 0) @ axes) < close)
    verdicts = jnp.array([Status.INVALID_INPUT, Status.MAX_STEPS, Status.BOUNDARY], jnp.int32)
    status = jnp.select([~finite, ~settled, edge.any()], list(verdicts), Status.CONVERGED.value)
    scatter = jnp.where(scale < 3 * n**0.5 * (1 + abs(z)), units, 0)
    point = z, vector, jnp.where(finite, value, jnp.inf), size, gradient * units, hessian, products
    return Ascent(*point, axes, scatter, edge, status, 0 * status)


def ascend(density: Density, optimizer: Optimizer | None, free: Array, starts: Values) -> Ascent:
    """The best of so many searches over the `free` slots.

    The first is from the density's start. The others scatter about that and about the best so far.
    They run one after another, so a density may call LAPACK, and `starts` may be traced.
    """
    length = _STAGE + 2 * len(free) if optimizer is None else _LONG_STAGE
    origin, terms = _fold(density), density.terms
    density = density._replace(terms=lambda vector: terms(jnp.where(free, vector, density.start)))
    least, bounded = tolerance(origin.dtype), _ends(density)[0]

    def stage(state: tuple[Ascent, Array]) -> tuple[Ascent, Array]:
        """Descend from where the last stage ended. The first of a search only measures."""
        at, begun = state
        # A run toward infinity is cut into stages, so that `_measure` can stop it.
        limit = jnp.where(bounded, 10 * jnp.maximum(abs(at.z), 10), jnp.inf)

        def moved(x: Array) -> Array:
            return jnp.clip(at.z + at.axes @ jnp.sinh(x), -limit, limit)

        def objective(x: Array) -> tuple[Array, tuple]:
            rise = (-density.terms(_unfold(density, moved(x))).mean() - at.value) / at.size
            return jnp.where(jnp.isnan(rise), jnp.inf, rise), (x, blank.sums)

        blank, nowhere = not_run(0 * origin, 0), np.full(len(free) + 1, np.nan, origin.dtype)
        task = DescentTask(blank.x, jnp.diag(1 + blank.x), length * begun, least, 0, nowhere)
        descent = minimise(objective, optimizer, task, blank)
        after = _measure(density, free, moved(descent.x))
        stuck = (after.status == Status.MAX_STEPS.value) & (descent.value > -least)
        # A density without a maximum can climb until it overflows. The stage is then undone.
        overflowed = begun & jnp.isinf(after.value)
        status = jnp.where((stuck & begun) | overflowed, Status.FAILED.value, after.status)
        after = choose(overflowed, at, after)
        return after._replace(status=status, steps=at.steps + descent.steps), jnp.bool_(True)

    def unfinished(state: tuple[Ascent, Array]) -> Array:
        at, begun = state
        rising = (at.status == Status.MAX_STEPS.value) | ((at.steps == 0) & (at.value < jnp.inf))
        return ~begun | (rising & (at.steps < _STAGES * length))

    def search(i: Array, best: Ascent) -> Ascent:
        noise = jax.random.normal(jax.random.key(i), origin.shape, origin.dtype) / (1 + i % 3)
        z = jnp.where((i % 2 > 0) & (best.scatter > 0), best.z, origin) + best.scatter * noise
        found = lax.while_loop(unfinished, stage, (blank._replace(z=z), jnp.bool_(False)))[0]
        # Of two equal peaks the first stays, and a run toward an infinite density never wins.
        sound = (found.status <= Status.BOUNDARY.value) | (best.status > Status.BOUNDARY.value)
        margin = jnp.where(found.status < best.status, -1, 1) * least
        better = sound & jnp.isfinite(best.value) & (found.value < best.value - margin)
        return choose((i == 0) | better, found, best)

    shapes = jax.eval_shape(partial(_measure, density, free), origin)
    blank = jax.tree.map(lambda shape: jnp.zeros(shape.shape, shape.dtype), shapes)
    best = lax.fori_loop(0, starts, search, blank)
    return best._replace(vector=jnp.where(free, best.vector, density.start))


def maximize(
    logpdf: LogPdf,
    start: Mapping[str, Any],
    data: Any,
    bounds: Bounds | None = None,
    *,
    starts: int | None = None,
    optimizer: Optimizer | None = None,
) -> Estimate:
    """Maximise any likelihood: `jarma.mle` as a pure function, for `jit`, `vmap` and `grad`.

    It computes in the dtype of `start` and `data`. Derivatives with respect to the data come from
    the implicit function theorem. If the density is not finite at the start, or that lies outside
    the bounds, the status is `INVALID_INPUT` and the estimates are NaN.

    Args:
        logpdf: From a dict of parameters and `data`, to the log density of each observation.
        start: The starting value of each parameter: a number or an array.
        data: Whatever `logpdf` needs, such as an array or a tuple of them.
        bounds: (lower, upper) for any of the parameters, with None for no bound.
        starts: How many starts to run; by default 8. For refits from an estimate, 1 will do.
        optimizer: An optax optimiser to use instead of the default quasi-Newton one.

    Examples:
        >>> def laplace(p, y):
        ...     return -jnp.log(2 * p["scale"]) - abs(y) / p["scale"]
        >>> found = maximize(laplace, {"scale": 1}, jnp.array([1.0, -5.0]), {"scale": (0, None)})
        >>> round(float(found.params["scale"]), 2)
        3.0
    """
    check_search(starts, optimizer, None)
    arrays = [leaf for leaf in jax.tree.leaves((start, data)) if hasattr(leaf, "dtype")]
    dtype = jnp.result_type(float, *(a for a in arrays if jnp.issubdtype(a.dtype, jnp.floating)))
    density = read_density(logpdf, start, data, bounds, dtype)
    slope = jax.grad(lambda z: density.terms(_unfold(density, z)).mean())

    def root(_: Callable, z: Array) -> tuple[Array, Array]:
        best = ascend(density, optimizer, jnp.ones(z.shape, bool), starts or STARTS)
        return best.z, jnp.stack([best.status, best.steps]).astype(z.dtype)

    def tangent(linear: Callable, push: Array) -> Array:
        return solve(jax.jacfwd(linear)(push), push)

    z, outcome = lax.custom_root(slope, density.start, root, tangent, has_aux=True)
    status, steps = outcome.astype(jnp.int32)
    vector = jnp.where(status == Status.INVALID_INPUT.value, jnp.nan, _unfold(density, z))
    return Estimate(density.unpack(vector), status, steps)
