"""One call from data to a combined forecast with calibrated intervals."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from jarma._api.forecasts.forecast import Prediction, read_request
from jarma._api.notes import warn_of_reading
from jarma._api.options import read_inputs
from jarma._data import Batch, column_names
from jarma._engine.windows import Windows
from jarma._runtime.jobs import Workers
from jarma._types import BatchLike, Executor, Frequency, Levels, Regressors
from jarma._warnings import warn
from jarma.terms import Term
from jarma.terms._collection import Terms

from .combination import NO_OBSERVATIONS
from .combined import CombinedForecast, CombinedForecasts, components_of, notes_on
from .distribution import Automatic
from .rule import Holidays, Rule
from .seasons import Periods, read_periods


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


def _future_regressors(
    panel: Batch, exog: Any, future_exog: Any, steps: int
) -> tuple[np.ndarray, dict[int, str]]:
    """The (series, step, regressor) values, and why a series of a batch has NaN there."""
    names = panel.exog_names
    if future_exog is not None and not names:
        raise ValueError("future_exog needs the regressors' past values too. Pass those as exog.")
    if future_exog is not None or not names:
        return panel.future_exog(future_exog, steps)
    cause = ""
    if column_names(exog) is None:
        try:
            return panel.future_exog(exog, steps)
        except ValueError as error:
            cause = f" {error}"
    raise ValueError(
        f"The forecast needs the regressors ({', '.join(names)}) over its {steps} steps, as "
        f"future_exog or as further rows of exog.{cause}"
    )


def forecast(
    data: BatchLike,
    steps: int,
    period: Periods = None,
    level: Levels = 0.95,
    exog: Regressors | None = None,
    *,
    future_exog: Regressors | None = None,
    holidays: Holidays = None,
    terms: Term | Sequence[Term] | None = None,
    fourier: Mapping[float, int] | None = None,
    outliers: bool = True,
    bias_adjust: bool = False,
    id_col: str | Sequence[str] = "unique_id",
    time_col: str | None = "ds",
    target_col: str = "y",
    freq: Frequency | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> CombinedForecast | CombinedForecasts:
    """Forecast one series or many by a combination of ARIMA models, with calibrated intervals.

    Odd values and shifts of level are taken out first. A few small regressions on the calendar with
    ARIMA errors are then fitted to each series and to its logs, and weighted by their errors. The
    widths of the intervals come from the errors of this same rule at earlier origins, pooled over
    the series. A series with no negative value gets no negative forecast or limit.

    The options not listed here are those of `fit_many`.

    Args:
        data: One series, as for `fit`, or many, as for `fit_many`.
        steps: How many periods ahead.
        period: The length of the season, a list of several, or 1 for none. By default they are
            taken from the dates: the day and the week for hours, the week and the year for days.
        level: The coverage of the intervals, or a list of several.
        exog: The regressors over the past, and over the steps too unless `future_exog` has those.
        future_exog: The regressors over the steps of the forecast.
        holidays: A country such as "US" or "ES-MD", or {name: dates}, as for `terms.holidays`.
        outliers: Whether to search for odd values and shifts.
        bias_adjust: For a series whose values are all above zero, forecast the mean instead of the
            median. Any other series gets the mean in either case.

    Returns:
        What `Fit.forecast` or `Fits.forecast` gives, with `members`, `period`, `periods` and
        `outliers` besides.

    Warns:
        FitWarning: If any series of a batch has no forecast.

    Examples:
        >>> import jarma
        >>> from jarma.datasets import co2
        >>> ahead = jarma.forecast(co2(), 24, period=12, level=[0.8, 0.95])
        >>> ahead.upper.shape
        (2, 24)
    """
    request, given = read_request(steps, level, bias_adjust, True), read_periods(period)
    asked, seasons = Terms.read(fourier, terms, outliers), given and {given.reading_period}
    columns = {"id_col": id_col, "time_col": time_col, "target_col": target_col, "freq": freq}
    workers = Workers(executor, progress)

    def read(past: Regressors | None) -> tuple[Batch, Terms]:
        return read_inputs(data, past, asked, seasons, None, workers=workers, **columns)

    panel, parts = _read_past(read, exog, request.steps) if future_exog is None else read(exog)
    warn_of_reading(panel, panel.notes)
    future, lacking = _future_regressors(panel, exog, future_exog, request.steps)
    rule, keys = Rule.of(panel, parts, given, holidays), np.zeros((len(panel), 2), np.int64)
    # A series whose future regressors are missing gets an empty window, and so no forecast.
    ends = np.where(np.isin(np.arange(len(panel)), list(lacking)), 0, panel.lengths)
    windows = Windows.refitted(np.arange(len(panel)), 0 * ends, ends)
    combined, calibration = rule.run(windows, request, keys, future, workers)
    empty = ~combined.kind.astype(bool)
    faults = dict.fromkeys(np.flatnonzero(empty).tolist(), NO_OBSERVATIONS) | lacking | panel.faults
    if panel.single and faults:
        raise ValueError("y has no observations. Pass a series with at least one number in it.")
    for i in sorted(faults)[:1]:
        warn(
            f"Of {len(panel):,} series, {len(faults):,} could not be forecast. See .errors. "
            f"Series {panel.ids[i]}: {faults[i]}"
        )

    added = calibration.notes(~empty, panel.single)
    notes = {i: notes_on(rule, combined, i) + texts for i, texts in added.items()}
    distribution, power = Automatic(combined, calibration), combined.raw.power[:, None]
    split, scores = partial(components_of, rule, combined), partial(distribution.scores, panel)
    prediction = Prediction(
        panel, distribution, power, request, rule.periods, notes, faults, split, scores
    )
    return (CombinedForecast if panel.single else CombinedForecasts)(prediction, rule, combined)
