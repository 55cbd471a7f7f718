"""Turn a block into standardised problems, and the answers back into the caller's units."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from jarma._parallel.programs import take
from jarma.core import Spec
from jarma.core._filters import difference
from jarma.core._problem import Form, Problem, form_of
from jarma.core._rules import cannot_take, points_needed
from jarma.core._spec import layout, with_differences

from .blocks import Block
from .gaps import FILTER, Filled, fill, gap_plan, imprints, level_determinant

_ROUNDING = 16 * np.finfo(np.float64).eps
# The variance of σ² is a fourth power of the scale, and must fit in a float.
_EXTREME = 1e70


class Units(NamedTuple):
    """The affine map between standardised and reported parameters, a row for each series.

    Attributes:
        centres: Of the differenced regressors, then of the differenced series.
        scales: Likewise.
        rounding: The size of the rounding error in the differences.
        log_determinant: A constant to take off log det Γ; see `level_determinant`.
    """

    centres: np.ndarray
    scales: np.ndarray
    rounding: np.ndarray
    log_determinant: np.ndarray

    def _factors(self, k: int) -> np.ndarray:
        scale = self.scales[:, -1:]
        return np.concatenate(
            [np.ones((len(scale), k)), scale, scale / self.scales[:, :-1], scale**2], 1
        )

    def change(self, spec: Spec, standard: np.ndarray) -> np.ndarray:
        """The reported size of changes in the parameters, given as (series, any, parameter)."""
        k = layout(spec).terms
        found = standard * self._factors(k)[:, None]
        found[..., k] -= (found[..., k + 1 : -1] * self.centres[:, None, :-1]).sum(-1)
        return found

    def restore(self, spec: Spec, standard: np.ndarray) -> np.ndarray:
        """Reported parameters from (series, any, parameter) standardised ones."""
        found = self.change(spec, standard)
        found[..., layout(spec).terms] += self.centres[:, -1:]
        return np.where(layout(spec).free, found, layout(spec).held)

    def standardise(self, spec: Spec, vector: np.ndarray) -> np.ndarray:
        """Undo `restore`, for one vector a series. Fixed effects are already out of the series."""
        k, found = layout(spec).terms, vector.copy()
        found[:, k:] *= layout(spec).free[k:]
        found[:, k] += (found[:, k + 1 : -1] * self.centres[:, :-1]).sum(-1) - self.centres[:, -1]
        return found / self._factors(k)


class Group(NamedTuple):
    """The series of a block that one compiled program serves."""

    rows: np.ndarray
    form: Form
    problem: Problem
    units: Units
    wide: bool

    @property
    def constant(self) -> np.ndarray:
        return self.units.scales[:, -1] <= self.units.rounding

    @property
    def cells(self) -> int:
        """About how many numbers one evaluation of the objective keeps at hand."""
        problem, spec = self.problem, self.form.spec
        length, rank = problem.series.shape[1], max(layout(spec).ar_degree, layout(spec).ma_degree)
        if problem.observed is not None:
            return length * (rank + layout(spec).startup + 2) ** 2
        gaps = 0 if problem.gaps is None else problem.gaps.shape[1]
        columns = 1 + spec.mean + len(spec.exog) + gaps + bool(layout(spec).ma_degree)
        return (length + rank) * columns + 2 * (rank + gaps) ** 2

    def take(self, rows: Any) -> Group:
        problem, units = take((self.problem, self.units), rows)
        return Group(self.rows[rows], self.form, problem, units, self.wide)


def _standardised(spec: Spec, filled: Filled, size: np.ndarray) -> tuple[np.ndarray, Units]:
    """(series, regressors and the series, time), differenced, centred and scaled into [-1, 1]."""
    k, held = layout(spec).terms, layout(spec).held
    levels = filled.values[:, None]
    if spec.exog:
        levels = np.concatenate([filled.exog, levels - held[None, k + 1 : -1] @ filled.exog], 1)
    lags = layout(spec).difference_lags
    rounding = _ROUNDING * 2 ** len(lags) * np.maximum(levels.max(2), -levels.min(2))
    counted = (np.arange(levels.shape[2] - layout(spec).startup) < size[:, None])[:, None]
    rows = difference(levels, lags)
    centres = np.zeros(rows.shape[:2])
    if layout(spec).free[k]:
        # Taking off the first value is exact, so a large level costs the mean no precision.
        centres, rows = rows[:, :, 0], (rows - rows[:, :, :1]) * counted
        mean = rows.sum(2) / np.maximum(size, 1)[:, None]
        centres = centres + mean
        rows -= mean[:, :, None]
    else:
        rows = rows.copy()
        rows[:, -1] -= held[k]
    rows *= counted
    scales = np.maximum(rows.max(2), -rows.min(2))
    flat = scales <= rounding
    scales = np.where(flat, np.maximum(rounding, np.finfo(float).tiny), scales)
    rows *= np.where(flat, 0, 1 / scales)[:, :, None]
    scales[:, :-1][flat[:, :-1]] = 1
    return rows, Units(
        centres, scales, np.maximum(rounding[:, -1], np.finfo(float).tiny), np.zeros(len(size))
    )


def _regressor_faults(spec: Spec, exog: np.ndarray, units: Units) -> dict[int, str]:
    free = np.flatnonzero(layout(spec).free[layout(spec).terms + 1 : -1])
    if not len(free) or exog.shape[2] < len(free):
        return {}
    lengths = np.linalg.norm(exog[:, free], axis=2)
    triangle = np.linalg.qr(exog[:, free].transpose(0, 2, 1), mode="r")
    lacking = np.abs(np.diagonal(triangle, axis1=1, axis2=2)) <= 1e-7 * lengths
    faults, after = {}, " after differencing" if layout(spec).startup else ""
    for i in np.flatnonzero(lacking.any(1)).tolist():
        j = int(lacking[i].argmax())
        if lengths[i, j]:
            others = ["the mean"] * int(layout(spec).free[layout(spec).terms]) + [
                repr(spec.exog[f]) for f in free[:j]
            ]
            cause = f"is a linear combination of {', '.join(others)}{after}. Drop one of them."
        elif units.centres[i, free[j]]:
            cause = f"is constant{after}, like the mean. Drop it, or pass mean=False."
        else:
            cause = f"is zero throughout{after}, so it has no effect to estimate. Drop it."
        faults[i] = f"The regressor {spec.exog[free[j]]!r} {cause}"
    return faults


def _faults(
    spec: Spec, method: str, filled: Filled, rows: np.ndarray, units: Units, needed: int
) -> dict[int, str]:
    observed = filled.seen.sum(1)
    faults = _regressor_faults(spec, rows[:, :-1], units)
    scale = units.scales[:, -1]
    extreme = ~(scale < _EXTREME) | ((scale < 1 / _EXTREME) & (scale > units.rounding))
    for i in np.flatnonzero(extreme).tolist():
        faults[i] = (
            f"The series varies on a scale of {scale[i]:.0e}; the limit is 1e±70. Rescale it."
        )
    if method in ("mom", "css"):
        for i in np.flatnonzero(observed < filled.span).tolist():
            faults[i] = cannot_take(method, "a series with gaps")
    for i in np.flatnonzero(observed < needed).tolist():
        faults[i] = (
            f"{spec}{' with a mean' * spec.mean} needs at least {needed} observations; the series "
            f"has {observed[i]}. Use a smaller model or a longer series."
        )
    return faults


def prepare(
    spec: Spec, method: str, block: Block, filtered: bool = False, needed: int | None = None
) -> tuple[list[Group], dict[int, str]]:
    """The groups of usable series, and what is wrong with each of the others.

    With `filtered`, every problem is posed for the Kalman filter. `needed` lowers the fewest
    observations accepted, for a caller who will mask some of the spec's terms.
    """
    filled, lost = fill(block), layout(spec).startup
    size = filled.span - lost
    with np.errstate(all="ignore"):
        rows, units = _standardised(spec, filled, size)
    needed = points_needed(spec, method) if needed is None else needed
    finite = np.nan_to_num(rows) if spec.exog else rows
    faults = _faults(spec, method, filled, finite, units, needed)
    count = filled.seen.sum(1) - lost
    plan = np.full(len(size), FILTER) if filtered else gap_plan(spec, size - count)
    usable = np.ones(len(size), dtype=bool)
    usable[list(faults)] = False
    early = ~filled.seen[:, :lost]
    for i in np.flatnonzero(early.any(1) & usable):
        constant, undetermined = level_determinant(spec, filled.seen[i, : filled.span[i]])
        count[i] += undetermined
        plan[i] = FILTER if undetermined else plan[i]
        units.log_determinant[i] = 0 if plan[i] == FILTER else constant

    form, groups = form_of(spec, method), []
    free, held = (
        v[None].repeat(len(size), 0)
        for v in (layout(spec).free[:-1], layout(spec).held[: layout(spec).terms])
    )
    whole = Group(
        np.arange(len(size)),
        form,
        Problem(rows[:, -1], rows[:, :-1], size, count, free, held),
        units,
        block.wide,
    )
    for columns in sorted(set(plan[usable].tolist())):
        chosen = usable & (plan == columns)
        group = whole if chosen.all() else whole.take(chosen)
        problem = group.problem
        if columns == FILTER:
            unseen = early[chosen] if early[chosen].any() else None
            problem = problem._replace(observed=filled.seen[chosen, lost:], early=unseen)
        elif columns:
            inside = np.arange(filled.seen.shape[1]) < filled.span[chosen, None]
            problem = problem._replace(gaps=imprints(spec, inside & ~filled.seen[chosen], columns))
        # The fast likelihood reads only differences, so one program serves every d and D.
        shared = (
            form if columns == FILTER else form._replace(spec=with_differences(form.spec, 0, 0))
        )
        groups.append(group._replace(form=shared, problem=problem))
    return groups, faults
