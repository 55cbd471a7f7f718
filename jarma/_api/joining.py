"""Take some series out of a batch, or join several batches."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from jarma._data import Batch, Panel
from jarma._engine.settings import Estimates
from jarma.core._recursion.arrays import take
from jarma.core._spec import layout, with_exog
from jarma.terms._outliers import FoundOutliers

from .state import State, order_row, padded_spec

StateT = TypeVar("StateT", bound=State)


def rows_of(state: StateT, rows: np.ndarray, panel: Batch) -> StateT:
    """A state for `panel`, with copies of all that the series at these positions have."""
    found = state.terms.outliers
    return replace(
        state,
        estimates=take(state.estimates, rows),
        panel=panel,
        terms=state.terms.with_outliers(found and FoundOutliers(found.finds[rows])),
        faults={j: state.faults[i] for j, i in enumerate(rows.tolist()) if i in state.faults},
        used=state.used[rows],
        orders=take(state.orders, rows),
    )


def subset(state: State, ids: Any) -> State:
    """The series with these ids or positions, or those that a mask picks."""
    rows = np.array(state.panel.positions_of(ids), np.int64)
    if not len(rows) or len(np.unique(rows)) < len(rows):
        raise ValueError("A subset needs at least one series, and each of them only once.")
    known = take(state.cached("stderr", "loglik", "exact_loglik"), rows)
    return rows_of(state, rows, state.panel.take(rows)).with_cached(**known)


def _shared(state: State) -> dict[str, object]:
    """What the batches that are joined must have in common, under the names of the options."""
    terms = state.terms.with_outliers(None)
    options = {name: getattr(state.settings, name) for name in ("method", "boxcox", "cov_type")}
    return options | {
        "fixed": dict(state.spec.fixed),
        "regressors and terms": terms.after(state.panel.exog_names),
        "terms": terms.items,
        "outliers": terms.search,
    }


def concat(states: Sequence[State]) -> State:
    """The series of several batches, one after another. A refit takes the options of the first."""
    first, shared = states[0], _shared(states[0])
    for state in states:
        for name, value in _shared(state).items():
            if value != shared[name]:
                raise ValueError(
                    f"Batches can be joined only if they agree in {name}; got {shared[name]!r} and "
                    f"{value!r}. To give a batch new series, pass their rows to its refit."
                )
    tables = [
        np.tile(order_row(state.spec), (len(state), 1)) if state.orders is None else state.orders
        for state in states
    ]
    exog, orders = max((state.spec.exog for state in states), key=len), np.concatenate(tables)
    spec, terms = with_exog(first.spec, exog), first.terms
    if mixed := any(state.orders is not None for state in states) or (orders != orders[0]).any():
        # A subset keeps the padding of its batch, which may be more than its own orders need.
        largest = np.vstack([orders, *(order_row(state.spec) for state in states)])
        spec = padded_spec(largest, exog, spec.fixed)
    if terms.search:
        terms = terms.with_outliers(FoundOutliers.concat([each.terms.outliers for each in states]))
    starts = np.cumsum([0, *map(len, states)])
    peaks = max(state.estimates.peaks.shape[1] for state in states)
    revised = any(state.revised for state in states)
    faults: dict[int, str] = {}
    parts, stderr = [], np.zeros((starts[-1], len(layout(spec).slots)))
    for start, state in zip(starts.tolist(), states, strict=False):
        slots = np.isin(layout(spec).slots, state.layout.slots)
        parts.append(state.estimates.padded(slots, peaks, len(exog)))
        faults |= {start + i: text for i, text in state.faults.items()}
        if revised:
            stderr[start : start + len(state), slots] = state.stderr
    estimates = Estimates._make(map(np.concatenate, zip(*parts, strict=True)))
    stderr[np.isnan(estimates.vector)] = np.nan
    joined = State(
        replace(first.settings, spec=spec),
        estimates,
        Panel.concat([state.panel for state in states]),
        terms,
        faults,
        np.concatenate([state.used for state in states]),
        orders if mixed else None,
        any(state.searched for state in states),
        first.executor,
        revised=revised,
    )
    return joined.with_cached(stderr=stderr) if revised else joined
