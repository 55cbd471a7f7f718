"""The description of a model, checked once when it is made."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from numbers import Integral, Real
from typing import Any

import numpy as np

from ._layout import Layout, slot_names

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
        return Layout.of(self.order, self.seasonal, self.mean, self.exog, dict(self.fixed))


def layout(spec: Spec) -> Layout:
    """Where each parameter of a model sits in a vector, and the sizes that follow from it."""
    return spec._layout


def holding(spec: Spec, name: str, value: float) -> Spec:
    """The same model with one more parameter fixed."""
    return Spec(spec.order, spec.seasonal, spec.mean, spec.exog, [*spec.fixed, (name, value)])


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
