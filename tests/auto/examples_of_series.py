"""Small simulated series for the tests of forecasts and backtests."""

import numpy as np
import pandas as pd


def walks(count, length, seed=0, drift=0.0):
    """ARIMA(0,1,1) with θ = -0.4 and unit noise, far above zero."""
    shocks = np.random.default_rng(seed).normal(size=(count, length + 1))
    return 100 + np.cumsum(drift + shocks[:, 1:] - 0.4 * shocks[:, :-1], axis=1)


def quarterly(count, length, seed=0):
    """Growing series with a strong multiplicative season."""
    season = np.resize([0.0, 0.5, 0.9, -0.4], length)
    return 50 * np.exp(0.03 * (walks(count, length, seed, drift=0.5) - 100) + season)


def long_frame(rows, starts=None, freq="QS"):
    """The series "s0", "s1", …, each beginning so many periods after the first date."""
    dates = pd.date_range("2000-01-01", periods=200, freq=freq)
    parts = [
        pd.DataFrame({"unique_id": f"s{i}", "ds": dates[start : start + len(y)], "y": y})
        for i, (y, start) in enumerate(zip(rows, starts or [0] * len(rows), strict=True))
    ]
    return pd.concat(parts, ignore_index=True)
