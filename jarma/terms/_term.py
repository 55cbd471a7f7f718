"""What every kind of term provides. A new kind is a file with a subclass of `Term`."""

from __future__ import annotations

from typing import Any, ClassVar, NamedTuple

import numpy as np

from jarma._data import Batch, Timeline
from jarma.core._shapes import Shape


class Times(NamedTuple):
    """The times at which a term is evaluated: those of a series, and any steps after its end.

    Attributes:
        timeline: The series' time axis.
        steps: How many periods follow it.
        offset: The position of its first value. That is 0 for the series that a model is fitted
            to. Another series that the model is applied to may begin later on the same calendar.
        series: Its position in its panel.
    """

    timeline: Timeline
    steps: int = 0
    offset: int = 0
    series: int = 0

    @property
    def positions(self) -> np.ndarray:
        """t at each time, counted from the first value of the series that was fitted."""
        return self.offset + np.arange(len(self.timeline) + self.steps)

    def days(self, term: str) -> tuple[np.ndarray, np.ndarray]:
        """The first day of each period, and the day after its last. An hour has its own day."""
        if not self.timeline.dated:
            raise ValueError(
                f"{term}() needs dates, and the series has none. Give it a date index, or pass a "
                "frame with a column of dates."
            )
        first, after = (ends.astype("datetime64[D]") for ends in self.timeline.spans(self.steps))
        return first, np.maximum(after, first + 1)


class Term:
    """A part of the mean that knows its own values at any time, past or future.

    The functions of `jarma.terms` make them. To a model, a term is some regressors that follow the
    caller's own. Their columns are computed when they are needed, and never stored with a series.

    The class is exported for type hints; its underscored methods may change between releases. Each
    kind subclasses it directly, and two terms with the same options compare equal.
    """

    _key: ClassVar[str]  # what the kind is called in a saved file
    name: str  # its column in `components()`, unless it has several

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the term's parameters, one for each column."""
        raise NotImplementedError

    def _columns(self, times: Times) -> np.ndarray:
        """The term's regressors: a row for each of `times.positions`, a column for each name."""
        raise NotImplementedError

    @property
    def _components(self) -> tuple[str, ...]:
        """For each name, the column of `components()` that it belongs to."""
        return (self.name,) * len(self.names)

    @property
    def _replaced(self) -> dict[str, str]:
        """The regressors whose place the term takes, each with the column that gets its values."""
        return {}

    def _shape(self, slots: tuple[str, ...]) -> Shape | None:
        """If the term has parameters of its own: how those turn its columns into its regressors."""
        return None

    def _bound(self, panel: Batch, axes: list[Times]) -> Term:
        """The term as it is fitted to a panel with these time axes, or an error if it cannot be."""
        return self

    def _saved(self) -> dict[str, Any]:
        """What `_restored` needs, as JSON. docs/format.md lists the keys."""
        raise NotImplementedError

    @classmethod
    def _restored(cls, saved: dict[str, Any]) -> Term:
        raise NotImplementedError


def checked_name(name: object) -> str:
    if not isinstance(name, str) or not name:
        raise TypeError(f"The name of a term must be text; got {name!r}.")
    return name
