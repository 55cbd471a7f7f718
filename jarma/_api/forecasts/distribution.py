"""The distribution of a forecast: normal, or calibrated on the errors at earlier origins.

To calibrate, the method is estimated afresh at each earlier origin, and each error is divided by
its own standard error. The sizes z of those errors are pooled over the panel, a step at a time.
If they are worth m independent errors, the multiple of the standard error for a level is

    w · (that quantile of z) + (1 - w) · s · (that quantile of Student's |t|, 5 + m degrees),

where w = m / (m + 50), and s is the scale of z, shrunk towards 1 by five errors' worth. Many
errors so speak for themselves, heavy tails included, and few only rescale a cautious distribution.
Both quantiles rise with the level, so the intervals are nested.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from jarma._checks import normal_quantile, tails
from jarma._data import spans
from jarma._engine.blocks import Windows
from jarma._engine.boxcox import Number, inverted_moments, transform

from .origins import Forecaster, RawForecasts

# The normal scores at which quantiles are tabulated for draws. 1.96 and 1.28 are close to two.
_SCORES = np.linspace(0, 4.16, 14)
# With a thousand errors, 50 lie beyond a 95% limit, which fixes its coverage to about a point.
_WANTED_ERRORS = 1000
# Two origins keep one odd date from deciding a panel's widths. Each costs a fit, and beyond 32 they
# overlap too much to tell anything new.
_FEWEST_ORIGINS, _MOST_ORIGINS = 2, 32
# How many errors the model's own standard error counts for. On M3, anything from 5 to 10 scores
# alike, and the smallest keeps a poor model's coverage of a lone short series above 90%.
_MODEL_WORTH = 5
# The number of errors at which their own quantile gets half the weight. With fewer, hardly one lies
# beyond a 95% limit.
_ENOUGH_FOR_QUANTILE = 50
# Errors count as at most this many standard errors. A larger one comes from a break in the series
# or from an almost exact fit, and its size says nothing about the next.
_LARGEST_ERROR = 20.0
_MEAN_NORMAL_SIZE = math.sqrt(2 / math.pi)


def symmetric_ends(centre: np.ndarray, margin: np.ndarray) -> np.ndarray:
    """The lower and upper ends, stacked. A centre that the data do not determine may be NaN."""
    return np.where(np.isinf(margin), 0, centre) + np.stack([-margin, margin])


class Distribution:
    """The distribution of (series, step) future values, on the scale of the model.

    This one is normal. Calibration and the bootstrap each have a subclass.
    """

    def __init__(self, centre: np.ndarray, stderr: np.ndarray) -> None:
        self.centre, self.stderr = centre, stderr

    def interval(self, level: float) -> np.ndarray:
        return symmetric_ends(self.centre, normal_quantile(level) * self.stderr)

    def quantiles(self, scores: np.ndarray) -> np.ndarray:
        """The values that lie where these (draw, series, step) normal scores do.

        A subclass interpolates between the ends of its intervals, so its draws agree with those.
        """
        from scipy.special import erf

        if type(self) is Distribution:
            return self.centre + scores * np.where(np.isinf(self.stderr), np.nan, self.stderr)
        bands = np.array([self.interval(level) for level in erf(_SCORES[1:] / np.sqrt(2))])
        table = np.concatenate([bands[::-1, 0], self.centre[None], bands[:, 1]])
        table[np.isinf(table)] = np.nan
        places = np.clip(np.nan_to_num(scores) / _SCORES[1] + len(bands), 0, len(table) - 1)
        below = np.minimum(places.astype(np.int64), len(table) - 2)
        low, high = (np.take_along_axis(table, at, 0) for at in (below, below + 1))
        return low + (places - below) * (high - low)

    def inverted_moments(self, power: Number, constant: Number) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation once a Box-Cox transformation is undone."""
        return inverted_moments(self.centre, self.stderr, power, constant)


def _symmetric_form(raw: RawForecasts) -> tuple[np.ndarray, np.ndarray]:
    """The centre and the spread, on the scale where the intervals are symmetric.

    That is the scale of the model, or its square root where the forecast is bounded at zero.
    """
    centre, spread = raw.centre.copy(), raw.stderr * raw.allowance
    bounded = raw.bounded
    root = np.sqrt(centre[bounded])
    spread[bounded], centre[bounded] = np.sqrt(centre[bounded] + spread[bounded]) - root, root
    return centre, spread


def standardised_errors(raw: RawForecasts) -> np.ndarray:
    """(window, step): each error over its own standard error; NaN where there is none."""
    centre, spread = _symmetric_form(raw)
    actual = transform(raw.actual, raw.power, raw.constant)
    actual = np.where(raw.bounded[:, None], np.sqrt(np.maximum(actual, 0)), actual)
    with np.errstate(all="ignore"):
        errors = np.clip((actual - centre) / spread, -_LARGEST_ERROR, _LARGEST_ERROR)
    # No multiple changes an interval of no width or of infinite width, so those teach nothing.
    return np.where((spread > 0) & np.isfinite(spread), errors, np.nan)


