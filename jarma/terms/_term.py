"""What every kind of term provides. A new kind is a file with a subclass of `Term`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from jarma._data import Timeline


@dataclass(frozen=True, eq=False)
class Times:
    """The times at which a term is evaluated: those of a series, and any steps after its end.

    Attributes:
        timeline: The series' time axis.
        steps: How many periods follow it.
        offset: The position of its first value. That is 0 for the series that a model is fitted
            to. Another series that the model is applied to may begin later on the same calendar.
    """

    timeline: Timeline
    steps: int = 0
    offset: int = 0

    @property
    def positions(self) -> np.ndarray:
        """t at each time, counted from the first value of the series that was fitted."""
        return self.offset + np.arange(len(self.timeline) + self.steps)


class Term:
    """A part of the mean that knows its own values at any time, past or future.

    The functions of `jarma.terms` make them. To a model, a term is some regressors that follow the
    caller's own. Their columns are computed when they are needed, and never stored with a series.
    """

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the term's parameters, one for each column."""
        raise NotImplementedError

    def _columns(self, times: Times) -> np.ndarray:
        """(time, name): the term's regressors."""
        raise NotImplementedError
