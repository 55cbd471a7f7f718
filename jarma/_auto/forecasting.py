"""One call from data to a combined forecast with calibrated intervals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from jarma._api.calibration import CalibratedLaw, calibrate
from jarma._api.forecast import read_request
from jarma._api.fourier import read_fourier
from jarma._api.options import reading_period
from jarma._api.outlook import look_ahead
from jarma._api.windows import Runner, Windows
from jarma._checks import whole_number
from jarma._types import BatchLike, Executor, Frequency, Levels, Regressors
from jarma._warnings import warn

from .combination import combination_jobs
from .combined import CombinedForecast, CombinedForecasts, Makeup
from .inputs import Data, read_data
from .members import NAIVE


def _future_regressors(given: Data, future_exog: Regressors | None, steps: int) -> np.ndarray:
    names = given.panel.exog_names
    if names and future_exog is None:
        raise ValueError(
            f"The forecast needs the regressors ({', '.join(names)}) over its {steps} steps. "
            "Pass them as future_exog."
        )
    if future_exog is not None and not names:
        raise ValueError("future_exog needs the regressors' past values too. Pass those as exog.")
    if given.lone is None:
        return given.panel.future_exog(future_exog, steps)
    return given.lone.future_exog(future_exog, steps)[None]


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
        exog: The regressors over the past.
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
    given = read_data(data, exog, season, executor, id_col, time_col, target_col, freq)
    given.warn_of(given.panel.notes)
    panel, periods = waves.added_to(given.panel), given.periods(period)
    future = waves.beside(_future_regressors(given, future_exog, request.steps), panel.lengths)

    runner = Runner(panel, combination_jobs(periods, panel.exog_names), executor, progress)
    windows = Windows.whole(panel)
    outlook = look_ahead(runner, windows, request.steps, future, NAIVE + 1)
    faults = {i: text for i, text in enumerate(outlook.fault) if text} | panel.faults
    if given.lone is not None and np.isnan(outlook.weights).all():
        raise ValueError("y has no observations. Pass a series with at least one number in it.")
    calibration = calibrate(runner, windows, request.steps, groups=periods)

    law = CalibratedLaw(outlook, calibration, lone=given.lone is not None)
    makeup = Makeup(given.panel, periods, period is None, outlook.weights, outlook.member_power)
    if given.lone is not None:
        return CombinedForecast(given.lone, law, request, makeup, calibration.lone_notes())
    for i in sorted(faults)[:1]:
        warn(
            f"Of {len(panel):,} series, {len(faults):,} could not be forecast. See .errors. "
            f"Series {panel.ids[i]}: {faults[i]}"
        )
    shortfalls = calibration.shortfalls(~np.isnan(outlook.centre[:, 0]))
    return CombinedForecasts(law, request, makeup, shortfalls, faults)
