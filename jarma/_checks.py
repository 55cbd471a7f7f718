"""Checks of options that many functions share. Each error says what is accepted."""

from numbers import Integral, Real
from statistics import NormalDist

import numpy as np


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


def season_length(period: object) -> int:
    """The option `period`, with 1 for no season."""
    return 1 if period is None else whole_number(period, "period", 1)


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
