"""One-step errors and forecasts, on the scale that the model is fitted on."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jarma._parallel.programs import map_rows
from jarma.core import Spec
from jarma.core._filters import difference
from jarma.core._kalman import predict, state_size
from jarma.core._spec import layout

from .blocks import Block
from .boxcox import transform
from .gaps import fill
from .settings import Point, Settings


class Predictions(NamedTuple):
    """For each position of a block, from the observations before it; NaN where undefined.

    Attributes:
        values: The prediction of the series less the effect of its regressors.
        errors: The value less its prediction.
        variances: Those of the errors, at unit noise.
    """

    values: np.ndarray
    errors: np.ndarray
    variances: np.ndarray


def _effect(spec: Spec, exog: np.ndarray, point: Point) -> np.ndarray:
    return (exog @ layout(spec).unpack(point.vector).exog[..., None])[..., 0]


def regression_errors(spec: Spec, block: Block, point: Point) -> np.ndarray:
    """The series after its transformation, less the effect of its regressors."""
    values = transform(block.values, point.power)
    return values - _effect(spec, block.exog, point) if spec.exog else values


def predict_block(spec: Spec, block: Block, point: Point, conditional: bool = False) -> Predictions:
    """Run the Kalman filter. The padding counts as gaps, so its predictions are forecasts."""
    lost, k = layout(spec).startup, layout(spec).terms
    filled = fill(Block(regression_errors(spec, block, point), block.exog[..., :0], block.wide))
    vector = np.nan_to_num(point.vector)
    series = difference(filled.values, layout(spec).difference_lags) - vector[:, k, None]
    early = ~filled.seen[:, :lost] & (filled.span > 0)[:, None]
    rows = vector[:, :k], series, filled.seen[:, lost:], early if early.any() else None
    cells = 4 * series.shape[1] + 4 * state_size(spec) ** 2
    static, shared = (Spec(spec.order, spec.seasonal),), (np.array(conditional),)
    errors, variances = map_rows(predict, static, rows, cells, block.wide, shared=shared)

    found = np.full((3, *block.values.shape), np.nan)
    found[:, :, lost:] = filled.values[:, lost:] - errors, errors, variances
    found[:2, np.isinf(found[2])] = np.nan
    found[1, ~filled.seen] = np.nan
    found[:, (filled.span == 0) | np.isnan(point.vector).any(1)] = np.nan
    if conditional:
        found[:, :, : lost + layout(spec).ar_degree] = np.nan
    for i in np.flatnonzero(filled.first):
        found[:, i] = np.roll(found[:, i], filled.first[i], axis=1)
        found[:, i, : filled.first[i]] = np.nan
    return Predictions(*found)


def forecast_block(
    settings: Settings, block: Block, point: Point, lengths: np.ndarray, exog: np.ndarray
) -> np.ndarray:
    """(series, 2, steps): the means and standard errors of the values after `lengths`.

    `exog` is (series, steps, regressor), and the block has room for as many steps.
    """
    found = predict_block(settings.spec, block, point)
    ahead = np.arange(len(lengths))[:, None], lengths[:, None] + np.arange(exog.shape[1])
    with np.errstate(invalid="ignore"):
        stderr = np.sqrt(np.maximum(found.variances[ahead], 0)) * np.sqrt(point.vector[:, -1:])
    return np.stack([found.values[ahead] + _effect(settings.spec, exog, point), stderr], 1)
