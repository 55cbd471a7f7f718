"""One-step errors, forecasts, future paths and the values in gaps, for a block of series."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from jarma._runtime.programs import Call, map_rows
from jarma.core import _prediction as kernels
from jarma.core._methods import METHODS
from jarma.core._prediction import Predictions, PredictionTask, prediction_task, predictions
from jarma.core._recursion.arrays import delay, resize, take
from jarma.core._recursion.innovations import Gaps
from jarma.core._recursion.polynomials import times_differences
from jarma.core._spec import Spec, layout

from .boxcox import invert, transform
from .families import DEGREES, LANES, Padding, padding
from .settings import FittedBlock, cells_after
from .shapes import design

# The least room for lags. One series has room for any everyday model with its differences. Where
# several are vmapped, a smaller room pays.
_LEAST_DEGREE, _LEAST_VMAPPED = 32, 12


def _padded(task: PredictionTask, room: Padding) -> PredictionTask:
    ar, ma, delta = (resize(lags, room.degree) for lags in (task.ar, task.ma, task.gaps.delta))
    early = None if task.gaps.early is None else resize(task.gaps.early, room.degree)
    gaps = Gaps(resize(task.gaps.observed, room.length), delta, early)
    return task._replace(ar=ar, ma=ma, series=resize(task.series, room.length), gaps=gaps)


def everyday_prediction() -> Call:
    """A call of the program that predicts any one everyday series."""
    task = prediction_task(layout(Spec((0, 0, 0))), np.ones(2), np.ones(2), False)[0]
    return Call(kernels.predict, (1,), (_padded(task, padding(1, 1, False, _LEAST_DEGREE)),))


def run_filter(
    kernel: Callable, large: bool, task: PredictionTask
) -> tuple[np.ndarray, np.ndarray]:
    """The results of a kernel of `core._prediction` for each row of the task."""
    (count, used), degree = task.series.shape, task.ar.shape[1]
    if task.gaps.early is not None and not task.gaps.early.any():
        task = task._replace(gaps=task.gaps._replace(early=None))
    vmapped = count >= LANES and degree <= DEGREES[-1]
    room = padding(used, degree, large, _LEAST_VMAPPED if vmapped else _LEAST_DEGREE, vmapped)

    def rows(index: np.ndarray) -> tuple[PredictionTask]:
        return (_padded(take(task, index), room),)

    return map_rows(kernel, (room.lanes,), rows, count, room.lanes, large, keep=np.s_[:, :used])


def contributions(fitted: FittedBlock) -> np.ndarray:
    """(series, time, regressor): what each regressor adds to the mean."""
    settings, block, point = fitted
    return design(settings, block, point.vector) * point.vector[:, None, fitted.model.exog]


def total_effect(fitted: FittedBlock) -> np.ndarray:
    """(series, time): the sum of the `contributions`."""
    settings, block, (vector, *_) = fitted
    return (design(settings, block, vector) @ vector[:, fitted.model.exog, None])[..., 0]


def regression_errors(fitted: FittedBlock) -> np.ndarray:
    """The series after its transformation, less the effect of its regressors."""
    values = transform(fitted.block.values, fitted.point.power, fitted.point.constant)
    return values - total_effect(fitted) if fitted.settings.spec.exog else values


@np.errstate(all="ignore")
def predict_block(fitted: FittedBlock, conditional: bool = False) -> Predictions:
    """Each (series, time). The padding counts as gaps, so its predictions are forecasts."""
    x, vector = regression_errors(fitted), fitted.point.vector
    run = partial(run_filter, kernels.predict, fitted.block.large)
    result = predictions(fitted.model, np.nan_to_num(vector), x, conditional, run)
    for rows in result:
        rows[np.isnan(vector).any(1)] = np.nan
    return result


class OneStep(NamedTuple):
    """The predictions of each value from those before it; NaN where they are undefined.

    Attributes:
        fitted: The predictions, on the scale of the data.
        errors: Their errors, on the scale of the model.
        variances: Those of the errors, at unit noise.
    """

    fitted: np.ndarray
    errors: np.ndarray
    variances: np.ndarray

    @property
    def columns(self) -> dict[str, np.ndarray]:
        """What `augment` adds to a frame."""
        return {"fitted": self.fitted, "residual": self.errors}

    @property
    def whitened(self) -> np.ndarray:
        """The errors, scaled so that each has the variance σ²."""
        return self.errors / np.sqrt(self.variances)


def one_step(fitted: FittedBlock) -> OneStep:
    """The predictions within each series, with the recursion started as its method starts it."""
    conditional, point = METHODS[fitted.settings.method].conditional, fitted.point
    values, errors, variances = predict_block(fitted, conditional)
    values = np.where(np.isnan(errors), np.nan, values + total_effect(fitted))
    return OneStep(invert(values, point.power[:, None], point.constant[:, None]), errors, variances)


@np.errstate(all="ignore")
def forecast_block(fitted: FittedBlock, lengths: np.ndarray, exog: np.ndarray) -> np.ndarray:
    """(series, 2, steps): the means and standard errors of the values after `lengths`.

    `exog` is (series, steps, regressor), and the block has room for as many steps.
    """
    (values, _, variances), vector = predict_block(fitted), fitted.point.vector
    ahead = cells_after(lengths, exog.shape[1])
    stderr = np.sqrt(np.maximum(variances[ahead], 0)) * np.sqrt(vector[:, [fitted.model.sigma2]])
    if fitted.settings.shapes:  # a transfer function carries the past into the future
        effects = total_effect(fitted.continued(lengths, exog))[ahead]
    else:
        effects = (exog @ vector[:, fitted.model.exog, None])[..., 0]
    return np.stack([values[ahead] + effects, stderr], 1)


@np.errstate(all="ignore")
def smooth_block(fitted: FittedBlock) -> tuple[np.ndarray, np.ndarray]:
    """For a block of one series: each value's mean given all that was observed, and its variance.

    The variance is at unit noise. The smoother leaves out the gaps that come before the level of
    the series is fixed. The model holds backwards in time too, where those come last.
    """
    model, point, x = fitted.model, fitted.point, regression_errors(fitted)
    run = partial(run_filter, kernels.smooth, False)
    values, _, variances = predictions(model, point.vector, x, False, run)
    if (left := np.isnan(x) & np.isnan(values)).any():
        vector = point.vector.copy()
        vector[:, model.mean] *= (-1) ** len(model.difference_lags)
        back = predictions(model, vector, x[:, ::-1], False, run)
        values = np.where(left, back.values[:, ::-1], values)
        variances = np.where(left, back.variances[:, ::-1], variances)
    variances = np.where(np.isnan(values), np.inf, np.maximum(variances, 0))
    values = np.where(np.isnan(x), values, x) + total_effect(fitted)
    return values, np.where(np.isnan(x), variances, 0)


@np.errstate(all="ignore")
def deviations_block(fitted: FittedBlock, lengths: np.ndarray, shocks: np.ndarray) -> np.ndarray:
    """(series, draw, step): how far the values after `lengths` fall from their forecasts.

    `shocks`, of the same shape, are their one-step errors at unit variance. Those count with the
    variances and gains that the filter would have if it went on to observe them.
    """
    model, point, (_, count, steps) = fitted.model, fitted.point, shocks.shape
    x = regression_errors(fitted)
    x = np.where(np.arange(x.shape[1]) < lengths[:, None], x, 0)
    task, filled = prediction_task(model, point.vector, x, False)
    ahead = cells_after(lengths - filled.first - model.startup, steps)
    gains, variances = take(run_filter(kernels.gains_and_variances, False, task), ahead)
    polynomial = times_differences(resize(task.ar, gains.shape[-1]), model.difference_lags)
    spreads = np.sqrt(np.nan_to_num(variances, posinf=0) * point.vector[:, model.sigma2, None])
    # The recursion is linear, so for many draws it runs only on a unit shock at each step.
    paths = (np.eye(steps) if steps < count else shocks) * spreads[:, None]
    owed = np.zeros((*paths.shape[:2], gains.shape[-1]))
    for t in range(steps):
        errors = paths[..., t, None].copy()
        paths[..., t] += owed[..., 0]
        added = errors * gains[:, t, None] - (errors + owed[..., :1]) * polynomial[:, None]
        owed = delay(owed, -1) + added
    return shocks @ paths if steps < count else paths
