"""Find the gaps in a block, fill them, and describe them to the likelihood."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jarma.core import Spec
from jarma.core._kalman import state_size
from jarma.core._polynomials import difference_polynomial
from jarma.core._spec import layout

from .blocks import Block

FILTER = -1


class Filled(NamedTuple):
    """A block with each series moved to the left edge and no NaN in it.

    Attributes:
        values: Straight lines across the gaps, and the last value held through the padding.
        exog: Filled in the same way, one regressor to a row: (series, regressor, time).
        seen: Which values were observed.
        first: How many leading gaps were dropped.
        span: The length from the first observation to the last.
    """

    values: np.ndarray
    exog: np.ndarray
    seen: np.ndarray
    first: np.ndarray
    span: np.ndarray


def fill(block: Block) -> Filled:
    values, exog = block.values, block.exog.transpose(0, 2, 1)
    seen = ~np.isnan(values)
    width, count = values.shape[1], seen.sum(1)
    first = seen.argmax(1)
    span = np.where(count > 0, width - seen[:, ::-1].argmax(1) - first, 0)
    last = values[np.arange(len(values)), np.maximum(first + span - 1, 0)]
    values = np.where(seen, values, np.where(count > 0, last, 0)[:, None])
    awkward = np.flatnonzero((first > 0) | (count < span))
    if len(awkward):
        exog, times = exog.copy(), np.arange(width)
    for i in awkward:
        at = np.flatnonzero(seen[i])
        for row in (values[i], *exog[i]):
            row[:] = np.interp(times, at - first[i], row[at])
        seen[i] = np.roll(seen[i], -first[i])
    return Filled(values, exog, seen, first, span)


def level_determinant(spec: Spec, seen: np.ndarray) -> tuple[float, int]:
    """What gaps among the values lost to differencing do to the likelihood.

    Integrating such gaps out differs by a constant from conditioning on the first observations
    that fix the level, which is what R and the Kalman filter do. Returns that constant, as a part
    of log det Γ, and how many of the gaps no later observation determines.
    """
    lost = layout(spec).startup
    early, delta = np.flatnonzero(~seen[:lost]), difference_polynomial(layout(spec).difference_lags)
    lags = np.flatnonzero(delta)[1:]
    paths = np.eye(lost)[:, early].tolist()
    basis, total = np.zeros((0, len(early))), 0.0
    for t in range(lost, len(seen)):
        if len(basis) == len(early):
            break
        paths.append(-delta[lags] @ np.array([paths[t - lag] for lag in lags]))
        new = paths[t] - (basis @ paths[t]) @ basis
        if seen[t] and new @ new > 1e-8:
            basis, total = np.vstack([basis, new / np.sqrt(new @ new)]), total + np.log(new @ new)
    return total, len(early) - len(basis)


def gap_plan(spec: Spec, gaps: np.ndarray) -> np.ndarray:
    """For each count of gaps: the columns to give them, or `FILTER` where that is cheaper."""
    if not gaps.any():
        return gaps
    columns = 4 ** np.ceil(np.log2(np.maximum(gaps, 4)) / 2).astype(int)
    return np.where(gaps == 0, 0, np.where(gaps <= max(4 * state_size(spec), 16), columns, FILTER))


def imprints(spec: Spec, missing: np.ndarray, columns: int) -> np.ndarray:
    """(series, columns, differences): what a unit error in each gap adds to the differences."""
    series, times = np.nonzero(missing)
    slots = np.cumsum(missing, axis=1)[series, times] - 1
    delta, lost = difference_polynomial(layout(spec).difference_lags), layout(spec).startup
    found = np.zeros((len(missing), columns, missing.shape[1] + lost))
    for lag in np.flatnonzero(delta):
        found[series, slots, times + lag] = delta[lag]
    return found[:, :, lost : missing.shape[1]]
