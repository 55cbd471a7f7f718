"""How the caller is told of trouble: the shared checks of options, and the package's warning.

Each error says what is accepted, and each warning points at the caller's own line.
"""

import math
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral, Real
from statistics import NormalDist
from types import FrameType
from typing import TypeGuard

import numpy as np

_PACKAGE = os.path.dirname(__file__) + os.sep


def is_whole(value: object) -> TypeGuard[int]:
    """Whether a value is an integer of Python or NumPy, and no boolean."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def is_finite(value: object) -> TypeGuard[float]:
    """Whether a value is one finite real number."""
    return isinstance(value, Real) and math.isfinite(value)


@contextmanager
def importing(extra: str, purpose: str) -> Iterator[None]:
    """Say which extra to install if an import inside fails."""
    try:
        yield
    except ImportError as error:
        raise ImportError(f'{purpose}. Install it with: pip install "jarma[{extra}]"') from error


def whole_number(value: object, name: str, minimum: int = 0, limit: int | None = None) -> int:
    """An option as an int, or an error that says what is accepted."""
    message = f"{name} must be a whole number, {minimum} or more; got {value!r}."
    if not is_whole(value):
        raise (ValueError if isinstance(value, float) else TypeError)(message)
    if value < minimum:
        raise ValueError(message)
    if limit is not None and value > limit:
        raise ValueError(f"The limit on {name} is {limit:,}; got {value:,}. Ask for fewer.")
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


class FitWarning(UserWarning):
    """A result came back, but there is something to know before relying on it.

    Silence it with `warnings.simplefilter("ignore", jarma.FitWarning)`.
    """


def warn(message: str) -> None:
    """Issue a `FitWarning`, attributed to the first stack frame outside jarma."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(message, FitWarning, stacklevel=level)
