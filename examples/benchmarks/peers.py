"""The other fitters. Each returns a row a series, laid out as in `Model.width`; NaN if it fails."""

import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from likelihood import Model
from reporting import Timing, output_of, race, timed

RUSTIMA_METHODS = ("lbfgsb", "lbfgsb_single", None)


def rustima_batch(
    model: Model, series: Any, exog: np.ndarray | None = None, **settings: Any
) -> list[dict[str, Any]]:
    """`exog` is the regressors that all the series share."""
    import rustima

    trend, each = "c" if model.mean else "n", None if exog is None else [exog] * len(series)
    return rustima.sarimax_batch_fit(
        list(series), model.order, model.seasonal, trend=trend, exog_list=each, **settings
    )


def rustima_estimates(
    model: Model, results: list[dict[str, Any]], regressors: int = 0
) -> np.ndarray:
    estimates = np.full((len(results), model.width + regressors), np.nan)
    for estimate, result in zip(estimates, results, strict=True):
        if "error" in result:
            continue
        intercept, *values = result["params"] if model.mean else [0.0, *result["params"]]
        estimate[:] = np.r_[values[regressors:][: model.width - 1], 0, values[:regressors]]
        if model.mean:  # trend="c" is the intercept, not the mean
            estimate[model.width - 1] = intercept / model.polynomials(estimate)[0].sum()
    return estimates


def fastest_rustima_settings(model: Model, trial: Any, exog: np.ndarray | None) -> dict[str, Any]:
    candidates = [
        {"concentrate_scale": True, "simple_differencing": True, "method": method}
        for method in RUSTIMA_METHODS
    ]
    timings = race(*(partial(rustima_batch, model, trial, exog, **c) for c in candidates))
    return candidates[int(np.argmin([timing.seconds for timing in timings]))]


def statsmodels_fit(model: Model, y: np.ndarray, **options: Any) -> Any:
    from statsmodels.tsa.arima.model import ARIMA

    with warnings.catch_warnings(action="ignore"):
        return ARIMA(y, order=model.order, seasonal_order=model.seasonal).fit(**options)


def statsmodels_estimate(model: Model, result: Any) -> np.ndarray:
    values = result.params[:-1]
    return np.roll(values, -1) if model.mean else np.r_[values, 0.0]


def _statsmodels(model: Model, y: np.ndarray) -> np.ndarray:
    return statsmodels_estimate(model, statsmodels_fit(model, y, cov_type="none"))


def _statsforecast(model: Model, y: np.ndarray) -> np.ndarray:
    from statsforecast.models import ARIMA

    fitter = ARIMA(
        order=model.order,
        seasonal_order=model.seasonal[:3],
        season_length=max(model.seasonal[3], 1),
        include_mean=model.mean,
        method="CSS-ML",
    )
    with warnings.catch_warnings(action="ignore"):
        values = list(fitter.fit(y).model_["coef"].values())
    return np.array(values if model.mean else [*values, 0.0])


def _one_by_one(fit: Callable[..., np.ndarray], model: Model, series: Any) -> Timing:
    def attempt(y: np.ndarray) -> np.ndarray:
        try:
            return fit(model, y)
        except (ValueError, RuntimeError, ArithmeticError):
            return np.full(model.width, np.nan)

    attempt(series[0])
    return timed(lambda: np.array([attempt(y) for y in series]))


def _r(model: Model, series: Any) -> Timing:
    script = Path(__file__).with_name("fit_arima.R")
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory, "series.txt")
        path.write_text("".join(" ".join(map(repr, y.tolist())) + "\n" for y in series))
        orders = map(str, (*model.order, *model.seasonal))
        seconds, *lines = output_of("Rscript", str(script), str(path), *orders).splitlines()
    return Timing(float(seconds), np.loadtxt(lines, ndmin=2))


def serial_peers(model: Model, series: Any) -> Iterator[tuple[str, Timing]]:
    """The warm time and estimates of each installed peer that fits one series at a time."""
    yield "statsmodels", _one_by_one(_statsmodels, model, series)
    if find_spec("statsforecast"):
        yield "statsforecast", _one_by_one(_statsforecast, model, series)
    if shutil.which("Rscript"):
        yield "R", _r(model, series)
