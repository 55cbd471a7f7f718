"""ARMA and ARIMA estimation with JAX."""

from jarma import core, datasets, terms
from jarma._api.comparisons import Comparison, ModelTable, compare, lr_test, table
from jarma._api.cross_correlation import CrossCorrelogram, ccf
from jarma._api.fits import Fit, Fits, concat
from jarma._api.fitting import fit, fit_many, load
from jarma._api.forecasts.forecast import Forecast, Forecasts
from jarma._api.forecasts.predicting import Filled
from jarma._api.likelihood import LikelihoodFit, mle
from jarma._api.roots import Roots
from jarma._api.simulation import arma_acf, simulate
from jarma._api.uncertainty.bootstrap import Bootstrap, Replicated
from jarma._api.uncertainty.derived import Derived
from jarma._api.uncertainty.hypotheses import HypothesisTest
from jarma._api.uncertainty.influence import Influence
from jarma._api.uncertainty.profile import Profile
from jarma._checks import FitWarning
from jarma._forecasting.backtesting import Backtest, backtest
from jarma._forecasting.forecasting import CombinedForecast, CombinedForecasts, forecast
from jarma._identify.correlation import Correlogram, ExtendedCorrelogram, acf, eacf, pacf
from jarma._identify.diagnostics import BatchDiagnostics, Diagnostics
from jarma._identify.differencing import Differences, differences
from jarma._identify.unit_root import UnitRootTest, adf, kpss
from jarma._runtime.disk_cache import disable_disk_cache, enable_disk_cache
from jarma._select.best_subsets import Subsets, subsets
from jarma._select.selection import Selection, Selections, select, select_many
from jarma.core import Params, Status

__version__ = "0.1.0"

__all__ = [
    "Backtest",
    "BatchDiagnostics",
    "Bootstrap",
    "CombinedForecast",
    "CombinedForecasts",
    "Comparison",
    "Correlogram",
    "CrossCorrelogram",
    "Derived",
    "Diagnostics",
    "Differences",
    "ExtendedCorrelogram",
    "Filled",
    "Fit",
    "FitWarning",
    "Fits",
    "Forecast",
    "Forecasts",
    "HypothesisTest",
    "Influence",
    "LikelihoodFit",
    "ModelTable",
    "Params",
    "Profile",
    "Replicated",
    "Roots",
    "Selection",
    "Selections",
    "Status",
    "Subsets",
    "UnitRootTest",
    "acf",
    "adf",
    "arma_acf",
    "backtest",
    "ccf",
    "compare",
    "concat",
    "core",
    "datasets",
    "differences",
    "disable_disk_cache",
    "eacf",
    "enable_disk_cache",
    "fit",
    "fit_many",
    "forecast",
    "kpss",
    "load",
    "lr_test",
    "mle",
    "pacf",
    "select",
    "select_many",
    "simulate",
    "subsets",
    "table",
    "terms",
]
