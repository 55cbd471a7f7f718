"""Published null distributions of the KPSS and Dickey-Fuller statistics.

KPSS: Kwiatkowski, Phillips, Schmidt and Shin (1992), Journal of Econometrics 54, table 1.
Dickey-Fuller: the response surfaces of MacKinnon (1994), Journal of Business and Economic
Statistics 12, for p-values, and of MacKinnon (2010), Queen's University working paper 1227, for
critical values, with the coefficients as statsmodels tabulates them.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

KPSS_CRITICAL = {
    "c": {"10%": 0.347, "5%": 0.463, "2.5%": 0.574, "1%": 0.739},
    "ct": {"10%": 0.119, "5%": 0.146, "2.5%": 0.176, "1%": 0.216},
}
KPSS_LEVELS = (0.10, 0.05, 0.025, 0.01)


class _Surface(NamedTuple):
    """Polynomials in the statistic, constant first, for the normal quantile of its p-value."""

    lowest: float
    split: float
    highest: float
    below: tuple[float, ...]
    above: tuple[float, ...]


_ADF_PVALUE = {
    "n": _Surface(
        -19.04, -1.04, math.inf, (0.6344, 1.2378, 0.032496), (0.4797, 0.93557, -0.06999, 0.033066)
    ),
    "c": _Surface(
        -18.83, -1.61, 2.74, (2.1659, 1.4412, 0.038269), (1.7339, 0.93202, -0.12745, -0.010368)
    ),
    "ct": _Surface(
        -16.18, -2.89, 0.7, (3.2512, 1.6047, 0.049588), (2.5261, 0.61654, -0.37956, -0.060285)
    ),
}

# Polynomials in 1/n, constant first.
_ADF_CRITICAL: dict[str, dict[str, tuple[float, ...]]] = {
    "n": {
        "10%": (-1.61682, 0.2656, -2.714, 25.364),
        "5%": (-1.941, -0.2686, -3.365, 31.223),
        "1%": (-2.56574, -2.2358, -3.627),
    },
    "c": {
        "10%": (-2.56677, -1.5384, -2.809),
        "5%": (-2.86154, -2.8903, -4.234, -40.04),
        "1%": (-3.43035, -6.5393, -16.786, -79.433),
    },
    "ct": {
        "10%": (-3.12705, -2.5856, -3.925, -22.38),
        "5%": (-3.41049, -4.3904, -9.036, -45.374),
        "1%": (-3.95877, -9.0531, -28.428, -134.155),
    },
}


def kpss_pvalue(statistic: float, trend: str) -> float:
    """The p-value, interpolated in the table and held within its range of 0.01 to 0.10."""
    return float(np.interp(statistic, list(KPSS_CRITICAL[trend].values()), KPSS_LEVELS))


def adf_pvalue(statistic: float, trend: str) -> float:
    """The asymptotic p-value."""
    surface = _ADF_PVALUE[trend]
    if not surface.lowest <= statistic <= surface.highest:
        return float(statistic > surface.highest)
    coefficients = surface.below if statistic <= surface.split else surface.above
    return math.erfc(-_polynomial(coefficients, statistic) / math.sqrt(2)) / 2


def adf_critical(rows: int, trend: str) -> dict[str, float]:
    """The critical values for a regression with so many rows."""
    return {level: _polynomial(terms, 1 / rows) for level, terms in _ADF_CRITICAL[trend].items()}


def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    return sum(c * x**power for power, c in enumerate(coefficients))
