"""Combine the members' forecasts into one distribution, at each origin of each window.

Within a family the members count alike, once the highest and the lowest are set aside: how well a
trend has fitted says little about how long it will last. Between families the fit does tell, as a
season is either there or not, so they are weighted by their one-step errors. Hours and days have
enough history for a better guide: each member is weighted by its errors at the earlier origins.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from jarma._api.forecasts.distribution import Calibrated, Calibration, standardised_errors
from jarma._api.forecasts.origins import RawForecasts, names_where
from jarma._data import Batch
from jarma._engine.blocks import WindowBlock, padded_length
from jarma._engine.estimation import linearised
from jarma._engine.settings import Block
from jarma.core._spec import Status

from .histories import History, Options
from .members import MEMBERS, Cases, Member, MemberForecasts, forecast_members

# A family's weight falls with this power of its one-step variance, and that of a member for hours
# or days with this power of its mean error. Lower powers let a trend flatten a strong season.
_SHARPNESS = 3
# A member whose one-step errors are this many times the best one's is left out, so that a series
# with hardly any noise is continued exactly. Smaller ratios do harm on M3's smooth yearly series.
_OUTCLASSED = 10.0
# One-step errors below this share of the largest value are rounding, and count as equal.
_ROUNDING = 1e-12
# The most values in the rows of the cases at once, 16 MB of them.
_MOST_CELLS = 2**21
NO_OBSERVATIONS = "The series has no observations to forecast from."
# A series' correlations between steps start from those of its batch, which count for two origins.
_PRIOR_ORIGINS = 2


class Combined(NamedTuple):
    """The automatic forecasts from some windows, a row for each.

    Attributes:
        raw: The forecasts, as if any odd last values had not happened.
        weights: (window, member): the share of each of `MEMBERS`; NaN if it took no part.
        power: The λ of the transformed members.
        kind: As in `History`.
        periods: The periods that the window is long enough for.
        outliers: As in `Cleaned`, with positions in the window.
        doubt: (window, 3): as in `Cleaned`.
        parts: (step, part) for each window, as in `MemberForecasts`, or None if there are none.
        backs: For each window, how many steps before its end the earlier origins lie.
        errors: For each window, the (origin, step) standardised errors there.
    """

    raw: RawForecasts
    weights: np.ndarray
    power: np.ndarray
    doubt: np.ndarray
    kind: np.ndarray
    periods: np.ndarray
    outliers: np.ndarray
    parts: np.ndarray
    backs: np.ndarray
    errors: np.ndarray

    @classmethod
    def blank(cls, count: int, steps: int) -> Self:
        weights, power = np.full((count, len(MEMBERS)), np.nan), np.full(count, np.nan)
        doubt, objects = np.tile([1.0, 0.0, 0.0], (count, 1)), np.full((6, count), None)
        return cls(RawForecasts.blank(count, steps), weights, power, doubt, *objects)

    @property
    def done(self) -> np.ndarray:
        """The positions of the windows that have a forecast."""
        return np.flatnonzero(self.kind.astype(bool))


def _middle_shares(values: np.ndarray) -> np.ndarray:
    """Equal shares along the first axis, but none for NaN or the extremes of three or more."""
    ranks, count = values.argsort(0, kind="stable").argsort(0), (~np.isnan(values)).sum(0)
    trimmed = (count > 2).astype(int)
    return ((ranks >= trimmed) & (ranks < count - trimmed)) / np.maximum(count - 2 * trimmed, 1)


def _middle(values: np.ndarray) -> np.ndarray:
    """The mean under `_middle_shares`; 0 if there are only NaN."""
    return np.nansum(_middle_shares(values) * values, 0)


def _combine(
    members: Sequence[Member], forecasts: MemberForecasts, cases: Cases
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The (case, step) means and standard errors, and the (member, case, step) shares.

    The standard error has two parts: that of a typical member, and the members' typical distance
    from the combination. A member that took no part has the share NaN.
    """
    size = np.fmax.reduce(np.abs(cases.values), 1) + np.finfo(float).tiny
    misfit, names = forecasts.misfit / size, np.array([member.family for member in members])
    if members[0].kind in ("days", "hours"):
        misses = np.abs(forecasts.mean - cases.actual) / size[:, None]
        total = np.add.reduceat(np.nansum(misses, 2), cases.last, 1)
        count = np.add.reduceat((~np.isnan(misses)).sum(2), cases.last, 1)
        misfit = 0 * misfit + np.sqrt(total / count)[:, cases.owner]
        names = np.arange(len(members))
    misfit = np.maximum(misfit, _ROUNDING)
    used = misfit <= _OUTCLASSED * np.fmin.reduce(misfit)
    means, stderrs = (np.where(used[..., None], part, np.nan) for part in forecasts[:2])
    families = [np.flatnonzero(names == name) for name in np.unique(names)]
    misfits = np.array([_middle(np.where(used, misfit, np.nan)[rows]) for rows in families])
    misfits[misfits == 0] = np.nan
    weights = np.nan_to_num((np.fmin.reduce(misfits) / misfits) ** (2 * _SHARPNESS))
    # Steady growth may end, so it moves the forecast but has no say in the standard error.
    doubts = weights * [[members[rows[0]].family != "growth"] for rows in families]
    weights, doubts = ((w / np.maximum(w.sum(0), _ROUNDING))[..., None] for w in (weights, doubts))

    def typical(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return (weights * [_middle(values[rows]) for rows in families]).sum(0)

    shares = np.zeros(means.shape)
    for weight, rows in zip(weights, families, strict=True):
        shares[rows] = weight * _middle_shares(means[rows])
    mean = typical(means, weights)
    stderr = np.hypot(typical(stderrs, doubts), typical(np.abs(means - mean), doubts))
    return mean, stderr, np.where(used[..., None], shares, np.nan)


def _naive(values: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """The last value, with the errors of a random walk whose steps are as large as the range.

    Where there is no range, the size of the value is the only scale at hand.
    """
    latest = (np.arange(values.shape[1]) * ~np.isnan(values)).max(1)
    last = values[np.arange(len(values)), latest]
    spread = np.fmax.reduce(values, 1) - np.fmin.reduce(values, 1)
    step_size = np.where(spread > 0, spread, np.abs(last))
    return last[:, None], step_size[:, None] * np.sqrt(np.arange(1, steps + 1))


def _forecast_cases(options: Options, cases: Cases, rows: np.ndarray, whole: Combined) -> None:
    """Forecast histories of one kind, and write the first of them into these rows of `whole`."""
    chosen = [i for i, member in enumerate(MEMBERS) if member.kind == cases.histories[0].kind]
    members, last = [MEMBERS[i] for i in chosen], cases.last[: len(rows)]
    forecasts = forecast_members(members, cases, options.exog, options.bias_adjust)
    mean, stderr, shares = _combine(members, forecasts, cases)
    naive = np.isnan(shares[..., 0]).all(0)
    mean[naive], stderr[naive] = _naive(cases.values[naive], cases.steps)
    bounded = np.array([np.nanmin(history.values) >= 0 for history in cases.histories])[cases.owner]
    raw = RawForecasts.blank(len(mean), cases.steps)
    raw = raw._replace(centre=mean, stderr=stderr, actual=cases.actual, bounded=bounded)
    errors = np.split(standardised_errors(raw), cases.last[1:])
    parts = np.nansum(shares[:, cases.last, :, None] * forecasts.parts, 0)
    dropped = ~forecasts.used[:, : len(rows)].any(0) & ~naive[last, None]
    whole.raw.centre[rows], whole.raw.stderr[rows] = mean[last], stderr[last]
    whole.raw.bounded[rows] = bounded[last]
    whole.raw.dropped[rows] = names_where(options.exog, dropped)
    whole.weights[rows[:, None], chosen] = shares[:, last].mean(2).T
    whole.power[rows] = cases.power[last, 0]
    for i, (row, history) in enumerate(zip(rows, cases.histories, strict=False)):
        whole.raw.allowance[row] = history.unrest
        whole.kind[row], whole.periods[row] = history.kind, history.periods
        whole.outliers[row] = [(t + history.start, *rest) for t, *rest in history.cleaned.outliers]
        whole.doubt[row], whole.parts[row] = history.cleaned.doubt, parts[i]
        whole.backs[row], whole.errors[row] = history.ends[0] - history.ends[1:], errors[i][1:]


@np.errstate(all="ignore")
def forecast_windows(options: Options, block: WindowBlock) -> Combined:
    """The work of a job: clean each window, fit its members, and combine them."""
    steps, windows, (values, columns, large) = block.steps, block.windows, block.block
    whole = Combined.blank(len(windows.series), steps)
    whole.raw.actual[:] = block.future.values
    samples: dict[tuple[int, int, int], History | None] = {}

    def history(row: int, start: int, end: int, kind: str | None = None) -> History | None:
        if np.isnan(values[row, start:end]).all():
            return None
        own, count = columns[row, start : end + steps].copy(), len(options.exog)
        if options.shapes:
            past = np.append(values[row, start:end], np.full(steps, np.nan))
            alone = Block(past[None], own[None, :, :count], False)
            linear = linearised(options.exog, options.shapes, options.seasons.lag, alone)
            own[:, :count] = linear.exog
        return History(values[row, start:end], own, options, kind)

    size = max(_MOST_CELLS // (max(options.origins, 8) * min(block.width, 4096 + steps)), 1)
    for first in range(0, len(windows.series), size):
        kinds: dict[str, list[tuple[int, History, History]]] = {}
        samples.clear()
        for i in range(first, min(first + size, len(windows.series))):
            row, start, end, since, until = (int(column[i]) for column in windows)
            if (key := (row, since, until)) not in samples:
                samples[key] = history(*key)
            sample = own = samples[key]
            if sample and (start, end) != (since, until):
                own = history(row, start, end, sample.kind)
            if sample and own:
                kinds.setdefault(own.kind, []).append((i, own, sample))
        for group in kinds.values():
            rows, owns, sources = zip(*group, strict=True)
            places = {each: j for j, each in enumerate(dict.fromkeys(owns + sources))}
            source = np.array([places[each] for each in (*sources, *list(places)[len(owns) :])])
            width = min(block.width, padded_length(owns[0].span + steps, 0))
            cases = Cases(list(places), source, steps, width, large)
            _forecast_cases(options, cases, np.array(rows), whole)
    empty = np.isnan(whole.raw.centre[:, 0])
    whole.raw.status[~empty], whole.raw.fault[empty] = Status.CONVERGED, NO_OBSERVATIONS
    return whole


class Automatic(Calibrated):
    """A calibrated distribution that also allows for odd last values being a new level.

    The point forecast goes part of the way to that level, and each interval covers both readings.
    """

    def __init__(self, combined: Combined, calibration: Calibration) -> None:
        super().__init__(combined.raw, calibration)
        self._combined, (factor, addend, chance) = combined, combined.doubt.T[..., None]
        distance = self._moved(self.centre, factor, addend) - self.centre
        self.stderr = np.hypot(self.stderr, np.sqrt(chance * (1 - chance)) * distance)
        self.centre = self._moved(self.centre, factor**chance, addend * chance)

    def _moved(self, values: np.ndarray, factor: np.ndarray, addend: np.ndarray) -> np.ndarray:
        floor = np.where(self._raw.bounded[:, None], 0, -np.inf)
        return np.maximum(values * factor + addend, floor)

    def interval(self, level: float) -> np.ndarray:
        old, (factor, addend, _) = super().interval(level), self._combined.doubt.T[..., None]
        new = self._moved(old, factor, addend)
        return np.stack([np.minimum(old[0], new[0]), np.maximum(old[1], new[1])])

    def scores(self, panel: Batch, count: int, seed: int) -> np.ndarray:
        """(count, series, step): standard normal draws, correlated as the earlier errors were.

        Noise for the same step is a random mixture of the errors, with the same mixture for all the
        series that end together and have the same origins. It is then filtered along the steps, to
        have each series' own autocorrelations. The filter is circular, so it gets twice the steps.
        """
        rng, (total, steps) = np.random.default_rng(seed), self.centre.shape
        noise = rng.standard_normal((count, 2 * steps, total))
        products, pairs = np.zeros((2, total, 2 * steps))
        together: dict[tuple[int, bytes], list[int]] = {}
        done = self._combined.done
        for i, end in zip(done, panel.times_at(done, panel.lengths[done] - 1).ticks, strict=True):
            if np.nan_to_num(self._combined.errors[i]).any():
                # Series without dates are taken to end together.
                end = end if panel.timeline(i).is_calendar else 0
                together.setdefault((end, self._combined.backs[i].tobytes()), []).append(i)
        for rows in together.values():
            errors = np.stack(list(self._combined.errors[rows]))
            known, errors = ~np.isnan(errors), np.nan_to_num(errors)
            errors /= np.sqrt((errors**2).sum((1, 2), keepdims=True))
            flat = errors.reshape(len(rows), -1)
            # The triangular factor mixes as the errors do, with no more rows than there are series.
            mixture = np.linalg.qr(flat.T, "r")
            noise[..., rows] = rng.standard_normal((count, 2 * steps, len(mixture))) @ mixture
            for sums, each in ((products, errors), (pairs, known)):
                sums[rows] = np.fft.irfft(np.abs(np.fft.rfft(each, 2 * steps)) ** 2).sum(1)
        products *= pairs[:, :1]
        white, weight = np.arange(2 * steps) == 0, _PRIOR_ORIGINS * steps
        pooled = (products.sum(0) + white) / (pairs.sum(0) + 1)
        spectrum = np.fft.rfft((products + weight * pooled) / (pairs + weight)).real.clip(0)
        gain = np.sqrt(spectrum / np.fft.irfft(spectrum)[:, :1])
        return np.fft.irfft(np.fft.rfft(noise.mT) * gain)[..., :steps]
