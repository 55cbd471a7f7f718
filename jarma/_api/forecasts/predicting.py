"""The values that were not observed: forecasts, random futures, and estimates of the gaps."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial

import numpy as np

from jarma._api.components import future_components
from jarma._api.notes import faults_of, require_estimate
from jarma._api.state import Row, State
from jarma._checks import warn
from jarma._data import Series
from jarma._engine.blocks import Windows
from jarma._engine.boxcox import invert, inverted_moments
from jarma._engine.prediction import deviations_block, forecast_block, smooth_block
from jarma._engine.settings import FittedBlock
from jarma._show.report import SHOWN_ROWS, Report, Shown, Table, report
from jarma._types import Frame, Regressors

from .distribution import Calibrated, Distribution, calibrate
from .forecast import Prediction, Request
from .origins import Forecaster, RawForecasts, allowance_for, model_job

# The correlations between series come from the residuals of so many of the latest dates.
_DATES = 2000


def _residuals_by_date(state: State) -> np.ndarray:
    """(date, series): the latest whitened residuals, scaled to a sum of squares of at most 1.

    The product of two columns is then the correlation of two series. It counts a date that only one
    of them has as no correlation, which keeps the matrix of correlations positive semidefinite.
    """
    lengths, residuals = state.panel.lengths, np.nan_to_num(state.predictions.whitened)
    series = np.repeat(np.arange(len(state)), lengths)
    positions = np.arange(len(series)) - (lengths.cumsum() - lengths)[series]
    recent = positions >= lengths[series] - _DATES
    series, residuals = series[recent], residuals[recent]
    norms = np.sqrt(np.bincount(series, residuals**2, len(state)))
    times = state.panel.times_at(series, positions[recent])
    dates, which = np.unique(times.ticks, return_inverse=True)
    which -= max(len(dates) - _DATES, 0)
    table = np.zeros((min(len(dates), _DATES), len(state)))
    table[which[which >= 0], series[which >= 0]] = residuals[which >= 0]
    return table / np.where(norms > 0, norms, 1)


def _shocks(state: State, steps: int, count: int, seed: int) -> np.ndarray:
    """(series, draw, step): standard normal errors, correlated as the residuals of one date are.

    The errors of a date are a normal mixture of the residuals of past dates. So no matrix with a
    row and a column for each series is needed.
    """
    rng = np.random.default_rng(seed)
    shocks = rng.standard_normal((len(state), count, steps))
    if len(state) == 1:
        return shocks
    # The triangular factor mixes as the residuals do, with no more rows than there are series.
    mixture = np.asarray(np.linalg.qr(_residuals_by_date(state), "r"))
    shocks *= np.sqrt(np.maximum(1 - (mixture**2).sum(0), 0))[:, None, None]
    future = state.panel.timelines.future(state.panel.lengths, steps)
    dates = np.tile(np.arange(steps), len(state)) if future is None else future.ticks
    order = np.argsort(dates, kind="stable")
    for cells in np.split(order, np.flatnonzero(np.diff(dates[order])) + 1):
        series, step = np.divmod(cells, steps)
        shocks[series, :, step] += mixture.T[series] @ rng.standard_normal((len(mixture), count))
    return shocks


def normal_scores(state: State, stderr: np.ndarray, count: int, seed: int) -> np.ndarray:
    """(draw, series, step): forecast errors, each divided by its (series, step) standard error."""
    steps = stderr.shape[1]
    given = state.panel.lengths, _shocks(state, steps, count, seed)
    deviations = state.evaluate(deviations_block, (count, steps), given, steps).swapaxes(0, 1)
    return deviations / np.where(stderr > 0, stderr, 1)


def at_estimates(state: State, future: np.ndarray) -> Distribution:
    """The normal distribution of the next values, given their (series, step, k) regressors."""
    steps = future.shape[1]
    moments = state.evaluate(forecast_block, (2, steps), (state.panel.lengths, future), steps)
    moments[np.isnan(future).any((1, 2))] = np.nan
    return Distribution(moments[:, 0], moments[:, 1])


def _up_to(state: State, origin: Hashable) -> State:
    """The same estimates with the values up to an origin only."""
    lengths = np.zeros(len(state), np.int64)
    for i in np.flatnonzero(state.usable).tolist():
        lengths[i] = state.panel.locate(i, origin) + 1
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
    fitted: FittedBlock, times: np.ndarray, ends: np.ndarray, later: np.ndarray
) -> np.ndarray:
    """The regressors at the (series, step) `times`, where `later` follows the series' `ends`."""
    return np.take_along_axis(fitted.continued(ends, later).block.exog, times[..., None], 1)


def _regressors_after(
    whole: State, earlier: State, exog: Regressors | None, steps: int
) -> tuple[np.ndarray, dict[int, str]]:
    """`State.future_exog` at an earlier origin. Up to the series' ends they need not be given."""
    times, ends = earlier.panel.lengths[:, None] + np.arange(steps), whole.panel.lengths
    beyond = int((times[:, -1] + 1 - ends)[whole.usable].max(initial=0))
    if exog is not None:
        try:
            future, reasons = earlier.future_exog(exog, steps)
            if not (reasons and beyond):
                return future, reasons
        except ValueError:
            if not beyond:
                raise
    count = len(whole.spec.exog)
    later, reasons = whole.future_exog(exog, beyond) if beyond else (np.zeros((1, 0, count)), {})
    later = np.broadcast_to(later, (len(whole), beyond, count))
    future = whole.evaluate(_regressors_at, (steps, count), (times, ends, later), beyond)
    return future, {i: text for i, text in reasons.items() if np.isnan(future[i]).any()}


