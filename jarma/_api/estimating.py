"""Make the state of one fit: from a series, or from an earlier state and new observations."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from jarma._data import Series
from jarma._engine.blocks import single_block
from jarma._engine.boxcox import domain_faults, fit_block
from jarma._engine.settings import Settings
from jarma._types import Regressors, SeriesLike
from jarma._warnings import warn
from jarma.core._spec import layout

from . import notes
from .options import for_refit
from .state import FitState


def estimate_series(
    settings: Settings, series: Series, guess: np.ndarray | None = None, *, quiet: bool = False
) -> FitState:
    """Fit a series, raising its fault or warning of a doubtful estimate."""
    block = single_block(series, layout(settings.spec).startup)
    estimates, faults = fit_block(settings, block, guess)
    if faults:
        raise ValueError(faults[0])
    state = FitState(settings, estimates, series, len(series.values)).knowing(block=block)
    if not quiet and (alarm := notes.alarm(state)):
        warn(alarm)
    return state


def update(state: FitState, new_y: SeriesLike | float, exog: Regressors | None) -> FitState:
    notes.require_estimate(state, "An update")
    series = state.series.append(new_y, exog)
    power = None if state.settings.boxcox is None else state.power
    if outside := domain_faults(series.values[None], power):
        raise ValueError(outside[0])
    nobs = state.estimates.nobs + np.count_nonzero(~np.isnan(series.values[state.length :]))
    estimates = state.estimates._replace(loglik=np.full(1, np.nan), nobs=nobs)
    return replace(state, series=series, estimates=estimates)


def refit(
    state: FitState,
    new_y: SeriesLike | float | None,
    exog: Regressors | None,
    starts: int | None,
    max_steps: int | None,
) -> FitState:
    if new_y is None and exog is not None:
        raise ValueError("exog belongs to new observations. Pass new_y too, or leave it out.")
    settings = for_refit(state.settings, starts, max_steps)
    series = state.series if new_y is None else state.series.append(new_y, exog)
    guess = state.estimates.vector[:, : state.layout.terms]
    return estimate_series(settings, series, guess if state.usable[0] else None)
