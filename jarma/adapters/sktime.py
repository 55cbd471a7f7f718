"""jarma's ARIMA and automatic ARIMA as sktime forecasters."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np

import jarma
from jarma._checks import importing

with importing("sktime", "This adapter needs sktime"):
    import pandas as pd
    from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from . import _model
from ._history import History
from ._model import Values, either, seasonal_option

__all__ = ["ARIMA", "AutoARIMA"]


class _Adapter(BaseForecaster):
    """The methods that sktime calls. Their argument names are its own."""

    _tags: ClassVar[dict[str, Any]] = {
        "authors": "jarma developers",
        "maintainers": "jarma developers",
        "y_inner_mtype": "pd.Series",
        "X_inner_mtype": "pd.DataFrame",
        "requires-fh-in-fit": False,
        "capability:exogenous": True,
        "capability:categorical_in_X": False,
        "capability:missing_values": True,
        "capability:insample": True,
        "capability:pred_int": True,
        "capability:pred_int:insample": True,
        "capability:update": True,
    }

    def _estimate(self, y: Values, exog: pd.DataFrame | None) -> jarma.Fit:
        raise NotImplementedError

    def _sample(self, history: History) -> tuple[Values, pd.DataFrame | None]:
        """The values and the regressors. Only terms need the dates, so only they get them."""
        y, exog = history.sample()
        dated = self.terms and history.freq is not None
        return (pd.Series(y, history.times()) if dated else y), exog

    def _hold(self, model: jarma.Fit, history: History) -> Self:
        self.model_, self._history = model, history
        # sktime reads the frequency from the cutoff, and cannot infer it from a short update.
        self._set_cutoff(history.times()[-1:])
        return self

    def _fit(self, y: pd.Series, X: pd.DataFrame | None, fh: ForecastingHorizon | None) -> Self:
        history = History.of(y, X)
        return self._hold(self._estimate(*self._sample(history)), history)

    def _update(
        self, y: pd.Series, X: pd.DataFrame | None = None, update_params: bool = True
    ) -> Self:
        # sktime has moved the cutoff already. An update that fails must leave it where it was.
        self._hold(self.model_, self._history)
        history = self._history.updated(y, X)
        if update_params:
            return self._hold(self._estimate(*self._sample(history)), history)
        return self._hold(_model.apply(self.model_, *self._sample(history)), history)

    def _in_sample(self, positions: np.ndarray, levels: Sequence[float]) -> np.ndarray:
        """The one-step predictions. That of a gap is a forecast from the last value before it."""
        given, exog = self._sample(self._history)
        y, times = np.asarray(given), getattr(given, "index", range(len(given)))
        predictions = _model.in_sample(self.model_, y, levels)
        last_observed = np.maximum.accumulate(np.where(np.isnan(y), -1, np.arange(len(y))))
        gaps = positions[np.isnan(y[positions]) & (last_observed[positions] >= 0)]
        if exog is not None:
            gaps = gaps[exog.notna().all(axis=1).to_numpy()[gaps]]
        for origin in np.unique(last_observed[gaps]).tolist():
            steps = gaps[last_observed[gaps] == origin] - origin
            forecast = _model.ahead(self.model_, steps.max(), None, levels, times[origin])
            predictions[:, origin + steps] = forecast[:, steps - 1]
        return predictions[:, positions]

    def _predictions(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, levels: Sequence[float] = ()
    ) -> pd.DataFrame:
        """A row for each time of the horizon. The columns are the rows that `_model` describes."""
        history, times = self._history.with_regressors(X), fh.to_absolute_index(self.cutoff)
        positions, length = history.positions(times), len(history.times())
        past, future = (positions >= 0) & (positions < length), positions >= length
        predictions = np.full((2 + 2 * len(levels), len(times)), np.nan)
        if past.any():
            predictions[:, past] = self._in_sample(positions[past], levels)
        if future.any():
            steps, exog = positions[future] - length + 1, history.future_regressors(times[future])
            forecast = _model.ahead(self.model_, steps.max(), exog, levels)
            predictions[:, future] = forecast[:, steps - 1]
        return pd.DataFrame(predictions.T, index=times.rename(history.y.index.name))

    def _predict(self, fh: ForecastingHorizon, X: pd.DataFrame | None) -> pd.Series:
        return self._predictions(fh, X)[_model.MEAN].rename(self._history.y.name)

    def _predict_interval(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, coverage: Sequence[float]
    ) -> pd.DataFrame:
        ends = self._predictions(fh, X, coverage).iloc[:, _model.ENDS]
        return ends.set_axis(self._get_columns("predict_interval", coverage=coverage), axis=1)

    def _predict_var(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None = None, cov: bool = False
    ) -> pd.DataFrame:
        stderr = self._predictions(fh, X)[[_model.STDERR]]
        return (stderr**2).set_axis(self._get_columns("predict_var"), axis=1)

    def _get_fitted_params(self) -> dict[str, Any]:
        return _model.describe(self.model_)


class ARIMA(_Adapter):
    """`jarma.fit` as a sktime forecaster. The arguments not listed here are that function's.

    Args:
        order: (p, d, q).
        seasonal: (P, D, Q, s).
        seasonal_order: sktime's name for `seasonal`.
        sp: The period s, if the seasonal orders are given as (P, D, Q).

    Attributes:
        model_: The `jarma.Fit`.

    Examples:
        >>> import pandas as pd
        >>> from jarma.adapters.sktime import ARIMA
        >>> from jarma.datasets import nile
        >>> forecaster = ARIMA(order=(1, 0, 1)).fit(pd.Series(nile()))
        >>> forecaster.predict(fh=[1, 2]).round().tolist()
        [800.0, 817.0]
    """

    def __init__(
        self,
        order: Sequence[int] = (1, 0, 0),
        seasonal: Sequence[int] | None = None,
        method: str = "ml",
        mean: bool | None = None,
        fixed: Mapping[str, float] | None = None,
        boxcox: float | str | None = None,
        cov_type: str = "hessian",
        starts: int | None = None,
        max_steps: int | None = None,
        fourier: Mapping[float, int] | None = None,
        seasonal_order: Sequence[int] | None = None,
        sp: int | None = None,
        terms: Sequence[jarma.terms.Term] | None = None,
        outliers: bool = False,
    ) -> None:
        self.order, self.seasonal, self.method, self.mean = order, seasonal, method, mean
        self.fixed, self.boxcox, self.cov_type, self.starts = fixed, boxcox, cov_type, starts
        self.max_steps, self.fourier = max_steps, fourier
        self.seasonal_order, self.sp = seasonal_order, sp
        self.terms, self.outliers = terms, outliers
        super().__init__()

    def _estimate(self, y: Values, exog: pd.DataFrame | None) -> jarma.Fit:
        options = self.get_params(deep=False)
        orders = options.pop("seasonal_order")
        options["seasonal"] = seasonal_option(self.seasonal, orders, sp=options.pop("sp"))
        return _model.fit(y, exog, options)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """The arguments that sktime's checks run with."""
        return [{}, {"order": (0, 1, 1), "seasonal": (1, 0, 0, 2)}]


