"""What each method accepts, checked before anything is compiled."""

from __future__ import annotations

from numbers import Integral, Real
from statistics import NormalDist
from typing import Any

import numpy as np

from ._problem import METHODS
from ._spec import Spec

MAX_STARTS = 100_000


def whole_number(value: object, name: str, minimum: int = 0, limit: int | None = None) -> int:
    """An option as an int, or an error that says what is accepted."""
    message = f"{name} must be a whole number, {minimum} or more; got {value!r}."
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise (ValueError if isinstance(value, float) else TypeError)(message)
    if int(value) < minimum:
        raise ValueError(message)
    if limit is not None and int(value) > limit:
        raise ValueError(f"The limit on {name} is {limit:,}; got {int(value):,}. Ask for fewer.")
    return int(value)


def one_of(value: object, name: str, accepted: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in accepted:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, accepted))}; got {value!r}.")


def flag(value: object, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def normal_quantile(level: float) -> float:
    """z for a two-sided interval, after checking the level."""
    message = f"level must be a number between 0 and 1, such as 0.95; got {level!r}."
    if not isinstance(level, Real):
        raise TypeError(message)
    if not 0 < level < 1:
        raise ValueError(message)
    return -NormalDist().inv_cdf((1 - float(level)) / 2)


def tails(level: float) -> tuple[float, float]:
    """The probabilities below the two ends of an interval, after checking the level."""
    normal_quantile(level)
    return (1 - level) / 2, (1 + level) / 2


def cannot_take(method: str, what: str) -> str:
    return f'method="{method}" cannot take {what}. Use method="ml", which can.'


def check_options(
    spec: Spec, method: str, starts: Any, optimizer: Any, max_steps: Any, gaps: bool = False
) -> None:
    one_of(method, "method", METHODS)
    if starts is not None:
        whole_number(starts, "starts", 1, MAX_STARTS)
    if max_steps is not None:
        whole_number(max_steps, "max_steps", 1, 10**9)
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise TypeError(
            f"optimizer must be an optax optimiser, such as optax.lbfgs(); got {optimizer!r}."
        )
    if gaps and method in ("mom", "css"):
        raise ValueError(cannot_take(method, "a series with gaps"))
    if method == "mom":
        for present, what in (
            (any(spec._sizes[2:]), "seasonal AR or MA terms"),
            (spec.exog, "regressors"),
            (spec.fixed, "fixed coefficients"),
        ):
            if present:
                raise ValueError(cannot_take(method, what))


def points_needed(spec: Spec, method: str) -> int:
    """The fewest observations: one for each free parameter, and enough to span the AR lags."""
    count = max(int(spec._free.sum()), 2)
    if method == "css":
        return spec._lost + spec._ar_degree + count
    return spec._lost + max(count, spec._ar_degree + 1)
