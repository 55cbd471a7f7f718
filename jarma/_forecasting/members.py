"""The models that an automatic forecast combines, and their forecasts on the scale of the data."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jarma._api.forecasts.origins import allowance_for, spare_observations
from jarma._engine.boxcox import invert, transform
from jarma._engine.estimation import fit_block
from jarma._engine.prediction import forecast_block
from jarma._engine.settings import Block, FittedBlock, Settings, cells_after
from jarma.core._spec import Spec, layout

from .effects import interpolated
from .histories import History
from .seasons import Seasons

# With a single observation to spare, a model fits almost exactly by luck too often.
_FEWEST_SPARE = 2
# The 1% point of Dickey and Fuller's statistic n(1 - ρ), for a model with a mean. A forecast that
# returns to the mean is costly when it is wrong, so it needs strong evidence.
_NO_UNIT_ROOT = 20.0
# Growth is steady if the mean change is this many of its standard errors. On M3's yearly series, a
# random walk with drift beats the trend family from there on.
_STEADY = 2.0
# A forecast on logs may pass the others by this many ranges of the data. That lets a series triple,
# and stops a growth rate from compounding without end.
_HEADROOM = 2.0
# Most searches end within 15 steps. One that goes on is creeping along a ridge of the likelihood,
# on which the forecasts hardly change.
_MOST_STEPS = 40
# Which of a series' periods a member takes from the calendar's regression.
FIRST, LATER, ALL = (0, 1), (1, None), (0, None)


class Member(NamedTuple):
    """A regression on the calendar with ARIMA errors.

    Attributes:
        kind: The kind of series that it serves, as in `History`.
        family: The members of a family count alike.
        order: (p, d, q).
        seasonal: (P, D, Q); the lag comes with the series.
        mean: Whether it has a mean, or after differencing a drift.
        periods: The slice of the series' periods whose effects are regressors.
        smoothing: If given, the MA coefficient is held at minus this.
        transformed: Whether it is fitted to the logs or the roots.
    """

    kind: str
    family: str
    order: tuple[int, int, int]
    seasonal: tuple[int, int, int] = (0, 0, 0)
    mean: bool = False
    periods: tuple[int, int | None] = LATER
    smoothing: float | None = None
    transformed: bool = False

    def spec(self, lag: int, exog: tuple[str, ...] = ()) -> Spec:
        """Without a lag, a mean stands in for a seasonal difference."""
        mean = self.mean or (lag == 1 and not self.order[1])
        fixed = None if self.smoothing is None else {"ma1": -self.smoothing}
        return Spec(self.order, (*self.seasonal, lag) if lag > 1 else None, mean, exog, fixed)

    def title(self, seasons: Seasons, used: Sequence[float]) -> str:
        spec = self.spec(seasons.lag)
        periods = [f"{p:g}" for p in seasons.periods[slice(*self.periods)] if p in used]
        extras = ["drift" if layout(spec).startup else "a mean"] * spec.mean
        extras += [f"ma1 = {-(self.smoothing or 0)}"] * bool(self.smoothing)
        extras += [f"season {period}" for period in periods]
        return " with ".join(filter(None, [str(spec), " and ".join(extras)]))


def _on_both_scales(*members: Member) -> list[Member]:
    return [member._replace(transformed=each) for member in members for each in (False, True)]


MEMBERS = (
    # Within a family the models differ in how long a trend lasts: for ever, a while, or not at all.
    *_on_both_scales(
        Member("general", "trend", (0, 1, 1), mean=True),
        Member("general", "trend", (1, 1, 1)),
        Member("general", "trend", (0, 1, 1)),
        Member("general", "season", (0, 1, 1), (0, 1, 1)),
        Member("general", "season", (1, 0, 1), (0, 1, 1), mean=True),
        Member("general", "season", (1, 0, 1), (0, 1, 1)),
        Member("general", "stationary", (2, 0, 0), mean=True),
        Member("general", "waves", (1, 1, 1), periods=ALL),
        Member("general", "growth", (0, 1, 0), mean=True),
    ),
    # A few sales cannot tell how fast demand changes, so these try the usual rates of smoothing.
    Member("sparse", "fast", (0, 1, 1), smoothing=0.8),
    Member("sparse", "medium", (0, 1, 1), smoothing=0.9),
    Member("sparse", "slow", (0, 1, 1), smoothing=0.95),
    Member("sparse", "season", (0, 0, 0), (0, 1, 1)),
    *_on_both_scales(
        Member("days", "week", (1, 0, 1), (0, 1, 1), periods=FIRST),
        Member("days", "year", (1, 0, 1), (0, 1, 1), periods=ALL),
        Member("days", "level", (1, 1, 1), (1, 0, 1), periods=ALL),
        Member("days", "trend", (0, 1, 1), mean=True, periods=ALL),
        Member("hours", "day", (2, 0, 1), (0, 1, 1), periods=FIRST),
        Member("hours", "week", (2, 0, 1), (0, 1, 1), periods=ALL),
        Member("hours", "level", (1, 1, 1), (1, 0, 1), periods=ALL),
    ),
)


class MemberForecasts(NamedTuple):
    """Forecasts by member and by *case*, which is one origin of one history; NaN where unfit.

    Attributes:
        mean: (member, case, step).
        stderr: Likewise, with an allowance for the error of the estimates.
        misfit: (member, case): the standard error of one step, at the series' average level.
        parts: (member, history, step, part): what each part of the calendar and each regressor
            adds to the forecast from a history's end.
        used: (member, history, regressor): whether that forecast uses the regressor.
    """

    mean: np.ndarray
    stderr: np.ndarray
    misfit: np.ndarray
    parts: np.ndarray
    used: np.ndarray


class Cases:
    """The origins of some histories of one kind, as the rows of arrays.

    Args:
        histories: The histories. The first case of each is its end.
        sources: For each, the position of the history whose end gives its estimates.
        width: The room in a row, for the values before an origin and the steps after it.
    """

    def __init__(
        self, histories: Sequence[History], sources: np.ndarray, steps: int, width: int, large: bool
    ) -> None:
        self.histories, self.steps, self.width, self.large = histories, steps, width, large
        counts = np.array([len(history.ends) for history in histories])
        self.owner, self.last = np.repeat(np.arange(len(counts)), counts), counts.cumsum() - counts
        self.ends = np.concatenate([history.ends for history in histories])
        self.lengths = np.minimum(self.ends, histories[0].span)
        refitted = np.array([history.refits for history in histories])[self.owner]
        refitted &= self.ends < self.ends[self.last][self.owner]
        fitted = np.where(refitted, np.arange(len(self.ends)), self.last[sources][self.owner])
        self.samples, self.source = np.unique(fitted, return_inverse=True)
        # Kept estimates lose their transformed members if later values rule the transformation out.
        power = np.array([history.power for history in histories])
        self.power = np.where(power <= power[sources], power[sources], np.nan)[self.owner, None]
        self.values = self.rows([history.values[:, None] for history in histories], np.nan)[..., 0]
        self.exog = self.rows([history.calendar.exog for history in histories], 0.0)
        self.ahead = cells_after(self.lengths, steps)
        self.actual, self.values[self.ahead] = self.values[self.ahead], np.nan

    def rows(self, tables: Sequence[np.ndarray], padding: float) -> np.ndarray:
        """(case, width, column): cut (time, column) tables, or (origin, time, column) ones."""
        rows = np.full((len(self.ends), self.width, tables[0].shape[-1]), padding)
        for i, owner in enumerate(self.owner.tolist() if rows.size else ()):
            table = tables[owner]
            table = table if table.ndim == 2 else table[i - self.last[owner]]
            part = table[self.ends[i] - self.lengths[i] : self.ends[i] + self.steps]
            rows[i, : len(part)] = part
        return rows

    def scaled(self, transformed: bool) -> tuple[np.ndarray, np.ndarray]:
        """The rows on a member's scale, and the (case, width, part) effects of the calendar."""
        power = self.power[:, 0] if transformed else np.full(len(self.ends), np.nan)
        values = transform(self.values, power)
        values = np.where(np.isnan(self.power) & transformed, np.nan, values)
        if not any(history.has_effects for history in self.histories):
            return values, np.zeros((*values.shape, 0))
        pairs = zip(self.histories, power[self.last], strict=True)
        return values, self.rows([history.effects(each) for history, each in pairs], 0.0)


