"""The models that an automatic forecast combines, and their forecasts on the scale of the data."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jarma._api.forecasts.origins import allowance_for, spare_observations
from jarma._engine.blocks import Block
from jarma._engine.boxcox import invert, transform
from jarma._engine.estimation import fit_block
from jarma._engine.prediction import forecast_block
from jarma._engine.settings import Point, Settings
from jarma._engine.windows import WindowBlock
from jarma.core import Spec
from jarma.core._spec import layout

FAMILIES = ("trend", "season", "stationary")
# With a single observation to spare, a model fits almost exactly by luck too often.
_FEWEST_SPARE = 2
# The 1% point of Dickey and Fuller's statistic n(1 - ρ), for a model with a mean. A forecast that
# returns to the mean is costly when it is wrong, so it needs strong evidence.
_NO_UNIT_ROOT = 20.0
# A forecast on logs may pass the others by this many ranges of the data. That lets a series triple,
# and stops a growth rate from compounding without end.
_HEADROOM = 2.0
# Most searches end within 15 steps. One that goes on is creeping along a ridge of the likelihood,
# on which the forecasts hardly change.
_MOST_STEPS = 40


class Model(NamedTuple):
    """One of the models. `seasonal` is (P, D, Q), and the period comes with the series."""

    family: str
    order: tuple[int, int, int]
    seasonal: tuple[int, int, int] = (0, 0, 0)
    mean: bool = False

    def spec(self, period: int, exog: tuple[str, ...] = ()) -> Spec:
        return Spec(self.order, (*self.seasonal, period), self.mean, exog)

    def title(self, period: int) -> str:
        constant = " with a mean" if self.family == "stationary" else " with drift"
        return str(self.spec(period)) + constant * self.mean


# Within a family the models differ in how long a trend lasts: for ever, for a while, or not at all.
MODELS = (
    Model("trend", (0, 1, 1), mean=True),
    Model("trend", (1, 1, 1)),
    Model("trend", (0, 1, 1)),
    Model("season", (0, 1, 1), (0, 1, 1)),
    Model("season", (1, 0, 1), (0, 1, 1), mean=True),
    Model("season", (1, 0, 1), (0, 1, 1)),
    Model("stationary", (2, 0, 0), mean=True),
)
# Member 2i is model i on the data as they are, and member 2i + 1 is that model after a
# transformation. The naive forecast comes last.
NAIVE = 2 * len(MODELS)
FAMILY_OF = np.repeat([model.family for model in MODELS], 2)


class Members(NamedTuple):
    """Forecasts with a first axis of members and a second of windows; NaN where a member is unfit.

    Attributes:
        mean: (member, window, step).
        stderr: Likewise, with an allowance for the error of the estimates.
        misfit: (member, window): the standard error of one step, at the series' average level.
        power: The λ of each window's transformed members.
        dropped: (window, regressor): whether every member holds it at 0.
    """

    mean: np.ndarray
    stderr: np.ndarray
    misfit: np.ndarray
    power: np.ndarray
    dropped: np.ndarray


def steadying_power(values: np.ndarray) -> np.ndarray:
    """The λ of each row's transformation: logs, roots if it has zeros, NaN if it has negatives."""
    return np.where((values < 0).any(1), np.nan, np.where((values == 0).any(1), 0.5, 0.0))


def last_values(values: np.ndarray) -> np.ndarray:
    """The last value of each row that is not a gap."""
    latest = (np.arange(values.shape[1]) * ~np.isnan(values)).max(1)
    return values[np.arange(len(values)), latest]


def _stacked(block: Block, rows: np.ndarray, power: np.ndarray) -> Block:
    """The rows of a block, then these of them again after their transformation."""
    values = np.concatenate([block.values, transform(block.values[rows], power[rows])])
    return block._replace(values=values, exog=np.concatenate([block.exog, block.exog[rows]]))


