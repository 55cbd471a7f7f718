"""Read an order and a seasonal order for each series of a batch."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from jarma._data import Batch
from jarma.core import Spec

from .batch_state import ORDER_COLUMNS

Orders: TypeAlias = Sequence[int] | Mapping[Any, Sequence[int]]
Seasonals: TypeAlias = Sequence[int] | Mapping[Any, Sequence[int] | None] | None


def periods_of(seasonal: Seasonals) -> set[int]:
    """The seasonal periods that are asked for."""
    given = seasonal.values() if isinstance(seasonal, Mapping) else [seasonal]
    distinct = {repr(each): each for each in given}.values()
    return {Spec((0, 0, 0), each).seasonal[3] for each in distinct} - {0}


def _by_position(given: Orders | Seasonals, name: str, panel: Batch) -> list[Any]:
    """The entry of each series; None for one that a mapping leaves out."""
    if not isinstance(given, Mapping):
        return [given] * len(panel)
    entries: list[Any] = [None] * len(panel)
    for key, entry in given.items():
        try:
            entries[panel.position(key)] = entry
        except LookupError as error:
            raise ValueError(f"{name} has an entry for {key!r}. {error.args[0]}") from None
    return entries


def _row(key: Hashable, order: Any, seasonal: Any, mean: bool | None) -> tuple[int, ...]:
    if order is None:
        raise ValueError(f"order has no entry for the series {key!r}. Give one for every series.")
    try:
        spec = Spec(order, seasonal, mean)
    except (TypeError, ValueError) as error:
        raise type(error)(f"Series {key}: {error}") from None
    return (*spec.order, *spec.seasonal[:3], spec.mean, spec.seasonal[3])


def read_orders(
    panel: Batch,
    order: Orders,
    seasonal: Seasonals,
    mean: bool | None,
    exog: tuple[str, ...],
    fixed: Mapping[str, float] | None,
) -> tuple[Spec, np.ndarray | None]:
    """The spec of a batch, and the `ORDER_COLUMNS` of each series if they may differ."""
    if not isinstance(order, Mapping) and not isinstance(seasonal, Mapping):
        return Spec(order, seasonal, mean, exog, fixed), None
    if mean is None and isinstance(fixed, Mapping) and "mean" in fixed:
        mean = True
    orders, checked = np.zeros((len(panel), len(ORDER_COLUMNS)), np.int64), {}
    pairs = zip(
        _by_position(order, "order", panel), _by_position(seasonal, "seasonal", panel), strict=True
    )
    for i, pair in enumerate(pairs):
        if (text := repr(pair)) not in checked:
            checked[text] = _row(panel.ids[i], *pair, mean)
        orders[i] = checked[text]
    if len(periods := periods_of(seasonal)) > 1:
        panel.require_calendars_for(orders[:, -1])
    p, _, q, sp, _, sq, any_mean, _ = orders.max(0, initial=0).tolist()
    # A seasonal difference keeps the period in the spec, even with no seasonal coefficient.
    period = min(periods, default=0)
    return Spec((p, 0, q), (sp, int(period > 0), sq, period), bool(any_mean), exog, fixed), orders
