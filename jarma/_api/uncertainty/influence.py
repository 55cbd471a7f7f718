"""Each observation's effect on each estimate."""

from typing import Any

import numpy as np

from jarma._api.notes import require_variation
from jarma._api.state import Row
from jarma._checks import one_of
from jarma._engine.inference import influence_of
from jarma._show.plots import Axes, plot_influence
from jarma._show.report import Report, ShownArray, Table, number, report
from jarma._types import Frame


class Influence(ShownArray):
    """The derivatives of the estimates with respect to the data. It converts like `values`.

    Attributes:
        values: (time, parameter): how far each estimate moves for a unit rise in each
            observation. It is NaN at gaps, and for a parameter that the data do not determine.
        names: The free parameters, one for each column.
    """

    def __init__(self, state: Row) -> None:
        require_variation(state, "Influence")
        slopes = influence_of(state.sample, state.groups, state.covariance)[: state.used[0]]
        self._series, self.names = state.series, state.spec.names
        # The observations that `update` added have moved nothing.
        later = 0 * self._series.values[state.used[0] :, None] * np.ones(len(self.names))
        self.values = np.concatenate([slopes[:, state.layout.free], later])

    def __getitem__(self, key: Any) -> Any:
        """A parameter's column, by name; any other key indexes `values`."""
        if not isinstance(key, str):
            return self.values[key]
        one_of(key, "name", self.names)
        return self.values[:, self.names.index(key)]

    def summary(self) -> Report:
        """The result as text."""
        largest = np.nan_to_num(np.abs(self.values)).argmax(0).tolist()
        rows = [
            [name, self._series.timeline.label(t), number(self.values[t, j])]
            for j, (name, t) in enumerate(zip(self.names, largest, strict=True))
        ]
        return report("The most influential observations", Table(["", "at", "derivative"], rows))

    def to_frame(self) -> Frame:
        """A row for each time, and a column for each parameter."""
        return self._series.frame(dict(zip(self.names, self.values.T, strict=True)))

    def plot(self, name: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw the derivatives of one parameter over time; by default, of the first."""
        name = self.names[0] if name is None else name
        return plot_influence(self._series, self[name], name, ax)
