"""Check the options of a search, before anything is compiled."""

from __future__ import annotations

import numpy as np

from jarma._api.options import read_power
from jarma._checks import one_of, whole_number
from jarma.core._criteria import CRITERIA
from jarma.core._spec import MAX_DIFFERENCES
from jarma.terms._collection import Terms

from .grid import Grid

_MAX_ORDER, _MAX_SEASONAL_ORDER = 20, 4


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
