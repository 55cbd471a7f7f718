"""The parameters of a model, as named fields and as one vector.

A *vector* is [ar, ma, seasonal_ar, seasonal_ma, mean, exog, sigma2]: the *coefficients* of the
four polynomials, then the *effects* of the mean and the regressors, then σ². Each position is a
*slot*. Fixed parameters have their slots too, and a mean that is left out is a slot fixed at 0.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from types import ModuleType
from typing import Any, NamedTuple, TypeVar

import numpy as np
from jax import Array
from jax.typing import DTypeLike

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
    pairs = zip(PREFIXES, (order[0], order[2], seasonal[0], seasonal[2]), strict=True)
    lags = [f"{prefix}{j + 1}" for prefix, size in pairs for j in range(size)]
    return (*lags, "mean", *exog, "sigma2")


def split(sizes: Sequence[int], vector: Numbers) -> tuple[Numbers, ...]:
    """The four polynomials' coefficients, from the front of the last axis."""
    return tuple(vector[..., a:b] for a, b in pairwise([0, *accumulate(sizes)]))


@dataclass(frozen=True, eq=False)
class Layout:
    """The slots of a model's vector, and the sizes that follow from its orders.

    Attributes:
        sizes: p, q, P and Q.
        n_arma: Their sum, the number of AR and MA coefficients.
        period: The seasonal period s; 1 if there is none.
        ar_degree: p + sP, the longest AR lag.
        ma_degree: q + sQ, the longest MA lag.
        difference_lags: The lag of each difference, such as (1, 12).
        startup: d + sD, how many observations differencing uses up.
        slots: The name of each slot.
        free: Which slots are estimated.
        held: The vector of fixed values, with 0 in the free slots.
    """

    sizes: tuple[int, int, int, int]
    n_arma: int
    period: int
    ar_degree: int
    ma_degree: int
    difference_lags: tuple[int, ...]
    startup: int
    slots: tuple[str, ...]
    free: np.ndarray
    held: np.ndarray

    @classmethod
    def of(
        cls,
        order: Sequence[int],
        seasonal: Sequence[int],
        mean: bool,
        exog: Sequence[str],
        fixed: Mapping[str, float],
    ) -> Layout:
        (p, d, q), (sp, sd, sq), s = order, seasonal[:3], max(seasonal[3], 1)
        slots, lags = slot_names(order, seasonal, exog), (1,) * d + (s,) * sd
        return cls(
            sizes=(p, q, sp, sq),
            n_arma=p + q + sp + sq,
            period=s,
            ar_degree=p + s * sp,
            ma_degree=q + s * sq,
            difference_lags=lags,
            startup=sum(lags),
            slots=slots,
            free=np.array([name not in fixed and (mean or name != "mean") for name in slots]),
            held=np.array([fixed.get(name, 0.0) for name in slots]),
        )

    @property
    def coefficients(self) -> slice:
        """The slots of the AR and MA coefficients, seasonal ones included."""
        return slice(self.n_arma)

    @property
    def mean(self) -> int:
        """The slot of the mean."""
        return self.n_arma

    @property
    def exog(self) -> slice:
        """The slots of the regressors' effects."""
        return slice(self.n_arma + 1, len(self.slots) - 1)

    @property
    def effects(self) -> slice:
        """The slots of the mean and the regressors' effects."""
        return slice(self.n_arma, len(self.slots) - 1)

    @property
    def sigma2(self) -> int:
        """The slot of σ²."""
        return len(self.slots) - 1

    def split(self, vector: Numbers) -> tuple[Numbers, ...]:
        """The four polynomials' coefficients, from the front of the last axis."""
        return split(self.sizes, vector)

    def unpack(self, vector: np.ndarray | Array) -> Params:
        """The `Params` of vectors that run along the last axis."""
        ar, ma, seasonal_ar, seasonal_ma = split(self.sizes, vector)  # type: ignore[type-var]
        k = self.n_arma
        mean, exog, sigma2 = vector[..., k][()], vector[..., k + 1 : -1], vector[..., -1][()]
        return Params(ar, ma, seasonal_ar, seasonal_ma, mean, exog, sigma2)

    def pack(self, params: Params, xp: ModuleType = np, dtype: DTypeLike = np.float64) -> Any:
        """The vector of one `Params`, as an array of `xp`: NumPy or `jax.numpy`."""
        if not isinstance(params, Params):
            raise TypeError(f"params must be a jarma.Params; got {type(params).__name__}.")
        parts = [xp.asarray(part, dtype).reshape(-1) for part in params]
        sizes = (*self.sizes, 1, len(self.slots) - self.n_arma - 2, 1)
        for field, part, size in zip(Params._fields, parts, sizes, strict=True):
            if part.size != size:
                raise ValueError(f"params.{field} has {part.size} values; the model needs {size}.")
        return xp.concatenate(parts)
