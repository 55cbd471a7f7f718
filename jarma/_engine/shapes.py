"""Terms with parameters of their own on a block: their columns, and the shapes to start from.

With its shape parameters held, a model is linear, and the rest of the engine serves it unchanged.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from jarma._runtime.programs import map_rows
from jarma.core._recursion.arrays import take
from jarma.core._recursion.polynomials import to_reflections
from jarma.core._shapes import EDGE, is_shape, slopes
from jarma.core._spec import holding, layout

from .families import padding
from .settings import Block, Settings

# The starts after the first, as δ₁ of a denominator, and in long steps for any other parameter.
_DECAYS, _MOVES = (0.95, 0.1, -0.5), (0.3, -0.3, 1.0)


def padded_inputs(block: Block, last: np.ndarray) -> np.ndarray:
    """The regressors, padded so that many lengths share a program. The `last` row is repeated."""
    times = np.arange(padding(block.exog.shape[1], 1, block.large, 1).length)
    return np.take_along_axis(block.exog, np.minimum(times, last[:, None])[..., None], 1)


def tangent_columns(settings: Settings, block: Block, vector: np.ndarray) -> np.ndarray:
    """(series, time, regressor): the derivative of the mean in each regressor's slot."""
    if not settings.shapes:
        return block.exog
    (count, width), values = block.values.shape, vector[:, layout(settings.spec).exog]
    rows = partial(take, (padded_inputs(block, np.full(count, width - 1)), values))
    lanes = padding(width, 1, block.large, 1).lanes
    return map_rows(slopes, (settings.shapes,), rows, count, lanes, False, keep=np.s_[:, :width])


def design(settings: Settings, block: Block, vector: np.ndarray) -> np.ndarray:
    """(series, time, regressor): the column that each slot multiplies; 0 for a shape parameter."""
    table = tangent_columns(settings, block, vector)
    bent = is_shape(settings.shapes, table.shape[-1])
    return np.where(bent, 0, table) if bent.any() else table


def tangent(settings: Settings, block: Block, vector: np.ndarray) -> Block:
    """The linear model that has the same residuals and the same first derivatives at the vector."""
    if not settings.shapes:
        return block
    table, values = tangent_columns(settings, block, vector), vector[:, layout(settings.spec).exog]
    parameters = values * is_shape(settings.shapes, values.shape[1])
    return Block(block.values + (table @ parameters[..., None])[..., 0], table, block.large)


def held_shapes(settings: Settings, block: Block, vector: np.ndarray) -> tuple[Settings, Block]:
    """The linear model whose shapes are held at those of the vector. Their slots are fixed at 0."""
    spec = settings.spec
    for j in np.flatnonzero(is_shape(settings.shapes, len(spec.exog))):
        spec = holding(spec, spec.exog[j], 0.0)
    block = block._replace(exog=design(settings, block, vector))
    return replace(settings, spec=spec, shapes=()), block


def long_steps(settings: Settings, block: Block, vector: np.ndarray) -> np.ndarray:
    """`ShapeData.steps`: the move in each parameter that changes its column by that one's range."""
    model, values = layout(settings.spec), vector[:, layout(settings.spec).exog]
    unit = vector.copy()
    unit[:, model.exog] = np.where(is_shape(settings.shapes, values.shape[1]), values, 1)
    table = tangent_columns(settings, block, unit) + 0 * block.values[..., None]  # NaN at gaps
    ranges, steps = np.fmax.reduce(table, 1) - np.fmin.reduce(table, 1), np.zeros(values.shape)
    for shape in settings.shapes:
        own = ranges[:, shape.first, None] / ranges[:, shape.parameters]
        own = np.where(np.isfinite(own) & (own > 0), own, 1 + abs(values[:, shape.parameters]))
        steps[:, shape.parameters] = 1 if shape.stable else own
    return steps * model.free[model.exog]


def first_guesses(settings: Settings, block: Block, guess: np.ndarray | None) -> np.ndarray:
    """(series, start, slot): vectors with the shapes to start from, and the fixed values.

    A `guess` that is a whole vector gives the first start. With `starts=1` that is the only one.
    """
    model, first = layout(settings.spec), layout(settings.spec).held.copy()
    for shape in settings.shapes:
        first[model.exog][shape.parameters] = shape.start
    first = np.tile(np.where(model.free, first, model.held), (len(block.values), 1))
    steps = long_steps(settings, block, first)
    grid = np.repeat(first[:, None], 1 + len(_MOVES), 1)
    for shape in (shape for shape in settings.shapes if shape.start):
        own, step = grid[:, 1:, model.exog][..., shape.parameters], steps[:, None, shape.parameters]
        if shape.stable:
            own[..., 0] = np.where(step[..., 0] > 0, _DECAYS, own[..., 0])
        else:
            own += step * np.array(_MOVES)[:, None]
    if guess is not None and guess.shape[1] > model.n_arma:
        given = guess[:, model.exog]
        np.copyto(grid[:, 0, model.exog], given, where=(steps > 0) & np.isfinite(given))
    return grid if steps.any() and settings.starts != 1 else grid[:, :1]


def on_edge(settings: Settings, vector: np.ndarray) -> np.ndarray:
    """(series, slot): the free coefficients of denominators that have a root on the unit circle."""
    model, edge = layout(settings.spec), np.zeros(vector.shape, bool)
    for own in (shape.parameters for shape in settings.shapes if shape.stable):
        k = to_reflections(-vector[:, model.exog][:, own], EDGE)
        edge[:, model.exog][:, own] = (np.abs(k) > 2 * EDGE - 1).any(1, keepdims=True)
    return edge & model.free


def largest_size(settings: Settings, slot: int) -> float:
    """The bound on a coefficient of a stable denominator, and infinity for any other slot."""
    for shape in settings.shapes:
        lag = slot - layout(settings.spec).exog.start - shape.parameters.start + 1
        if shape.stable and 1 <= lag <= len(shape.start):
            return EDGE * math.comb(len(shape.start), lag)
    return math.inf
