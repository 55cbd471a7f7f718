"""The objective of one series away from its optimum: profiles and surfaces."""

from dataclasses import replace

import numpy as np

from jarma.core._fitting.search import Search, best_of, most_starts
from jarma.core._recursion.arrays import integrate
from jarma.core._recursion.polynomials import SIGNS, inverse_roots
from jarma.core._recursion.problem import Style
from jarma.core._shapes import is_shape
from jarma.core._spec import Spec, Stop, holding, layout

from .boxcox import transformed
from .estimation import in_units, search
from .prepare import Prepared, prepare
from .queue import descend, search_shapes
from .settings import Block, FittedBlock, Settings
from .shapes import held_shapes

_MOST_STARTS = 16  # for each value
_MOST_VALUES = 2**22  # of the series, in all the copies made at once


def _copies(
    settings: Settings, block: Block, slot: int, values: np.ndarray
) -> tuple[Spec, list[Prepared]]:
    """The spec with one slot held, and a problem for each of its values.

    The block has one series, or a copy of it for each value.
    """
    spec, model = settings.spec, layout(settings.spec)
    copies = np.arange(len(values)) % len(block.values)
    name, needed = model.slots[slot], model.startup + 1
    if model.mean <= slot < model.sigma2:
        drift = integrate(np.ones(block.values.shape[1]), model.difference_lags)
        column = drift if slot == model.mean else block.exog[0, :, slot - model.exog.start]
        block = block.take(copies)._replace(values=block.values - values[:, None] * column)
        spec = holding(spec, name, 0.0)
        return spec, prepare(spec, settings.method, block, needed)[0]
    # Any value but 0 gives the styles that serve every value.
    spec = spec if name == "sigma2" else holding(spec, name, 0.5)
    group = prepare(spec, settings.method, block, needed)[0][0].take(copies)
    if name == "sigma2":
        group.problem.sigma2[:] = values / group.units.scales[:, -1] ** 2
    else:
        group.problem.held[:, slot] = values
    return spec, [group._replace(rows=np.arange(len(values)))]


@np.errstate(all="ignore")
def profile_values(fitted: FittedBlock, slot: int, values: np.ndarray) -> np.ndarray:
    """The log-likelihood, or what stands in for it, at its best for each value of one slot.

    It is -inf where nothing is admissible.
    """
    settings, block, point = fitted
    model, size = fitted.model, max(_MOST_VALUES // block.values.size, 1)
    block, heights = transformed(block, point.power, point.constant), np.full(len(values), -np.inf)
    settings = joint = replace(settings, optimizer=None, max_steps=None)
    if model.mean < slot < model.sigma2:
        joint = replace(settings, spec=holding(settings.spec, model.slots[slot], 0.0))
    start = np.tile(point.vector[0], (len(values), 1))
    bent = is_shape(settings.shapes, len(settings.spec.exog))
    start[:, model.exog] *= bent | ~model.free[model.exog]
    start[:, slot] = values
    for first in range(0, len(values), size):
        own, linear, posed = start[first : first + size], settings, block
        if settings.shapes:
            inputs = block.take(np.zeros(len(own), int))
            linear, posed = held_shapes(settings, inputs, own)
        spec, groups = _copies(linear, posed, slot, own[:, slot])
        for group in groups:
            most = int(most_starts(Search(layout(spec), group.config), int(group.problem.size[0])))
            starts = None if most <= _MOST_STARTS else _MOST_STARTS
            guess = np.tile(point.vector[0, model.coefficients], (len(group.rows), 1))
            for part, descents in search(group, replace(linear, spec=spec, starts=starts), guess):
                best = best_of(descents)
                if settings.shapes:
                    own[part.rows, model.coefficients] = best.coefficients
                    best = search_shapes(joint, inputs, part, own[part.rows])[0]
                value = np.where(best.stop == Stop.INADMISSIBLE, np.inf, best.value)
                heights[first + part.rows] = in_units(part, value)
    return heights


@np.errstate(all="ignore")
def surface_values(fitted: FittedBlock, coefficients: np.ndarray) -> np.ndarray:
    """As `profile_values`, at each row of coefficients; NaN where the method does not allow them.

    Each is a descent of one evaluation, whose coordinates are the coefficients themselves. Any
    shape parameters stay at the point.
    """
    model, point, count = fitted.model, fitted.point, len(coefficients)
    settings, block = held_shapes(fitted.settings, fitted.block, point.vector)
    block = transformed(block, point.power, point.constant)
    (group,), _ = prepare(settings.spec, settings.method, block)
    group.problem.styles[:], group.problem.free[:, model.coefficients] = Style.UNBOUNDED, True
    group = group._replace(config=group.config._replace(walled=False))
    heights = in_units(group, descend(group, None, np.zeros(count, int), coefficients, 1).value)
    for sign, own in zip(SIGNS, model.split(coefficients), strict=True):
        if sign > 0 or not group.config.methods[0].conditional:
            heights[(np.abs(inverse_roots(-sign * own)) > 1).any(1)] = np.nan
    return np.where(np.isfinite(heights), heights, np.nan)
