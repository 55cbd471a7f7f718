"""One call from data to a combined forecast with calibrated intervals."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from jarma._api.forecasts.calibration import Calibrated, calibrate
from jarma._api.forecasts.forecast import Prediction, read_request
from jarma._api.forecasts.origins import Forecaster
from jarma._api.notes import warn_of_reading
from jarma._api.options import read_inputs
from jarma._checks import whole_number
from jarma._data import Batch, column_names
from jarma._engine.windows import Windows
from jarma._types import BatchLike, Executor, Frequency, Levels, Regressors
from jarma._warnings import warn
from jarma.terms._collection import Terms

from .combination import NO_OBSERVATIONS, combination_jobs
from .combined import Combination, CombinedForecast, CombinedForecasts, periods_for
from .members import NAIVE


def _without_last(exog: Any, steps: int) -> Any:
    """Regressors without their last rows."""
    if isinstance(exog, Mapping):
        return {key: _without_last(rows, steps) for key, rows in exog.items()}
    if isinstance(exog, list) and np.ndim(exog[0]) > 1:
        return [_without_last(rows, steps) for rows in exog]
    return exog[:, :-steps] if getattr(exog, "ndim", 0) == 3 else exog[:-steps]


def _read_past(read: Callable[[Any], tuple], exog: Regressors | None, steps: int) -> tuple:
    """Read regressors that may go on for `steps` rows, with no times to say that they do."""
    try:
        return read(exog)
    except ValueError:
        if column_names(exog) is None:
            with suppress(Exception):  # the error about what the caller passed is the one to show
                return read(_without_last(exog, steps))
        raise


def _for_every_series(panel: Batch, exog: Any, steps: int) -> np.ndarray:
    future, reasons = panel.future_exog(exog, steps)
    for i, reason in reasons.items():
        raise panel.error(i, reason)
    return future


def _future_regressors(panel: Batch, exog: Any, future_exog: Any, steps: int) -> np.ndarray:
    names = panel.exog_names
    if future_exog is not None and not names:
        raise ValueError("future_exog needs the regressors' past values too. Pass those as exog.")
    if future_exog is not None or not names:
        return _for_every_series(panel, future_exog, steps)
    cause = ""
    if column_names(exog) is None:
        try:
            return _for_every_series(panel, exog, steps)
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
    request, asked = read_request(steps, level, False, True), Terms.read(fourier)
    seasons = None if period is None else {whole_number(period, "period", 1)}
    columns = {"id_col": id_col, "time_col": time_col, "target_col": target_col, "freq": freq}

    def read(past: Regressors | None) -> tuple[Batch, Terms]:
        return read_inputs(data, past, asked, seasons, None, executor, **columns)

    panel, parts = _read_past(read, exog, request.steps) if future_exog is None else read(exog)
    warn_of_reading(panel, panel.notes)
    regressed, periods = parts.added_to(panel), periods_for(panel, period)
    future = parts.added_ahead(panel, _future_regressors(panel, exog, future_exog, request.steps))

    jobs, windows = combination_jobs(periods, regressed.exog_names), Windows.whole(panel)
    forecaster = Forecaster(regressed, jobs, executor, progress)
    raw = forecaster.run(windows, request.steps, future, NAIVE + 1)
    empty = np.isnan(raw.weights).all(1)
    faults = dict.fromkeys(np.flatnonzero(empty).tolist(), NO_OBSERVATIONS) | panel.faults
    if panel.single and faults:
        raise ValueError("y has no observations. Pass a series with at least one number in it.")
    for i in sorted(faults)[:1]:
        warn(
            f"Of {len(panel):,} series, {len(faults):,} could not be forecast. See .errors. "
            f"Series {panel.ids[i]}: {faults[i]}"
        )

    calibration = calibrate(forecaster, windows, request.steps, groups=periods)
    combination = Combination(panel, periods, period is None, raw)
    added = calibration.notes(~empty, panel.single)
    notes = {i: texts + added[i] for i, texts in combination.notes().items()}
    distribution, power = Calibrated(raw, calibration), raw.power[:, None]
    prediction = Prediction(panel, distribution, power, request, periods, notes, faults)
    return (CombinedForecast if panel.single else CombinedForecasts)(prediction, combination)
