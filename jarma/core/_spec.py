"""A model's description, `Spec`, its parameters, and the `Status` that their estimation ends with.

A *vector* is [ar, ma, seasonal_ar, seasonal_ma, mean, exog, sigma2]: the *coefficients* of the
four polynomials, then the *effects* of the mean and the regressors, then σ². Each position is a
*slot*. Fixed parameters have their slots too, and a mean that is left out is a slot fixed at 0.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property, lru_cache
from itertools import accumulate, compress, pairwise
from types import ModuleType
from typing import Any, NamedTuple, TypeVar

import numpy as np
from jax import Array
from jax.typing import DTypeLike

from jarma._checks import is_finite, is_whole

# A function of this type gives NumPy arrays for NumPy arrays, and JAX arrays for JAX arrays.
Numbers = TypeVar("Numbers", np.ndarray, Array)

PREFIXES = ("ar", "ma", "sar", "sma")
_NONE = np.zeros(0)
_NONE.flags.writeable = False


class Params(NamedTuple):
    """The parameters of φ(B) Φ(Bˢ) (w - μ) = θ(B) Θ(Bˢ) e, as a pytree.

    Attributes:
        ar: φ₁, φ₂, … in φ(B) = 1 - φ₁B - …
        ma: θ₁, θ₂, … in θ(B) = 1 + θ₁B + …, with a plus sign.
        seasonal_ar: Φ₁, Φ₂, …
        seasonal_ma: Θ₁, Θ₂, …, with a plus sign too.
        mean: μ, the mean of the differenced series.
        exog: The coefficients of the regressors.
        sigma2: The variance of e.
    """

    ar: Any = _NONE
    ma: Any = _NONE
    seasonal_ar: Any = _NONE
    seasonal_ma: Any = _NONE
    mean: Any = 0.0
    exog: Any = _NONE
    sigma2: Any = 1.0

    def __repr__(self) -> str:
        def show(value: Any) -> str:
            plain = isinstance(value, np.ndarray | np.generic)
            return np.array2string(np.asarray(value), separator=", ") if plain else repr(value)

        present = (pair for pair in self._asdict().items() if getattr(pair[1], "size", 1))
        return f"Params({', '.join(f'{name}={show(value)}' for name, value in present)})"


def slot_names(
    order: Sequence[int], seasonal: Sequence[int], exog: Sequence[str]
) -> tuple[str, ...]:
    """The name of each slot of a model's vector, fixed ones included."""
    pairs = zip(PREFIXES, (order[0], order[2], seasonal[0], seasonal[2]), strict=True)
    lags = [f"{prefix}{j + 1}" for prefix, size in pairs for j in range(size)]
    return (*lags, "mean", *exog, "sigma2")


def split(sizes: Sequence[int], vector: Numbers) -> tuple[Numbers, ...]:
    """The four polynomials' coefficients, from the front of the last axis."""
    return tuple(vector[..., a:b] for a, b in pairwise([0, *accumulate(sizes)]))


