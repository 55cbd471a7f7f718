"""Forecast the series of a state, from their ends or from an earlier origin."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from jarma._api.state import State
from jarma._engine.blocks import Block
from jarma._engine.prediction import forecast_block
from jarma._engine.settings import Point, Settings
from jarma._engine.windows import Windows
from jarma._types import Regressors

from .calibration import Calibrated, calibrate
from .distribution import Distribution
from .forecast import Prediction, Request
from .origins import Forecaster, RawForecasts, allowance_for, model_job


def at_estimates(state: State, future: np.ndarray) -> Distribution:
    """The normal distribution of the next values, given their (series, step, regressor) `future`."""
    steps = future.shape[1]
    moments = state.evaluate(forecast_block, (2, steps), (state.panel.lengths, future), steps)
    return Distribution(moments[:, 0], moments[:, 1])


def _up_to(state: State, origin: Hashable) -> State:
    """The same estimates with the values up to an origin only."""
    lengths = np.array([
        state.panel.locate(i, origin) + 1 if state.usable[i] else 0 for i in range(len(state))
    ])  # fmt: skip
    earlier = replace(state, panel=state.panel.head(lengths), used=np.minimum(state.used, lengths))
    if state.panel.single:
        observed = np.count_nonzero(~np.isnan(earlier.panel.series(0).values))
        if observed < (needed := max(state.layout.startup, 1)):
            raise ValueError(
                f"A forecast by {state.spec} needs {needed} observations up to its origin; there "
                f"are {observed}. Choose a later origin."
            )
    return earlier


def _regressors_at(
    settings: Settings,
    block: Block,
    point: Point,
    times: np.ndarray,
    ends: np.ndarray,
    later: np.ndarray,
) -> np.ndarray:
    """The regressors at the (series, step) `times`, where `later` follows the series' `ends`."""
    rows = np.arange(len(times))[:, None]
    block.exog[rows, ends[:, None] + np.arange(later.shape[1])] = later
    return block.exog[rows, times]


def _regressors_after(
    whole: State, earlier: State, exog: Regressors | None, steps: int
) -> np.ndarray:
    """The regressors after an earlier origin. Up to the series' ends they need not be given."""
    times, ends = earlier.panel.lengths[:, None] + np.arange(steps), whole.panel.lengths
    beyond = int((times[:, -1] + 1 - ends)[whole.usable].max(initial=0))
    if exog is not None:
        try:
            return earlier.future_exog(exog, steps)
        except ValueError:
            if not beyond:
                raise
    count = len(whole.spec.exog)
    later = whole.future_exog(exog, beyond) if beyond else np.zeros((len(whole), 0, count))
    return whole.evaluate(_regressors_at, (steps, count), (times, ends, later), beyond)


def _calibrated(state: State, prediction: Prediction) -> Prediction:
    """The same forecasts, with widths from the errors of each series' model at earlier origins."""
    plain, steps = prediction.distribution, prediction.request.steps
    raw = RawForecasts.blank(len(state), steps)._replace(centre=plain.centre, stderr=plain.stderr)
    for settings, rows, _ in state.models:
        nobs = (state.source or state).estimates.nobs[rows]
        raw.allowance[rows] = allowance_for(settings.spec, nobs, steps)
    jobs = [model_job(settings, rows) for settings, rows, _ in state.models]
    forecaster = Forecaster(state.regressed, jobs, state.executor.get())
    calibration = calibrate(forecaster, Windows.whole(state.panel), steps)
    notes = calibration.notes(state.usable, state.panel.single)
    notes = {i: (*prediction.notes.get(i, ()), *texts) for i, texts in notes.items()}
    return replace(prediction, distribution=Calibrated(raw, calibration), notes=notes)


def predict(
    state: State, request: Request, exog: Regressors | None, origin: Hashable | None = None
) -> Prediction:
    """The forecasts of every series that has an estimate."""
    if origin is None:
        future = state.future_exog(exog, request.steps)
    else:
        whole, state = state, _up_to(state, origin)
        future = _regressors_after(whole, state, exog, request.steps)
    prediction = Prediction.of(state, at_estimates(state, future), request)
    if origin is None and state.panel.single:
        blank = tuple(note for note in state.panel.notes.get(0, ()) if note.kind == "blank")
        prediction = replace(prediction, notes={0: blank})
    return _calibrated(state, prediction) if request.calibrate else prediction
