"""Find the odd values and the shifts of level in a series, and take them out.

No model has been chosen yet, so the search assumes the plainest that spans noise and random walks:
once its seasons are removed, the series' changes d are an MA(1) with a mean and covariance Ω. A
shift at time t adds to one change, and a *stretch* of odd values to one change and from a later
one. With u = Ω⁻¹d, a pattern c lowers the sum of squares by (c'u)² / c'Ω⁻¹c, so every shift and
every stretch is scored at once. The best is taken out if it is large, and the search is repeated.

`outliers=True` of a fit searches under one given model, and has no stretches. It would need two
steps for a lockdown, neither of which may stand out by itself.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from jarma._engine.boxcox import invert, transform

from .effects import medians

_THETAS = np.array([0.0, 0.4, 0.7, 0.9])
_LONGEST_STRETCH = 12
# A find has this many standard errors, and more in a short series. On M3, whose series have few
# real breaks, lower thresholds harm the forecasts, and higher ones miss a halving in noisy counts.
_THRESHOLD = 6.0
_FEWEST_VALUES = 8
# A series with many finds has heavy tails, so after ten the threshold is three times as high.
_MANY_FINDS, _MOST_FINDS = 10, 50
# A shift that has lasted for no more values than this may yet prove a passing stretch. In days, a
# closure can last a week, so up to there the limits still cover the level before it.
_YOUNG, _RECENT = 3, 7
# A sale is odd if it is this many times what four in five of the sales stay within.
_ODD_SALE = 30


class Find(NamedTuple):
    """Odd values from `start` to before `stop`, or a shift at `start` if they reach the end.

    Attributes:
        effect: Their size, on the scale of the search.
        score: That size in standard errors.
        theta: The θ of the MA(1), from 0 for a random walk to near 1 for noise about a level.
        deviance: -2 log L with the find, but for a constant.
    """

    start: int
    stop: int
    effect: float
    score: float
    theta: float
    deviance: float

    def is_shift(self, length: int) -> bool:
        return self.stop == length and length - self.start > _YOUNG


class Cleaned(NamedTuple):
    """A series without its odd values and shifts.

    Attributes:
        values: Odd values are replaced, and those before a shift are moved to the level after it.
        outliers: A row for each find: position, kind, effect on the scale of the data, and stderr.
        doubt: If the last values are odd, they are replaced too, and this has the factor and the
            addend that lead to their level, and the chance that it lasts. After a recent shift it
            leads back to the level before, with the chance 0.
    """

    values: np.ndarray
    outliers: tuple[tuple[int, str, float, float], ...] = ()
    doubt: tuple[float, float, float] = (1.0, 0.0, 0.0)


def _solve(changes: np.ndarray) -> np.ndarray:
    """(θ, time): Ω⁻¹ times the changes. The tridiagonal systems are solved end to end, as one."""
    from scipy.linalg.lapack import dptsv

    theta = np.repeat(_THETAS, len(changes))
    beside = -theta[1:] * (np.arange(1, len(theta)) % len(changes) > 0)
    return dptsv(1 + theta**2, beside, np.tile(changes, len(_THETAS)))[2].reshape(len(_THETAS), -1)


def _contrasts(rows: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """(θ, length, start): c' times each row, for every pattern c."""
    return rows[:, None] - np.append(rows, 0 * rows[:, :1], 1)[:, stops]