def _takes_part(member: Member, cases: Cases) -> np.ndarray:
    """Which cases a member is meant for, as far as that can be told before it is fitted."""
    seasons, wanted = cases.histories[0].calendar.seasons, np.ones(len(cases.ends), bool)
    if member.family == "season":
        return (seasons.lag > 1) & (cases.lengths > seasons.lag + _FEWEST_SPARE)
    if member.family == "waves":
        waved = [seasons.periods[0] in history.calendar.waves for history in cases.histories]
        return np.array(waved)[cases.owner]
    if member.family == "growth":
        changes = np.ma.masked_invalid(np.diff(cases.values))
        score = changes.mean(1) / changes.std(1) * np.sqrt(changes.count(1))
        return (seasons.lag == 1) & (score.filled(0) > _STEADY)
    return wanted


def _forecast(
    member: Member, spec: Spec, cases: Cases, values: np.ndarray, effects: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """One member's means, standard errors, parts and used regressors, on its own scale."""
    taken = np.arange(effects.shape[2]) == effects.shape[2] - 1
    taken[:-1][slice(*member.periods)] = True
    rest, inflation = values - effects @ taken, np.ones((len(values), 1))
    if member.kind in ("days", "hours"):
        # In a long series, a few gaps filled in change little, and save the slow filter for them.
        # They have no errors, so σ² is scaled up to the values that were observed.
        rest = np.array([interpolated(row) for row in rest])
        inflation = np.sqrt(np.isfinite(rest).sum(1) / np.isfinite(values).sum(1))[:, None]
    # Higher peaks of the likelihood forecast no better than the one that a single start finds.
    method = "css" if member.kind == "hours" else "ml"
    settings = Settings(spec, method, starts=1, max_steps=_MOST_STEPS, drop_useless=True)
    block = Block(rest, cases.exog, cases.large)
    estimates = fit_block(settings, block.take(cases.samples)).estimates
    vector, nobs = estimates.vector[cases.source], estimates.nobs[cases.source]
    params, future = layout(spec).unpack(vector), cases.exog[cases.ahead]
    sound = (spare_observations(spec, nobs) >= _FEWEST_SPARE) & _takes_part(member, cases)
    if member.family == "stationary":
        sound &= nobs * (1 - params.ar.sum(1)) > _NO_UNIT_ROOT
    moments = forecast_block(FittedBlock.at(settings, block, vector), cases.lengths, future)
    moments[~sound | ~np.isfinite(moments).all((1, 2))] = np.nan
    added, last = effects[cases.ahead] * taken, cases.last
    parts = np.concatenate([added[last], future[last] * params.exog[last, None]], 2)
    used = ~estimates.dropped[cases.source[last]] & ~np.isnan(moments[last, 0, :1])
    allowance = allowance_for(spec, nobs, cases.steps) * inflation[cases.samples[cases.source]]
    return moments[:, 0] + added.sum(2), moments[:, 1] * allowance, parts, used


def forecast_members(
    members: Sequence[Member], cases: Cases, exog: tuple[str, ...], bias_adjust: bool
) -> MemberForecasts:
    """Fit the members, and carry their forecasts back to the scale of the data."""
    scales = {each: cases.scaled(each) for each in {member.transformed for member in members}}
    count, histories, lag = len(members), len(cases.last), cases.histories[0].calendar.seasons.lag
    mean, stderr = np.full((2, count, *cases.actual.shape), np.nan)
    parts = np.zeros((count, histories, cases.steps, scales[False][1].shape[2] + len(exog)))
    used = np.zeros((count, histories, len(exog)), bool)
    for i, member in enumerate(members):
        if _takes_part(member, cases).any() and not np.isnan(scales[member.transformed][0]).all():
            found = _forecast(member, member.spec(lag, exog), cases, *scales[member.transformed])
            mean[i], stderr[i], parts[i], used[i] = found

    logged, power, values = np.array([m.transformed for m in members]), cases.power, cases.values
    highest, lowest = np.fmax.reduce(values, 1)[:, None], np.fmin.reduce(values, 1)[:, None]
    centre, spread, misfit = mean[logged], stderr[logged], stderr[..., :1].copy()
    # A median of counts falls short of the demand, so roots always give the mean.
    free = invert(centre, power)
    free = np.where(power == 0, free * np.exp(bias_adjust * spread**2 / 2), free + spread**2 / 4)
    ceiling = np.fmax(np.fmax.reduce(mean[~logged]), highest) + _HEADROOM * (highest - lowest)
    mean[logged] = np.minimum(free, ceiling)
    mean = np.where(lowest >= 0, np.maximum(mean, 0), mean)

    def carried_back(spread: np.ndarray, level: np.ndarray) -> np.ndarray:
        # The slope of the inverse at that level. For roots the second-order term makes this exact,
        # and keeps a forecast of zero from looking certain.
        return spread * np.abs(level) ** (1 - power) + power * spread**2 / 2

    average = np.nansum(values / (~np.isnan(values)).sum(1, keepdims=True), 1)
    misfit[logged] = carried_back(misfit[logged], average[:, None])
    held_back = np.clip(free - ceiling, 0, highest - lowest)
    stderr[logged] = np.hypot(carried_back(spread, mean[logged]), held_back)
    # On logs the parts multiply. What they add together is shared out in proportion to their sizes.
    total, centre, power = parts[logged].sum(3), centre[:, cases.last], power[cases.last]
    base, whole = invert(centre - total, power), invert(centre, power)
    slope = np.where(np.abs(total) > 1e-9, (whole - base) / total, whole ** (1 - power))
    parts[logged] *= (slope * np.fmin(mean[logged][:, cases.last] / whole, 1))[..., None]
    return MemberForecasts(mean, stderr, misfit[..., 0], parts, used)
