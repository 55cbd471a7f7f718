"""The statistics of bootstrap replicates, of the parameters or of any function of them."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jarma._checks import one_of, tails
from jarma._parallel.programs import precise
from jarma._show.plot_inference import plot_distributions
from jarma._show.report import Table, number
from jarma.core import Params, Spec
from jarma.core._spec import layout

from .derived import as_array, check_function, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CHUNK = 2**16
_ROWS = 25


def _quantiles(values: np.ndarray, level: float) -> np.ndarray:
    """Order statistics at (B + 1)α, which make an interval exact for a pivot."""
    if not len(values):
        return np.full((len(tails(level)), *values.shape[1:]), np.nan)
    return np.quantile(values, tails(level), axis=0, method="weibull")


class Distribution:
    """An estimate and its replicates. `good` holds those with no NaN in them."""

    def __init__(self, estimate: np.ndarray, replicates: np.ndarray) -> None:
        self.estimate, self.replicates = estimate, replicates
        self.kept = ~np.isnan(replicates).reshape(len(replicates), -1).any(1)
        self.good = replicates if self.kept.all() else replicates[self.kept]

    def bias(self) -> np.ndarray:
        return (self.good - self.estimate).mean(0) if len(self.good) else self.estimate * np.nan

    def stderr(self) -> np.ndarray:
        errors = self.good - self.estimate  # exactly 0 for what is fixed
        return errors.std(0, ddof=1) if len(errors) > 1 else self.estimate * np.nan

    def interval(self, level: float, kind: str) -> np.ndarray:
        ends = _quantiles(self.good, level)
        return ends if kind == "percentile" else 2 * self.estimate - ends[::-1]

    def studentized(self, level: float, stderr: np.ndarray, own: np.ndarray) -> np.ndarray:
        own = np.where(own[self.kept] > 0, own[self.kept], np.inf)
        ends = _quantiles((self.good - self.estimate) / own, level)[::-1]
        lost = np.isinf(stderr)
        found = self.estimate - ends * np.where(lost, 0, stderr)
        return np.where(lost, np.array([[-np.inf], [np.inf]]), found)


class Replicated:
    """A function of the parameters over a bootstrap. It indexes and converts like `replicates`.

    Attributes:
        value: The function at the fit's estimates.
        replicates: Its value at each replicate; NaN for one that failed.
        failed: How many replicates have no value. The statistics leave them out.
        stderr: The standard deviation of the replicates.
        bias: Their mean less `value`.
        corrected: `value` less `bias`.
    """

    def __init__(self, found: Distribution) -> None:
        self._distribution, self.replicates = found, found.replicates
        self.value, self.failed = plain(found.estimate), len(found.replicates) - len(found.good)
        self.stderr, self.bias = plain(found.stderr()), plain(found.bias())
        self.corrected = self.value - self.bias

    def conf_int(self, level: float = 0.95, kind: str = "percentile") -> tuple[Any, Any]:
        """The lower and upper ends of the "percentile" or "basic" interval."""
        one_of(kind, "kind", ("percentile", "basic"))
        lower, upper = map(plain, self._distribution.interval(level, kind))
        return lower, upper

    @property
    def shape(self) -> tuple[int, ...]:
        """That of `replicates`."""
        return self.replicates.shape

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.replicates, dtype=dtype, copy=copy)

    def __len__(self) -> int:
        return len(self.replicates)

    def __getitem__(self, key: Any) -> Any:
        return self.replicates[key]

    def __repr__(self) -> str:
        columns = self.value, self.bias, self.stderr, *self.conf_int()
        lines = np.column_stack([np.ravel(column) for column in columns])
        rows = [list(map(number, line)) for line in lines[:_ROWS]] + [["..."]] * (
            len(lines) > _ROWS
        )
        table = Table(["value", "bias", "std. error", "2.5%", "97.5%"], rows, left=0)
        return f"{table.text()}\n{len(self):,} replicates, {self.failed:,} without a value"

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the histogram of a function that gives one number."""
        if np.size(self.value) != 1:
            raise ValueError("A histogram needs one number. Apply a function that picks it out.")
        values, ends = self._distribution.good.reshape(-1, 1), np.reshape(self.conf_int(), (2, 1))
        return plot_distributions(["value"], values, np.ravel(self.value), ends, ax)[0]


def apply(spec: Spec, found: Distribution, fn: Callable[[Params], Any]) -> Replicated:
    check_function(fn)

    def call(vector: Any) -> jax.Array:
        return as_array(fn(layout(spec).unpack(vector)))

    with precise():
        estimate = np.array(call(found.estimate.copy()))
        chunks = [found.good[i : i + _CHUNK] for i in range(0, len(found.good), _CHUNK)]
        try:
            parts = [np.asarray(jax.vmap(call)(jax.numpy.asarray(rows))) for rows in chunks]
        except TypeError:  # JAX's errors on tracing NumPy, math or an `if` are all of this type
            parts = [
                np.array([fn(layout(spec).unpack(row)) for row in rows.copy()]) for rows in chunks
            ]
    replicates = np.full((len(found.replicates), *estimate.shape), np.nan)
    replicates[found.kept] = np.concatenate([replicates[:0], *parts])
    return Replicated(Distribution(estimate, replicates))
