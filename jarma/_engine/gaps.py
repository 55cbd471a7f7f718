"""Pose a few gaps as columns of the regression, where that is cheaper than the Kalman filter.

With r lags in the recursion, a step costs about 7r² operations in the filter, and about
4rm + 3m² for m columns. The filter's operations run faster, so columns pay up to half of r.
"""

import numpy as np

from jarma.core._recursion.innovations import Gaps
from jarma.core._recursion.polynomials import times_differences
from jarma.core._spec import Layout

# The filter takes gaps among the values that differencing uses up as columns too, since its diffuse
# start doubles its cost. Only that start can tell a value that nothing determines, though.
NO_GAPS, FILTER, DIFFUSE = 0, -1, -2


def columns_for(gaps: np.ndarray, least: int = 4) -> np.ndarray:
    """The room for so many gaps: `least`, 4, 8, 16 and so on, so that few programs are compiled."""
    return np.where(gaps > least, 2 ** np.ceil(np.log2(np.maximum(gaps, 4))).astype(int), least)


def gap_plan(gaps: np.ndarray, degree: int, large: bool) -> np.ndarray:
    """For each count of gaps: `NO_GAPS`, the columns to give them, or `FILTER`."""
    columns, most = columns_for(gaps, 1 if large else 4), max(degree // 2, min(degree - 1, 4))
    return np.where(gaps == 0, NO_GAPS, np.where(columns <= most, columns, FILTER))


def imprints(gaps: Gaps, size: np.ndarray, columns: int) -> np.ndarray:
    """(series, time, columns): what a unit error in each gap adds to the differences.

    The gaps are the early ones, and those among the first `size` differences.
    """
    (count, length), degree = gaps.observed.shape, gaps.delta.shape[1]
    early = np.zeros((count, degree), bool) if gaps.early is None else gaps.early[:, ::-1]
    missing = np.hstack([early, ~gaps.observed & (np.arange(length) < size[:, None])])
    series, times = np.nonzero(missing)
    slots = np.cumsum(missing, axis=1)[series, times] - 1
    marks = np.zeros((count, length + 2 * degree, columns))
    marks[series, times, slots] = 1
    for lag in np.flatnonzero(gaps.delta.any(0)):
        marks[series, times + lag + 1, slots] = gaps.delta[series, lag]
    return marks[:, degree : degree + length]


def level_determinant(model: Layout, observed: np.ndarray) -> tuple[float, int]:
    """What gaps among the values that differencing uses up do to the likelihood of one series.

    Integrating such gaps out as columns differs by a constant from conditioning on the first
    observations that fix the level, which is what R and the Kalman filter do. Returns that
    constant, as a part of log det Γ, and how many of the gaps no later observation determines.
    """
    startup, early = model.startup, np.flatnonzero(~observed[: model.startup])
    delta = times_differences(np.zeros(startup), model.difference_lags)
    lags, paths = np.flatnonzero(delta) + 1, list(np.eye(startup)[:, early])
    basis, total = np.zeros((0, len(early))), 0.0
    for t in range(startup, len(observed)):
        if len(basis) == len(early):
            break
        paths.append(-delta[lags - 1] @ np.array([paths[t - lag] for lag in lags]))
        new = paths[t] - (basis @ paths[t]) @ basis
        if observed[t] and new @ new > 1e-8:
            basis, total = np.vstack([basis, new / np.sqrt(new @ new)]), total + np.log(new @ new)
    return total, len(early) - len(basis)
