"""All that the adapters ask of jarma, under their libraries' names and safe from forks."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np
from scipy.special import boxcox, inv_boxcox, ndtri

import jarma

from ._forks import fork_safe

Value = TypeVar("Value")
if TYPE_CHECKING:
    import pandas as pd

Values: TypeAlias = "np.ndarray | pd.Series"
Regressors: TypeAlias = "np.ndarray | pd.DataFrame | None"

# Predictions are arrays with a column for each time. Their rows are the point prediction, its
# standard error, and then the lower and the upper end of each interval in turn.
MEAN, STDERR = 0, 1
ENDS, LOWER, UPPER = slice(2, None), slice(2, None, 2), slice(3, None, 2)


def either(**synonyms: Value | None) -> Value | None:
    """The value of an option that has several names, or None if it was given under none."""
    given = {name: value for name, value in synonyms.items() if value is not None}
    values = list(given.values())
    if any(not np.array_equal(np.asarray(value), np.asarray(values[0])) for value in values):
        listed = " and ".join(f"{name}={value!r}" for name, value in given.items())
        raise ValueError(f"{listed} set the same thing, and disagree. Pass only one of them.")
    return values[0] if values else None


def _with_period(orders: Sequence[int] | None, **period: int | None) -> Sequence[int] | None:
    """jarma's (P, D, Q, s), from itself or from (P, D, Q) and the period under its local name."""
    ((name, length),) = period.items()
    if orders is None or np.shape(orders) not in ((3,), (4,)):
        return orders  # jarma says what is wrong with it
    if len(orders) == 4:
        either(s=orders[3], **period)
        return orders
    if length is None and any(orders):
        raise ValueError(
            f"The seasonal orders {orders!r} have no period. Pass {name} too, or give "
            "seasonal=(P, D, Q, s)."
        )
    return (*orders, length or 0)


def seasonal_option(seasonal: Any, seasonal_order: Any, **period: int | None) -> Any:
    """jarma's `seasonal`, from either of its names and the period under its local one."""
    seasonal, seasonal_order = (_with_period(own, **period) for own in (seasonal, seasonal_order))
    return either(seasonal=seasonal, seasonal_order=seasonal_order)


@fork_safe
def fit(y: Values, exog: Regressors, options: dict[str, Any]) -> jarma.Fit:
    return jarma.fit(y, exog=exog, **options)


@fork_safe
def select(y: Values, exog: Regressors, options: dict[str, Any]) -> jarma.Fit:
    return jarma.select(y, exog=exog, **options).best


@fork_safe
def apply(model: jarma.Fit, y: Values, exog: Regressors) -> jarma.Fit:
    return model.apply(y, exog)


@fork_safe
def describe(model: jarma.Fit) -> dict[str, Any]:
    """The coefficients by name, the orders and the criteria."""
    measures = {name: getattr(model, name) for name in ("loglik", "aic", "aicc", "bic", "boxcox")}
    return {"order": model.spec.order, "seasonal": model.spec.seasonal} | measures | model.coef


@fork_safe
def ahead(
    model: jarma.Fit,
    steps: int,
    exog: np.ndarray | None,
    levels: Sequence[float],
    origin: Hashable | None = None,
) -> np.ndarray:
    """The predictions of the steps after the series, or after the position `origin`.

    Levels may repeat, and a level of 0 gives the median at both ends.
    """
    distinct = sorted(set(levels) - {0})
    forecast = model.forecast(steps, distinct or [0.95], exog, origin=origin)
    ends = dict(zip(distinct, zip(forecast.lower, forecast.upper, strict=True), strict=False))
    ends[0] = forecast.mean, forecast.mean
    return np.vstack([forecast.mean, forecast.stderr, *(ends[level] for level in levels)])


@fork_safe
def in_sample(model: jarma.Fit, y: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """The prediction of each value of the model's series y from those before it.

    It is NaN where `Fit.fitted` is. After a Box-Cox transformation the standard error is that of
    the delta method.
    """
    fitted, stderr, power = *np.array([model.fitted, model.residual_stderr]), model.boxcox
    quantiles = np.outer(ndtri(0.5 + np.array(levels, float) / 2), [-1, 1])
    margins = quantiles.reshape(-1, 1) * stderr
    if power is None:
        return np.vstack([fitted, stderr, fitted + margins])
    ends = boxcox(y, power) - np.asarray(model.residuals) + margins
    # Past the range of the transformation, an end goes to 0 or to infinity, as a forecast's does.
    ends = np.where(power * ends <= -1, 0 if power > 0 else np.inf, inv_boxcox(ends, power))
    with np.errstate(all="ignore"):
        return np.vstack([fitted, stderr * fitted ** (1 - power), ends])
