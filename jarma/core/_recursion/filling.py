"""Fill the gaps of a series, and move it to the left edge of its array.

No result depends on the values that fill the gaps, since the recursion takes them out again. They
only have to be finite, on the scale of the series, and a linear function of its observed values.
Everything here takes NumPy or JAX arrays, with any batch in front.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jax import lax

from .._layout import Layout
from .algebra import batch_first, batch_last, sweep
from .arrays import Values, constant, integrate, namespace, resize
from .innovations import Gaps
from .polynomials import times_differences


class Filled(NamedTuple):
    """A series from its first observation on, with no NaN in it.

    Attributes:
        levels: (rows, time): any regressors, then the series. Straight lines cross the gaps, and
            the last value is held to the end.
        observed: (time): which values were observed.
        first: How many leading gaps were dropped.
        span: The length from the first observation to the last.
    """

    levels: Values
    observed: Values
    first: Values
    span: Values


def _running_maximum(x: Values) -> Values:
    return np.maximum.accumulate(x, -1) if namespace(x) is np else lax.cummax(x, x.ndim - 1)


def _at(levels: Values, times: Values) -> Values:
    return namespace(levels, times).take_along_axis(levels, times[..., None, :], -1)


def _interpolated(levels: Values, observed: Values) -> Values:
    xp, last = namespace(levels, observed), observed.shape[-1] - 1
    times = constant(np.arange(last + 1), observed.astype(np.int32))
    before = _running_maximum(xp.where(observed, times, -1))
    after = last - _running_maximum(xp.where(observed[..., ::-1], times, -1))[..., ::-1]
    before = xp.minimum(xp.where(before < 0, after, before), last)
    after = xp.where(after > last, before, after)
    share = (times - before).astype(levels.dtype) / xp.maximum(after - before, 1).astype(
        levels.dtype
    )
    low = _at(levels, before)
    return low + share[..., None, :] * (_at(levels, after) - low)


def _seasonal_part(model: Layout, rows: Values, observed: Values) -> Values:
    """The least-squares fit of each row on a trend and on what differencing removes.

    A straight line across a gap would break a seasonal pattern, and so hide that differencing
    leaves nothing of a regressor. Only what is left after this fit is interpolated.
    """
    xp, count = namespace(rows, observed), min(model.startup + 1, rows.shape[-1])
    paths = integrate(np.eye(count, rows.shape[-1]), (1, *model.difference_lags))
    basis = constant(np.linalg.qr(paths.T)[0].T, rows)
    basis = xp.broadcast_to(basis, (*rows.shape[:-2], *basis.shape[-2:]))
    both = xp.where(observed[..., None, :], xp.concatenate([basis, rows], -2), 0)
    floor = np.full(count, np.finfo(rows.dtype).eps ** 0.6, rows.dtype)
    swept = batch_first(sweep(batch_last(both @ both.mT), 0, count, floor)[0])
    return swept[..., :count, count:].mT @ basis


def fill(model: Layout, y: Values, exog: Values, gaps: bool = True) -> Filled:
    """Fill `y`, (time), and its regressors, (regressor, time). NaN is a gap if `gaps` says so."""
    xp, length = namespace(y, exog), y.shape[-1]
    observed = ~xp.isnan(y) if gaps else xp.ones(y.shape, bool)
    first, count = observed.argmax(-1).astype(np.int32), observed.sum(-1, dtype=np.int32)
    span = xp.where(count > 0, length - observed[..., ::-1].argmax(-1).astype(np.int32) - first, 0)
    levels = xp.concatenate([exog, y[..., None, :]], -2)
    if not gaps:
        return Filled(levels, observed, first, span)
    if xp is np and not first.any() and (count == span).all():  # only the padding is NaN
        last = np.nan_to_num(_at(levels, np.maximum(span - 1, 0)[..., None]))
        np.copyto(levels, last, where=~observed[..., None, :])
        return Filled(levels, observed, first, span)
    levels = xp.where(observed[..., None, :], levels, 0)
    if exog.shape[-2] and max(model.difference_lags, default=1) > 1:
        pattern = _seasonal_part(model, levels, observed)
        filling = pattern + _interpolated(levels - pattern, observed)
        levels = xp.where(observed[..., None, :], levels, filling)
    else:
        levels = _interpolated(levels, observed)
    times = constant(np.arange(length), observed.astype(np.int32))
    source = first[..., None] + xp.minimum(times, xp.maximum(span - 1, 0)[..., None])
    observed = xp.take_along_axis(observed, source, -1) & (times < span[..., None])
    return Filled(_at(levels, source), observed, first, span)


def gaps_of(model: Layout, filled: Filled, degree: int) -> Gaps:
    """The gaps as the Kalman filter takes them, with room for `degree` lags."""
    xp, batch = namespace(filled.observed), filled.span.shape
    delta = times_differences(np.zeros(degree, filled.levels.dtype), model.difference_lags)
    early = ~filled.observed[..., : model.startup] & (filled.span[..., None] > 0)
    return Gaps(
        filled.observed[..., model.startup :],
        xp.broadcast_to(delta, (*batch, degree)),
        resize(early[..., ::-1], degree) if model.startup else None,
    )
