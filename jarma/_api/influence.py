"""Each observation's effect on each estimate."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from jarma._checks import one_of
from jarma._engine.inference import influence_of
from jarma._show.plot_inference import plot_influence
from jarma._show.report import Report, Table, number, report
from jarma.core._spec import layout

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .fit import Fit


class Influence:
    """The derivatives of the estimates with respect to the data. It converts like `values`.

    Attributes:
        values: (time, parameter): how far each estimate moves for a unit rise in each
            observation. It is NaN at gaps, and for a parameter that the data do not determine.
        names: The free parameters, one for each column.
    """

    def __init__(self, fit: Fit) -> None:
        fit._require_variation("Influence")
        found = influence_of(fit._settings, fit._sample(), fit._point)[
            : fit._used, layout(fit.spec).free
        ]
        self._series, self.names = fit._series, fit.names
        # The observations that `update` added have moved nothing.
        later = 0 * self._series.values[fit._used :, None] * np.ones(len(self.names))
        self.values = np.concatenate([found, later])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype=dtype, copy=copy)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, key: Any) -> Any:
        """A parameter's column, by name; any other key indexes `values`."""
        if not isinstance(key, str):
            return self.values[key]
        one_of(key, "name", self.names)
        return self.values[:, self.names.index(key)]

    def __repr__(self) -> str:
        return str(self._report())

    def _repr_html_(self) -> str:
        return self._report()._repr_html_()

    def _report(self) -> Report:
        largest = np.nan_to_num(np.abs(self.values)).argmax(0).tolist()
        rows = [
            [name, self._series.timeline.label(t), number(self.values[t, j])]
            for j, (name, t) in enumerate(zip(self.names, largest, strict=True))
        ]
        return report("The most influential observations", Table(["", "at", "derivative"], rows))

    def to_frame(self) -> Any:
        """A row for each time, and a column for each parameter."""
        return self._series.frame(dict(zip(self.names, self.values.T, strict=True)))

    def plot(self, name: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw the derivatives of one parameter over time; by default, of the first."""
        name = self.names[0] if name is None else name
        return plot_influence(self._series, self[name], name, ax)
