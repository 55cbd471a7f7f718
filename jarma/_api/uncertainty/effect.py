"""What one term adds to a series over time, with its uncertainty."""

from __future__ import annotations

import numpy as np

from jarma._api.components import membership_of
from jarma._api.notes import require_estimate
from jarma._api.state import Row
from jarma._checks import one_of
from jarma._engine.prediction import contributions

from .derived import Curve, Derived

_STEP = 1e-6  # of a central difference, which is exact for the linear effects


def effect(state: Row, name: str) -> Derived:
    """One component over time on the scale of the model, with errors by the delta method."""
    require_estimate(state, "An effect")
    names, membership = membership_of(state)
    one_of(name, "name", tuple(names))
    own, slots = membership[:, names.index(name)], np.arange(len(state.vector))[state.layout.exog]
    slots = slots[own > 0]
    steps = _STEP * (1 + np.abs(state.vector[slots]))
    moves = np.eye(len(state.vector))[slots] * steps[:, None]
    vectors = state.vector + np.vstack([0 * moves[:1], moves, -moves])
    block = state.block().take(np.zeros(len(vectors), int))
    curves = (contributions(state.settings, block, vectors) @ own)[:, : state.length]
    jacobian = np.zeros((state.length, len(state.vector)))
    jacobian[:, slots] = np.subtract(*np.split(curves[1:], 2)).T / (2 * steps)
    return Derived(state, curves[0], jacobian, Curve(name, "time", state.series.timeline.past()))
