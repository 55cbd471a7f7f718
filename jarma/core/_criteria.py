"""Information criteria."""

from typing import Any

import numpy as np

CRITERIA = ("aic", "aicc", "bic")


def _penalty(name: str, parameters: Any, nobs: Any) -> np.ndarray:
    k, n = np.broadcast_arrays(parameters, np.maximum(nobs, 1))
    if name == "bic":
        return k * np.log(n)
    if name == "aic":
        return 2.0 * k
    return np.where(n > k + 1, 2 * k * n / np.maximum(n - k - 1, 1), np.inf)


def criterion(name: str, loglik: Any, parameters: Any, nobs: Any) -> np.ndarray:
    """AIC, AICc or BIC. `parameters` counts σ². An infinite penalty beats an infinite loglik."""
    added = _penalty(name, parameters, nobs)
    endless = np.isinf(added) & ~np.isnan(loglik)
    return np.where(endless, np.inf, np.where(endless, 0, added) - 2 * loglik)
