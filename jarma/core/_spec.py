"""The description of a model, its parameters, and the one layout that joins them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

MAX_ORDER = 500
MAX_DIFFERENCES = 10
MAX_LAG = 4_000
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
        slots = self._slots
        for name in names:
            if slots.count(name) > 1:
                raise ValueError(f"The regressor {name!r} has the name of a parameter. Rename it.")
        accepted = [name for name in slots[:-1] if name != "mean" or mean]
        self.__dict__.update(fixed=_checked_fixed(fixed, accepted))

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the free parameters, σ² last."""
        return tuple(name for name, free in zip(self._slots, self._free, strict=True) if free)

    def __str__(self) -> str:
        name = "ARIMA({},{},{})".format(*self.order)
        return name + "({},{},{})[{}]".format(*self.seasonal) if self.seasonal[3] else name

    # The layout. A full vector is [ar, ma, seasonal_ar, seasonal_ma, mean, exog, sigma2]: the
    # "coefficients" of the four polynomials, the "effects" of the mean and regressors, and σ².

    @cached_property
    def _sizes(self) -> tuple[int, int, int, int]:
        return self.order[0], self.order[2], self.seasonal[0], self.seasonal[2]

    @cached_property
    def _terms(self) -> int:
        return sum(self._sizes)

    @cached_property
    def _period(self) -> int:
        return max(self.seasonal[3], 1)

    @cached_property
    def _ar_degree(self) -> int:
        return self.order[0] + self.seasonal[0] * self._period

    @cached_property
    def _ma_degree(self) -> int:
        return self.order[2] + self.seasonal[2] * self._period

    @cached_property
    def _difference_lags(self) -> tuple[int, ...]:
        return (1,) * self.order[1] + (self._period,) * self.seasonal[1]

    @cached_property
    def _lost(self) -> int:
        """How many observations differencing uses up."""
        return sum(self._difference_lags)

    @cached_property
    def _slots(self) -> tuple[str, ...]:
        pairs = zip(PREFIXES, self._sizes, strict=True)
        lags = [f"{prefix}{j + 1}" for prefix, size in pairs for j in range(size)]
        return (*lags, "mean", *self.exog, "sigma2")

    @cached_property
    def _free(self) -> np.ndarray:
        held = {name for name, _ in self.fixed} | (set() if self.mean else {"mean"})
        return np.array([name not in held for name in self._slots])

    @cached_property
    def _held(self) -> np.ndarray:
        """The full vector of fixed values, with 0 for the free parameters."""
        fixed = dict(self.fixed)
        return np.array([fixed.get(name, 0.0) for name in self._slots])

    def _holding(self, name: str, value: float) -> Spec:
        return Spec(self.order, self.seasonal, self.mean, self.exog, [*self.fixed, (name, value)])

    def _with_differences(self, d: int, seasonal_d: int) -> Spec:
        if (d, seasonal_d) == (self.order[1], self.seasonal[1]):
            return self
        (p, _, q), (sp, _, sq, s) = self.order, self.seasonal
        return Spec((p, d, q), (sp, seasonal_d, sq, s), self.mean, self.exog, self.fixed)

    def _split(self, vector: Any) -> tuple[Any, ...]:
        """The four polynomials' coefficients, from the front of the last axis."""
        ends = list(accumulate(self._sizes))
        return tuple(vector[..., a:b] for a, b in zip([0, *ends], ends, strict=False))

    def _unpack(self, vector: Any) -> Params:
        ar, ma, seasonal_ar, seasonal_ma = self._split(vector)
        k = self._terms
        mean, exog, sigma2 = vector[..., k][()], vector[..., k + 1 : -1], vector[..., -1][()]
        return Params(ar, ma, seasonal_ar, seasonal_ma, mean, exog, sigma2)

    def _pack(self, params: Params, xp: Any = np, dtype: Any = np.float64) -> Any:
        if not isinstance(params, Params):
            raise TypeError(f"params must be a jarma.Params; got {type(params).__name__}.")
        parts = [xp.asarray(part, dtype).reshape(-1) for part in params]
        sizes = (*self._sizes, 1, len(self.exog), 1)
        for field, part, size in zip(Params._fields, parts, sizes, strict=True):
            if part.size != size:
                raise ValueError(f"params.{field} has {part.size} values; {self} needs {size}.")
        return xp.concatenate(parts)


def _whole_numbers(values: Any, name: str, shape: str) -> Any:
    message = f"{name} must be {shape}, whole numbers of 0 or more; got {values!r}."
    if isinstance(values, str | Mapping | set) or not hasattr(values, "__len__"):
        raise TypeError(message)
    whole = all(isinstance(v, Integral) and not isinstance(v, bool) for v in values)
    if len(values) != shape.count(",") + 1 or not whole or min(values) < 0:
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
    for what, value, limit in (
        ("an AR or MA order", max(p, q, sp, sq), MAX_ORDER),
        ("d + D", d + sd, MAX_DIFFERENCES),
        (
            "the longest lag, p + d + s(P + D) or q + sQ,",
            max(p + d + s * (sp + sd), q + s * sq),
            MAX_LAG,
        ),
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
        if not isinstance(value, Real) or not math.isfinite(value):
            raise ValueError(f"fixed[{name!r}] must be a finite number; got {value!r}.")
    return tuple((name, float(fixed[name])) for name in accepted if name in fixed)
