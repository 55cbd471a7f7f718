"""The types of what callers pass in and get back. None of them imports an optional library."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np


class SupportsArray(Protocol):
    """An array of NumPy or JAX, or a column of pandas, polars or Arrow."""

    def __array__(self) -> np.ndarray: ...


class FrameLike(Protocol):
    """A data frame of pandas, polars, Arrow or Dask."""

    @property
    def columns(self) -> Any: ...


class Optimizer(Protocol):
    """An optax optimiser."""

    @property
    def init(self) -> Callable[..., Any]: ...

    @property
    def update(self) -> Callable[..., Any]: ...


SeriesLike: TypeAlias = SupportsArray | FrameLike | Sequence[object]
BatchLike: TypeAlias = SeriesLike | Mapping[Any, SeriesLike]
# Values, or for a frame the names of the columns that hold them.
Regressors: TypeAlias = BatchLike | str
Levels: TypeAlias = float | Sequence[float]
# An alias such as "MS", a date offset of pandas, a timedelta, or the step of integer times.
Frequency: TypeAlias = object

# Results come in the caller's own library, which only the running program knows.
Frame: TypeAlias = Any
Column: TypeAlias = Any
# A number from one fit, and an array with an element for each series from a batch.
PerSeries: TypeAlias = Any
