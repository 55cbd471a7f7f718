"""What one term adds to a series over time, with its uncertainty."""

import numpy as np

from jarma._api.components import membership_of
from jarma._api.notes import require_estimate
from jarma._api.state import Row
from jarma._checks import one_of
from jarma._engine.prediction import contributions
from jarma._engine.shapes import tangent_columns

from .derived import Curve, Derived, derived_from


def effect(state: Row, name: str) -> Derived:
    """One component over time on the scale of the model, with errors by the delta method."""
    require_estimate(state, "An effect")
    names, membership = membership_of(state)
    one_of(name, "name", tuple(names))
    own, whole = membership[:, names.index(name)], state.whole()
    value, jacobian = (contributions(whole) @ own)[0], np.zeros((state.length, len(state.vector)))
    slopes = tangent_columns(state.settings, whole.block, state.point.vector)
    jacobian[:, state.layout.exog] = slopes[0, : state.length] * own
    curve = Curve(name, "time", state.series.timeline.past())
    return derived_from(state, value[: state.length], jacobian, curve)
