"""Run the joint descent and the joint Hessian of `core._shapes` on a prepared group."""

from __future__ import annotations

import numpy as np

from jarma.core._fitting.coordinates import to_coordinates
from jarma.core._fitting.minimiser import Descent
from jarma.core._fitting.search import Search
from jarma.core._shapes import ShapeData, descend_jointly, joint_hessian
from jarma.core._spec import layout

from .blocks import Block
from .prepare import Prepared
from .queue import run_kernel
from .settings import Settings
from .shapes import long_steps, padded_inputs


def _data(settings: Settings, block: Block, group: Prepared, vector: np.ndarray) -> ShapeData:
    own, values = block.take(group.rows), vector[:, layout(settings.spec).exog]
    first, steps = np.isnan(own.values).argmin(1), long_steps(settings, own, vector)
    last = own.values.shape[1] - 1 - np.isnan(own.values[:, ::-1]).argmin(1)
    return ShapeData(padded_inputs(own, last), first, values, group.units.scales, steps)


def search_shapes(
    settings: Settings, block: Block, group: Prepared, vector: np.ndarray
) -> tuple[Descent, np.ndarray]:
    """The joint descent of each series of a group that was posed by `held_shapes`, and its values.

    `vector` has a row for each, with the coefficients and the shapes to start from, the fixed
    effects, and 0 for the other effects. The `block` has the inputs.
    """
    model, start = layout(settings.spec), np.zeros(vector.shape)
    coefficients = vector[:, model.coefficients]
    start[:, model.coefficients] = to_coordinates(group.config, group.problem, coefficients, True)
    budget = Search(model, group.config, None, settings.optimizer, settings.max_steps).budget
    static = settings.shapes, model.difference_lags, settings.optimizer, budget
    data = _data(settings, block, group, vector)
    (best, values), slots = run_kernel(descend_jointly, group, start, static, (data,))
    x, coefficients = (a[:, slots[model.coefficients]] for a in (best.x, best.coefficients))
    sums = best.sums._replace(effects=best.sums.effects[:, : 1 + values.shape[1]])
    return best._replace(x=x, coefficients=coefficients, sums=sums), values


def joint_hessians(
    settings: Settings, block: Block, group: Prepared, vector: np.ndarray, standard: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`run_kernel` of the joint Hessian, for a group that was posed by `tangent` at the vectors."""
    static = settings.shapes, layout(settings.spec).difference_lags
    data = _data(settings, block, group, vector)
    return run_kernel(joint_hessian, group, standard, static, (data,))
