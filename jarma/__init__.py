"""ARMA and ARIMA estimation with JAX."""

from jarma import core, datasets
from jarma._api.bootstrap import Bootstrap
from jarma._api.compare import compare
from jarma._api.fit import Fit
from jarma._api.fits import Fits
from jarma._api.fitting import fit, fit_many
from jarma._api.forecast import Forecast
from jarma._api.loading import load
from jarma._api.simulation import arma_acf, simulate
from jarma._forecasting.backtest_result import Backtest
from jarma._forecasting.backtesting import backtest
from jarma._forecasting.forecasting import forecast
from jarma._identify import acf, adf, differences, eacf, kpss, pacf
from jarma._runtime.disk_cache import enable_disk_cache
from jarma._select.best_subsets import subsets
from jarma._select.many import select_many
from jarma._select.selection import select
from jarma._warnings import FitWarning
from jarma.core import Params, Status

__version__ = "0.1.0"

__all__ = [
    "Backtest",
    "Bootstrap",
    "Fit",
    "FitWarning",
    "Fits",
    "Forecast",
    "Params",
    "Status",
    "acf",
    "adf",
    "arma_acf",
    "backtest",
    "compare",
    "core",
    "datasets",
    "differences",
    "eacf",
    "enable_disk_cache",
    "fit",
    "fit_many",
    "forecast",
    "kpss",
    "load",
    "pacf",
    "select",
    "select_many",
    "simulate",
    "subsets",
]
