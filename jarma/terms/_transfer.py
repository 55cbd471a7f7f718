"""Transfer functions: a regressor that acts with a delay, and whose effect dies away."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jarma._checks import is_finite, whole_number
from jarma._data import Batch
from jarma.core._recursion.arrays import delay
from jarma.core._recursion.polynomials import divide
from jarma.core._shapes import FIRST_DECAY, Shape

from ._term import Term, Times, checked_name


def _filtered(options: tuple, x: Array, inputs: Array, deltas: Array) -> Array:
    """The columns B^(lag + j) x / δ(B), where x has been at `initial` for ever before."""
    lag, count, initial = options
    level = x[0] if initial == "first" else initial
    response = divide(x - level, -deltas)
    lagged = jnp.stack([delay(response, lag + j) for j in range(count)], 1)
    return lagged + jnp.where(level == 0, 0, level / (1 - deltas.sum()))


@dataclass(frozen=True)
class Transfer(Term):
    """The regressor `name` through the filter B^delay ω(B)/δ(B), of the degrees given."""

    name: str
    delay: int
    numerator: int
    denominator: int
    initial: float | str

    _key = "transfer"

    @property
    def names(self) -> tuple[str, ...]:
        weights = (f"{self.name}.w{j}" for j in range(self.numerator + 1))
        return (*weights, *(f"{self.name}.delta{j + 1}" for j in range(self.denominator)))

    @property
    def _replaced(self) -> dict[str, str]:
        return {self.name: self.names[0]}

    def _columns(self, times: Times) -> np.ndarray:
        return np.zeros((len(times.positions), len(self.names)))

    def _shape(self, slots: tuple[str, ...]) -> Shape:
        start = (FIRST_DECAY, *[0.0] * self.denominator)[: self.denominator]
        options = self.delay, self.numerator + 1, self.initial
        return Shape(_filtered, options, slots.index(self.names[0]), options[1], start, True)

    def _bound(self, panel: Batch, axes: list[Times]) -> Term:
        if self.name not in panel.exog_names:
            raise ValueError(
                f"transfer({self.name!r}) names no regressor; there are {list(panel.exog_names)}. "
                "Pass its values in exog, under that name."
            )
        return self

    def _saved(self) -> dict[str, Any]:
        degrees = {"numerator": self.numerator, "denominator": self.denominator}
        return {"name": self.name, "delay": self.delay, **degrees, "initial": self.initial}

    @classmethod
    def _restored(cls, saved: dict[str, Any]) -> Term:
        keys = "name", "delay", "numerator", "denominator", "initial"
        return transfer(*(saved[key] for key in keys))


def transfer(
    name: str,
    delay: int = 0,
    numerator: int = 0,
    denominator: int = 1,
    initial: float | str = "first",
) -> Term:
    """(w0 + w1 B + …)/(1 - delta1 B - …) x[t - delay], in place of the plain effect of x.

    The parameters are called "x.w0", "x.delta1" and so on. The denominator stays stable.

    Args:
        name: The regressor x, which is passed in `exog`. It must be known at every time, gaps too.
        delay: How many steps pass before x has any effect.
        numerator: The degree of the numerator.
        denominator: The degree of the denominator; with 0 the term is a plain set of lags.
        initial: The value that x had at all times before the sample; by default its first one.
    """
    if not is_finite(initial) and str(initial) != "first":
        raise ValueError(f'initial must be a number or "first"; got {initial!r}.')
    return Transfer(
        checked_name(name),
        whole_number(delay, "delay"),
        whole_number(numerator, "numerator", 0, 100),
        whole_number(denominator, "denominator", 0, 10),
        initial if isinstance(initial, str) else float(initial),
    )
