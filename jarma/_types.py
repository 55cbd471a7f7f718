"""The types of what callers pass in and get back. None of them imports an optional library."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
else:
    Axes = Figure = Any

__all__ = ["Axes", "Figure"]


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


class Executor(Protocol):
    """A `concurrent.futures` executor or a Dask client."""

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any: ...


class Offset(Protocol):
    """A date offset of pandas."""

    @property
    def freqstr(self) -> str: ...


SeriesLike: TypeAlias = SupportsArray | FrameLike | Sequence[object]
BatchLike: TypeAlias = SeriesLike | Mapping[Any, SeriesLike]
# Values, or for a frame the names of the columns that hold them.
Regressors: TypeAlias = BatchLike | str
Levels: TypeAlias = float | Sequence[float]
# The id or the position of one series of a batch, or those of several.
Ids: TypeAlias = Hashable | Iterable[Hashable]
# Where a plot of several series is drawn: one axes for each.
Panels: TypeAlias = Axes | Sequence[Axes]
Frequency: TypeAlias = str | Offset

# Results come in the caller's own library, which only the running program knows.
Frame: TypeAlias = Any
Column: TypeAlias = Any
# A number from one fit, and an array with an element for each series from a batch.
PerSeries: TypeAlias = Any
