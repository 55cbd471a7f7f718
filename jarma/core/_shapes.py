"""Terms with parameters of their own, such as a decay: their columns, descent and Hessian.

Such a term adds X(s) b to the mean. The effects b are linear, and the *shape parameters* s bend the
columns X. Both have slots among the regressors', and `values` is that part of a vector. The column
that a series has in each of those slots is an *input*, from which X is computed.

The kernels take a linear problem that was posed at some values, and add what a move away from those
changes. They are JAX functions of one series.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jarma._types import Optimizer

from ._fitting.coordinates import BARRIERS, inverse_information
from ._fitting.descent import not_run, penalised
from ._fitting.minimiser import INADMISSIBLE, Descent, DescentTask, minimise
from ._fitting.search import tolerance
from ._recursion.arrays import Values, difference, resize
from ._recursion.polynomials import from_reflections, to_reflections
from ._recursion.problem import KernelConfig, Problem, objective

# The largest partial autocorrelation of a stable denominator. At 1 its long-run gain is infinite.
EDGE = 0.9999
# Where δ₁ starts, unless a better guess is at hand.
FIRST_DECAY = 0.6


class Shape(NamedTuple):
    """How a term's columns follow from its shape parameters. It is static under `jit`.

    Attributes:
        function: From `options`, the term's first input, all the (time, slot) inputs and the shape
            parameters, to the (time, effect) columns.
        options: Whatever else the function needs. For a stable term, its delay comes first.
        first: The position of the term's first effect among the regressors.
        count: How many effects the term has. The shape parameters' slots follow theirs.
        start: The first guess at each shape parameter.
        stable: Whether those are the δ of a polynomial 1 - δ₁B - … that must stay stable.
    """

    function: Callable[..., Array]
    options: tuple
    first: int
    count: int  # type: ignore[assignment]  # it hides a method of tuples
    start: tuple[float, ...]
    stable: bool

    @property
    def effects(self) -> slice:
        return slice(self.first, self.first + self.count)

    @property
    def parameters(self) -> slice:
        return slice(self.effects.stop, self.effects.stop + len(self.start))


Shapes = tuple[Shape, ...]


class ShapeData(NamedTuple):
    """What a problem needs besides, for its columns to move.

    Attributes:
        inputs: (time, regressor), from the first time of the series.
        first: How many leading gaps the problem dropped.
        values: Where the problem was posed.
        scales: `Units.scales` of the problem.
        steps: A long step in each free shape parameter, and 0 in every other slot.
    """

    inputs: Values
    first: Values
    values: Values
    scales: Values
    steps: Values


def is_shape(shapes: Shapes, size: int) -> np.ndarray:
    """Which of so many regressors' slots hold shape parameters."""
    return np.isin(np.arange(size), np.r_[(-1, *(shape.parameters for shape in shapes))])


def columns(shapes: Shapes, inputs: Array, values: Array) -> Array:
    """(time, regressor): what each slot's value multiplies. A shape parameter's column is 0."""
    table = inputs
    for shape in shapes:
        parameters = values[shape.parameters]
        own = shape.function(shape.options, inputs[:, shape.first], inputs, parameters)
        table = table.at[:, shape.effects].set(own).at[:, shape.parameters].set(0)
    return table


def slopes(shapes: Shapes, inputs: Array, values: Array) -> Array:
    """(time, regressor): the derivative of the mean in each slot. An effect's is its column."""
    slots = np.flatnonzero(is_shape(shapes, values.size))

    def mean(parameters: Array) -> Array:
        return columns(shapes, inputs, values.at[slots].set(parameters)) @ values

    table = columns(shapes, inputs, values)
    return table.at[:, slots].set(jax.jacfwd(mean)(values[slots])) if slots.size else table


def _differenced(
    shapes: Shapes, lags: tuple[int, ...], problem: Problem, data: ShapeData, values: Array
) -> Array:
    """The `columns` at these values, differenced, and lined up with the rows of the problem."""
    rows = difference(jnp.roll(columns(shapes, data.inputs, values), -data.first, 0).T, lags)
    inside = jnp.arange(len(problem.columns)) < problem.size
    return jnp.where(inside, resize(rows, len(inside)), 0).T


