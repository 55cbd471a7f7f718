"""Covariances, likelihoods and influence at given estimates."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from jarma.core._inference import Kernel, covariance_of, data_derivatives, hessian, stderr_of
from jarma.core._methods import METHODS
from jarma.core._prediction import is_stationary
from jarma.core._recursion.arrays import take
from jarma.core._recursion.likelihood import gaussian
from jarma.core._recursion.precise import is_imprecise, precise_loglik
from jarma.core._spec import layout

from .blocks import Block
from .boxcox import transformed
from .prediction import predict_block, regression_errors
from .prepare import Prepared, prepare
from .queue import joint_hessians, run_kernel
from .settings import Point, Settings
from .shapes import tangent


def groups_at(settings: Settings, block: Block, point: Point) -> list[Prepared]:
    """The series prepared for evaluating their parameters, however few their observations are."""
    block = transformed(block, point.power, point.constant)
    needed = layout(settings.spec).startup + 1
    block = tangent(settings, block, point.vector)
    return prepare(settings.spec, settings.method, block, needed, starts=False)[0]


def _posed(groups: list[Prepared], point: Point) -> Iterator[tuple[Prepared, np.ndarray]]:
    """The series that have a usable estimate, each with its standardised vector."""
    for group in groups:
        model, vector = layout(group.spec), point.vector[group.rows]
        if (usable := np.isfinite(vector).all(1) & (vector[:, model.sigma2] > 0)).any():
            yield group.take(usable), group.units.standardise(model, vector)[usable]


def _matrices(
    settings: Settings,
    block: Block,
    point: Point,
    group: Prepared,
    vector: np.ndarray,
    kernel: Kernel,
) -> np.ndarray:
    """(series, slot, slot): the result of a kernel of `core._inference` at each vector."""
    if kernel is hessian and settings.shapes:
        matrices, slots = joint_hessians(settings, block, group, point.vector[group.rows], vector)
    else:  # gaps as columns leave no score for each observation
        matrices, slots = run_kernel(kernel, group if kernel is hessian else group.filtered, vector)
    return matrices[:, slots[:, None], slots]


@np.errstate(all="ignore")
def covariance_of_groups(
    settings: Settings, block: Block, groups: list[Prepared], point: Point
) -> np.ndarray:
    """The covariance of each vector. It is 0 for an exact fit, and NaN without an estimate."""
    model, method, size = layout(settings.spec), METHODS[settings.method], point.vector.shape[1]
    whole = np.full((len(point.vector), size, size), np.nan)
    whole[point.vector[:, model.sigma2] == 0] = 0
    for group, vector in _posed(groups, point):
        given = group.problem, group.units, point.free[group.rows]
        run = partial(_matrices, settings, block, point, group, vector)
        whole[group.rows] = covariance_of(model, method, settings.cov_type, *given, run)
    return whole


def stderr_block(settings: Settings, block: Block, point: Point) -> np.ndarray:
    """The standard errors of each vector."""
    groups = groups_at(settings, block, point)
    return stderr_of(covariance_of_groups(settings, block, groups, point))


@np.errstate(all="ignore")
def loglik_block(settings: Settings, block: Block, point: Point, method: str = "ml") -> np.ndarray:
    """The exact log-likelihood at each point, or that of a conditional method."""
    model, conditional = layout(settings.spec), METHODS[method].conditional
    sigma2 = point.vector[:, model.sigma2]
    _, errors, variances = predict_block(settings, block, point, conditional)
    counted = ~np.isnan(errors)
    squares = np.where(counted, errors**2 / variances, 0).sum(1)
    logs = np.where(counted, np.log(variances), 0).sum(1)
    # A conditional method reports its density scaled up to all n values. After a gap its errors
    # have larger variances, so the determinant counts there too.
    n = counted.sum(1)
    loglik = gaussian(n, squares, logs, sigma2) * (1 + conditional * model.ar_degree / n)
    if not conditional:
        loglik[~is_stationary(model, point.vector)] = np.nan
        doubtful = np.isnan(loglik) | is_imprecise(model, point.vector, n)
        for i in np.flatnonzero(doubtful & (sigma2 > 0)):
            x = regression_errors(settings, block.take(np.array([i])), take(point, [i]))[0]
            if not np.isnan(precise := precise_loglik(model, point.vector[i], x)):
                loglik[i] = precise
    return np.where(sigma2 == 0, np.inf, loglik)


@np.errstate(all="ignore")
def influence_of(
    settings: Settings,
    block: Block,
    groups: list[Prepared],
    point: Point,
    covariance: np.ndarray,
) -> np.ndarray:
    """For a block of one series: (time, slot), the derivative of its estimates in each value.

    At an optimum, that is minus the inverse Hessian times the derivative of the gradient in the
    value. `covariance` is the fit's own, which under the default `cov_type` is that inverse.
    """
    model, values = layout(settings.spec), block.values[0]
    whole = np.full((len(values), point.vector.shape[1]), np.nan)
    if settings.cov_type != "hessian":
        plain = replace(settings, cov_type="hessian")
        covariance = covariance_of_groups(plain, block, groups, point)[0]
    for group, vector in _posed(groups, point):
        slopes, slots = run_kernel(data_derivatives, group, vector)
        slopes = slopes[0, slots, : group.problem.size[0]].T
        # Row j is what a unit rise in standardised slot j does to the reported vector.
        change = group.units.change(model.n_arma, np.eye(len(slots)))
        if METHODS[settings.method].minimises:
            slopes = np.where(point.free, np.nan_to_num(slopes), 0)
            inverse = np.where(np.isinf(covariance), 0, covariance)
            slopes = -np.linalg.solve(change, slopes.T).T @ inverse
        else:
            slopes = slopes @ change
        for lag in model.difference_lags:
            slopes = np.pad(slopes, ((lag, 0), (0, 0))) - np.pad(slopes, ((0, lag), (0, 0)))
        first = np.isnan(values).argmin()
        whole[first : first + len(slopes)] = slopes / group.units.scales[0, -1]
    whole[:, np.isinf(np.diag(covariance))] = np.nan
    slope = 1 if np.isnan(point.power[0]) else values ** (point.power[0] - 1)
    return whole * np.where(np.isnan(values), np.nan, slope)[:, None]
