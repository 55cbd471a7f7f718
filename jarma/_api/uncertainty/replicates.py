"""The statistics of bootstrap replicates, of the parameters or of any function of them."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jarma._api.state import Row
from jarma._checks import one_of, tails
from jarma._runtime.programs import precise
from jarma._show.plot_inference import plot_distributions
from jarma._show.report import SHOWN_ROWS, Report, ShownArray, Table, number, report
from jarma._types import Axes

from .derived import Banded, Curve, ParamsFunction, evaluated, plain

_CHUNK = 2**16  # replicates that a function is vmapped over at once, which bounds the memory


def _quantiles(values: np.ndarray, level: float) -> np.ndarray:
    """Order statistics at (B + 1)α, which make an interval exact for a pivot."""
    if not len(values):
        return np.full((len(tails(level)), *values.shape[1:]), np.nan)
    return np.quantile(values, tails(level), axis=0, method="weibull")


class Replicated(ShownArray, Banded):
    """A function of the parameters over a bootstrap. It indexes and converts like `replicates`.

    Attributes:
        value: The function at the fit's estimates.
        replicates: Its value at each replicate; NaN for one that failed.
        failed: How many replicates have no value. The statistics leave them out.
        stderr: The standard deviation of the replicates.
        bias: Their mean less `value`.
        corrected: `value` less `bias`.
    """

    def __init__(self, value: Any, replicates: np.ndarray, curve: Curve, backend: Any) -> None:
        self.value, self._curve, self._backend = plain(value), curve, backend
        self.replicates = self.values = replicates
        self._kept = ~np.isnan(replicates).reshape(len(replicates), -1).any(1)
        self._good = replicates if self._kept.all() else replicates[self._kept]
        errors = self._good - value  # exactly 0 for what is fixed
        self.bias = plain(errors.mean(0) if len(errors) else value * np.nan)
        self.stderr = plain(errors.std(0, ddof=1) if len(errors) > 1 else value * np.nan)
        self.failed, self.corrected = len(replicates) - len(errors), self.value - self.bias

    def conf_int(self, level: float = 0.95, kind: str = "percentile") -> tuple[Any, Any]:
        """The lower and upper ends of the "percentile" or "basic" interval."""
        one_of(kind, "kind", ("percentile", "basic"))
        ends = _quantiles(self._good, level)
        lower, upper = map(plain, ends if kind == "percentile" else 2 * self.value - ends[::-1])
        return lower, upper

    def _studentized(self, level: float, stderr: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """`stderr` is that of the estimate, and `errors` has that of each replicate."""
        errors = np.where(errors[self._kept] > 0, errors[self._kept], np.inf)
        t = _quantiles((self._good - self.value) / errors, level)[::-1]
        ends = self.value - t * np.where(np.isinf(stderr), 0, stderr)
        return np.where(np.isinf(stderr), np.array([[-np.inf], [np.inf]]), ends)

    @property
    def shape(self) -> tuple[int, ...]:
        """That of `replicates`."""
        return self.replicates.shape

    def summary(self) -> Report:
        """The result as text."""
        columns = self.value, self.bias, self.stderr, *self.conf_int()
        lines = np.column_stack([np.ravel(column) for column in columns])
        rows = [list(map(number, line)) for line in lines[:SHOWN_ROWS]]
        rows += [["..."]] * (len(lines) > SHOWN_ROWS)
        table = Table(["value", "bias", "std. error", "2.5%", "97.5%"], rows, left=0)
        return report("", table, f"{len(self):,} replicates, {self.failed:,} without a value")

    def plot(self, ax: Axes | None = None, *, level: float = 0.95) -> Axes:
        """Draw the band of a curve, or the histogram of a function that gives one number."""
        if self._curve.at is not None:
            return super().plot(ax, level=level)
        if np.size(self.value) != 1:
            raise ValueError("A histogram needs one number. Apply a function that picks it out.")
        values, ends = self._good.reshape(-1, 1), np.c_[list(self.conf_int(level))]
        return plot_distributions(["value"], values, np.ravel(self.value), ends, ax, level)[0]


def apply(state: Row, distribution: Replicated, fn: ParamsFunction, curve: Curve) -> Replicated:
    def on_jax(vector: jax.Array) -> jax.Array:
        return evaluated(fn, state.layout.unpack(vector))

    def on_one(vector: np.ndarray) -> np.ndarray:
        try:
            return evaluated(fn, state.layout.unpack(vector.copy()), np)
        except AttributeError:  # such as `.at`, which only JAX's arrays have
            return np.array(on_jax(jnp.asarray(vector)))

    good, parts = distribution._good, list[np.ndarray]()
    with precise():
        estimate = on_one(distribution.value)
        try:
            for i in range(0, len(good), _CHUNK):
                parts.append(np.asarray(jax.vmap(on_jax)(jnp.asarray(good[i : i + _CHUNK]))))
        except Exception:  # NumPy code can fail on a tracer in any way. A real error comes again.
            parts = [on_one(vector)[None] for vector in good]
    if shapes := {part.shape[1:] for part in parts} - {estimate.shape}:
        raise ValueError(
            f"fn gives the shape {estimate.shape} at the estimates and {shapes.pop()} at a "
            "replicate. Make it return the same number of values each time."
        )
    replicates = np.full((len(distribution.replicates), *estimate.shape), np.nan)
    replicates[distribution._kept] = np.concatenate([replicates[:0], *parts])
    return Replicated(estimate, replicates, curve, state.series.backend)