@lru_cache(maxsize=64)
def _patterns(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For so many changes: where each pattern stops, Ω⁻¹1, and c'Ω⁻¹c with the mean estimated.

    Length 0 stands for a shift. For i ≤ j, the element of Ω⁻¹ is θ^(j-i) · left[i] · right[j].
    """
    i, theta = np.arange(count + 1), _THETAS[:, None]
    stops = np.minimum(i[:-1] + i[: min(_LONGEST_STRETCH, count // 4) + 1, None], count)
    stops[0], ones = count, _solve(np.ones(count))
    left = 1 - theta ** (2 * i + 2)
    right = (1 - theta ** (2 * (count - i))) / (1 - theta**2) / left[:, -1:]
    cross = left[:, None, :-1] * right[:, stops] * theta[..., None] ** (stops - i[:-1])
    information = (left * right)[:, None, :-1] + (left * right)[:, stops] - 2 * cross
    return stops, ones, information - _contrasts(ones, stops) ** 2 / ones.sum(1)[:, None, None]


def _best_find(rest: np.ndarray, seen: np.ndarray, cycle: int) -> Find:
    """The shift or stretch that gains most in a series without seasons. Its gaps are filled in."""
    from scipy.signal import lfilter

    changes, count = np.diff(rest), len(rest) - 1
    stops, ones, information = _patterns(count)
    drifts = ones @ changes / ones.sum(1)
    solved = _solve(changes) - drifts[:, None] * ones
    contrasts = _contrasts(solved, stops)
    gains = contrasts**2 / information
    left = np.maximum(solved @ changes - gains.max((1, 2)), 1e-24)
    deviances = count * np.log(left) + np.log((1 - _THETAS ** (2 * count + 2)) / (1 - _THETAS**2))
    k = deviances.argmin()
    length, start = divmod(gains[k].argmax(), count)
    effect, stop = contrasts[k, length, start] / information[k, length, start], stops[length, start]
    changes[start] -= effect
    changes[stop : stop + 1] += effect
    # The noise is measured with the few largest errors cut down, since those may be further finds.
    # Where jumps are more common than that, they are the series' habit, and count as noise.
    errors = np.abs(lfilter([1], [1, -_THETAS[k]], changes - ones[k] @ changes / ones[k].sum()))
    errors = errors[seen[1:]]
    cut = np.sort(errors)[-1 - int(len(errors) ** 0.5 / 2)]
    noise = np.sqrt(np.mean(np.minimum(errors, cut) ** 2))
    quartile = np.quantile(np.abs(changes[seen[1:]]), 0.75)
    if cycle > 1 and seen[cycle:].any():
        # A find must also stand out from the changes over `cycle` steps. Spells of weather and the
        # turns of a smooth series are large beside the errors of one step, yet are no outliers.
        apart = np.convolve(changes, np.ones(cycle), "valid")[seen[cycle:]]
        apart = np.abs(apart - np.median(apart))
        noise = max(noise, np.sqrt(np.mean(np.minimum(apart, np.quantile(apart, 0.95)) ** 2)))
        quartile = max(quartile, np.quantile(apart, 0.75))
    if 0 < length <= _YOUNG and quartile > 1e-9:
        # Several gross values, such as a code for a missing one, would hide each other. Twice the
        # upper quartile of the changes is about 3σ of normal noise, and they cannot inflate it.
        noise = min(noise, 2 * quartile)
    score = np.sqrt(gains[k, length, start]) / max(noise, 1e-9)
    # In a series without noise, shifts are all that can tell how wide an interval should be.
    score *= noise > 1e-9 or stop < count
    # A shift after the first value is that value being odd.
    span = (0, 1) if (start, stop) == (0, count) else (int(start) + 1, int(stop) + 1)
    return Find(*span, effect, score, _THETAS[k], deviances[k])


def _season(x: np.ndarray, lag: int) -> np.ndarray:
    """The median distance from a moving median, at each step of the season.

    A step that is seen fewer than three times is filled up with zeros, so that a peak is seasonal
    only if it recurs.
    """
    from scipy.ndimage import median_filter

    season, n, seen = np.zeros(len(x)), len(x), np.flatnonzero(~np.isnan(x))
    if 1 < lag < n:
        full = np.interp(np.arange(n), seen, x[seen])
        trend = np.median(full[lag:] - full[:-lag]) / lag * np.arange(n)
        for _ in range(2):
            table = np.full(max(-(-n // lag), 3) * lag, np.nan)
            table[:n] = x - trend - median_filter(full - trend - season, lag | 1)
            table = np.sort(table.reshape(-1, lag), 0)
            table[:3] = np.nan_to_num(table[:3])
            season = np.resize(medians(table), n)
    return season


def _smoothed(rest: np.ndarray, theta: float) -> np.ndarray:
    """The series with its expected level in the gaps, under the MA(1)."""
    from scipy.linalg.lapack import dptsv

    if (seen := ~np.isnan(rest)).all():
        return rest
    stiffness = np.full(len(rest) - 1, max(theta / (1 - theta) ** 2, 1e-6))
    diagonal = seen + np.convolve(stiffness, [1, 1])
    return np.where(seen, rest, dptsv(diagonal, -stiffness, np.nan_to_num(rest))[2])


def _search(
    y: np.ndarray, power: float, lag: int, cycle: int, effects: Callable[[np.ndarray], np.ndarray]
) -> tuple[float, Cleaned]:
    """Clean a series on one scale. The first result is smaller, the better that scale fits."""
    n, theta, stale = len(y), 0.4, True
    finds: list[Find] = []
    x = np.array(transform(y[None], np.array([power]))[0])
    threshold = _THRESHOLD * np.sqrt(1 + 20 / n)
    while True:
        if stale:
            usual = effects(x)
            usual = usual + _season(x - usual, lag)
        rest = _smoothed(x - usual, theta)
        find = _best_find(rest, ~np.isnan(y), cycle)
        odd, theta = x[find.start : find.stop], find.theta
        needed = threshold * (1 if len(finds) < _MANY_FINDS else 3)
        if not find.score > needed or len(finds) == _MOST_FINDS or np.isnan(odd).all():
            break
        if find.is_shift(n):
            x[: find.start] += find.effect
        else:
            odd[:] = np.nan
        # A find that held a tenth of the variance has distorted the seasons too.
        finds, stale = [*finds, find], find.score**2 > n / 10
    deviance = find.deviance + len(finds) * _THRESHOLD**2
    # The Jacobian of the logs is that of the values as they were before any shift was taken out.
    moved = sum(find.effect * find.start / n for find in finds if find.is_shift(n))
    deviance += 2 * (n - 1) * (np.mean(rest + usual) - moved) * (power == 0)
    return deviance, _described(y, np.where(np.isnan(x), rest + usual, x), finds, power, cycle)


def _described(
    y: np.ndarray, x: np.ndarray, finds: list[Find], power: float, cycle: int
) -> Cleaned:
    """Carry the cleaned series x and its finds back to the scale of y. A stretch is many pulses."""
    n, doubt, unshifted = len(y), Cleaned(y).doubt, x.copy()
    rows: dict[tuple[int, str], tuple[float, float]] = {}
    for find in finds:
        unshifted[: find.start] -= find.effect * find.is_shift(n)
    expected, values = invert(unshifted, power), np.where(np.isnan(y), np.nan, invert(x, power))

    def other_level(level: Any, other: Any, chance: float) -> tuple[float, float, float]:
        return (other / level, 0.0, chance) if power == 0 else (1.0, other - level, chance)

    for find in sorted(finds):
        start, span = find.start, slice(find.start, find.stop)
        kind, effects = "pulse", (y - expected)[span]
        if find.is_shift(n):
            before = invert(unshifted[start] - find.effect, power)
            kind, effects = "step", [expected[start] - before]
            if n - start <= min(cycle, _RECENT):
                doubt = other_level(expected[start], before, 0.0)
        elif find.stop == n:
            old, new = np.nanmean(values[span]), np.nanmean(y[span])
            # Far beyond ten times any earlier value, a slip is likelier than a new level.
            leap = (new - old) / (10 * np.nanmax(np.abs(values)) + 1e-30)
            doubt = other_level(
                old, new, (n - start - find.theta) / (n - start + 1) / (1 + leap**4)
            )
        for t, effect in enumerate(effects, start):
            if not np.isnan(effect):
                rows.setdefault((t, kind), (effect, abs(effect) / find.score))
    return Cleaned(values, tuple((*key, *rows[key]) for key in sorted(rows)), doubt)


def clean(
    y: np.ndarray, lag: int, cycle: int, effects: Callable[[np.ndarray], np.ndarray]
) -> Cleaned:
    """Search the logs of a series, and if they have a find, keep the better of them and the values.

    Roots replace the logs if there are zeros, and a series with negative values is searched as it
    is. `effects` gives what the calendar adds to a series, and `lag` is a season that it leaves.
    `cycle` is as in `_best_find`.
    """
    seen = np.flatnonzero(~np.isnan(y))
    if len(seen) < _FEWEST_VALUES or np.nanmin(y) == np.nanmax(y):
        return Cleaned(y)
    span, unit, lowest = slice(seen[0], seen[-1] + 1), np.nanmax(np.abs(y)), np.nanmin(y)

    def search(power: float) -> tuple[float, Cleaned]:
        def within(x: np.ndarray) -> np.ndarray:
            return effects(np.r_[np.full(seen[0], np.nan), x])[span]

        return _search(y[span] / unit, power, lag, cycle, within)

    deviance, found = search(np.nan if lowest < 0 else 0.5 if lowest == 0 else 0.0)
    if not found.outliers:
        return Cleaned(y)
    if lowest > 0 and (plain := search(np.nan))[0] < deviance and np.nanmin(plain[1].values) > 0:
        found = plain[1]
    values, (factor, addend, chance) = y.copy(), found.doubt
    values[span] = found.values * unit
    rows = tuple((t + int(seen[0]), kind, a * unit, b * unit) for t, kind, a, b in found.outliers)
    low = [row for row in rows if row[1] == "pulse" and y[row[0]] < 0]
    if 0 < len(low) == np.count_nonzero(y < 0) and y[seen[-1]] >= 0:
        # Only odd values, such as a code for a missing one, had ruled out the logs.
        again = clean(np.where(y < 0, np.nan, y), lag, cycle, effects)
        values = np.where(y < 0, values, again.values)
        return Cleaned(values, tuple(sorted([*low, *again.outliers])), again.doubt)
    return Cleaned(values, rows, (factor, addend * unit, chance))


def clean_sales(y: np.ndarray) -> Cleaned:
    """Replace the gross values of a sparse series by its median sale. Zeros are never odd there."""
    sizes = np.abs(y[np.abs(y) > 0])
    odd = np.abs(y) > _ODD_SALE * np.quantile(sizes, 0.8, method="lower")
    if len(sizes) < _FEWEST_VALUES or not odd.any():
        return Cleaned(y)
    usual, spread = np.median(sizes), sizes[sizes < np.abs(y[odd]).min()].std()
    rows = tuple((t, "pulse", y[t] - usual, spread) for t in np.flatnonzero(odd).tolist())
    return Cleaned(np.where(odd, usual, y), rows)
