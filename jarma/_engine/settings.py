"""What to estimate and how, a block of series, and the arrays that hold the answers."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from jarma._types import Optimizer
from jarma.core._methods import METHODS
from jarma.core._recursion.arrays import Values
from jarma.core._shapes import Shapes
from jarma.core._spec import Layout, Spec, Status, layout

PEAKS = 4


@dataclass(frozen=True)
class Settings:
    """The validated options of a fit. `boxcox` is None, λ or "auto".

    With `drop_useless`, a regressor that is zero or collinear in one series is held at 0 there.
    Without it, that series is refused. `shapes` describes the terms with parameters of their own.
    """

    spec: Spec
    method: str = "ml"
    boxcox: float | str | None = None
    cov_type: str = "hessian"
    starts: int | None = None
    optimizer: Optimizer | None = None
    max_steps: int | None = None
    drop_useless: bool = False
    shapes: Shapes = ()


class Block(NamedTuple):
    """Series as rows, padded on the right with NaN.

    Attributes:
        values: (series, time).
        exog: (series, time, regressor).
        large: Whether the block is part of a large batch.
    """

    values: np.ndarray
    exog: np.ndarray
    large: bool

    @classmethod
    def sharing(cls, values: np.ndarray, exog: np.ndarray, large: bool) -> Self:
        """The block of series that all have the same (time, regressor) regressors."""
        return cls(values, np.broadcast_to(exog, (len(values), *exog.shape)), large)

    def take(self, rows: np.ndarray) -> Self:
        return self._replace(values=self.values[rows], exog=self.exog[rows])


def cells_after(lengths: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """The index of the (series, step) cells that follow the first `lengths` of each row."""
    return np.arange(len(lengths))[:, None], lengths[:, None] + np.arange(steps)


class Point(NamedTuple):
    """Parameters to evaluate something at, a row for each series.

    Attributes:
        vector: The vector.
        power: λ, or NaN without a transformation.
        constant: The constant c of that transformation.
        free: Which slots were estimated.
    """

    vector: np.ndarray
    power: np.ndarray
    constant: np.ndarray
    free: np.ndarray


class FittedBlock(NamedTuple):
    """A block of series, with their model and the parameters at which to evaluate it."""

    settings: Settings
    block: Block
    point: Point

    @classmethod
    def at(cls, settings: Settings, block: Block, vector: np.ndarray, *boxcox: Values) -> Self:
        """Series that all have the model's free slots. `boxcox` is λ and c, if there are any."""
        each = np.ones(len(vector))
        power, constant = (each * own for own in boxcox or (np.nan, 1.0))
        free = np.broadcast_to(layout(settings.spec).free, vector.shape)
        return cls(settings, block, Point(vector, power, constant, free))

    @property
    def model(self) -> Layout:
        return layout(self.settings.spec)

    def continued(self, lengths: np.ndarray, future: np.ndarray) -> Self:
        """The same, with (series, step, regressor) values after the first `lengths` of each row."""
        exog = self.block.exog.copy()
        exog[cells_after(lengths, future.shape[1])] = future
        return self._replace(block=self.block._replace(exog=exog))


class Estimates(NamedTuple):
    """A row for each series.

    Attributes:
        vector: The vector of parameters, in the layout of `Spec`.
        status: A `Status`.
        stop: A `Stop`.
        steps: The winning start's evaluations of the objective.
        starts: How many starts ran.
        gradient_norm: The largest element of the last gradient, for one observation.
        loglik: Exact under ML and ULS, conditional under CSS, NaN for the moments.
        nobs: n.
        boxcox: λ, or NaN without a transformation.
        boxcox_stderr: Its standard error; 0 if it was given.
        peaks: The other optima found, each a vector and its `loglik`; NaN where unused.
        dropped: (series, regressor): which were held at 0 for being zero or collinear.
        boxcox_constant: The c in (y^λ - c)/λ.
    """

    vector: np.ndarray
    status: np.ndarray
    stop: np.ndarray
    steps: np.ndarray
    starts: np.ndarray
    gradient_norm: np.ndarray
    loglik: np.ndarray
    nobs: np.ndarray
    boxcox: np.ndarray
    boxcox_stderr: np.ndarray
    peaks: np.ndarray
    dropped: np.ndarray
    boxcox_constant: np.ndarray

    @classmethod
    def blank(cls, settings: Settings, count: int) -> Self:
        """Rows that say `INVALID_INPUT`, to be filled in."""
        size = len(layout(settings.spec).slots)
        peaks = 0 if settings.starts == 1 or not METHODS[settings.method].minimises else PEAKS
        status = np.full(count, Status.INVALID_INPUT, np.int64)
        stop, steps, starts, nobs = np.zeros((4, count), np.int64)
        norm, loglik, power, stderr = np.full((4, count), np.nan)
        vector, others = np.full((count, size), np.nan), np.full((count, peaks, size + 1), np.nan)
        dropped = np.zeros((count, len(settings.spec.exog)), bool)
        search = status, stop, steps, starts, norm
        return cls(vector, *search, loglik, nobs, power, stderr, others, dropped, np.ones(count))

    def padded(self, slots: np.ndarray, peaks: int, regressors: int) -> Self:
        """The estimates of a model in the `slots` of a larger one, with zeros in the others.

        That has room for so many peaks, and for so many regressors, of which the added are dropped.
        """

        def pad(rows: np.ndarray, present: np.ndarray) -> np.ndarray:
            padded = np.where(np.isnan(rows[..., -1:]), np.nan, np.zeros(len(present)))
            padded[..., present] = rows
            return padded

        others = np.full((len(self.vector), peaks, len(slots) + 1), np.nan)
        others[:, : self.peaks.shape[1]] = pad(self.peaks, np.append(slots, True))
        dropped = np.ones((len(self.vector), regressors), bool)
        dropped[:, : self.dropped.shape[1]] = self.dropped
        return self._replace(vector=pad(self.vector, slots), peaks=others, dropped=dropped)

    def narrowed(self, padded: Spec, spec: Spec) -> Self:
        """The estimates of a padded model, cut down to the slots of one nested in it."""
        vector = self.vector[:, np.isin(layout(padded).slots, layout(spec).slots)]
        return self._replace(vector=vector, peaks=np.zeros((len(vector), 0, vector.shape[1] + 1)))

    @property
    def converged(self) -> np.ndarray:
        return self.status <= Status.BOUNDARY
