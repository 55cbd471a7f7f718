"""Forecast from earlier origins, to compare with what then happened."""

from collections.abc import Mapping, Sequence

import numpy as np

from jarma._api.forecasts.calibration import Calibrated
from jarma._api.forecasts.calibration import calibrate as collect_errors
from jarma._api.forecasts.distribution import Distribution
from jarma._api.forecasts.forecast import PAST_THE_RANGE, columns_of, read_request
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
from jarma._checks import flag
from jarma._data import about_the_past
from jarma._runtime.jobs import Workers
from jarma._types import BatchLike, Executor, Frequency, Levels, Optimizer, Regressors
from jarma._warnings import warn
from jarma.core._recursion.arrays import take
from jarma.terms import Term
from jarma.terms._collection import Terms

from .backtest_result import Backtest, Schedule, Trials
from .distribution import Automatic
from .rule import Holidays, Rule
from .seasons import Periods, read_periods


def _require_none(cure: str, **options: object) -> None:
    if given := [name for name, option in options.items() if option is not None]:
        raise ValueError(cure.format(given[0]))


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
    period: Periods = None,
    holidays: Holidays = None,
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
    terms: Term | Sequence[Term] | None = None,
    outliers: bool | None = None,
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
        period: Without an order, the seasons of `jarma.forecast`. With one, only the lag that
            scales MASE and MSIS, if it is not to be the model's season.
        holidays: As for `jarma.forecast`. A model with an order takes them in `terms`.
        calibrate: Whether to calibrate the intervals; by default, only those of `jarma.forecast`.
        bias_adjust: After a transformation, forecast the mean instead of the median.
        outliers: Whether each window searches for outliers; by default, only `jarma.forecast` does.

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
    automatic, given = order is None, read_periods(period)
    calibrate, outliers = (automatic if each is None else each for each in (calibrate, outliers))
    request = read_request(steps, level, bias_adjust, calibrate)
    asked, workers = Terms.read(fourier, terms, outliers), Workers(executor, progress)
    schedule = Schedule.read(request.steps, windows, stride, history, flag(refit, "refit"))
    seasons = given and {given.reading_period} if automatic else periods_of(seasonal)
    columns = {"id_col": id_col, "time_col": time_col, "target_col": target_col, "freq": freq}
    panel, parts = read_inputs(data, exog, asked, seasons, None, workers=workers, **columns)
    warn_of_reading(panel, {i: about_the_past(notes) for i, notes in panel.notes.items()})
    cut, age = schedule.windows_of(panel)
    # A window is calibrated with those at the same place in the other series, if they are no later.
    keys = np.stack([age, panel.times_at(cut.series, cut.end - 1).ticks], 1)
    options = {"boxcox": boxcox, "starts": starts, "optimizer": optimizer, "max_steps": max_steps}
    distribution: Distribution

    if order is None:
        _require_none(
            "{0} belongs to a model. Pass its order too, or leave {0} out to test jarma.forecast, "
            "whose season is given as period=.",
            seasonal=seasonal,
            method=None if method == "ml" else method,
            mean=mean,
            fixed=fixed,
            **options,
        )
        if not request.calibrate:
            raise ValueError("jarma.forecast always calibrates. Leave calibrate out.")
        rule = Rule.of(panel, parts, given, holidays)
        title, periods, notes = "jarma.forecast", rule.periods, rule.notes
        combined, calibration = rule.run(cut, request, keys, None, workers)
        raw, distribution = combined.raw, Automatic(combined, calibration)
    else:
        _require_none("With an order, pass terms=[jarma.terms.{}(...)].", holidays=holidays)
        regressed = parts.added_to(panel)
        spec, orders = read_orders(panel, order, seasonal, mean, regressed.exog_names, fixed)
        settings = read_settings(spec, parts, method=method, cov_type=cov_type, **options)
        models = models_of(settings, orders, np.arange(len(panel)))
        jobs = [model_job(model.settings, model.rows, parts.search) for model in models]
        jobs = [job._replace(tasks=3) for job in jobs]  # short windows are often in doubt
        title, notes = model_title(spec) if orders is None else "a model for each series", ()
        lags = spec.seasonal[3] if orders is None else orders[:, -1]
        periods = np.full(len(panel), given.period if given else lags)
        forecaster = Forecaster(regressed, jobs, workers)
        raw = forecaster.run(cut, request.steps)
        distribution = Distribution(raw.centre, raw.stderr)
        if request.calibrate:
            # Windows that keep the estimates of their series' first keep its calibration too.
            first = np.searchsorted(cut.series, cut.series)
            own, source = np.unique(np.arange(len(age)) if refit else first, return_inverse=True)
            calibration = collect_errors(forecaster, take(cut, own), request.steps, keys[own])
            distribution = Calibrated(raw, calibration.take(source))

    trials = Trials(panel, schedule, cut, age, raw)
    trials.report_failures()
    # A gap has no regressors on record, and so no forecast.
    unknown = np.isnan(raw.actual) & bool(panel.exog_names)
    found = columns_of(distribution, raw.power[:, None], request, raw.constant[:, None])
    del found["stderr"]
    forecasts = {name: np.where(unknown, np.nan, column) for name, column in found.items()}
    if (np.isinf(found["mean"]) & (raw.power[:, None] < 0)).any():
        warn(f"Some forecasts are infinite. {PAST_THE_RANGE}")
    return Backtest(trials, forecasts, request, periods, title, notes)
