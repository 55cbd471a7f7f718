"""The roots of lag polynomials."""

from __future__ import annotations

import numpy as np


def inverse_roots(coefficients: np.ndarray) -> np.ndarray:
    """Those of 1 - c₁B - … for each row, with NaN in place of what trailing zeros would add."""
    count, size = coefficients.shape
    degrees = (np.arange(1, size + 1) * (coefficients != 0)).max(1, initial=0)
    roots = np.full((count, size), np.nan, complex)
    for degree in np.unique(degrees[degrees > 0]).tolist():
        rows = degrees == degree
        companion = np.tile(np.eye(degree, k=-1), (rows.sum(), 1, 1))
        companion[:, 0] = coefficients[rows, :degree]
        roots[rows, :degree] = np.linalg.eigvals(companion)
    return roots
