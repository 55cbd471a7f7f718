"""The options of an order search, and the grid of candidates that they span."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jarma.core import Spec


@dataclass(frozen=True)
class Grid:
    """Every candidate, as a cell of a box whose axes are p, q, P, Q and the mean.

    Attributes:
        limits: The largest p, q, P and Q.
        period: The seasonal period; 1 if there is none.
        d: The number of differences, or None to choose it for each series.
        seasonal_d: Likewise.
        mean: Whether there is a mean, or None to try both.
        exog: The names of the regressors.
        boxcox: λ, or None.
        criterion: "aic", "aicc" or "bic".
    """

    limits: tuple[int, ...]
    period: int = 1
    d: int | None = None
    seasonal_d: int | None = None
    mean: bool | None = None
    exog: tuple[str, ...] = ()
    boxcox: float | None = None
    criterion: str = "aicc"

    @property
    def shape(self) -> tuple[int, ...]:
        return (*(limit + 1 for limit in self.limits), 2)

    @cached_property
    def cells(self) -> np.ndarray:
        """A row (p, q, P, Q, mean) for each candidate."""
        return np.indices(self.shape).reshape(5, -1).T

    @cached_property
    def masks(self) -> np.ndarray:
        """For each candidate, which slots of the padded model's full vector it estimates."""
        lags = [np.arange(limit) < self.cells[:, [i]] for i, limit in enumerate(self.limits)]
        always = np.ones((len(self.cells), len(self.exog) + 1), bool)
        return np.hstack([*lags, self.cells[:, 4:] > 0, always])

    def spec(self, cell: Any, d: int = 0, seasonal_d: int = 0) -> Spec:
        """The model of a row of `cells`."""
        p, q, sp, sq, mean = map(int, cell)
        return Spec((p, d, q), (sp, seasonal_d, sq, self.period), bool(mean), self.exog)

    def padded(self, d: int = 0, seasonal_d: int = 0, mean: bool = True) -> Spec:
        """The model in which every candidate is nested."""
        return self.spec((*self.limits, mean), d, seasonal_d)

    def means(self, differences: int) -> tuple[bool, ...]:
        """The choices for the mean. After two differences it would be a quadratic trend."""
        if self.mean is not None:
            return (self.mean,)
        return (False, True) if differences <= 1 else (False,)
