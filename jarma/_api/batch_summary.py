"""The table, the summary and the warning of a batch of fits."""

from __future__ import annotations

from itertools import compress

import numpy as np

from jarma._data import Note, lines_by_kind
from jarma._show.report import Report, Table, number, report
from jarma._types import Frame
from jarma._warnings import warn
from jarma.core import Status
from jarma.core._criteria import CRITERIA

from .batch_state import ORDER_COLUMNS, BatchState
from .notes import dropped_note
from .summary import model_title, shown_slots

_FAULTS_LISTED = 5


def status_column(state: BatchState) -> dict[str, np.ndarray]:
    return {"status": np.array([status.name for status in Status])[state.estimates.status]}


def order_columns(state: BatchState) -> dict[str, np.ndarray]:
    """The orders of each series, if they differ; the seasonal ones only if there is a season."""
    if state.orders is None:
        return {}
    names = ORDER_COLUMNS[: 6 if state.spec.seasonal[3] else 3]
    periods = state.orders[:, -1]
    differing = {"period": periods} if len(np.unique(periods[periods > 0])) > 1 else {}
    return dict(zip(names, state.orders.T, strict=False)) | differing


def batch_frame(state: BatchState, stderr: bool) -> Frame:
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


def _status_counts(state: BatchState) -> dict[Status, str]:
    counts = np.bincount(state.estimates.status, minlength=len(Status))
    return {status: f"{counts[status]:,}" for status in Status if counts[status]}


def _first_faults(state: BatchState, count: int) -> list[str]:
    return [f"Series {state.panel.ids[i]}: {state.faults[i]}" for i in list(state.faults)[:count]]


def notes_by_position(state: BatchState) -> dict[int, tuple[Note, ...]]:
    """How each series was read, which regressors it had no use for, and why it has no estimate."""
    notes, estimates = dict(state.panel.notes), state.estimates
    for i in np.flatnonzero(estimates.dropped.any(1)).tolist():
        names = list(compress(state.spec.exog, estimates.dropped[i]))
        notes[i] = (*notes.get(i, ()), Note(dropped_note(names), "dropped"))
    for i in np.flatnonzero(~estimates.converged).tolist():
        text = state.faults.get(
            i, f"The fit ended with the status {Status(estimates.status[i]).name}."
        )
        notes[i] = (*notes.get(i, ()), Note(text, "fault"))
    return dict(sorted(notes.items()))


def note_lines(state: BatchState) -> list[str]:
    notes = notes_by_position(state).items()
    return lines_by_kind(
        state.panel.ids, {i: [note for note in each if note.kind != "fault"] for i, each in notes}
    )


def summarise_batch(state: BatchState) -> Report:
    several = "Selected models" if state.searched else "A model for each series"
    model = model_title(state.spec) if state.orders is None else several
    statuses = [[status.name, count] for status, count in _status_counts(state).items()]
    vector, rows = state.estimates.vector[state.estimates.converged], []
    for slot in np.flatnonzero(state.layout.free) if len(vector) else ():
        spread = np.quantile(vector[:, slot], [0, 0.25, 0.5, 0.75, 1])
        rows.append([state.layout.slots[slot], *map(number, spread)])
    return report(
        f"{model}, by {state.method.title}: {len(state):,} series",
        Table(["status", "series"], statuses),
        Table(["", "min", "25%", "median", "75%", "max"], rows) if rows else "",
        *_first_faults(state, _FAULTS_LISTED),
        "The other faults are in .errors." * (len(state.faults) > _FAULTS_LISTED),
        *note_lines(state),
    )


def warn_of_batch(
    state: BatchState, before: BatchState | None = None, also: tuple[str, ...] = ()
) -> None:
    """Warn once: of the series that did not converge, and of readings that changed the data.

    What was already so in the batch `before` is not repeated.
    """
    counts, lines = _status_counts(state).items(), []
    failed = [f"{count} {status.name}" for status, count in counts if status > Status.BOUNDARY]
    # An update keeps the old statuses, while those of a refit are news.
    updated = before is not None and state.used is not None and state.faults == before.faults
    if failed and not updated:
        lines.append(f"Of {len(state):,} series, {', '.join(failed)}. See .status and .errors.")
        lines += _first_faults(state, 1)
    old, notes = {} if before is None else before.panel.notes, state.panel.notes.items()
    news = {i: [n for n in each if n.warns and n not in old.get(i, ())] for i, each in notes}
    lines += lines_by_kind(state.panel.ids, news)
    if lines or also:
        warn(" ".join([*lines, *also]))
