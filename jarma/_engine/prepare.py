"""Standardise a block with the core's rules, and sort its series into groups by their gaps."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jarma.core import Spec
from jarma.core._fitting.standardising import (
    Fault,
    StandardSeries,
    Units,
    fault_of,
    fill,
    gaps_of,
    points_needed,
    standardise,
)
from jarma.core._fitting.starts import Correlations, correlations
from jarma.core._methods import METHODS, cannot_take
from jarma.core._recursion.arrays import take
from jarma.core._recursion.problem import KernelConfig, Problem, config_of
from jarma.core._spec import layout

from .blocks import Block
from .gaps import DIFFUSE, FILTER, NO_GAPS, columns_for, gap_plan, level_determinant

# Fewer series with gaps than this are not worth a large program of their own.
_FEW = 8


class Group(NamedTuple):
    """The series of a block that one compiled program serves. Each array has a row for each.

    Attributes:
        rows: Their positions in the block.
        problem: With `Problem.gaps` if they have any, even where the config makes columns of them.
        units: The way back to the caller's units.
        known: What the informed starts need; empty if the group is not for estimation.
        nobs: n.
        dropped: Which regressors are held at 0 for being useless.
        spec: The model.
        config: Its config.
        large: Whether they are part of a large batch.
    """

    rows: np.ndarray
    problem: Problem
    units: Units
    known: Correlations
    nobs: np.ndarray
    dropped: np.ndarray
    spec: Spec
    config: KernelConfig
    large: bool

    def take(self, rows: np.ndarray) -> Group:
        if rows.dtype == bool and rows.all():
            return self
        return Group(*take(self[:6], rows), self.spec, self.config, self.large)  # type: ignore[call-arg]

    @property
    def filtered(self) -> KernelConfig:
        """The config that leaves all the gaps to the Kalman filter."""
        return config_of(self.spec, self.config.methods[0], self.problem.gaps is not None)


def _useless(spec: Spec, sample: StandardSeries) -> str:
    model, j = layout(spec), int(sample.useless.argmax())
    after = " after differencing" if model.startup else ""
    if sample.problem.columns[:, spec.mean + j].any():
        others = [repr(spec.exog[i]) for i in np.flatnonzero(model.free[model.n_arma + 1 :][:j])]
        others = ["the mean"] * int(model.free[model.n_arma]) + others
        cause = f"is a linear combination of {', '.join(others)}{after}. Drop one of them."
    elif abs(sample.units.centres[j]) > 1e-9 * abs(sample.units.centres).max(initial=1e-3):
        cause = f"is constant{after}, like the mean. Drop it, or pass mean=False."
    else:
        cause = f"is zero throughout{after}, but for rounding, so it has no effect. Drop it."
    return f"The regressor {spec.exog[j]!r} {cause}"


def _message(fault: int, spec: Spec, method: str, sample: StandardSeries, needed: int) -> str:
    if fault == Fault.USELESS_REGRESSOR:
        return _useless(spec, sample)
    if fault == Fault.GAPS:
        return cannot_take(method, "a series with gaps")
    if fault == Fault.EXTREME_SCALE:
        scale = sample.units.scales[-1]
        return f"The series varies on a scale of {scale:.0e}; the limit is 1e±70. Rescale it."
    return (
        f"{spec}{' with a mean' * spec.mean} needs at least {needed} observations; the series "
        f"has {sample.observed}. Use a smaller model or a longer series."
    )


@np.errstate(all="ignore")
def prepare(
    spec: Spec,
    method: str,
    block: Block,
    needed: int | None = None,
    drop_useless: bool = True,
    starts: bool = True,
) -> tuple[list[Group], dict[int, str]]:
    """The groups of usable series, and the fault of each of the others.

    `needed` lowers the fewest observations accepted, for a caller who will not estimate all of the
    model's terms. Without `starts`, the groups serve only to evaluate given parameters.
    """
    model, row = layout(spec), METHODS[method]
    filled = fill(model, block.values, block.exog.mT)
    sample = standardise(spec, row, filled, False)
    needed = points_needed(spec, row) if needed is None else needed
    codes = fault_of(row, filled, sample, needed, drop_useless)
    faults = {
        i: _message(codes[i], spec, method, take(sample, i), needed)
        for i in np.flatnonzero(codes).tolist()
    }
    usable, missing = codes == 0, filled.span - sample.observed
    nobs = sample.observed - model.startup
    degree, plan = config_of(spec, row, True).degree, np.full(len(codes), NO_GAPS)
    early = ~filled.observed[:, : model.startup].all(1) & usable
    if any_gaps := missing[usable].any():
        plan = gap_plan(missing, degree, block.large)
    for i in np.flatnonzero(early):
        constant, undetermined = level_determinant(model, filled.observed[i, : filled.span[i]])
        nobs[i] += undetermined
        plan[i] = DIFFUSE if undetermined else plan[i]
        sample.units.log_determinant[i] = 0 if undetermined else constant
    known = Correlations._make(np.zeros((len(Correlations._fields), len(codes), 0)))
    if starts:
        known = correlations(model, sample, filled.observed if any_gaps else None)
    arrays = np.arange(len(codes)), sample.problem, sample.units, known, nobs, sample.useless
    whole, groups = Group(*arrays, spec, config_of(spec, row), block.large), []
    for columns in sorted(set(plan[usable].tolist())):
        chosen = usable & (plan == columns)
        group = whole.take(chosen)
        if columns != NO_GAPS:
            gaps = gaps_of(model, take(filled, chosen), degree)
            config = config_of(spec, row, columns < 0)._replace(gap_columns=max(columns, 0))
            if gaps.early is not None and not gaps.early.any():
                gaps = gaps._replace(early=None)
            if columns == FILTER and gaps.early is not None:
                most = min(int(columns_for(gaps.early.sum(1).max())), model.startup)
                config = config._replace(gap_columns=most)
            large = block.large and len(group.rows) >= _FEW
            group = group._replace(
                problem=group.problem._replace(gaps=gaps), config=config, large=large
            )
        groups.append(group)
    return groups, faults