def _scale(sizes: np.ndarray, worth: np.ndarray) -> np.ndarray:
    """s for each step, from the mean size, which one large error moves less than a mean square."""
    counts = np.maximum((~np.isnan(sizes)).sum(0), 1)
    observed = np.nansum(sizes, 0) / counts / _MEAN_NORMAL_SIZE
    return (_MODEL_WORTH + worth * observed) / (_MODEL_WORTH + worth)


def _multiple(level: float, sizes: np.ndarray, worth: np.ndarray) -> np.ndarray:
    """The half-width of an interval in standard errors, for each step."""
    from scipy.special import stdtrit

    cautious = _scale(sizes, worth) * -stdtrit(_MODEL_WORTH + worth, tails(level)[0])
    observed, known = np.zeros(len(worth)), worth > 0
    if known.any():
        # At Weibull's positions, k/(m + 1), a further error falls below the quantile as often as
        # the level says.
        observed[known] = np.nanquantile(sizes[:, known], level, axis=0, method="weibull")
    weight = worth / (worth + _ENOUGH_FOR_QUANTILE)
    return weight * observed + (1 - weight) * cautious


@dataclass(frozen=True, eq=False)
class Calibration:
    """The earlier errors behind the intervals of some forecasts.

    Attributes:
        sizes: (earlier origin, step): the sizes of the standardised errors; NaN where unknown.
        pools: (pool, 2): the first row of `sizes` in each pool, and the row after its last.
        worth: (pool, step): how many independent errors those are worth.
        pool_of: The pool of each forecast.
        steps: The steps of the forecasts, which may be more than the errors reach.
    """

    sizes: np.ndarray
    pools: np.ndarray
    worth: np.ndarray
    pool_of: np.ndarray
    steps: int

    def take(self, rows: np.ndarray) -> Self:
        """The calibration of these forecasts, which may repeat."""
        return replace(self, pool_of=self.pool_of[rows])

    def _for_each(self, statistic: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> np.ndarray:
        """(forecast, step): a statistic of the pool, carried on over steps without errors."""
        by_pool = np.zeros((len(self.pools), self.steps))
        for pool, (first, stop) in enumerate(self.pools.tolist()):
            worth, latest = self.worth[pool], np.zeros(self.steps, np.int64)
            latest[: len(worth)] = np.arange(len(worth)) * (worth > 0)
            by_pool[pool] = statistic(self.sizes[first:stop], worth)[np.maximum.accumulate(latest)]
        return by_pool[self.pool_of]

    @cached_property
    def scale(self) -> np.ndarray:
        return self._for_each(_scale)

    def multiple(self, level: float) -> np.ndarray:
        return self._for_each(partial(_multiple, level))

    def _shortfall(self, pool: int) -> tuple[str, ...]:
        """A note on what is done for the steps that the errors of a pool do not reach, if any."""
        reach = int(np.flatnonzero(self.worth[pool]).max(initial=-1)) + 1
        if not reach:
            return (
                "There are no errors from earlier origins to calibrate on, so the intervals are "
                f"widened to Student's t with {_MODEL_WORTH} degrees of freedom.",
            )
        shared = f"Earlier errors reach only step {reach}, so later steps are widened as that one."
        return (shared,) if reach < self.steps else ()

    def notes(self, wanted: np.ndarray, single: bool) -> dict[int, tuple[str, ...]]:
        """Those notes by position, for the forecasts in the mask `wanted`.

        The forecast of a `single` series is also told what its intervals rest on.
        """
        by_pool = [self._shortfall(pool) for pool in range(len(self.pools))]
        if single and (origins := int((~np.isnan(self.sizes)).any(1).sum())):
            counted = f"{origins} earlier origin{'s' * (origins > 1)}"
            basis = f"The intervals are calibrated on the errors from {counted}."
            by_pool[0] = (basis, *by_pool[0])
        return {i: by_pool[self.pool_of[i]] for i in np.flatnonzero(wanted).tolist()}


def origins_for(pooled: np.ndarray | int) -> np.ndarray:
    """How many earlier origins each window should get, if so many windows pool their errors."""
    return np.clip(-(-_WANTED_ERRORS // pooled), _FEWEST_ORIGINS, _MOST_ORIGINS)


def earlier_origins(
    lengths: np.ndarray, wanted: np.ndarray | int, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spaced origins in windows of these lengths: the window of each, and its steps back.

    Two origins go back just far enough to see the last step, since recent errors are the most
    telling, and more origins are spread wider, so that their errors overlap less. None goes back
    past the middle: a method that has less than half the data errs in other ways.
    """
    reach = np.maximum(np.int64(steps * np.sqrt(wanted / _FEWEST_ORIGINS)), wanted)
    reach = np.minimum(reach, lengths // 2)
    counts = np.minimum(wanted, reach)
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, -(-reach[owner] * spans(np.ones_like(counts), counts) // counts[owner])


def _pools(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """An order of the windows, the (first, stop) of each pool in it, and each window's pool.

    The pool of a window holds those of its group whose time is no later.
    """
    keys, pool_of, counts = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    stops = np.cumsum(counts)
    firsts = (stops - counts)[np.searchsorted(keys[:, 0], keys[:, 0])]
    return np.argsort(pool_of.ravel(), kind="stable"), np.stack([firsts, stops], 1), pool_of.ravel()


def pool_errors(
    errors: np.ndarray, owner: np.ndarray, back: np.ndarray, keys: np.ndarray, steps: int
) -> Calibration:
    """Pool the (origin, step) standardised errors from origins `back` steps inside some windows.

    Args:
        errors: The errors, in the order of their windows.
        owner: The window of each origin.
        back: How many steps before that window's end it lies.
        keys: (window, 2): a group and a time. A window gets the errors of those in its group whose
            time is no later.
        steps: How far the forecasts go.
    """
    order, pools, pool_of = _pools(keys)
    counts, reach = np.bincount(owner, minlength=len(keys)), np.zeros(len(keys))
    np.maximum.at(reach, owner, back)
    # Errors at step h from origins g apart share all but g of their h shocks, so each after the
    # first is worth g/h of an independent one.
    seen = np.zeros((len(keys), errors.shape[1]))
    np.add.at(seen, owner, ~np.isnan(errors))
    gaps = reach / np.maximum(counts, 1)
    fresh = np.minimum(gaps[:, None] / np.arange(1, errors.shape[1] + 1), 1)
    worth = (np.minimum(seen, 1) + np.maximum(seen - 1, 0) * fresh)[order]
    pooled_worth = np.array([worth[first:stop].sum(0) for first, stop in pools.tolist()])
    rows = spans((np.cumsum(counts) - counts)[order], counts[order])
    bounds = np.append(0, np.cumsum(counts[order]))[pools]
    return Calibration(np.abs(errors[rows]), bounds, pooled_worth, pool_of, steps)


def calibrate(
    forecaster: Forecaster, windows: Windows, steps: int, keys: np.ndarray | None = None
) -> Calibration:
    """Collect the earlier errors for forecasts from these windows, using no value outside them.

    `keys` are as in `pool_errors`, with groups from 0. By default all the windows share one pool.
    """
    lengths = windows.end - windows.start
    keys = np.zeros((len(lengths), 2), np.int64) if keys is None else keys.copy()
    # Windows that will not be forecast get a group apart, lest they make a pool look larger.
    served = np.isin(windows.series, np.concatenate([[], *(job.series for job in forecaster.jobs)]))
    keys[~served | (lengths == 0), 0] = -1
    _, pools, pool_of = _pools(keys)
    owner, back = earlier_origins(lengths, origins_for(np.diff(pools)[pool_of, 0]), steps)
    series, start, end = (column[owner] for column in windows[:3])
    earlier = Windows.refitted(series, start, end - back)
    ahead = np.arange(1, min(steps, back.max(initial=1)) + 1)
    errors = standardised_errors(forecaster.run(earlier, len(ahead)))
    errors[ahead > back[:, None]] = np.nan
    return pool_errors(errors, owner, back, keys, steps)


class Calibrated(Distribution):
    """The distribution of some forecasts, with the widths that a calibration gives them."""

    def __init__(self, raw: RawForecasts, calibration: Calibration) -> None:
        self._raw, self._calibration = raw, calibration
        super().__init__(raw.centre, raw.stderr * raw.allowance * calibration.scale)

    def interval(self, level: float) -> np.ndarray:
        centre, spread = _symmetric_form(self._raw)
        ends = symmetric_ends(centre, self._calibration.multiple(level) * spread)
        bounded, forecast = self._raw.bounded, self._raw.centre
        ends[:, bounded] = np.maximum(ends[:, bounded], 0) ** 2
        # Squaring a root rounds, which must not push a forecast out of an interval of no width.
        return np.stack([np.fmin(ends[0], forecast), np.fmax(ends[1], forecast)])

    def inverted_moments(self, power: Number, constant: Number) -> tuple[np.ndarray, np.ndarray]:
        """The mean is the model's own, so that calibrating never moves a point forecast."""
        mean, _ = inverted_moments(self.centre, self._raw.stderr, power, constant)
        return mean, super().inverted_moments(power, constant)[1]
