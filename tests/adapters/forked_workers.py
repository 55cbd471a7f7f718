"""A user's script with two forked workers. test_forked_workers.py runs it in a new process.

The workers run once before the parent has used JAX, and again after it has.
"""

import multiprocessing
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from adapter_tools import sales_and_price

SALES = pd.DataFrame(
    {
        "unique_id": np.repeat(["tea", "rice"], 60),
        "ds": np.tile(np.arange(60), 2),
        "y": np.concatenate([sales_and_price(60, seed)[0] for seed in (0, 1)]),
    }
)


def statsforecast():
    from statsforecast import StatsForecast
    from statsforecast.models import Naive

    from jarma.adapters.statsforecast import ARIMA, AutoARIMA

    def runner(n_jobs):
        # Had the workers raised an error, the fallback would show as different numbers.
        models = [ARIMA((1, 0, 0)), AutoARIMA(max_p=1, max_q=0)]
        return StatsForecast(models, freq=1, n_jobs=n_jobs, fallback_model=Naive())

    def forecast(forecaster):
        ahead = forecaster.forecast(3, SALES, level=[80], fitted=True)
        return pd.concat([ahead, forecaster.forecast_fitted_values()])

    def fit_then_predict(forecaster):
        return forecaster.fit(SALES).predict(3, level=[80])

    def cross_validate(forecaster):
        return forecaster.cross_validation(3, SALES, n_windows=2, refit=False)

    before_jax = forecast(runner(2))
    pd.testing.assert_frame_equal(before_jax, forecast(runner(1)))
    for task in (forecast, fit_then_predict, cross_validate):
        pd.testing.assert_frame_equal(task(runner(2)), task(runner(1)))


def sktime():
    from jarma.adapters.sktime import ARIMA

    panel = SALES.set_index(["unique_id", "ds"])
    forked = ARIMA().set_config(
        **{"backend:parallel": "multiprocessing", "backend:parallel:params": {"n_jobs": 2}}
    )
    alone = ARIMA().fit(panel).predict([0, 1])
    pd.testing.assert_frame_equal(forked.fit(panel).predict([0, 1]), alone)


class Fatal(float):
    """A number that ends the process that unpickles it, as a crash would."""

    def __reduce__(self):
        return sys.exit, (3,)


def _forecast(y, **options):
    from jarma.adapters.statsforecast import ARIMA

    return ARIMA((1, 0, 0), **options).forecast(y, 1)["mean"][0]


def _warn_fail_and_go_on():
    import jarma

    y = SALES.y.to_numpy()[:60]
    with pytest.warns(jarma.FitWarning):
        _forecast(np.ones(60))
    with pytest.raises(ValueError, match="boxcox"):
        _forecast(-y, boxcox=0)
    with pytest.raises(RuntimeError, match=r"code 3.*n_jobs=1"):
        _forecast(y, boxcox=Fatal())
    return _forecast(y)


def mishaps():
    expected = _forecast(SALES.y.to_numpy()[:60])
    with multiprocessing.Pool(1) as pool:
        assert pool.apply(_warn_fail_and_go_on) == expected


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "os.fork")
    multiprocessing.set_start_method("fork")
    globals()[sys.argv[1]]()
    print("finished")
