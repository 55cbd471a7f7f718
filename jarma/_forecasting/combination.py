"""Combine the members' forecasts into one.

Within a family the members count alike, once the highest and the lowest are set aside: how well a
trend has fitted says little about how long it will last. Between families the fit does tell, as a
season is either there or not, so they are weighted by their one-step errors.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from jarma._api.forecasts.origins import RawForecasts, names_where
from jarma._engine.blocks import Job
from jarma._engine.windows import WindowBlock
from jarma.core import Status

from .members import FAMILIES, FAMILY_OF, NAIVE, Members, forecast_members, last_values

# A family's weight falls with this power of its one-step variance. On M3, 3 and 4 score alike, and
# lower powers let the trend family flatten a strong season.
_SHARPNESS = 3
# A member whose one-step errors are this many times the best one's is left out, so that a series
# with hardly any noise is continued exactly. Smaller ratios do harm on M3's smooth yearly series.
_OUTCLASSED = 10.0
# One-step errors below this share of the largest value are rounding, and count as equal.
_ROUNDING = 1e-12
# Programs of their own for the models take as long to compile as they save on this many windows.
_FEWEST_LARGE = 5000
NO_OBSERVATIONS = "The series has no observations to forecast from."


def _middle_shares(values: np.ndarray) -> np.ndarray:
    """Equal shares along the first axis, but none for NaN or the extremes of three or more."""
    ranks, count = values.argsort(0, kind="stable").argsort(0), (~np.isnan(values)).sum(0)
    trimmed = (count > 2).astype(int)
    return ((ranks >= trimmed) & (ranks < count - trimmed)) / np.maximum(count - 2 * trimmed, 1)


def _middle(values: np.ndarray) -> np.ndarray:
    """The mean under `_middle_shares`; 0 if there are only NaN."""
    return np.nansum(_middle_shares(values) * values, 0)


def combine(members: Members, rounding: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The (window, step) means and standard errors, and the (member, window) weights.

    The standard error has two parts: that of a typical member, and the members' typical distance
    from the combination. A member that took no part has the weight NaN.
    """
    misfit = np.maximum(members.misfit, rounding)
    used = misfit <= _OUTCLASSED * np.fmin.reduce(misfit)
    means, stderrs = (np.where(used[..., None], part, np.nan) for part in members[:2])
    families = [np.flatnonzero(family == FAMILY_OF) for family in FAMILIES]
    misfits = np.array([_middle(np.where(used, misfit, np.nan)[rows]) for rows in families])
    misfits[misfits == 0] = np.nan
    weights = np.nan_to_num((np.fmin.reduce(misfits) / misfits) ** (2 * _SHARPNESS))
    weights = (weights / np.maximum(weights.sum(0), 1))[..., None]

    def typical(values: np.ndarray) -> np.ndarray:
        return (weights * [_middle(values[rows]) for rows in families]).sum(0)

    shares = np.zeros(means.shape)
    for weight, rows in zip(weights, families, strict=True):
        shares[rows] = weight * _middle_shares(means[rows])
    mean = typical(means)
    stderr = np.hypot(typical(stderrs), typical(np.abs(means - mean)))
    return mean, stderr, np.where(used, shares.mean(2), np.nan)


def _naive(values: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """The last value, with the errors of a random walk whose steps are as large as the range.

    Where there is no range, the size of the value is the only scale at hand.
    """
    last, spread = last_values(values), np.fmax.reduce(values, 1) - np.fmin.reduce(values, 1)
    step_size = np.where(spread > 0, spread, np.abs(last))
    return last[:, None], step_size[:, None] * np.sqrt(np.arange(1, steps + 1))


def _forecast_windows(period: int, exog: tuple[str, ...], block: WindowBlock) -> RawForecasts:
    values = block.history.values
    rounding = _ROUNDING * np.fmax.reduce(np.abs(values), 1) + np.finfo(float).tiny
    members = forecast_members(period, exog, block)
    mean, stderr, weights = combine(members, rounding)
    empty, naive = np.isnan(values).all(1), np.isnan(weights).all(0)
    mean[naive], stderr[naive] = _naive(values[naive], block.steps)
    return RawForecasts.blank(len(values), block.steps)._replace(
        centre=mean,
        stderr=stderr,
        actual=block.future.values,
        bounded=~(np.fmin.reduce(values, 1) < 0),
        status=np.where(empty, Status.INVALID_INPUT, Status.CONVERGED),
        fault=np.where(empty, NO_OBSERVATIONS, np.array(None)),
        dropped=names_where(exog, members.dropped & ~naive[:, None]),
        weights=np.insert(weights, NAIVE, np.where(naive & ~empty, 1, np.nan), axis=0).T,
        member_power=members.power,
    )


def combination_jobs(periods: np.ndarray, exog: tuple[str, ...]) -> list[Job]:
    """A job for each seasonal period among the series, where 1 stands for none."""
    return [
        Job(
            partial(_forecast_windows, period, exog),
            np.flatnonzero(periods == period),
            fewest_large=_FEWEST_LARGE,
        )
        for period in np.unique(periods).tolist()
    ]
