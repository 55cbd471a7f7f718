"""The table and the summary of a batch of fits."""

from __future__ import annotations

import numpy as np

from jarma._show.report import Report, Table, number, report
from jarma._types import Frame
from jarma.core import Status
from jarma.core._criteria import CRITERIA

from .notes import first_faults, note_lines, status_counts
from .state import ORDER_COLUMNS, State
from .summary import model_title, shown_slots

_FAULTS_LISTED = 5


def status_column(state: State) -> dict[str, np.ndarray]:
    return {"status": np.array([status.name for status in Status])[state.estimates.status]}


def order_columns(state: State) -> dict[str, np.ndarray]:
    """The orders of each series, if they differ; the seasonal ones only if there is a season."""
    if state.orders is None:
        return {}
    names = ORDER_COLUMNS[: 6 if state.spec.seasonal[3] else 3]
    periods = state.orders[:, -1]
    differing = {"period": periods} if len(np.unique(periods[periods > 0])) > 1 else {}
    return dict(zip(names, state.orders.T, strict=False)) | differing


def batch_frame(state: State, stderr: bool) -> Frame:
    columns = status_column(state) | order_columns(state)
    measures = {"loglik": state.loglik} | {name: state.criterion(name) for name in CRITERIA}
    measures["nobs"] = state.estimates.nobs
    if state.settings.boxcox is not None:
        measures["boxcox"] = state.estimates.boxcox
    for slot in shown_slots(state.spec):
        name = state.layout.slots[slot]
        while name in columns or name in measures:
            name += "_"
        columns[name] = state.estimates.vector[:, slot]
        if stderr:
            columns[f"{name}_stderr"] = state.stderr[:, slot]
    return state.panel.frame(columns | measures)


def summarise_batch(state: State) -> Report:
    several = "Selected models" if state.searched else "A model for each series"
    model = model_title(state.spec) if state.orders is None else several
    statuses = [[status.name, count] for status, count in status_counts(state).items()]
    vector, rows = state.estimates.vector[state.estimates.converged], []
    for slot in np.flatnonzero(state.layout.free) if len(vector) else ():
        spread = np.quantile(vector[:, slot], [0, 0.25, 0.5, 0.75, 1])
        rows.append([state.layout.slots[slot], *map(number, spread)])
    return report(
        f"{model}, by {state.method.title}: {len(state):,} series",
        Table(["status", "series"], statuses),
        Table(["", "min", "25%", "median", "75%", "max"], rows) if rows else "",
        *first_faults(state, _FAULTS_LISTED),
        "The other faults are in .errors." * (len(state.faults) > _FAULTS_LISTED),
        *note_lines(state),
    )
