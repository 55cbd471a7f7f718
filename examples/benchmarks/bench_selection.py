"""Automatic selection and forecasting on M3, against statsforecast's AutoARIMA."""

import json
import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from likelihood import simulate
from reporting import duration, first_output_of, header, row, say, scaled, timed, verdict
from sources import m3

KINDS = ("yearly", "quarterly")
TRUE = {"ar12", "ma12"}
Forecaster = Callable[[list[np.ndarray], int, int], np.ndarray]


def jarma_forecaster() -> Forecaster:
    import jarma

    def forecast(series: list[np.ndarray], period: int, steps: int) -> np.ndarray:
        chosen = jarma.select_many(series, period=period if period > 1 else None)
        return chosen.best.forecast(steps).mean

    return forecast


def statsforecast_forecaster() -> Forecaster:
    import pandas as pd
    from statsforecast import StatsForecast
    from statsforecast.models import AutoARIMA

    def forecast(series: list[np.ndarray], period: int, steps: int) -> np.ndarray:
        lengths = [len(y) for y in series]
        columns = {
            "unique_id": np.repeat(np.arange(len(series)), lengths),
            "ds": np.concatenate([np.arange(n) for n in lengths]),
            "y": np.concatenate(series),
        }
        fitter = StatsForecast([AutoARIMA(season_length=period)], freq=1, n_jobs=2)
        result = fitter.forecast(df=pd.DataFrame(columns), h=steps)
        return result.sort_values(["unique_id", "ds"])["AutoARIMA"].to_numpy().reshape(-1, steps)

    return forecast


FORECASTERS = {"jarma": jarma_forecaster, "statsforecast": statsforecast_forecaster}


def mase(series: Any, forecast: np.ndarray) -> float:
    """The mean absolute error, in units of that of the seasonal naive method in the history."""
    naive = np.abs(series.x[series.period :] - series.x[: -series.period]).mean()
    return float(np.abs(series.xx - forecast).mean() / naive)


def evaluate(forecaster: Forecaster, collection: list[Any]) -> tuple[float, list[float]]:
    histories = [series.x.astype(float) for series in collection]
    seconds, forecasts = timed(lambda: forecaster(histories, collection[0].period, collection[0].h))
    return seconds, [mase(*pair) for pair in zip(collection, forecasts, strict=True)]


def subset_recovery(count: int) -> None:
    import jarma

    data = simulate([0] * 11 + [0.8], [0] * 11 + [0.7], count, 240)
    found = [set(jarma.subsets(y, 14, 14).best.names) - {"mean", "sigma2"} for y in data]
    both, alone = (np.mean([test(lags) for lags in found]) for test in (TRUE.issubset, TRUE.__eq__))
    say(
        f"`subsets` to lag 14, on {count} series of 240 points from y[t] = 0.8 y[t-12] + e[t] + "
        f"0.7 e[t-12]: the best model holds both true lags in {both:.0%}, and no other in "
        f"{alone:.0%}. At least 90% hold both: {verdict(both >= 0.9)}."
    )


def run(scale: float) -> None:
    say(
        "`select_many` and `forecast` against `AutoARIMA` with `n_jobs=2`, both with defaults. "
        "Each library gets one new process; times include compiling and leave out imports."
    )
    header("Library", "M3 series", "Count", "Mean MASE", "Time")
    totals = []
    for library in FORECASTERS:
        results = json.loads(first_output_of(sys.executable, __file__, library, str(scale)))
        total = sum(s for s, _ in results), np.concatenate([errors for _, errors in results])
        for kind, (seconds, errors) in zip((*KINDS, "both"), (*results, total), strict=True):
            row(library, kind, f"{len(errors):,}", f"{np.mean(errors):.4f}", duration(seconds))
        totals.append((total[0], total[1].mean()))
    (own_seconds, own_error), (peer_seconds, peer_error) = totals
    share = own_seconds / peer_seconds
    say(
        f"Mean MASE no worse: {verdict(own_error <= peer_error)}. "
        f"At most half the time: {verdict(share <= 0.5)} ({share:.2f} of it)."
    )
    subset_recovery(scaled(100, scale, least=2))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    chosen_forecaster = FORECASTERS[sys.argv[1]]()
    print(json.dumps([evaluate(chosen_forecaster, m3(k, float(sys.argv[2]))) for k in KINDS]))
