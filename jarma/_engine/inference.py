"""Covariances, likelihoods and influence at given estimates."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from jarma.core._inference import Kernel, covariance_of, data_derivatives, hessian, stderr_of
from jarma.core._methods import METHODS
from jarma.core._prediction import is_stationary
from jarma.core._recursion.arrays import Values
from jarma.core._recursion.likelihood import gaussian
from jarma.core._recursion.precise import is_imprecise, precise_loglik
from jarma.core._spec import layout

from .boxcox import transformed
from .prediction import predict_block, regression_errors
from .prepare import Prepared, prepare
from .queue import joint_hessians, run_kernel
from .settings import FittedBlock, Point
from .shapes import tangent


def groups_at(fitted: FittedBlock) -> list[Prepared]:
    """The series prepared for evaluating their parameters, however few their observations are."""
    settings, block, point = fitted
    block = tangent(settings, transformed(block, point.power, point.constant), point.vector)
    return prepare(settings.spec, settings.method, block, fitted.model.startup + 1, starts=False)[0]


def _posed(groups: list[Prepared], point: Point) -> Iterator[tuple[Prepared, np.ndarray]]:
    """The series that have a usable estimate, each with its standardised vector."""
    for group in groups:
        model, vector = layout(group.spec), point.vector[group.rows]
        if (usable := np.isfinite(vector).all(1) & (vector[:, model.sigma2] > 0)).any():
            yield group.take(usable), group.units.standardise(model, vector)[usable]


def _matrices(fitted: FittedBlock, group: Prepared, vector: Values, kernel: Kernel) -> np.ndarray:
    """(series, slot, slot): the result of a kernel of `core._inference` at each vector."""
    if kernel is hessian and fitted.settings.shapes:
        matrices, slots = joint_hessians(fitted, group, vector)
    else:  # gaps as columns leave no score for each observation
        matrices, slots = run_kernel(kernel, group if kernel is hessian else group.filtered, vector)
    return matrices[:, slots[:, None], slots]


@np.errstate(all="ignore")
def covariance_block(fitted: FittedBlock, groups: list[Prepared]) -> np.ndarray:
    """The covariance of each vector. It is 0 for an exact fit, and NaN without an estimate."""
    (settings, _, point), model = fitted, fitted.model
    whole = np.full((*point.vector.shape, len(model.slots)), np.nan)
    whole[point.vector[:, model.sigma2] == 0] = 0
    for group, vector in _posed(groups, point):
        given = settings.cov_type, group.problem, group.units, point.free[group.rows]
        run = partial(_matrices, fitted, group, vector)
        whole[group.rows] = covariance_of(model, METHODS[settings.method], *given, run)
    return whole


def stderr_block(fitted: FittedBlock) -> np.ndarray:
    """The standard errors of each vector."""
    return stderr_of(covariance_block(fitted, groups_at(fitted)))


@np.errstate(all="ignore")
def loglik_block(fitted: FittedBlock, method: str = "ml") -> np.ndarray:
    """The exact log-likelihood at each point, or that of a conditional method."""
    model, point, conditional = fitted.model, fitted.point, METHODS[method].conditional
    sigma2 = point.vector[:, model.sigma2]
    _, errors, variances = predict_block(fitted, conditional)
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
        rows = np.flatnonzero(doubtful & (sigma2 > 0))
        for i, x in zip(rows, regression_errors(fitted)[rows] if len(rows) else (), strict=True):
            if not np.isnan(precise := precise_loglik(model, point.vector[i], x)):
                loglik[i] = precise
    return np.where(sigma2 == 0, np.inf, loglik)


@np.errstate(all="ignore")
def influence_of(fitted: FittedBlock, groups: list[Prepared], covariance: np.ndarray) -> np.ndarray:
    """For a block of one series: (time, slot), the derivative of its estimates in each value.

    At an optimum, that is minus the inverse Hessian times the derivative of the gradient in the
    value. `covariance` is the fit's own, which under the default `cov_type` is that inverse.
    """
    (settings, block, point), model = fitted, fitted.model
    values = block.values[0]
    whole = np.full((len(values), point.vector.shape[1]), np.nan)
    if settings.cov_type != "hessian":
        plain = replace(settings, cov_type="hessian")
        covariance = covariance_block(fitted._replace(settings=plain), groups)[0]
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
