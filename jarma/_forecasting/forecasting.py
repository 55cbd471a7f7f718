"""One call from data to a combined forecast with calibrated intervals."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from jarma._api.calibration import CalibratedLaw, calibrate
from jarma._api.forecast import read_request
from jarma._api.fourier import read_fourier
from jarma._api.options import reading_period
from jarma._api.outlook import look_ahead
from jarma._api.windows import Runner, Windows
from jarma._checks import whole_number
from jarma._data.regressors import column_names
from jarma._types import BatchLike, Executor, Frequency, Levels, Regressors
from jarma._warnings import warn

from .combination import NO_OBSERVATIONS, combination_jobs
from .combined import CombinedForecast, CombinedForecasts, Makeup
from .inputs import Data, read_data
from .members import NAIVE


def _without_last(exog: Any, steps: int) -> Any:
    """Regressors without their last rows."""
    if isinstance(exog, Mapping):
        return {key: _without_last(rows, steps) for key, rows in exog.items()}
    if isinstance(exog, list) and np.ndim(exog[0]) > 1:
        return [_without_last(rows, steps) for rows in exog]
    return exog[:, :-steps] if getattr(exog, "ndim", 0) == 3 else exog[:-steps]


def _read_past(read: Callable[[Any], Data], exog: Regressors | None, steps: int) -> Data:
    """Read regressors that may go on for `steps` rows, with no times to say that they do."""
    try:
        return read(exog)
    except ValueError:
        if column_names(exog) is None:
            with suppress(Exception):  # the error about what the caller passed is the one to show
                return read(_without_last(exog, steps))
        raise


def _future_regressors(given: Data, exog: Any, future_exog: Any, steps: int) -> np.ndarray:
    names, source = given.panel.exog_names, given.panel if given.lone is None else given.lone
    if future_exog is not None and not names:
        raise ValueError("future_exog needs the regressors' past values too. Pass those as exog.")
    if future_exog is not None or not names:
        return source.future_exog(future_exog, steps)
    cause = ""
    if column_names(exog) is None:
        try:
            return source.future_exog(exog, steps)
        except ValueError as error:
            cause = f" {error}"
    raise ValueError(
        f"The forecast needs the regressors ({', '.join(names)}) over its {steps} steps, as "
        f"future_exog or as further rows of exog.{cause}"
    )


def forecast(
    data: BatchLike,
    steps: int,
    period: int | None = None,
    level: Levels = 0.95,
    exog: Regressors | None = None,
    *,
    future_exog: Regressors | None = None,
    fourier: Mapping[float, int] | None = None,
    id_col: str | Sequence[str] = "unique_id",
    time_col: str | None = "ds",
    target_col: str = "y",
    freq: Frequency | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> CombinedForecast | CombinedForecasts:
    """Forecast one series or many by a combination of ARIMA models, with calibrated intervals.

    Seven small models in three families (trend, season, stationary) are fitted to each series and
    to its logs. Each family gives the mean of its members without the highest and the lowest, and
    the families are weighted by their one-step errors. The widths of the intervals come from the
    errors of this same rule at earlier origins, pooled over the series. A series with no negative
    value gets no negative forecast or limit.

    The options not listed here are those of `fit_many`.

    Args:
        data: One series, as for `fit`, or many, as for `fit_many`.
        steps: How many periods ahead.
        period: The length of the season, or 1 for none. By default it is taken from the dates.
        level: The coverage of the intervals, or a list of several.
        exog: The regressors over the past, and over the steps too unless `future_exog` has those.
        future_exog: The regressors over the steps of the forecast.

    Returns:
        What `Fit.forecast` or `Fits.forecast` gives, with `members` and `period` besides.

    Warns:
        FitWarning: If any series of a batch has no forecast.

    Examples:
        >>> import jarma
        >>> from jarma.datasets import co2
        >>> ahead = jarma.forecast(co2(), 24, period=12, level=[0.8, 0.95])
        >>> ahead.upper.shape
        (2, 24)
    """
    request, waves = read_request(steps, level, False, True), read_fourier(fourier)
    season = (
        "auto" if period is None else reading_period({whole_number(period, "period", 1)}, waves)
    )

    def read(past: Regressors | None) -> Data:
        return read_data(data, past, season, executor, id_col, time_col, target_col, freq)

    given = _read_past(read, exog, request.steps) if future_exog is None else read(exog)
    given.warn_of(given.panel.notes)
    panel, periods = waves.added_to(given.panel), given.periods(period)
    future = _future_regressors(given, exog, future_exog, request.steps)
    future = waves.beside(future if given.lone is None else future[None], panel.lengths)

    runner = Runner(panel, combination_jobs(periods, panel.exog_names), executor, progress)
    windows = Windows.whole(panel)
    outlook = look_ahead(runner, windows, request.steps, future, NAIVE + 1)
    empty = np.flatnonzero(np.isnan(outlook.weights).all(1)).tolist()
    faults = dict.fromkeys(empty, NO_OBSERVATIONS) | panel.faults
    if given.lone is not None and empty:
        raise ValueError("y has no observations. Pass a series with at least one number in it.")
    calibration = calibrate(runner, windows, request.steps, groups=periods)

    law = CalibratedLaw(outlook, calibration, lone=given.lone is not None)
    makeup = Makeup(given.panel, periods, period is None, outlook)
    if given.lone is not None:
        return CombinedForecast(given.lone, law, request, makeup, calibration.lone_notes())
    for i in sorted(faults)[:1]:
        warn(
            f"Of {len(panel):,} series, {len(faults):,} could not be forecast. See .errors. "
            f"Series {panel.ids[i]}: {faults[i]}"
        )
    shortfalls = calibration.shortfalls(~np.isnan(outlook.centre[:, 0]))
    return CombinedForecasts(law, request, makeup, shortfalls, faults)
