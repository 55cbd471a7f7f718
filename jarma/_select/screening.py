"""Why a candidate may not win, whatever its criterion."""

from __future__ import annotations

from enum import IntEnum

import numpy as np

from jarma._engine.roots import cancelling_pairs, inverse_roots
from jarma.core import Spec
from jarma.core._spec import layout

# The one-in-ten rule. Among dozens of candidates, some larger one always fits the noise.
_POINTS_PER_TERM = 10


class Reason(IntEnum):
    NONE = 0
    UNIT_ROOT = 1
    CANCELLING = 2
    NOT_CONVERGED = 3
    FEW_POINTS = 4
    INFINITE_AICC = 5


WORDING = (
    "",
    "root at or near the unit circle",
    "cancelling roots",
    "not converged",
    "too few points",
    "too few points: AICc is infinite",
)


def root_reasons(spec: Spec, vectors: np.ndarray, nobs: np.ndarray) -> np.ndarray:
    """A `Reason` for each row of parameters. A seasonal factor is a polynomial in Bˢ.

    The margin at the circle narrows on long series, at the rate at which a root can be told apart.
    """
    ar, ma, seasonal_ar, seasonal_ma = layout(spec).split(np.nan_to_num(vectors))
    largest = 1 / (1 + np.minimum(0.01, 2 / nobs))[:, None]
    unit, cancelling = np.zeros((2, len(vectors)), bool)
    for left, right in ((ar, ma), (seasonal_ar, seasonal_ma)):
        poles, zeros = inverse_roots(left), inverse_roots(-right)
        unit |= (np.abs(np.hstack([poles, zeros])) > largest).any(1)
        cancelling |= np.isfinite(cancelling_pairs(poles, zeros, nobs)).any((1, 2))
    return np.select([unit, cancelling], [Reason.UNIT_ROOT, Reason.CANCELLING], Reason.NONE)


def size_reasons(
    n_arma: np.ndarray, parameters: np.ndarray, longest_lag: np.ndarray, nobs: np.ndarray
) -> np.ndarray:
    """A `Reason` for models with so many ARMA terms and parameters, on `nobs` points."""
    few = (_POINTS_PER_TERM * n_arma > nobs) | (longest_lag >= nobs)
    return np.select(
        [nobs <= parameters + 1, few], [Reason.INFINITE_AICC, Reason.FEW_POINTS], Reason.NONE
    )
