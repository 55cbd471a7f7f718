"""Line regressors up with the values of a batch."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .panel import Panel
from .panel_regressors import as_cube, share_out
from .ragged import Ragged
from .regressors import (
    align,
    missing_value,
    read_regressors,
)

# For a series whose values moved or carry a pandas index: where each went, and that index.
Placements = dict[int, tuple[np.ndarray, Any]]


def with_exog(
    panel: Panel, exog: np.ndarray, names: tuple[str, ...], faults: dict[int, str]
) -> Panel:
    """Add regressors that line up with the flat values. Only at a gap may they be missing."""
    rows = panel.values
    if not np.isfinite(exog).all():
        exog[np.isnan(exog) & np.isnan(rows.flat)[:, None]] = 0.0
        bad = ~np.isfinite(exog)
        for i, at in rows.first_hits(np.flatnonzero(bad.any(axis=1))):
            where = panel.axes.timeline(i, len(rows.row(i))).where(at - rows.starts[i])
            faults.setdefault(i, missing_value(names[bad[at].argmax()], where))
    return replace(panel, exog=replace(rows, flat=exog), exog_names=names).flagged(faults)


def attach_to_array(panel: Panel, exog: Any, width: int) -> Panel:
    """Add a (series, time, k) array, or (time, k) regressors that are then held only once."""
    n = len(panel)
    if (cube := as_cube(exog, n)) is not None:
        values, names = cube
    else:
        shared = read_regressors(exog)
        values, names = shared.values, shared.names
    if values.shape[-2] != width:
        raise ValueError(
            f"exog has shape {values.shape}, but the series have {width} values. Pass (time, "
            "regressors) to share them, or (series, time, regressors)."
        )
    if not names:
        return panel
    if cube is None and np.isfinite(values).all():
        rows = Ragged(values, np.zeros(n, dtype=np.int64), panel.lengths)
        return replace(panel, exog=rows, exog_names=names)
    values = values if cube is not None else np.tile(values, (n, 1))
    return with_exog(panel, values.reshape(-1, len(names)), names, {})


def attach(panel: Panel, exog: Any, placements: Placements, time_col: str | None) -> Panel:
    """Line up regressors of any form with one series after another."""
    shares, names = share_out(exog, panel.labels, time_col and panel.time_name)
    rows, faults = panel.values, {}
    aligned = np.zeros((len(rows.flat), len(names)))
    readable = np.flatnonzero(panel.lengths).tolist()
    for i in readable:
        share, values = shares[i], rows.row(i)
        if isinstance(share, str):
            faults[i] = share
            continue
        slots, index = placements.get(i) or (np.arange(len(values)), None)
        timeline = panel.axes.timeline(i, len(values))
        try:
            own = align(share, values[slots], timeline, slots, index)
            aligned[rows.starts[i] :][: len(values)] = own
        except ValueError as error:
            faults[i] = str(error)
    if len(faults) == len(readable) > 1:
        first = readable[0]
        raise ValueError(f"exog suits no series. Series {panel.ids[first]!r}: {faults[first]}")
    if names:
        panel = replace(panel, exog=replace(rows, flat=aligned), exog_names=names)
    return panel.flagged(faults)