def _forecast_stack(
    model: Model, spec: Spec, samples: Block, source: np.ndarray, history: Block, future: tuple
) -> tuple[np.ndarray, np.ndarray]:
    """(row, 2, step): one model's means and standard errors, on the scale that it is fitted on.

    With them comes the (row, regressor) mask of the regressors that those forecasts use.
    """
    # Higher peaks of the likelihood forecast no better than the one that a single start finds.
    settings = Settings(spec, starts=1, max_steps=_MOST_STEPS, drop_useless=True)
    estimates, _ = fit_block(settings, samples)
    vector, nobs = estimates.vector[source], estimates.nobs[source]
    fit_for_use = spare_observations(spec, nobs) >= _FEWEST_SPARE
    if model.family == "stationary":
        fit_for_use &= nobs * (1 - layout(spec).unpack(vector).ar.sum(1)) > _NO_UNIT_ROOT
    point = Point.of(spec, vector, np.full(len(vector), np.nan))
    moments = forecast_block(settings, history, point, *future)
    moments[:, 1] *= allowance_for(spec, nobs, moments.shape[2])
    moments[~fit_for_use | ~np.isfinite(moments).all((1, 2))] = np.nan
    return moments, ~estimates.dropped[source] & ~np.isnan(moments[:, 0, :1])


def forecast_members(period: int, exog: tuple[str, ...], block: WindowBlock) -> Members:
    """Fit each model to the windows, as they are and transformed, in one batch for both."""
    (samples, source), values = block.samples(), block.history.values
    count, sample_power = len(values), steadying_power(samples.values)
    # Kept estimates lose their transformed members if later values rule the transformation out.
    power = np.where(steadying_power(values) <= sample_power[source], sample_power[source], np.nan)
    rows, sample_rows = np.flatnonzero(~np.isnan(power)), np.flatnonzero(~np.isnan(sample_power))
    both = np.append(np.arange(count), rows)
    stack = (
        _stacked(samples, sample_rows, sample_power),
        np.append(source, len(sample_power) + np.searchsorted(sample_rows, source[rows])),
        _stacked(block.history, rows, power),
        (block.lengths[both], block.future.exog[both]),
    )
    moments = np.full((NAIVE, count, 2, block.steps), np.nan)
    dropped = np.ones((count, len(exog)), bool)
    for i, model in enumerate(MODELS):
        if model.family != "season" or 1 < period < block.lengths.max() - _FEWEST_SPARE:
            stacked, used = _forecast_stack(model, model.spec(period, exog), *stack)
            dropped &= ~used[:count]
            moments[2 * i], moments[2 * i + 1, rows] = stacked[:count], stacked[count:]
    scaled = _on_scale_of_data(moments[:, :, 0], moments[:, :, 1], values, power[:, None])
    return Members(*scaled, power, dropped)


def _on_scale_of_data(
    mean: np.ndarray, stderr: np.ndarray, values: np.ndarray, power: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Undo the transformation of every second member, in place, and give the misfits too."""
    highest, lowest = np.fmax.reduce(values, 1)[:, None], np.fmin.reduce(values, 1)[:, None]
    ceiling = np.fmax(np.fmax.reduce(mean[::2]), highest) + _HEADROOM * (highest - lowest)
    mean[1::2] = np.minimum(invert(mean[1::2], power), ceiling)
    mean[:] = np.where(lowest >= 0, np.maximum(mean, 0), mean)

    def carried_back(spread: np.ndarray, level: np.ndarray) -> np.ndarray:
        # The slope of the inverse at that level. For roots the second-order term makes this exact,
        # and keeps a forecast of zero from looking certain.
        return spread * np.abs(level) ** (1 - power) + power * spread**2 / 2

    misfit = stderr[..., :1].copy()
    average = np.nansum(values / (~np.isnan(values)).sum(1, keepdims=True), 1)
    misfit[1::2] = carried_back(misfit[1::2], average[:, None])
    stderr[1::2] = carried_back(stderr[1::2], mean[1::2])
    return mean, stderr, misfit[..., 0]
