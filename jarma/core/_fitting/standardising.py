"""From a series and its regressors to a standardised problem, with the check that it can be fitted.

The differences and the differenced regressors are centred, if a mean is estimated, and scaled into
[-1, 1]. So no tolerance further on depends on the caller's units. Everything here takes NumPy or
JAX arrays, with any batch in front.
"""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from jax import lax

from .._layout import Layout
from .._recursion.algebra import batch_first, batch_last, sweep
from .._recursion.arrays import Values, constant, difference, namespace
from .._recursion.filling import Filled, gaps_of
from .._recursion.problem import Method, Problem, form_of, styles_of
from .._spec import Spec, layout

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
        centres: Of the differenced regressors, then of the differenced series.
        scales: Likewise.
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
        vector = self._moved_mean(
            model.n_arma, self.change(model.n_arma, standard), self.centres[..., -1]
        )
        free = constant(model.free, vector) > 0
        return namespace(vector).where(free, vector, constant(model.held, vector))

    def standardise(self, model: Layout, vector: Values) -> Values:
        """Undo `restore`. Fixed effects are 0, since they are already out of the series."""
        k = model.n_arma
        vector = vector * constant(model.free | (np.arange(len(model.free)) < k), vector)
        offset = (vector[..., k + 1 : -1] * self.centres[..., :-1]).sum(-1)
        return self._moved_mean(k, vector, offset - self.centres[..., -1]) / self._factors(k)


class Sample(NamedTuple):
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


def pose(spec: Spec, method: Method, filled: Filled, rows: Values, gaps: bool) -> Problem:
    """The problem of the differenced `rows`, (regressors and then the series, time)."""
    xp, model, batch = namespace(rows), layout(spec), filled.span.shape

    def each(values: object, dtype: np.typing.DTypeLike = np.int32) -> Values:
        array = np.asarray(values, dtype)
        return np.full((*batch, *array.shape), array) if xp is np else xp.asarray(array)

    ones = xp.ones((*batch, int(spec.mean), rows.shape[-1]), rows.dtype)
    return Problem(
        columns=xp.concatenate([ones, rows], -2).mT,
        size=xp.maximum(filled.span - model.startup, 0),
        free=each(model.free[:-1], bool),
        held=each(model.held[: model.n_arma], rows.dtype),
        styles=each(styles_of(model, method)),
        period=each(model.period),
        ar_degree=each(model.ar_degree),
        method=each(0),
        sigma2=each(0, rows.dtype),
        gaps=gaps_of(model, filled, form_of(spec, method, True).degree) if gaps else None,
    )


def _still(x: Values) -> Values:
    """The estimates are equivariant, so the centres and scales need no derivative."""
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
    swept, pivots = sweep(batch_last(gram), 0, count, xp.moveaxis(relative + floor, -1, 0))
    fit = batch_first(swept)[..., None, :-1, -1] @ rows[..., :-1, :]
    return rows[..., -1, :] - fit[..., 0, :], free & (xp.moveaxis(pivots, 0, -1) == 0)


def noise_of(problem: Problem) -> Values:
    """`Sample.noise` again, from the problem alone."""
    count, rows = problem.free.shape[-1] - problem.held.shape[-1] - 1, problem.columns.mT
    rows = rows[..., -count - 1 :, :]
    return _regress(problem.free[..., problem.held.shape[-1] + 1 :], rows, 0 * rows[..., 0])[0]


def standardise(spec: Spec, method: Method, filled: Filled, gaps: bool) -> Sample:
    """With `gaps`, the problem is posed for the Kalman filter."""
    model, levels = layout(spec), filled.levels
    xp, k = namespace(levels), model.n_arma
    if model.held[k + 1 :].any():
        effects = constant(np.append(model.held[k + 1 : -1], 0), levels[..., 0])[..., None, :]
        levels = levels - constant(np.eye(levels.shape[-2])[:, -1:], levels) * (effects @ levels)
    rounding = _still(_rounding(model, levels, filled.span))
    rows, size = difference(levels, model.difference_lags), filled.span[..., None] - model.startup
    counted = (constant(np.arange(rows.shape[-1]), size) < size)[..., None, :]
    length = xp.maximum(size, 1).astype(rows.dtype)
    if model.free[k]:
        # Taking off the first value is exact, so a large level costs the mean no precision.
        first = _still(rows[..., 0])
        rows = xp.where(counted, rows - first[..., None], 0)
        mean = _still(rows.sum(-1)) / length
        centres, rows = first + mean, rows - mean[..., None]
    else:
        centres = xp.zeros(rows.shape[:-1], rows.dtype)
        rows = rows - constant(np.eye(rows.shape[-2])[:, -1:] * model.held[k], rows)
    rows = xp.where(counted, rows, 0)
    scales = _still(_largest(rows))
    flat = scales <= rounding
    is_series = constant(np.arange(rows.shape[-2]), size) == rows.shape[-2] - 1
    scales = xp.where(flat, xp.where(is_series, rounding, 1), scales)
    rows = rows * xp.where(flat, 0, 1 / scales)[..., None]
    problem = pose(spec, method, filled, rows, gaps)
    effects = problem.free[..., k + 1 :]
    noise, useless = _regress(effects, _still(rows), length * (rounding / scales) ** 2 / 4)
    free = xp.concatenate([problem.free[..., : k + 1], effects & ~useless], -1)
    units = Units(centres, scales, rounding[..., -1], 0 * rounding[..., -1])
    observed = filled.observed.sum(-1, dtype=np.int32)
    return Sample(problem._replace(free=free), units, noise, useless, observed)


def points_needed(spec: Spec, method: Method) -> int:
    """The fewest observations: one for each free parameter, and enough to span the AR lags."""
    model = layout(spec)
    count = max(int(model.free.sum()), 2)
    if method.conditional:
        return model.startup + model.ar_degree + count
    return model.startup + max(count, model.ar_degree + 1)


def fault_of(
    method: Method, filled: Filled, sample: Sample, needed: int, drop_useless: bool = False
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
