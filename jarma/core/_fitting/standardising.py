"""From a series and its regressors to a standardised problem, with the check that it can be fitted.

`fill` moves a series to the left edge of its array and fills its gaps. No result depends on the
filling, since the recursion takes it out again. It only has to be finite, on the scale of the
series, and a linear function of the observed values.

`standardise` centres the differences and the differenced regressors, if a mean is estimated, and
scales them into [-1, 1]. So no tolerance further on depends on the caller's units.

Everything here takes NumPy or JAX arrays, with any batch in front.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from jax import lax

from .._recursion.arrays import Values, constant, difference, integrate, namespace, resize
from .._recursion.innovations import Gaps
from .._recursion.matrices import sweep_each
from .._recursion.polynomials import times_differences
from .._recursion.problem import Method, Problem, config_of, styles_of
from .._spec import Layout, Spec, layout


class FilledSeries(NamedTuple):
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
    """The levels with a straight line across each gap, and the nearest value at the ends."""
    xp, last = namespace(levels, observed), observed.shape[-1] - 1
    times = constant(np.arange(last + 1), observed.astype(np.int32))
    before = _running_maximum(xp.where(observed, times, -1))
    after = last - _running_maximum(xp.where(observed[..., ::-1], times, -1))[..., ::-1]
    before = xp.minimum(xp.where(before < 0, after, before), last)
    after = xp.where(after > last, before, after)
    width = xp.maximum(after - before, 1).astype(levels.dtype)
    share = (times - before).astype(levels.dtype) / width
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
    swept = sweep_each(both @ both.mT, count, floor)[0]
    return swept[..., :count, count:].mT @ basis


def fill(model: Layout, y: Values, exog: Values, gaps: bool = True) -> FilledSeries:
    """Fill `y`, (time), and its regressors, (regressor, time). NaN is a gap if `gaps` says so."""
    xp, length = namespace(y, exog), y.shape[-1]
    observed = ~xp.isnan(y) if gaps else xp.ones(y.shape, bool)
    first, count = observed.argmax(-1).astype(np.int32), observed.sum(-1, dtype=np.int32)
    span = xp.where(count > 0, length - observed[..., ::-1].argmax(-1).astype(np.int32) - first, 0)
    levels = xp.concatenate([exog, y[..., None, :]], -2)
    if not gaps:
        return FilledSeries(levels, observed, first, span)
    if xp is np and not first.any() and (count == span).all():  # only the padding is NaN
        last = np.nan_to_num(_at(levels, np.maximum(span - 1, 0)[..., None]))
        np.copyto(levels, last, where=~observed[..., None, :])
        return FilledSeries(levels, observed, first, span)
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
    return FilledSeries(_at(levels, source), observed, first, span)


def gaps_of(model: Layout, filled: FilledSeries, degree: int) -> Gaps:
    """The gaps as the Kalman filter takes them, with room for `degree` lags."""
    xp, batch = namespace(filled.observed), filled.span.shape
    delta = times_differences(np.zeros(degree, filled.levels.dtype), model.difference_lags)
    early = ~filled.observed[..., : model.startup] & (filled.span[..., None] > 0)
    early = resize(early[..., ::-1], degree) if model.startup else None
    delta = xp.broadcast_to(delta, (*batch, degree))
    return Gaps(filled.observed[..., model.startup :], delta, early)


# The variance of σ² is a fourth power of the scale, and must fit in a float64. In float32, σ²
# itself must.
EXTREME = {"float64": 1e70, "float32": 1e18}
# Sines of a seasonal period are often computed from large arguments, such as years, which leaves
# up to this share of them after a seasonal difference.
_SEASONAL_ROUNDING = 1e-10
# In units of eps, the share of a regressor's sum of squares that the others must leave unexplained.
_INDEPENDENT = 500


class Fault(IntEnum):
    """Why a series cannot be fitted. Of several, the last is reported."""

    NONE = 0
    USELESS_REGRESSOR = 1
    EXTREME_SCALE = 2
    GAPS = 3
    TOO_SHORT = 4


class Units(NamedTuple):
    """The affine map between standardised and reported parameters.

    Attributes:
        centres: The centre of each differenced regressor, then of the differenced series.
        scales: The scale of each of those.
        rounding: The size of the rounding error in the differenced series.
        log_determinant: A constant to take off log det Γ, where gaps are posed as columns.
    """

    centres: Values
    scales: Values
    rounding: Values
    log_determinant: Values

    @property
    def constant(self) -> Values:
        """Whether nothing but rounding error varies in the series."""
        return self.scales[..., -1] <= self.rounding

    def _factors(self, n_arma: int) -> Values:
        xp, scale = namespace(self.scales), self.scales[..., -1:]
        ones = xp.ones((*scale.shape[:-1], n_arma), scale.dtype)
        return xp.concatenate([ones, scale, scale / self.scales[..., :-1], scale**2], -1)

    def _moved_mean(self, n_arma: int, vector: Values, move: Values) -> Values:
        return vector + constant(np.arange(vector.shape[-1]) == n_arma, vector) * move[..., None]

    def change(self, n_arma: int, standard: Values) -> Values:
        """The reported size of a change in the standardised vector."""
        scaled = standard * self._factors(n_arma)
        offset = (scaled[..., n_arma + 1 : -1] * self.centres[..., :-1]).sum(-1)
        return self._moved_mean(n_arma, scaled, -offset)

    def restore(self, model: Layout, standard: Values) -> Values:
        """The reported vector from a standardised one."""
        vector = self.change(model.n_arma, standard)
        vector = self._moved_mean(model.mean, vector, self.centres[..., -1])
        free = constant(model.free, vector) > 0
        return namespace(vector).where(free, vector, constant(model.held, vector))

    def standardise(self, model: Layout, vector: Values) -> Values:
        """Undo `restore`. Fixed effects are 0, since they are already out of the series."""
        k = model.n_arma
        vector = vector * constant(model.free | (np.arange(len(model.free)) < k), vector)
        offset = (vector[..., model.exog] * self.centres[..., :-1]).sum(-1)
        return self._moved_mean(k, vector, offset - self.centres[..., -1]) / self._factors(k)


class StandardSeries(NamedTuple):
    """A standardised series.

    Attributes:
        problem: What the estimators take. A useless regressor is not free in it.
        units: The way back to the caller's units.
        noise: (time): the standardised differences less their least-squares fit on the regressors.
        useless: Which regressors are zero, or a linear combination of the mean and those before.
        observed: How many values were observed.
    """

    problem: Problem
    units: Units
    noise: Values
    useless: Values
    observed: Values


def pose(spec: Spec, method: Method, filled: FilledSeries, rows: Values, gaps: bool) -> Problem:
    """The problem of the differenced `rows`, (regressors and then the series, time)."""
    xp, model, batch = namespace(rows), layout(spec), filled.span.shape

    def each(values: object, dtype: np.typing.DTypeLike = np.int32) -> Values:
        array = np.asarray(values, dtype)
        return np.full((*batch, *array.shape), array) if xp is np else xp.asarray(array)

    ones = xp.ones((*batch, int(spec.mean), rows.shape[-1]), rows.dtype)
    return Problem(
        columns=xp.concatenate([ones, rows], -2).mT,
        size=xp.maximum(filled.span - model.startup, 0),
        free=each(model.free[: model.sigma2], bool),
        held=each(model.held[model.coefficients], rows.dtype),
        styles=each(styles_of(model, method)),
        period=each(model.period),
        ar_degree=each(model.ar_degree),
        method=each(0),
        sigma2=each(0, rows.dtype),
        gaps=gaps_of(model, filled, config_of(spec, method, True).degree) if gaps else None,
    )


def _still(x: Values) -> Values:
    """`x` without a derivative. The estimates are equivariant, so the units need none."""
    return x if namespace(x) is np else lax.stop_gradient(x)


def _largest(x: Values) -> Values:
    return namespace(x).maximum(x.max(-1), -x.min(-1))


def _rounding(model: Layout, levels: Values, span: Values) -> Values:
    """(rows): the size of the rounding error in each differenced row."""
    xp, eps = namespace(levels), float(np.finfo(levels.dtype).eps)
    largest, least = _largest(levels), 16 * eps * 2 ** len(model.difference_lags)
    # A regressor may be a sine of the time, whose error grows with its argument. One that is no
    # larger than that, beside a series that is, is a sine of multiples of π.
    error = xp.minimum(8 * eps * span.astype(levels.dtype), eps**0.5)[..., None]
    seasonal = max(model.difference_lags, default=1) > 1
    share = xp.maximum(error, max(least, _SEASONAL_ROUNDING * seasonal))
    sizes, series = largest[..., :-1], largest[..., -1:]
    regressors = xp.where((sizes < error) & (1e3 * sizes < series), error, share * sizes)
    rounding = xp.concatenate([regressors, least * series], -1)
    return xp.maximum(rounding, float(np.finfo(levels.dtype).tiny))


def _regress(free: Values, rows: Values, floor: Values) -> tuple[Values, Values]:
    """The last row less its fit on the free ones before it, and which of those add nothing."""
    xp, count = namespace(rows), rows.shape[-2] - 1
    if not count:
        return rows[..., -1, :], free
    used = xp.concatenate([free, xp.ones((*free.shape[:-1], 1), bool)], -1)
    gram = xp.where(used[..., None] & used[..., None, :], rows @ rows.mT, 0)
    relative = _INDEPENDENT * float(np.finfo(rows.dtype).eps) * gram.diagonal(0, -2, -1)
    swept, pivots = sweep_each(gram, count, relative + floor)
    fit = swept[..., None, :-1, -1] @ rows[..., :-1, :]
    return rows[..., -1, :] - fit[..., 0, :], free & (pivots == 0)


def noise_of(problem: Problem) -> Values:
    """The standardised differences less their least-squares fit on the regressors."""
    count, rows = problem.free.shape[-1] - problem.held.shape[-1] - 1, problem.columns.mT
    rows = rows[..., -count - 1 :, :]
    return _regress(problem.free[..., problem.held.shape[-1] + 1 :], rows, 0 * rows[..., 0])[0]


def standardise(spec: Spec, method: Method, filled: FilledSeries, gaps: bool) -> StandardSeries:
    """Difference, centre and scale a series. With `gaps`, pose it for the Kalman filter."""
    model, levels = layout(spec), filled.levels
    xp = namespace(levels)
    if model.held[model.exog].any():
        effects = constant(np.append(model.held[model.exog], 0), levels[..., 0])[..., None, :]
        levels = levels - constant(np.eye(levels.shape[-2])[:, -1:], levels) * (effects @ levels)
    rounding = _still(_rounding(model, levels, filled.span))
    rows, size = difference(levels, model.difference_lags), filled.span[..., None] - model.startup
    counted = (constant(np.arange(rows.shape[-1]), size) < size)[..., None, :]
    length = xp.maximum(size, 1).astype(rows.dtype)
    if model.free[model.mean]:
        # Taking off the first value is exact, so a large level costs the mean no precision.
        first = _still(rows[..., 0])
        rows = xp.where(counted, rows - first[..., None], 0)
        mean = _still(rows.sum(-1)) / length
        centres, rows = first + mean, rows - mean[..., None]
    else:
        centres = xp.zeros(rows.shape[:-1], rows.dtype)
        rows = rows - constant(np.eye(rows.shape[-2])[:, -1:] * model.held[model.mean], rows)
    rows = xp.where(counted, rows, 0)
    scales = _still(_largest(rows))
    flat = scales <= rounding
    is_series = constant(np.arange(rows.shape[-2]), size) == rows.shape[-2] - 1
    scales = xp.where(flat, xp.where(is_series, rounding, 1), scales)
    rows = rows * xp.where(flat, 0, 1 / scales)[..., None]
    problem = pose(spec, method, filled, rows, gaps)
    effects = problem.free[..., model.exog]
    noise, useless = _regress(effects, _still(rows), length * (rounding / scales) ** 2 / 4)
    free = xp.concatenate([problem.free[..., : model.exog.start], effects & ~useless], -1)
    units = Units(centres, scales, rounding[..., -1], 0 * rounding[..., -1])
    observed = filled.observed.sum(-1, dtype=np.int32)
    return StandardSeries(problem._replace(free=free), units, noise, useless, observed)


def points_needed(spec: Spec, method: Method) -> int:
    """The fewest observations: one for each free parameter, and enough to span the AR lags."""
    model = layout(spec)
    count = max(int(model.free.sum()), 2)
    if method.conditional:
        return model.startup + model.ar_degree + count
    return model.startup + max(count, model.ar_degree + 1)


def fault_of(
    method: Method,
    filled: FilledSeries,
    sample: StandardSeries,
    needed: int,
    drop_useless: bool = False,
) -> Values:
    """The `Fault` of a series that must have `needed` observations."""
    xp, units = namespace(sample.noise), sample.units
    scale, limit = units.scales[..., -1], EXTREME[units.scales.dtype.name]
    extreme = ~(scale < limit) | ((scale < 1 / limit) & ~units.constant)
    fault = xp.zeros(scale.shape, np.int32)
    for present, kind in (
        (sample.useless.any(-1) & (not drop_useless), Fault.USELESS_REGRESSOR),
        (extreme | ~xp.isfinite(units.scales).all(-1), Fault.EXTREME_SCALE),
        ((sample.observed < filled.span) & (not method.gaps), Fault.GAPS),
        (sample.observed < needed, Fault.TOO_SHORT),
    ):
        fault = xp.where(present, kind.value, fault)
    return fault