class Layout:
    """The slots of a model's vector, and the sizes that follow from its orders.

    Attributes:
        sizes: p, q, P and Q.
        n_arma: Their sum, the number of AR and MA coefficients.
        period: The seasonal period s; 1 if there is none.
        ar_degree: p + sP, the longest AR lag.
        ma_degree: q + sQ, the longest MA lag.
        degree: The longer of those two, and at least 1.
        difference_lags: The lag of each difference, such as (1, 12).
        startup: d + sD, how many observations differencing uses up.
        slots: The name of each slot.
        free: Which slots are estimated.
        held: The vector of fixed values, with 0 in the free slots.
        coefficients: The slots of the AR and MA coefficients, seasonal ones included.
        mean: The slot of the mean.
        exog: The slots of the regressors' effects.
        effects: The slots of the mean and the regressors' effects.
        sigma2: The slot of σ².
    """

    def __init__(self, spec: Spec) -> None:
        (p, d, q), (sp, sd, sq, s), fixed = spec.order, spec.seasonal, dict(spec.fixed)
        self.sizes, self.n_arma, self.period = (p, q, sp, sq), p + q + sp + sq, max(s, 1)
        self.ar_degree, self.ma_degree = p + s * sp, q + s * sq
        self.degree = max(self.ar_degree, self.ma_degree, 1)
        self.difference_lags, self.startup = (1,) * d + (s,) * sd, d + s * sd
        self.slots = slot_names(spec.order, spec.seasonal, spec.exog)
        self.mean, self.sigma2 = self.n_arma, len(self.slots) - 1
        self.coefficients = slice(self.n_arma)
        self.effects, self.exog = slice(self.mean, self.sigma2), slice(self.mean + 1, self.sigma2)
        self.held = np.array([fixed.get(name, 0.0) for name in self.slots])
        self.free = np.array([name not in fixed for name in self.slots])
        self.free[self.mean] &= spec.mean

    @cached_property
    def free_sizes(self) -> list[int]:
        """How many coefficients of each of the four polynomials are estimated."""
        return [int(part.sum()) for part in self.split(self.free)]

    def split(self, vector: Numbers) -> tuple[Numbers, ...]:
        """The four polynomials' coefficients, from the front of the last axis."""
        return split(self.sizes, vector)

    def unpack(self, vector: Any) -> Params:
        """The `Params` of vectors that run along the last axis."""
        rest = (vector[..., slots][()] for slots in (self.mean, self.exog, self.sigma2))
        return Params(*self.split(vector), *rest)

    def pack(self, params: Params, xp: ModuleType = np, dtype: DTypeLike = np.float64) -> Any:
        """The vector of one `Params`, as an array of `xp`: NumPy or `jax.numpy`."""
        if not isinstance(params, Params):
            raise TypeError(f"params must be a jarma.Params; got {type(params).__name__}.")
        parts = [xp.asarray(part, dtype).reshape(-1) for part in params]
        sizes = (*self.sizes, 1, len(self.slots[self.exog]), 1)
        for field, part, size in zip(Params._fields, parts, sizes, strict=True):
            if part.size != size:
                raise ValueError(f"params.{field} has {part.size} values; the model needs {size}.")
        return xp.concatenate(parts)


MAX_ORDER = 500
MAX_DIFFERENCES = 10
MAX_LAG = 4_000


