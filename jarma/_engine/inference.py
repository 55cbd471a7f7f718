"""Covariances, likelihoods and influence at given estimates."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from jarma._parallel.programs import map_rows
from jarma.core import Spec
from jarma.core._inference import data_derivatives, hessian, score_products
from jarma.core._moments import moment_covariance
from jarma.core._problem import Form, negative_loglik
from jarma.core._spec import layout

from .blocks import Block
from .boxcox import transformed
from .gaps import fill
from .prepare import Group, prepare
from .settings import Point, Settings

# The least eigenvalue, at a unit diagonal, of a matrix that counts as positive definite.
_DEFINITE = 1e-11


@lru_cache(maxsize=256)
def _shared(form: Form) -> Form:
    """At given parameters, one program serves whatever is fixed, the mean included."""
    spec, method = form.spec, form.method
    return Form(Spec(spec.order, spec.seasonal, spec.mean or method != "mom", spec.exog), method)


def _posed(
    spec: Spec, method: str, block: Block, point: Point, filtered: bool = False
) -> Iterator[tuple[Group, np.ndarray]]:
    """The groups of series that have a usable estimate, each with its standardised vectors."""
    usable = np.isfinite(point.vector).all(1) & (point.vector[:, -1] > 0)
    groups, _ = prepare(
        spec, method, transformed(block, point.power), filtered, layout(spec).startup + 1
    )
    for group in groups:
        if not usable[group.rows].all():
            group = group.take(usable[group.rows])
        if len(group.rows):
            vector = group.units.standardise(spec, point.vector[group.rows])
            yield group._replace(form=_shared(group.form)), vector


def _derivative(kernel: Callable[..., Any], group: Group, vector: np.ndarray) -> np.ndarray:
    cells = group.cells * vector.shape[1]
    return map_rows(kernel, (group.form,), (group.problem, vector), cells, group.wide)


def invert(matrices: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverses over the free parameters, and which of those are undetermined.

    A parameter is undetermined if it leads a direction of no or negative curvature. The others
    are inverted with it held still.
    """
    finite = np.isfinite(matrices)
    kept, matrices = free & finite.diagonal(0, 1, 2), np.where(finite, matrices, 0)
    scales = np.sqrt(np.abs(matrices.diagonal(0, 1, 2)))
    scales[scales == 0] = 1
    scales = scales[:, None] * scales[:, :, None]
    scaled = (matrices + matrices.mT) / (2 * scales)
    inverse, rows = np.empty_like(scaled), np.arange(len(kept))
    while len(rows):
        both = kept[rows, None] & kept[rows, :, None]
        values, vectors = np.linalg.eigh(np.where(both, scaled[rows], np.eye(kept.shape[1])))
        inverse[rows] = both * (vectors / np.maximum(values, _DEFINITE)[:, None] @ vectors.mT)
        flat = values[:, 0] < _DEFINITE
        rows, loadings = rows[flat], np.abs(vectors[flat, :, 0])
        kept[rows] &= loadings < 0.2 * loadings.max(1, keepdims=True)
    return inverse / scales, free & ~kept


def _standard_covariances(
    settings: Settings, block: Block, point: Point
) -> Iterator[tuple[Group, np.ndarray, np.ndarray]]:
    spec, method, kind = settings.spec, settings.method, settings.cov_type
    size = point.vector.shape[1]
    products = np.full((len(point.vector), size, size), np.nan)
    if kind != "hessian":
        for group, vector in _posed(spec, method, block, point, filtered=True):
            products[group.rows] = _derivative(score_products, group, vector)
    for group, vector in _posed(spec, method, block, point):
        free, count = point.free[group.rows], group.problem.count
        if method == "mom":
            rows = vector, count
            found = map_rows(moment_covariance, (group.form.spec,), rows, size**3, group.wide)
            lost = free & ~(np.abs(np.diagonal(found, axis1=1, axis2=2)) < 1e12)
            kept = free & ~lost
            yield group, np.where(kept[:, None] & kept[:, :, None], found, 0), lost
        elif kind == "opg":
            yield group, *invert(products[group.rows], free)
        else:
            found, lost = invert(_derivative(hessian, group, vector), free)
            if kind == "sandwich":
                # The CSS objective is scaled up to n terms, but has a score for only n - c.
                share = (1 - (method == "css") * layout(spec).ar_degree / count)[:, None, None]
                found = found @ np.nan_to_num(products[group.rows]) @ found / share**2
            yield group, found, lost


def covariance_block(settings: Settings, block: Block, point: Point) -> np.ndarray:
    """The covariance of each full vector.

    Fixed parameters have 0, and undetermined ones an infinite variance. It is 0 for an exact fit
    and NaN where there is no estimate.
    """
    spec, size = settings.spec, point.vector.shape[1]
    whole = np.full((len(point.vector), size, size), np.nan)
    whole[point.vector[:, -1] == 0] = 0
    for group, standard, lost in _standard_covariances(settings, block, point):
        found = group.units.change(spec, group.units.change(spec, standard).mT)
        found = (found + found.mT) / 2
        rows, slots = np.nonzero(lost)
        found[rows, slots, slots] = np.inf
        whole[group.rows] = found
    return whole


def stderr_of(covariance: np.ndarray) -> np.ndarray:
    return np.sqrt(np.abs(np.diagonal(covariance, axis1=-2, axis2=-1)))


def stderr_block(settings: Settings, block: Block, point: Point) -> np.ndarray:
    return stderr_of(covariance_block(settings, block, point))


def loglik_block(settings: Settings, block: Block, point: Point, method: str = "ml") -> np.ndarray:
    """The exact log-likelihood at each point, or with "css" the conditional one."""
    whole = np.where(point.vector[:, -1] == 0, np.inf, np.nan)
    for group, vector in _posed(settings.spec, method, block, point):
        problem, units = group.problem, group.units
        found = map_rows(negative_loglik, (group.form,), (problem, vector), group.cells, group.wide)
        rescaling = problem.count * np.log(units.scales[:, -1])
        whole[group.rows] = units.log_determinant / 2 - found - rescaling
    return whole


def influence_of(settings: Settings, block: Block, point: Point) -> np.ndarray:
    """For a block of one series: (time, slot), the derivative of its estimates in each value."""
    spec, values = settings.spec, block.values[0]
    whole = np.full((len(values), point.vector.shape[1]), np.nan)
    for group, vector in _posed(spec, settings.method, block, point):
        found = _derivative(data_derivatives, group, vector)[0]
        lost = np.zeros(vector.shape[1], bool)
        if settings.method != "mom":
            (inverse,), (lost,) = invert(_derivative(hessian, group, vector), point.free)
            found = -inverse @ np.where(point.free.T, np.nan_to_num(found), 0)
        found = group.units.change(spec, found.T[None, : group.problem.size[0]])[0]
        for lag in layout(spec).difference_lags:
            found = np.pad(found, ((lag, 0), (0, 0))) - np.pad(found, ((0, lag), (0, 0)))
        first = fill(block).first[0]
        whole[first : first + len(found)] = np.where(
            lost, np.nan, found / group.units.scales[0, -1]
        )
    with np.errstate(divide="ignore", invalid="ignore"):
        slope = 1 if np.isnan(point.power[0]) else values ** (point.power[0] - 1)
        return whole * np.where(np.isnan(values), np.nan, slope)[:, None]
