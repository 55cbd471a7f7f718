"""What each method accepts, checked before anything is compiled."""

from __future__ import annotations

from typing import Any

from jarma._checks import one_of, whole_number

from ._methods import cannot_take
from ._problem import METHODS
from ._spec import Spec, layout

MAX_STARTS = 100_000


def check_options(
    spec: Spec, method: str, starts: Any, optimizer: Any, max_steps: Any, gaps: bool = False
) -> None:
    one_of(method, "method", METHODS)
    if starts is not None:
        whole_number(starts, "starts", 1, MAX_STARTS)
    if max_steps is not None:
        whole_number(max_steps, "max_steps", 1, 10**9)
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise TypeError(
            f"optimizer must be an optax optimiser, such as optax.lbfgs(); got {optimizer!r}."
        )
    if gaps and method in ("mom", "css"):
        raise ValueError(cannot_take(method, "a series with gaps"))
    if method == "mom":
        for present, what in (
            (any(layout(spec).sizes[2:]), "seasonal AR or MA terms"),
            (spec.exog, "regressors"),
            (spec.fixed, "fixed coefficients"),
        ):
            if present:
                raise ValueError(cannot_take(method, what))


def points_needed(spec: Spec, method: str) -> int:
    """The fewest observations: one for each free parameter, and enough to span the AR lags."""
    count = max(int(layout(spec).free.sum()), 2)
    if method == "css":
        return layout(spec).startup + layout(spec).ar_degree + count
    return layout(spec).startup + max(count, layout(spec).ar_degree + 1)
