"""jarma's ARIMA and automatic ARIMA as models for `statsforecast.StatsForecast`."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

import jarma
from jarma._checks import importing

from . import _model
from ._model import either, seasonal_option

with importing("statsforecast", "This adapter needs statsforecast"):
    from statsforecast.models import _TS
    from statsforecast.utils import ConformalIntervals

__all__ = ["ARIMA", "AutoARIMA"]

Columns = dict[str, np.ndarray]
Percentages = Sequence[float] | None

# The arguments of jarma's functions that describe the data, which StatsForecast supplies.
_DATA_ARGUMENTS = {"y", "exog", "time_col", "target_col", "freq"}


def _checked_names(options: dict[str, Any], function: Callable[..., object]) -> dict[str, Any]:
    """Refuse an unknown option now. During a fit, the fallback model would hide the error."""
    known = [name for name in inspect.signature(function).parameters if name not in _DATA_ARGUMENTS]
    if unknown := [name for name in options if name not in known]:
        raise TypeError(
            f"There is no option {unknown[0]!r}. The options are those of "
            f"jarma.{function.__name__}: {', '.join(known)}."
        )
    return options


def _levels(percentages: Percentages) -> list[float]:
    """statsforecast's levels, in per cent, in rising order."""
    levels = [] if percentages is None else sorted(percentages)
    if not all(0 < level < 100 for level in levels):
        raise ValueError(f"level lists percentages, such as [80, 95]; got {percentages!r}.")
    return levels


def _columns(predictions: np.ndarray, levels: list[float], point: str, prefix: str = "") -> Columns:
    """The point prediction, then the ends from the lowest to the highest."""
    lower = zip(levels[::-1], predictions[_model.LOWER][::-1], strict=True)
    upper = zip(levels, predictions[_model.UPPER], strict=True)
    return (
        {point: predictions[_model.MEAN]}
        | {f"{prefix}lo-{level}": end for level, end in lower}
        | {f"{prefix}hi-{level}": end for level, end in upper}
    )


class _Adapter(_TS):
    """The methods that StatsForecast calls. Their argument names are its own."""

    uses_exog = True

    _estimator: Callable[..., jarma.Fit]
    options: dict[str, Any]
    alias: str
    prediction_intervals: ConformalIntervals | None

    def _hold(self, model: jarma.Fit, y: np.ndarray, X: np.ndarray | None) -> Self:
        self.model_, self._y, self._X = model, np.array(y, float), X
        return self

    def _fitted_model(self) -> jarma.Fit:
        if not hasattr(self, "model_"):
            raise ValueError(f"{self.alias} is not fitted. Call fit first, or use forecast.")
        return self.model_

    def fit(self, y: np.ndarray, X: np.ndarray | None = None) -> Self:
        """Estimate the model of one series, and keep the `jarma.Fit` as `model_`."""
        self._hold(self._estimator(y, X, self.options), y, X)
        self._store_cs(y=y, X=X)
        return self

    def predict(self, h: int, X: np.ndarray | None = None, level: Percentages = None) -> Columns:
        """Forecast h steps, given the regressors X over them: "mean", "lo-95", "hi-95", …"""
        levels = _levels(level)
        if levels and self.prediction_intervals is not None:
            return self._add_predict_conformal_intervals(self.predict(h, X), levels)
        predictions = _model.ahead(self._fitted_model(), h, X, [each / 100 for each in levels])
        return _columns(predictions, levels, "mean")

    def predict_in_sample(self, level: Percentages = None) -> Columns:
        """The one-step predictions: "fitted", "fitted-lo-95", "fitted-hi-95", …"""
        model, levels = self._fitted_model(), _levels(level)
        predictions = _model.in_sample(model, self._y, [each / 100 for each in levels])
        return _columns(predictions, levels, "fitted", "fitted-")

    def _results(
        self, h: int, X_future: np.ndarray | None, level: Percentages, fitted: bool
    ) -> Columns:
        if _levels(level):
            self._store_cs(y=self._y, X=self._X)
        return self.predict(h, X_future, level) | (self.predict_in_sample(level) if fitted else {})

    def forecast(
        self,
        y: np.ndarray,
        h: int,
        X: np.ndarray | None = None,
        X_future: np.ndarray | None = None,
        level: Percentages = None,
        fitted: bool = False,
    ) -> Columns:
        """Fit and predict, keeping nothing. `fitted` adds the one-step predictions."""
        model = self._estimator(y, X, self.options)
        return self.new()._hold(model, y, X)._results(h, X_future, level, fitted)

    def forward(
        self,
        y: np.ndarray,
        h: int,
        X: np.ndarray | None = None,
        X_future: np.ndarray | None = None,
        level: Percentages = None,
        fitted: bool = False,
    ) -> Columns:
        """As `forecast`, but with the estimates that `fit` made."""
        model = self._fitted_model()
        shared = min(len(y), len(self._y))
        same_start = np.array_equal(y[:shared], self._y[:shared], equal_nan=True)
        placed = [name for name in ("fourier", "terms", "outliers") if self.options.get(name)]
        if placed and not same_start:
            raise ValueError(
                f"The {'fourier ' * (placed[0] == 'fourier')}terms would lose their phase, since "
                "this series does not begin where the fitted one did. In cross_validation, "
                "leave input_size out or pass refit=True."
            )
        applied = _model.apply(model, y, X)
        return self.new()._hold(applied, y, X)._results(h, X_future, level, fitted)