def _values_at(shapes: Shapes, data: ShapeData, x: Array) -> tuple[Array, Array]:
    """The values at the coordinates `x`, which start at 0, and how far they are from being stable.

    The partial autocorrelations of a stable polynomial are sines of its coordinates. If some of its
    coefficients are fixed, the others move directly, and may leave the stable region.
    """
    values, outside = data.values + data.steps * x, jnp.zeros((), x.dtype)
    for own in (shape.parameters for shape in shapes if shape.stable and shape.start):
        free, first = data.steps[own] > 0, to_reflections(-data.values[own], 0.99)
        waves = EDGE * jnp.sin(jnp.arcsin(jnp.clip(first, -0.99, 0.99)) + x[own])
        values = values.at[own].set(jnp.where(free.all(), -from_reflections(waves), values[own]))
        largest = jnp.abs(to_reflections(-values[own], EDGE)).max()
        outside += jnp.where(free.any() & (largest >= 1), largest, 0)
    return values, outside


def descend_jointly(
    shapes: Shapes,
    lags: tuple[int, ...],
    optimizer: Optimizer | None,
    budget: int,
    config: KernelConfig,
    problem: Problem,
    start: Array,
    data: ShapeData,
) -> tuple[Descent, Array]:
    """Minimise over the AR and MA coordinates, from `start`, and the shape parameters together.

    The effects and σ² are concentrated out. They are at their best, so they count as constants in
    the gradient. Returns the descent, and the values with the shape parameters that it reached.
    """
    k, count = config.n_arma, data.values.size
    differenced = partial(_differenced, shapes, lags, problem, data)
    posed, first = differenced(data.values), config.gap_columns + config.mean
    # A fixed effect is not a column of the problem: it has been taken out of the series.
    held = jnp.where(problem.free[k + 1 : k + 1 + count], 0, data.values) / data.scales[-1]

    def joint(weight: Array, x: Array) -> tuple[Array, tuple]:
        values, outside = _values_at(shapes, data, x[k:])
        change = differenced(jnp.where(outside > 0, data.values, values)) - posed
        table = problem.columns.at[:, first : first + count].add(change / data.scales[:-1])
        moved = problem._replace(columns=table.at[:, -1].add(-change @ held))
        effects = penalised(config, *lax.stop_gradient((moved, x[:k], weight)))[1][1].effects
        value, (coefficients, sums) = penalised(config, moved, x[:k], weight, effects)
        value = jnp.where(outside > 0, INADMISSIBLE + outside, value)
        return value, (jnp.append(coefficients, values), sums)

    def stage(before: Descent, weight: Array) -> tuple[Descent, None]:
        """A descent from where the last ended, with fresh curvature and a lower barrier."""
        x, left = before.x, jnp.maximum(budget - before.steps, 1)
        inverse = jnp.eye(x.size).at[:k, :k].set(inverse_information(config, problem, x[:k]))
        task = DescentTask(x, inverse, left, tolerance(x.dtype), weight, no_peak)
        after = minimise(partial(joint, weight), optimizer, task, blank._replace(x=x))
        return after._replace(steps=jnp.minimum(before.steps + after.steps, budget)), None

    blank = not_run(resize(start[:k], k + count), problem.free.size - k)
    no_peak = np.full(k + count + 1, np.nan)
    best = lax.scan(stage, blank, jnp.array(BARRIERS))[0]
    return best._replace(x=best.x[:k], coefficients=best.coefficients[:k]), best.coefficients[k:]


def joint_hessian(
    shapes: Shapes,
    lags: tuple[int, ...],
    config: KernelConfig,
    problem: Problem,
    vector: Array,
    data: ShapeData,
) -> Array:
    """The Hessian of the objective in every slot of the standardised `vector`.

    The problem has the `slopes` at the vector as its columns, which makes it the tangent of the
    model there. Taking what the tangent misses out of the series makes it the model itself.
    """
    exog = slice(config.n_arma + 1, config.n_arma + 1 + data.values.size)

    def mean(values: Array) -> Array:
        return _differenced(shapes, lags, problem, data, values) @ values / data.scales[-1]

    def exact(moved: Array) -> Array:
        step = (moved - vector)[exog] * data.scales[-1] / data.scales[:-1]
        missed = mean(data.values + step) - sum(jax.jvp(mean, (data.values,), (step,)))
        table = problem.columns.at[:, -1].add(-missed)
        return objective(config, problem._replace(columns=table), moved)

    return jax.hessian(exact)(vector)
