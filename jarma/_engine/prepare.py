"""Standardise a block with the core's rules, and sort its series into groups by their gaps."""

from typing import NamedTuple, Self

import numpy as np

from jarma._data import Note
from jarma.core._fitting import standardising as rules
from jarma.core._fitting.standardising import Fault, StandardSeries, Units
from jarma.core._fitting.starts import Correlations, Posed, correlations
from jarma.core._methods import METHODS, cannot_take
from jarma.core._recursion.arrays import take
from jarma.core._recursion.problem import KernelConfig, Problem, config_of
from jarma.core._spec import Spec, layout

from .gaps import DIFFUSE, FILTER, NO_GAPS, columns_for, gap_plan, level_determinant
from .settings import Block

# Fewer series with gaps than this are not worth a large program of their own.
_FEW = 8


class Prepared(NamedTuple):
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

    def take(self, rows: np.ndarray) -> Self:
        if rows.dtype == bool and rows.all():
            return self
        return type(self)(*take(self[:6], rows), self.spec, self.config, self.large)  # type: ignore[call-arg]

    @property
    def posed(self) -> Posed:
        return Posed(layout(self.spec), self.config, self.problem, self.known)

    @property
    def filtered(self) -> Self:
        """The same series, with all their gaps left to the Kalman filter."""
        gaps = self.problem.gaps is not None
        return self._replace(config=config_of(self.spec, self.config.methods[0], gaps))


def _useless(spec: Spec, sample: StandardSeries) -> str:
    model, j = layout(spec), int(sample.useless.argmax())
    after = " after differencing" if model.startup else ""
    if sample.problem.columns[:, spec.mean + j].any():
        others = [repr(spec.exog[i]) for i in np.flatnonzero(model.free[model.exog][:j])]
        others = ["the mean"] * int(model.free[model.mean]) + others
        cause = f"is a linear combination of {', '.join(others)}{after}. Drop one of them."
    elif abs(sample.units.centres[j]) > 1e-9 * abs(sample.units.centres).max(initial=1e-3):
        cause = f"is constant{after}, like the mean. Drop it, or pass mean=False."
    else:
        cause = f"is zero throughout{after}, but for rounding, so it has no effect. Drop it."
    return f"The regressor {spec.exog[j]!r} {cause}"


def _note(fault: Fault, spec: Spec, method: str, sample: StandardSeries, needed: int) -> Note:
    """The text of a fault, whose `kind` is the fault's name in lower case."""
    if fault == Fault.USELESS_REGRESSOR:
        text = _useless(spec, sample)
    elif fault == Fault.GAPS:
        text = cannot_take(method, "a series with gaps")
    elif fault == Fault.EXTREME_SCALE:
        scale = sample.units.scales[-1]
        text = f"The series varies on a scale of {scale:.0e}; the limit is 1e±70. Rescale it."
    else:
        text = (
            f"{spec}{' with a mean' * spec.mean} needs at least {needed} observations; the series "
            f"has {sample.observed}. Use a smaller model or a longer series."
        )
    return Note(text, fault.name.lower())


@np.errstate(all="ignore")
def prepare(
    spec: Spec,
    method: str,
    block: Block,
    needed: int | None = None,
    drop_useless: bool = True,
    starts: bool = True,
) -> tuple[list[Prepared], dict[int, str]]:
    """The groups of usable series, and the fault of each of the others.

    `needed` lowers the fewest observations accepted, for a caller who will not estimate all of the
    model's terms. Without `starts`, the groups serve only to evaluate given parameters.
    """
    model, row = layout(spec), METHODS[method]
    filled = rules.fill(model, block.values, block.exog.mT)
    sample = rules.standardise(spec, row, filled, False)
    needed = rules.points_needed(spec, row) if needed is None else needed
    codes = rules.fault_of(row, filled, sample, needed, drop_useless)
    faults: dict[int, str] = {
        i: _note(Fault(codes[i]), spec, method, take(sample, i), needed)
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
    whole, groups = Prepared(*arrays, spec, config_of(spec, row), block.large), []
    for columns in sorted(set(plan[usable].tolist())):
        chosen = usable & (plan == columns)
        group = whole.take(chosen)
        if columns != NO_GAPS:
            gaps = rules.gaps_of(model, take(filled, chosen), degree)
            config = config_of(spec, row, columns < 0)._replace(gap_columns=max(columns, 0))
            if gaps.early is not None and not gaps.early.any():
                gaps = gaps._replace(early=None)
            if columns == FILTER and gaps.early is not None:
                most = columns_for(gaps.early.sum(1).max(), 2 if block.large else 4)
                config = config._replace(gap_columns=min(int(most), model.startup))
            problem, large = group.problem._replace(gaps=gaps), block.large and chosen.sum() >= _FEW
            group = group._replace(problem=problem, config=config, large=bool(large))
        groups.append(group)
    return groups, faults