def _calibrated(state: State, prediction: Prediction) -> Prediction:
    """The same forecasts, with widths from the errors of each series' model at earlier origins."""
    plain, steps = prediction.distribution, prediction.request.steps
    raw = RawForecasts.blank(len(state), steps)._replace(centre=plain.centre, stderr=plain.stderr)
    nobs = state.sample_sizes
    for settings, rows, _ in state.models:
        raw.allowance[rows] = allowance_for(settings.spec, nobs[rows], steps)
    jobs = [model_job(settings, rows) for settings, rows, _ in state.models]
    forecaster = Forecaster(state.regressed, jobs, state.workers)
    calibration = calibrate(forecaster, Windows.whole(state.panel), steps)
    notes = calibration.notes(state.usable, state.panel.single)
    notes = {i: (*prediction.notes.get(i, ()), *texts) for i, texts in notes.items()}
    return replace(prediction, distribution=Calibrated(raw, calibration), notes=notes)


def predict(
    state: State, request: Request, exog: Regressors | None, origin: Hashable | None = None
) -> Prediction:
    """The forecasts of every series that has an estimate."""
    if origin is None:
        future, reasons = state.future_exog(exog, request.steps)
    else:
        whole, state = state, _up_to(state, origin)
        future, reasons = _regressors_after(whole, state, exog, request.steps)
    if lacking := [i for i in reasons if state.usable[i]]:
        warn(
            f"{len(lacking):,} of {len(state):,} series lack future regressors, and get NaN; see "
            f".errors. {state.panel.error(lacking[0], reasons[lacking[0]])}"
        )
    blank = state.panel.notes.get(0, ()) if origin is None and state.panel.single else ()
    notes = {0: tuple(note for note in blank if note.kind == "blank")}
    plain, power = at_estimates(state, future), state.estimates.boxcox[:, None]
    prediction = Prediction(
        state.panel,
        plain,
        power,
        request,
        state.periods,
        notes,
        faults=reasons | faults_of(state, ~state.usable),
        split=partial(future_components, state, future),
        scores=partial(normal_scores, state, plain.stderr),
        constant=state.point.constant[:, None],
    )
    return _calibrated(state, prediction) if request.calibrate else prediction


class Filled(Shown):
    """A series with each gap estimated from all the observations, before it and after it.

    For pandas or polars input, the columns are of that kind.

    Attributes:
        mean: The observations, and at each gap its expected value. After a Box-Cox transformation
            that is the median.
        stderr: The standard errors, on the scale of the data. They are 0 where the series is
            observed, and infinite where it does not determine the value.
    """

    def __init__(self, series: Series, mean: np.ndarray, stderr: np.ndarray) -> None:
        self._series, self._columns = series, {"mean": mean, "stderr": stderr}
        self.mean, self.stderr = series.wrap(mean.copy()), series.wrap(stderr.copy(), "stderr")

    def __len__(self) -> int:
        return len(self._series.values)

    def to_frame(self) -> Frame:
        """A row for each time: mean and stderr."""
        return self._series.frame(self._columns)

    def summary(self) -> Report:
        """The first gaps and their estimates."""
        gaps = np.flatnonzero(np.isnan(self._series.values)).tolist()
        shown = gaps[:SHOWN_ROWS]
        columns = {name: column[shown] for name, column in self._columns.items()}
        table = Table.of_numbers(map(self._series.timeline.label, shown), columns, 5)
        return report(
            f"Gaps filled: {len(gaps):,} of {len(self):,} values",
            table if shown else "",
            "The others are in to_frame()." * (len(gaps) > len(shown)),
        )


def fill_gaps(state: Row) -> Filled:
    require_estimate(state, "Filling the gaps")
    series, gaps = state.series, np.isnan(state.series.values)
    mean, stderr = series.values.copy(), np.zeros(state.length)
    if gaps.any():
        smoothed = smooth_block(state.whole())
        centre, variance = (rows[0, : state.length][gaps] for rows in smoothed)
        with np.errstate(invalid="ignore"):
            spread = np.sqrt(np.maximum(variance, 0) * state.params.sigma2)
        if not np.isnan(state.power):
            spread = inverted_moments(centre, spread, state.power, state.point.constant)[1]
        mean[gaps] = invert(centre, state.power, state.point.constant)
        stderr[gaps] = np.where(np.isinf(variance), np.inf, spread)
    if (blind := np.flatnonzero(gaps & series.exog_unknown)).size:
        mean[blind] = stderr[blind] = np.nan
        warn(
            f"The regressors are not known at {len(blind):,} of the gaps, first at "
            f"{series.timeline.where(int(blind[0]))}, so those stay NaN. Give exog there too."
        )
    return Filled(series, mean, stderr)
