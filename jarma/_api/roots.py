"""The roots of a fitted model."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from jarma._show.plots import Axes, plot_roots
from jarma.core._recursion.polynomials import SIGNS, inverse_roots


class Roots(NamedTuple):
    """The complex roots of each polynomial, the smallest first.

    A stationary and invertible model has them all outside the unit circle. Those of a seasonal
    polynomial are in Bˢ.
    """

    ar: np.ndarray
    ma: np.ndarray
    seasonal_ar: np.ndarray
    seasonal_ma: np.ndarray

    @classmethod
    def of(cls, factors: Sequence[np.ndarray]) -> Self:
        polynomials = []
        for sign, coefficients in zip(SIGNS, factors, strict=True):
            inverse = inverse_roots(-sign * np.nan_to_num(coefficients)[None])[0]
            roots = 1 / inverse[np.abs(inverse) > 0]
            polynomials.append(roots[np.argsort(np.abs(roots), kind="stable")])
        return cls(*polynomials)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the inverse roots with the unit circle."""
        return plot_roots([1 / roots for roots in self], ax)


def is_stationary(roots: Roots) -> bool:
    return not (np.abs(np.concatenate([roots.ar, roots.seasonal_ar])) <= 1).any()