@dataclass(frozen=True, init=False)
class Spec:
    """A model without data or estimates. It is hashable, so it can be static under `jit`.

    Args:
        order: (p, d, q).
        seasonal: (P, D, Q, s), if the model is seasonal.
        mean: Whether the differenced series has a mean. By default, only if d + D = 0.
        exog: The names of the regressors, or their number.
        fixed: Coefficients to hold at given values, by name, such as `{"ar2": 0}`.

    Examples:
        >>> Spec((2, 0, 1), fixed={"ar1": 0}).names
        ('ar2', 'ma1', 'mean', 'sigma2')
    """

    order: tuple[int, int, int]
    seasonal: tuple[int, int, int, int]
    mean: bool
    exog: tuple[str, ...]
    fixed: tuple[tuple[str, float], ...]

    def __init__(
        self,
        order: Sequence[int],
        seasonal: Sequence[int] | None = None,
        mean: bool | None = None,
        exog: Sequence[str] | int = (),
        fixed: Mapping[str, float] | Sequence[tuple[str, float]] | None = None,
    ) -> None:
        order, seasonal = _orders(order, seasonal)
        fixed = _as_dict(fixed)
        if mean is None:
            mean = order[1] + seasonal[1] == 0 or "mean" in fixed
        if not isinstance(mean, bool | np.bool_):
            raise TypeError(
                f"mean must be True, False or None; got {mean!r}. To hold the mean at a value, "
                'pass fixed={"mean": value}.'
            )
        if isinstance(exog, int):
            exog = [f"x{j + 1}" for j in range(exog)]
        names = (exog,) if isinstance(exog, str) else tuple(exog)
        self.__dict__.update(order=order, seasonal=seasonal, mean=bool(mean), exog=names)
        slots = slot_names(order, seasonal, names)
        for name in names:
            if slots.count(name) > 1:
                raise ValueError(f"The regressor {name!r} has the name of a parameter. Rename it.")
        accepted = [name for name in slots[:-1] if name != "mean" or mean]
        self.__dict__.update(fixed=_checked_fixed(fixed, accepted))

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the free parameters, σ² last."""
        return tuple(compress(self._layout.slots, self._layout.free))

    def __str__(self) -> str:
        name = "ARIMA({},{},{})".format(*self.order)
        return name + "({},{},{})[{}]".format(*self.seasonal) if self.seasonal[3] else name

    @cached_property
    def _layout(self) -> Layout:
        return _shared_layout(self)


# Equal specs share one layout, so what is cached for a layout serves every later fit.
_shared_layout = lru_cache(maxsize=1024)(Layout)


def layout(spec: Spec) -> Layout:
    """Where each parameter of a model sits in a vector, and the sizes that follow from it."""
    return spec._layout


def holding(spec: Spec, name: str, value: float) -> Spec:
    """The spec with one more parameter held at a value."""
    return Spec(spec.order, spec.seasonal, spec.mean, spec.exog, [*spec.fixed, (name, value)])


def with_exog(spec: Spec, exog: Sequence[str]) -> Spec:
    """The same model with regressors of these names."""
    return Spec(spec.order, spec.seasonal, spec.mean, exog, spec.fixed)


def with_differences(spec: Spec, d: int, seasonal_d: int) -> Spec:
    """The same model with other numbers of differences."""
    if (d, seasonal_d) == (spec.order[1], spec.seasonal[1]):
        return spec
    (p, _, q), (sp, _, sq, s) = spec.order, spec.seasonal
    return Spec((p, d, q), (sp, seasonal_d, sq, s), spec.mean, spec.exog, spec.fixed)


def _whole_numbers(values: Any, name: str, shape: str) -> Any:
    message = f"{name} must be {shape}, whole numbers of 0 or more; got {values!r}."
    if isinstance(values, str | Mapping | set) or not hasattr(values, "__len__"):
        raise TypeError(message)
    if len(values) != shape.count(",") + 1 or not all(map(is_whole, values)) or min(values) < 0:
        raise ValueError(message)
    return tuple(map(int, values))


def _orders(order: Any, seasonal: Any) -> tuple[Any, Any]:
    p, d, q = order = _whole_numbers(order, "order", "(p, d, q)")
    seasonal = (0, 0, 0, 0) if seasonal is None else seasonal
    sp, sd, sq, s = seasonal = _whole_numbers(seasonal, "seasonal", "(P, D, Q, s)")
    if not sp + sd + sq:
        seasonal = (0, 0, 0, 0)
    elif s < 2:
        raise ValueError(f"The period s in seasonal=(P, D, Q, s) must be 2 or more; got {s}.")
    longest = max(p + d + s * (sp + sd), q + s * sq)
    for what, value, limit in (
        ("an AR or MA order", max(p, q, sp, sq), MAX_ORDER),
        ("d + D", d + sd, MAX_DIFFERENCES),
        ("the longest lag, p + d + s(P + D) or q + sQ,", longest, MAX_LAG),
    ):
        if value > limit:
            raise ValueError(
                f"The limit on {what} is {limit:,}; got {value:,}. Use a smaller model."
            )
    return order, seasonal


def _as_dict(fixed: Any) -> dict[str, Any]:
    try:
        return {} if fixed is None else dict(fixed)
    except (TypeError, ValueError):
        raise TypeError(
            f'fixed must map names to values, such as {{"ar2": 0}}; got {fixed!r}.'
        ) from None


def _checked_fixed(fixed: dict[str, Any], accepted: list[str]) -> tuple[tuple[str, float], ...]:
    for name, value in fixed.items():
        if name not in accepted:
            listed = ", ".join(accepted) or "none"
            raise ValueError(f"fixed names {name!r}, but this model accepts: {listed}.")
        if not is_finite(value):
            raise ValueError(f"fixed[{name!r}] must be a finite number; got {value!r}.")
    return tuple((name, float(fixed[name])) for name in accepted if name in fixed)


class Status(IntEnum):
    """How an estimation ended. Arrays of statuses hold these integers.

    Under `jit` a failure is such a value, not an exception.

    Attributes:
        CONVERGED: At an optimum inside the stationary and invertible region.
        BOUNDARY: At an optimum with a root on the unit circle.
        MAX_STEPS: Out of steps; the best point seen is returned.
        NO_SOLUTION: The moment equations have no stationary and invertible solution.
        DEGENERATE: The model reproduces the series exactly, so σ² is 0.
        INVALID_INPUT: The series could not be used.
        FAILED: No admissible point was found, or the search stalled away from an optimum.
    """

    CONVERGED = 0
    BOUNDARY = 1
    MAX_STEPS = 2
    NO_SOLUTION = 3
    DEGENERATE = 4
    INVALID_INPUT = 5
    FAILED = 6


class Stop(IntEnum):
    """Why the minimiser stopped. The values are saved in files."""

    NOT_RUN = 0
    GRADIENT = 1
    STALLED = 2
    BUDGET = 3
    INADMISSIBLE = 4
    KNOWN = 5  # it fell into the basin of a peak already found; never that of an estimate
