"""Random futures of fitted models, in which the errors of one date are drawn together."""

import numpy as np

from jarma._api.state import State
from jarma._engine.prediction import deviations_block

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
