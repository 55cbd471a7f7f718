"""Forecast from earlier origins, to compare with what then happened."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from jarma._api.forecasts.calibration import Calibrated
from jarma._api.forecasts.calibration import calibrate as collect_errors
from jarma._api.forecasts.distribution import Distribution
from jarma._api.forecasts.forecast import Request, columns_of, read_request
from jarma._api.forecasts.origins import Forecaster, model_job
from jarma._api.notes import warn_of_reading
from jarma._api.options import (
    Orders,
    Seasonals,
    periods_of,
    read_inputs,
    read_orders,
    read_settings,
)
from jarma._api.state import models_of
from jarma._api.summary import model_title
from jarma._checks import flag, whole_number
from jarma._data import Batch, about_the_past
from jarma._engine.windows import Windows
from jarma._types import BatchLike, Executor, Frequency, Levels, Optimizer, Regressors
from jarma.core._recursion.arrays import take
from jarma.terms._collection import Terms

from .backtest_result import Backtest, Schedule, Trials
from .combination import combination_jobs
from .combined import period_note, periods_for


def _columns(
    forecaster: Forecaster, trials: Trials, request: Request, periods: np.ndarray, refit: bool
) -> dict[str, np.ndarray]:
    """The forecasts and the ends of their intervals, on the scale of the data."""
    windows, raw = trials.windows, trials.raw
    distribution = Distribution(raw.centre, raw.stderr)
    if request.calibrate:
        # Windows that keep the estimates of their series' first keep its calibration too.
        source = np.arange(len(trials.age)) if refit else trials.first
        fitted, source = np.unique(source, return_inverse=True)
        sample: Windows = take(windows, fitted)
        panel = forecaster.panel
        cutoffs = panel.times_at(sample.series, sample.end - 1).ticks
        groups = trials.age[fitted] * (periods.max(initial=0) + 1) + periods[sample.series]
        calibration = collect_errors(forecaster, sample, request.steps, groups, cutoffs)
        distribution = Calibrated(raw, calibration.take(source))
    columns = columns_of(distribution, raw.power[:, None], request)
    # A gap has no regressors on record, and so no forecast.
    unknown = np.isnan(raw.actual) & bool(trials.panel.exog_names)
    return {name: np.where(unknown, np.nan, c) for name, c in columns.items() if name != "stderr"}


def _require_no_model_options(**options: object) -> None:
    if given := [name for name, option in options.items() if option is not None]:
        raise ValueError(
            f"{given[0]} belongs to a model. Pass its order too, or leave {given[0]} out to test "
            "jarma.forecast, whose season is given as period=."
        )


def _seasons_of(panel: Batch, orders: np.ndarray | None, period: int) -> np.ndarray:
    return np.full(len(panel), period) if orders is None else orders[:, -1]


def backtest(
    data: BatchLike,
    steps: int,
    order: Orders | None = None,
    windows: int = 5,
    stride: int | None = None,
    history: int | None = None,
    refit: bool = True,
    level: Levels = 0.95,
    *,
    period: int | None = None,
    calibrate: bool | None = None,
    bias_adjust: bool = False,
    seasonal: Seasonals = None,
    method: str = "ml",
    mean: bool | None = None,
    exog: Regressors | None = None,
    fixed: Mapping[str, float] | None = None,
    boxcox: float | str | None = None,
    cov_type: str = "hessian",
    starts: int | None = None,
    optimizer: Optimizer | None = None,
    max_steps: int | None = None,
    fourier: Mapping[float, int] | None = None,
    id_col: str | Sequence[str] = "unique_id",
    time_col: str | None = "ds",
    target_col: str = "y",
    freq: Frequency | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Backtest:
    """Test a model, or `jarma.forecast`, on rolling origins. All windows run as one batch.

    No value after a cutoff touches its forecast or its interval, in any series. The regressors
    after a cutoff are taken as known. The options not listed here are those of `fit_many`.

    Args:
        data: One series, as for `fit`, or many, as for `fit_many`.
        steps: How far each window is forecast. The last one ends at the series' last value.
        order: (p, d, q), or a dict with one for each id. Without it `jarma.forecast` is tested.
        windows: How many cutoffs each series has.
        stride: The distance between cutoffs; by default, `steps`.
        history: How many values before each cutoff to use; by default, all of them.
        refit: Whether to estimate at every cutoff, or to keep the estimates from the first.
        level: The coverage of the intervals, or a list of several.
        period: Without an order, the season of `jarma.forecast`. With one, only the lag that
            scales MASE and MSIS, if it is not to be the model's season.
        calibrate: Whether to calibrate the intervals; by default, only those of `jarma.forecast`.
        bias_adjust: After a Box-Cox transformation, forecast the mean instead of the median.

    Raises:
        ValueError: If one series is given, and a window of it cannot be forecast.

    Warns:
        FitWarning: With the counts, if any window has no forecast or did not converge.

    Examples:
        >>> import jarma
        >>> from jarma.datasets import nile
        >>> test = jarma.backtest(nile(), 5, (0, 1, 1), windows=4)
        >>> test.mean.shape
        (1, 4, 5)
    """
    calibrate = order is None if calibrate is None else calibrate
    request, asked = read_request(steps, level, bias_adjust, calibrate), Terms.read(fourier)
    schedule = Schedule.read(request.steps, windows, stride, history, flag(refit, "refit"))
    season = None if period is None else whole_number(period, "period", 1)
    seasons = periods_of(seasonal) if order is not None else {season} if season else None
    columns = {"id_col": id_col, "time_col": time_col, "target_col": target_col, "freq": freq}
    panel, parts = read_inputs(data, exog, asked, seasons, None, executor, **columns)
    warn_of_reading(panel, {i: about_the_past(notes) for i, notes in panel.notes.items()})
    regressed = parts.added_to(panel)

    notes: tuple[str, ...] = ()

    if order is None:
        _require_no_model_options(
            seasonal=seasonal,
            method=None if method == "ml" else method,
            mean=mean,
            fixed=fixed,
            boxcox=boxcox,
            starts=starts,
            optimizer=optimizer,
            max_steps=max_steps,
        )
        if not request.calibrate:
            raise ValueError("jarma.forecast always calibrates. Leave calibrate out.")
        title, periods = "jarma.forecast", periods_for(panel, season)
        jobs, pooled_by = combination_jobs(periods, regressed.exog_names), periods
        for each in np.unique(periods[panel.lengths > 0]).tolist():
            notes += period_note(each, season is None)
    else:
        spec, orders = read_orders(panel, order, seasonal, mean, regressed.exog_names, fixed)
        settings = read_settings(
            spec, parts, method, boxcox, cov_type, starts, optimizer, max_steps
        )
        models = models_of(settings, orders, np.arange(len(panel)))
        jobs = [model_job(model.settings, model.rows) for model in models]
        title = model_title(spec) if orders is None else "a model for each series"
        periods = (
            periods_for(panel, season) if season else _seasons_of(panel, orders, spec.seasonal[3])
        )
        pooled_by = np.zeros(len(panel), np.int64)

    forecaster = Forecaster(regressed, jobs, executor, progress)
    cut, age = schedule.windows_of(panel)
    trials = Trials(panel, schedule, cut, age, forecaster.run(cut, request.steps))
    trials.report_failures()
    forecasts = _columns(forecaster, trials, request, pooled_by, schedule.refit)
    return Backtest(trials, forecasts, request, periods, title, notes)
