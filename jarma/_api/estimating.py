"""Make the state of one fit: from a series, or from an earlier state and new observations."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from jarma._data import Series, read_series
from jarma._data.tables import Table, is_table
from jarma._engine.blocks import single_block
from jarma._engine.boxcox import domain_faults
from jarma._engine.estimation import transform_and_estimate
from jarma._engine.settings import Settings
from jarma._types import Frequency, Regressors, SeriesLike
from jarma._warnings import warn
from jarma.core import Spec
from jarma.core._spec import layout

from . import notes
from .fourier import NO_WAVES, Waves
from .options import for_refit, reading_period
from .state import FitState


def estimate_series(
    settings: Settings,
    series: Series,
    guess: np.ndarray | None = None,
    *,
    waves: Waves = NO_WAVES,
    quiet: bool = False,
) -> FitState:
    """Fit a series, raising its fault or warning of a doubtful estimate."""
    block = single_block(waves.in_series(series), layout(settings.spec).startup)
    # A useless wave is no mistake of the caller's, so it is dropped. A useless regressor is one.
    lenient = replace(settings, drop_useless=True) if waves.harmonics else settings
    estimates, faults, groups = transform_and_estimate(lenient, block, guess)
    if not settings.drop_useless and estimates.dropped[0, : len(series.exog_names)].any():
        estimates, faults, groups = transform_and_estimate(settings, block, guess)
    if faults:
        # Gaps that reading made are a cause that the caller cannot see in the data.
        made = [note for note in series.notes if note.kind == "gaps" and "gaps" in faults[0]]
        raise ValueError(" ".join([faults[0], *made]))
    state = FitState.of(settings, estimates, series, waves).knowing(block=block, groups=groups)
    if not quiet and (alarm := notes.alarm(state)):
        warn(alarm)
    return state


def _with_series(state: FitState, series: Series, nobs: int) -> FitState:
    """The same estimates and covariance for other data, whose likelihood is yet to be computed."""
    power = None if state.settings.boxcox is None else state.power
    if outside := domain_faults(series.values[None], power):
        raise ValueError(outside[0])
    estimates = state.estimates._replace(loglik=np.full(1, np.nan), nobs=np.array([nobs]))
    return replace(state, series=series, estimates=estimates).knowing(
        **state.computed("covariance", "stderr")
    )


def update(state: FitState, new_y: SeriesLike | float, exog: Regressors | None) -> FitState:
    notes.require_estimate(state, "An update")
    series = state.series.append(new_y, exog)
    added = int(np.count_nonzero(~np.isnan(series.values[state.length :])))
    return _with_series(state, series, state.nobs + added)


def _with_regressors(series: Series, wanted: tuple[str, ...]) -> Series:
    """The series with the model's regressors: by name, or in order where either has no names."""
    given = series.exog_names
    if set(wanted) <= set(given) and bool(wanted) == bool(given):
        columns = [given.index(name) for name in wanted]
    elif len(given) == len(wanted) and Spec((0, 0, 0), exog=len(given)).exog in (given, wanted):
        columns = list(range(len(given)))
    else:
        raise ValueError(
            f"The model has the regressors {list(wanted)}, and the other series has {list(given)}. "
            "Pass the same ones as exog."
        )
    return replace(series, exog=series.exog[:, columns], exog_names=wanted)


def read_alike(
    state: FitState,
    y: SeriesLike,
    exog: Regressors | None,
    time_col: str | None,
    target_col: str | None,
    freq: Frequency | None,
) -> Series:
    """Another series. A frame with the columns that this one was read from needs no names."""
    first, columns = state.series, Table(y).names if is_table(y) else ()
    if exog is None and first.exog_names and set(first.exog_names) <= set(columns):
        exog = list(first.exog_names)
    if time_col is None and first.timeline.name in columns:
        time_col = first.timeline.name
    if target_col is None and first.target in columns:
        target_col = first.target
    period = reading_period({state.layout.period}, state.waves)
    series = read_series(
        y, exog, time_col=time_col, target_col=target_col, freq=freq, period=period
    )
    return _with_regressors(series, first.exog_names)


def apply(state: FitState, series: Series) -> FitState:
    notes.require_estimate(state, "Another series")
    observed = int(np.count_nonzero(~np.isnan(series.values)))
    needed = state.layout.startup + state.method.conditional * state.layout.ar_degree + 1
    if observed < needed:
        raise ValueError(
            f"{state.spec} needs at least {needed} observation{'s' * (needed > 1)} to be applied "
            f"to; the series has {observed}. Use a longer series."
        )
    # Where both series have dates, the waves keep their phase on the calendar.
    shift = state.series.timeline.offset(series.timeline) if state.waves.harmonics else None
    waves = state.waves.moved(-state.waves.offset if shift is None else shift)
    applied = _with_series(state, series, observed - state.layout.startup)
    return replace(applied, used=0, source=state.source or state, waves=waves).knowing(
        **state.computed("covariance", "stderr")
    )


def refit(
    state: FitState,
    new_y: SeriesLike | float | None,
    exog: Regressors | None,
    starts: int | None,
    max_steps: int | None,
) -> FitState:
    if new_y is None and exog is not None:
        raise ValueError("exog belongs to new observations. Pass new_y too, or leave it out.")
    # A regressor that was dropped is judged again, since new observations may give it a use.
    spec, fixed = state.spec, [pair for pair in state.spec.fixed if pair[0] not in state.dropped]
    spec = Spec(spec.order, spec.seasonal, spec.mean, spec.exog, fixed)
    settings = for_refit(replace(state.settings, spec=spec), starts, max_steps)
    series = state.series if new_y is None else state.series.append(new_y, exog)
    guess = state.estimates.vector[:, : state.layout.n_arma]
    return estimate_series(settings, series, guess if state.usable[0] else None, waves=state.waves)
