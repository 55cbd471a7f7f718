"""The options of an order search, their checks, and the grid of candidates that they span."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jarma._api.options import read_power
from jarma._checks import one_of, whole_number
from jarma.core import Spec
from jarma.core._criteria import CRITERIA
from jarma.core._shapes import Shapes
from jarma.core._spec import MAX_DIFFERENCES
from jarma.terms._collection import Terms

_MAX_ORDER, _MAX_SEASONAL_ORDER = 20, 4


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
        shapes: The terms with parameters of their own. The candidates take them as linearised.
    """

    limits: tuple[int, ...]
    period: int = 1
    d: int | None = None
    seasonal_d: int | None = None
    mean: bool | None = None
    exog: tuple[str, ...] = ()
    boxcox: float | None = None
    criterion: str = "aicc"
    shapes: Shapes = ()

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


def read_search_power(boxcox: float | None) -> float | None:
    cure = (
        ' A search compares models on one scale: to estimate λ first, use jarma.fit(boxcox="auto").'
    )
    return read_power(boxcox, cure=cure)


def read_grid(
    limits: tuple[int, int, int, int],
    *,
    period: int | None,
    d: int | None,
    seasonal_d: int | None,
    mean: bool | None,
    exog: tuple[str, ...],
    boxcox: float | None,
    criterion: str,
) -> Grid:
    """`limits` holds max_p, max_q, max_seasonal_p and max_seasonal_q."""
    one_of(criterion, "criterion", CRITERIA)
    names = "max_p", "max_q", "max_seasonal_p", "max_seasonal_q"
    most = _MAX_ORDER, _MAX_ORDER, _MAX_SEASONAL_ORDER, _MAX_SEASONAL_ORDER
    p, q, sp, sq = map(whole_number, limits, names, (0,) * 4, most)
    period = 1 if period is None else whole_number(period, "period", 1)
    if d is not None:
        d = whole_number(d, "d", 0, MAX_DIFFERENCES)
    if seasonal_d is not None:
        seasonal_d = whole_number(seasonal_d, "seasonal_d", 0, MAX_DIFFERENCES)
    if period == 1:
        if seasonal_d:
            raise ValueError(f"seasonal_d={seasonal_d} needs a period, such as period=12.")
        sp = sq = seasonal_d = 0
    if mean is not None and not isinstance(mean, bool | np.bool_):
        raise TypeError(f"mean must be True, False or None, which tries both; got {mean!r}.")
    mean = None if mean is None else bool(mean)
    grid = Grid(
        (p, q, sp, sq), period, d, seasonal_d, mean, exog, read_search_power(boxcox), criterion
    )
    # The largest model that could be chosen must be within the limits on any model.
    grid.padded(2 if d is None else d, 1 if seasonal_d is None else seasonal_d)
    return grid


def season_hint(season: int | None, period: int | None, terms: Terms) -> list[str]:
    """A note if the dates suggest a season that the search was not told of."""
    if not season or period is not None or terms.harmonics:
        return []
    return [
        f"The dates suggest a season of {season}, but no period was given, so no seasonal model "
        f"was tried. Pass period={season} to try them, or period=1 to go without."
    ]
