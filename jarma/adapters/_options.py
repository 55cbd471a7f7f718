"""Reconcile jarma's names for the season with those that another library's users expect."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

Value = TypeVar("Value")


def either(**synonyms: Value | None) -> Value | None:
    """The value of an option that has several names, or None if it was given under none."""
    given = {name: value for name, value in synonyms.items() if value is not None}
    values = list(given.values())
    if any(not np.array_equal(np.asarray(value), np.asarray(values[0])) for value in values):
        listed = " and ".join(f"{name}={value!r}" for name, value in given.items())
        raise ValueError(f"{listed} set the same thing, and disagree. Pass only one of them.")
    return values[0] if values else None


def _with_period(orders: Sequence[int] | None, **period: int | None) -> Sequence[int] | None:
    """jarma's (P, D, Q, s), from itself or from (P, D, Q) and the period under its local name."""
    ((name, length),) = period.items()
    if orders is None or np.shape(orders) not in ((3,), (4,)):
        return orders  # jarma says what is wrong with it
    if len(orders) == 4:
        either(s=orders[3], **period)
        return orders
    if length is None and any(orders):
        raise ValueError(
            f"The seasonal orders {orders!r} have no period. Pass {name} too, or give "
            "seasonal=(P, D, Q, s)."
        )
    return (*orders, length or 0)


def seasonal_option(seasonal: Any, seasonal_order: Any, **period: int | None) -> Any:
    """jarma's `seasonal`, from either of its names and the period under its local one."""
    seasonal, seasonal_order = (_with_period(own, **period) for own in (seasonal, seasonal_order))
    return either(seasonal=seasonal, seasonal_order=seasonal_order)