class AutoARIMA(_Adapter):
    """`jarma.select` as a sktime forecaster. The arguments not listed here are that function's.

    An update with `update_params=True` chooses the orders again.

    Args:
        period: The length of the season; by default there is none.
        sp: sktime's name for `period`.

    Attributes:
        model_: The chosen `jarma.Fit`.

    Examples:
        >>> import pandas as pd
        >>> from jarma.adapters.sktime import AutoARIMA
        >>> from jarma.datasets import nile
        >>> forecaster = AutoARIMA(max_p=2, max_q=2, d=0).fit(pd.Series(nile()))
        >>> forecaster.get_fitted_params()["order"]
        (1, 0, 1)
    """

    def __init__(
        self,
        period: int | None = None,
        max_p: int = 5,
        max_q: int = 5,
        d: int | None = None,
        criterion: str = "aicc",
        seasonal_d: int | None = None,
        max_seasonal_p: int = 1,
        max_seasonal_q: int = 1,
        mean: bool | None = None,
        boxcox: float | None = None,
        fourier: Mapping[float, int] | None = None,
        sp: int | None = None,
        terms: Sequence[jarma.terms.Term] | None = None,
        outliers: bool = False,
    ) -> None:
        self.period, self.max_p, self.max_q, self.d = period, max_p, max_q, d
        self.criterion, self.seasonal_d = criterion, seasonal_d
        self.max_seasonal_p, self.max_seasonal_q = max_seasonal_p, max_seasonal_q
        self.mean, self.boxcox, self.fourier, self.sp = mean, boxcox, fourier, sp
        self.terms, self.outliers = terms, outliers
        super().__init__()

    def _estimate(self, y: Values, exog: pd.DataFrame | None) -> jarma.Fit:
        options = self.get_params(deep=False)
        options["period"] = either(period=self.period, sp=options.pop("sp"))
        return _model.select(y, exog, options)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """The arguments that sktime's checks run with. Small searches keep them quick."""
        return [{"max_p": 1, "max_q": 1}, {"sp": 2, "max_p": 1, "max_q": 0, "max_seasonal_q": 0}]
