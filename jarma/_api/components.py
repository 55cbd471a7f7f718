"""What each regressor and term adds to a series, and the outliers that a search found.

On the scale of the model the parts are the regressors times their effects. After a Box-Cox
transformation they do not add on the scale of the data. There the base is the series without them
all, carried back, and the rest is shared among them in proportion to their sizes in the model. So
the columns always add up to the series, or to its forecast.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from jarma._engine.boxcox import constant_of, invert, transform
from jarma._engine.outliers import KINDS
from jarma._engine.prediction import contributions
from jarma._engine.settings import FittedBlock, cells_after
from jarma._types import Frame

from .state import State


def membership_of(state: State) -> tuple[list[str], np.ndarray]:
    """The names of the components, and (regressor, component): which regressors make up each."""
    labels = state.terms.components(state.spec.exog)
    names = list(dict.fromkeys(labels))
    return names, np.equal.outer(np.array(labels, object), np.array(names, object)).astype(float)


def _on_scale_of_data(parts: np.ndarray, total: np.ndarray, power: np.ndarray) -> np.ndarray:
    """(component + 1, series, time): the parts of `total` and then its base, in its units."""
    if not np.isnan(power).all():
        summed, constant = parts.sum(0), constant_of(total, power)[:, None]
        with np.errstate(all="ignore"):
            base = invert(transform(total, power, constant) - summed, power[:, None], constant)
            slope, distinct = (total - base) / summed, np.abs(total - base) > 1e-9 * total
            parts = parts * np.where(distinct, slope, total ** (1 - power[:, None]))
    return np.concatenate([parts, (total - parts.sum(0))[None]])


def _past(membership: np.ndarray, fitted: FittedBlock) -> np.ndarray:
    parts = np.moveaxis(contributions(fitted) @ membership, -1, 0)
    return _on_scale_of_data(parts, fitted.block.values, fitted.point.power)


def _ahead(
    membership: np.ndarray, fitted: FittedBlock, lengths: np.ndarray, future: np.ndarray
) -> np.ndarray:
    parts = contributions(fitted.continued(lengths, future))
    return parts[cells_after(lengths, future.shape[1])] @ membership


def _named(names: Sequence[str], rows: np.ndarray) -> dict[str, np.ndarray]:
    titles = [*(name + "_" * (name == "base") for name in names), "base"]
    return dict(zip(titles, rows, strict=True))


def past_components(state: State) -> dict[str, np.ndarray]:
    """Each component of the series, as a vector with the series end to end."""
    names, membership = membership_of(state)
    return _named(names, state.per_time(partial(_past, membership), len(names) + 1))


def future_components(state: State, future: np.ndarray, mean: np.ndarray) -> dict[str, np.ndarray]:
    """Each component of the (series, step) forecasts `mean`, which have the regressors `future`."""
    (names, membership), steps = membership_of(state), mean.shape[1]
    given = state.panel.lengths, future
    parts = state.evaluate(partial(_ahead, membership), (steps, len(names)), given, steps)
    return _named(names, _on_scale_of_data(np.moveaxis(parts, -1, 0), mean, state.estimates.boxcox))


def outlier_frame(state: State) -> Frame:
    """A row for each outlier that the search found: its time, kind, effect and standard error."""
    found, panel = state.terms.outliers, state.panel
    finds = np.zeros((len(state), 0, 2), np.int64) if found is None else found.finds
    positions = finds[..., 0] - state.terms.offset
    inside = (finds[..., 0] >= 0) & (positions >= 0) & (positions < panel.lengths[:, None])
    rows, which = np.nonzero(inside)
    slots = which + state.layout.sigma2 - finds.shape[1]
    columns: dict[str, Any] = {
        "kind": np.array(KINDS)[finds[rows, which, 1]],
        "effect": state.estimates.vector[rows, slots],
        "stderr": state.stderr[rows, slots] if len(rows) else np.zeros(0),
    }
    return panel.listed(rows, positions[rows, which], columns)
