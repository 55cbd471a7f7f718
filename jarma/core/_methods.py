"""The table of estimators, the check of what each accepts, and the criteria that compare fits.

A new estimator is a file that defines a `Method`, and a row here.
"""

from typing import Any

import numpy as np

from jarma._checks import one_of, whole_number

from ._css import CSS
from ._ml import ML
from ._moments import MOMENTS
from ._recursion.problem import Method
from ._spec import Spec, layout
from ._uls import ULS

METHODS: dict[str, Method] = {"mom": MOMENTS, "css": CSS, "uls": ULS, "ml": ML}
COV_TYPES = ("hessian", "opg", "sandwich")
MAX_STARTS = 100_000
CRITERIA = ("aic", "aicc", "bic")


def cannot_take(method: str, what: str) -> str:
    return f'method="{method}" cannot take {what}. Use method="ml", which can.'


def check_search(starts: object, optimizer: object, max_steps: object) -> None:
    """Raise an error for an option of the search that is wrong."""
    if starts is not None:
        whole_number(starts, "starts", 1, MAX_STARTS)
    if max_steps is not None:
        whole_number(max_steps, "max_steps", 1, 10**9)
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise TypeError(
            f"optimizer must be an optax optimiser, such as optax.lbfgs(); got {optimizer!r}."
        )


def check_options(spec: Spec, method: str, gaps: bool = False, cov_type: str = "hessian") -> Method:
    """The row of a method, or an error for an option that is wrong or that it cannot take."""
    one_of(method, "method", tuple(METHODS))
    one_of(cov_type, "cov_type", COV_TYPES)
    row = METHODS[method]
    for present, accepted, what in (
        (gaps, row.gaps, "a series with gaps"),
        (any(layout(spec).sizes[2:]), row.minimises, "seasonal AR or MA terms"),
        (spec.exog, row.minimises, "regressors"),
        (spec.fixed, row.minimises, "fixed coefficients"),
        (cov_type != "hessian", row.minimises, f'cov_type="{cov_type}", having no scores'),
    ):
        if present and not accepted:
            raise ValueError(cannot_take(method, what))
    return row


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
