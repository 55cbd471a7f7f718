"""The objective of one series away from its optimum: profiles and surfaces."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from jarma._parallel.programs import map_rows, take
from jarma.core import Spec
from jarma.core._polynomials import SIGNS
from jarma.core._problem import concentrated, divisor
from jarma.core._spec import holding, layout
from jarma.core._starts import default_starts
from jarma.core._status import Stop

from .blocks import Block
from .boxcox import transformed
from .prepare import Group, prepare
from .roots import inverse_roots
from .search import search
from .settings import Point, Settings

_MOST_STARTS = 16
_MOST_VALUES = 2**23  # of the series, in all the copies made at once


def _unit_drift(spec: Spec, length: int) -> np.ndarray:
    """A series whose differences are all 1."""
    path = np.ones(length)
    for lag in layout(spec).difference_lags:
        path = np.pad(path, (0, -length % lag)).reshape(-1, lag).cumsum(0).ravel()[:length]
    return path


def _copies(settings: Settings, block: Block, slot: int, values: np.ndarray) -> tuple[Spec, Group]:
    """A problem for each value, and the spec that says what is left free."""
    spec, method = settings.spec, settings.method
    k, name, copies = layout(spec).terms, layout(spec).slots[slot], np.zeros(len(values), int)
    needed = layout(spec).startup + 1
    if name != "sigma2" and slot >= k:
        width = block.values.shape[1]
        column = _unit_drift(spec, width) if slot == k else block.exog[0, :, slot - k - 1]
        block = block.take(copies)._replace(values=block.values - values[:, None] * column)
        spec = holding(spec, name, 0.0)
        return spec, prepare(spec, method, block, needed=needed)[0][0]
    # Any value but 0 gives the form that serves every value.
    spec = spec if name == "sigma2" else holding(spec, name, 0.5)
    group = prepare(spec, method, block, needed=needed)[0][0].take(copies)
    if name == "sigma2":
        variance = values / group.units.scales[:, -1] ** 2
        return spec, group._replace(problem=group.problem._replace(variance=variance))
    group.problem.held[:, slot] = values
    return spec, group


def _maximised(
    settings: Settings, block: Block, guess: np.ndarray, slot: int, values: np.ndarray
) -> np.ndarray:
    spec, group = _copies(settings, block, slot, values)
    problem, method = group.problem, settings.method
    starts = min(int(default_starts(spec, problem.size[0], False)), _MOST_STARTS) + 1
    own = replace(settings, spec=spec, starts=starts, optimizer=None, max_steps=None)
    descents, _, ranking = search(group, own, np.tile(guess, (len(values), 1)))
    best, n = take(descents, ranking[:, 0]), problem.count
    terms = best.outcome.terms
    estimate = np.abs(terms.squares) / divisor(group.form, n)
    sigma2 = estimate if problem.variance is None else problem.variance
    with np.errstate(all="ignore"):
        total = n * (
            np.log(2 * np.pi * sigma2 * group.units.scales[:, -1] ** 2) + estimate / sigma2
        )
    if method == "ml":
        total += terms.log_determinant - group.units.log_determinant
    return np.where((best.stop == Stop.INADMISSIBLE) | np.isnan(total), -np.inf, -total / 2)


def profile_values(
    settings: Settings, block: Block, point: Point, slot: int, values: np.ndarray
) -> np.ndarray:
    """The log-likelihood, or under CSS and ULS its stand-in; -inf where nothing is admissible."""
    block, guess = transformed(block, point.power), point.vector[0, : layout(settings.spec).terms]
    size = max(_MOST_VALUES // block.values.size, 1)
    parts = [
        _maximised(settings, block, guess, slot, values[start : start + size])
        for start in range(0, len(values), size)
    ]
    return np.concatenate([np.zeros(0), *parts])


def surface_values(
    settings: Settings, block: Block, point: Point, coefficients: np.ndarray
) -> np.ndarray:
    """`concentrated` at each row of coefficients; NaN where the method does not allow them."""
    spec, method = settings.spec, settings.method
    (group,), _ = prepare(spec, method, transformed(block, point.power))
    shared = (take(group.problem, 0),)
    found = map_rows(concentrated, (group.form,), (coefficients,), group.cells, True, shared=shared)
    for sign, own in zip(SIGNS, layout(spec).split(coefficients), strict=True):
        if sign > 0 or method != "css":
            found[(np.abs(inverse_roots(-sign * own)) > 1).any(1)] = np.nan
    return found
