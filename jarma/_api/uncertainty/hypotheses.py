"""The result of a test, the Wald test, and the cases in which the chi-squared law is wrong."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from jarma._api.notes import cancelling, require_variation
from jarma._api.roots import Roots
from jarma._api.state import Row
from jarma._api.summary import probability
from jarma._checks import warn
from jarma._engine.shapes import on_edge
from jarma._show.report import Report, Shown, number, report
from jarma.core._spec import Status

from .derived import Curve, ParamsFunction, derived_from, differentiated

SEARCHED = "the outliers were picked for their size, which no p-value here allows for"


@dataclass(frozen=True, repr=False)
class HypothesisTest(Shown):
    """The result of a test.

    Attributes:
        title: Which test it is.
        statistic: The test statistic.
        df: Its degrees of freedom.
        p_value: The chance of so large a statistic if the hypothesis holds.
        notes: What to know before relying on that.
    """

    title: str
    statistic: float
    df: int
    p_value: float
    notes: tuple[str, ...] = ()

    def summary(self) -> Report:
        """The result as text."""
        line = f"statistic {number(self.statistic)}, df {self.df}, p {probability(self.p_value)}"
        return report(self.title, line, *(f"Note: {note}" for note in self.notes))


def chi_squared(title: str, statistic: float, df: int, doubts: list[str]) -> HypothesisTest:
    """A test by the chi-squared law. It warns of any `doubts`, which are clauses, about that."""
    from scipy.special import chdtrc

    if note := f"The chi-squared p-value is unreliable: {'; '.join(doubts)}." * bool(doubts):
        warn(note)
    return HypothesisTest(title, statistic, df, float(chdtrc(df, statistic)), (note,) * bool(note))


def doubts_of(state: Row, null: np.ndarray, tested: np.ndarray) -> Iterator[str]:
    """Why the chi-squared law fails for the hypothesis that the `tested` slots are as in `null`."""
    model, free = state.layout, state.layout.free
    removed = tested & (np.abs(null) <= 1e-3 * np.abs(state.vector))
    # Factors can cancel if the hypothesis removes the last free coefficient of each side.
    pairs = zip(model.split(removed), model.split(free), strict=True)
    ar, ma, sar, sma = (own[kept][-1:].any() for own, kept in pairs)
    if (ar and ma) or (sar and sma) or any(cancelling(state)):
        yield "the AR and MA terms can cancel, so the data do not determine them"
    roots = np.concatenate(Roots.of(model.split(null)))
    edge = on_edge(state.settings, null[None]).any() or (np.abs(np.abs(roots) - 1) < 1e-6).any()
    if edge or state.status == Status.BOUNDARY:
        yield "the estimate or the hypothesis is on the boundary"
    for shape in state.settings.shapes:
        if removed[model.exog][shape.effects].all() and free[model.exog][shape.parameters].any():
            yield f"without its effect, {state.spec.exog[shape.parameters][0]} is not determined"
    if state.terms.outliers and np.isin(model.slots, state.terms.outliers.names)[tested].any():
        yield SEARCHED


def wald(state: Row, fn: ParamsFunction) -> HypothesisTest:
    """v'C⁺v, where v is the function at the estimates and C its covariance by the delta method."""
    require_variation(state, "A Wald test")
    value, jacobian = differentiated(fn, state.layout.unpack, state.vector)
    value, jacobian = value.ravel(), jacobian.reshape(-1, len(state.vector))
    found = derived_from(state, value, jacobian, Curve())
    if not np.isfinite([value, found.stderr]).all():
        raise ValueError("fn has no finite value and standard error at the estimates. See .notes.")
    # As correlations, so that the rank does not depend on the units.
    scales = np.where(found.stderr > 0, found.stderr, 1)
    matrix, z = found.cov / np.outer(scales, scales), value / scales
    weights, _, df, _ = np.linalg.lstsq(matrix, z, 1e-12)
    if not df or not np.allclose(matrix @ weights, z, 1e-3, 1e-3):
        raise ValueError(
            "There is nothing to test: fn is empty, or fixed coefficients or its own elements "
            "already settle whether it is 0. Give a function of the free parameters."
        )
    # An element that depends on one parameter gives that parameter's value under the hypothesis.
    moves = (jacobian != 0) & state.layout.free
    rows, slots = np.nonzero(moves & (moves.sum(1, keepdims=True) == 1))
    null = state.vector.copy()
    null[slots] -= value[rows] / jacobian[rows, slots]
    doubts = list(doubts_of(state.source or state, null, moves.any(0)))
    return chi_squared("Wald test", float(z @ weights), int(df), doubts)