class ARIMA(_Adapter):
    """`jarma.fit` as a statsforecast model.

    Args:
        order: (p, d, q).
        seasonal: (P, D, Q, s).
        seasonal_order: (P, D, Q), as statsforecast writes it, in place of `seasonal`.
        season_length: The period s that goes with `seasonal_order`.
        alias: The name of the model's columns.
        prediction_intervals: Use statsforecast's conformal intervals instead of the model's.
        **options: Those of `jarma.fit`, such as `method`, `mean`, `boxcox` and `fourier`.

    Examples:
        >>> from jarma.adapters.statsforecast import ARIMA
        >>> from jarma.datasets import nile
        >>> list(ARIMA(order=(1, 0, 1)).forecast(nile(), h=3, level=[95]))
        ['mean', 'lo-95', 'hi-95']
    """

    _estimator = staticmethod(_model.fit)

    def __init__(
        self,
        order: Sequence[int] = (0, 0, 0),
        seasonal: Sequence[int] | None = None,
        *,
        seasonal_order: Sequence[int] | None = None,
        season_length: int | None = None,
        alias: str = "ARIMA",
        prediction_intervals: ConformalIntervals | None = None,
        **options: Any,
    ) -> None:
        seasonal = seasonal_option(seasonal, seasonal_order, season_length=season_length)
        jarma.core.Spec(order, seasonal)  # raises for orders that no series could be fitted with
        self.options = {"order": order, "seasonal": seasonal} | _checked_names(options, jarma.fit)
        self.alias, self.prediction_intervals = alias, prediction_intervals


class AutoARIMA(_Adapter):
    """`jarma.select` as a statsforecast model: the orders are chosen for each series.

    Args:
        period: The length of the season; by default there is none.
        season_length: statsforecast's name for `period`.
        alias: The name of the model's columns.
        prediction_intervals: Use statsforecast's conformal intervals instead of the model's.
        **options: Those of `jarma.select`, such as `max_p`, `max_q`, `d` and `criterion`.
    """

    _estimator = staticmethod(_model.select)

    def __init__(
        self,
        period: int | None = None,
        *,
        season_length: int | None = None,
        alias: str = "AutoARIMA",
        prediction_intervals: ConformalIntervals | None = None,
        **options: Any,
    ) -> None:
        period = either(period=period, season_length=season_length)
        self.options = {"period": period} | _checked_names(options, jarma.select)
        self.alias, self.prediction_intervals = alias, prediction_intervals
