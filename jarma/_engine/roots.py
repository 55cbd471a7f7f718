"""The roots of lag polynomials."""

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


def cancelling_pairs(poles: np.ndarray, zeros: np.ndarray, nobs: np.ndarray | int) -> np.ndarray:
    """(…, pole, zero): the distance of each pair of inverse AR and MA roots that cancel, else inf.

    A pair cancels if its roots are close, and its two factors explain no more than chance would:
    n times the squared distance, over 1 - |pole|², is about the likelihood-ratio statistic for
    leaving the pair out. The search has picked the pair from all frequencies, so 16 is not large.
    """
    n = np.maximum(nobs, 1)[..., None, None]
    distance = np.abs(poles[..., :, None] - zeros[..., None, :])
    explained = n * distance**2 / np.maximum(1 - np.abs(poles[..., :, None]) ** 2, 1 / n)
    return np.where((distance < 0.35) & (explained < 16), distance, np.inf)
