"""Ten windows of the airline model on M3 monthly series, against statsforecast."""

import json
import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from reporting import duration, first_output_of, header, row, say, scaled, timed, verdict
from sources import m3, spread

WINDOWS, STEPS, STRIDE = 10, 12, 3
# The first window of a series this long still has three years of data.
SHORTEST = 36 + STEPS + (WINDOWS - 1) * STRIDE


def long_frame(count: int) -> Any:
    import pandas as pd

    histories = [s.x.astype(float) for s in m3("monthly", 1.0) if len(s.x) >= SHORTEST]
    histories = [histories[i] for i in spread(len(histories), count)]
    columns = {
        "unique_id": np.repeat(np.arange(len(histories)), [len(y) for y in histories]),
        "ds": np.concatenate([np.arange(len(y)) for y in histories]),
        "y": np.concatenate(histories),
    }
    return pd.DataFrame(columns)


def with_jarma() -> Callable[[Any], Any]:
    import jarma

    def backtest(frame: Any) -> Any:
        test = jarma.backtest(frame, STEPS, (0, 1, 1), WINDOWS, STRIDE, seasonal=(0, 1, 1, 12))
        return test.to_frame()

    return backtest


def with_statsforecast() -> Callable[[Any], Any]:
    from statsforecast import StatsForecast
    from statsforecast.models import ARIMA

    def backtest(frame: Any) -> Any:
        model = ARIMA((0, 1, 1), season_length=12, seasonal_order=(0, 1, 1), alias="mean")
        return StatsForecast([model], freq=1, n_jobs=2).cross_validation(
            df=frame, h=STEPS, n_windows=WINDOWS, step_size=STRIDE, level=[95]
        )

    return backtest


LIBRARIES = {"jarma": with_jarma, "statsforecast": with_statsforecast}


def measure(library: str, count: int) -> list[float]:
    """The seconds of the first call and of the second, and the mean absolute error."""
    backtest, frame = LIBRARIES[library](), long_frame(count)
    first, second = (timed(lambda: backtest(frame)) for _ in range(2))
    errors = (second.result["y"] - second.result["mean"]).abs()
    return [first.seconds, second.seconds, float(errors.mean())]


def run(scale: float) -> None:
    say(
        f"{WINDOWS} windows of {STEPS} steps, {STRIDE} apart, of the airline model on M3 monthly "
        "series, from a long frame to a long frame with 95% intervals. "
        "`StatsForecast.cross_validation` has `n_jobs=2`. Each library gets a new process with an "
        "empty disk cache; the first call includes compiling, and imports are left out."
    )
    times = "First call", "statsforecast", "Second call", "statsforecast"
    header("Series", *times, "Ratio, warm", "At least 30×", "MAE", "statsforecast")
    for count in scaled(40, scale, least=2), scaled(200, scale, least=4):
        outputs = (first_output_of(sys.executable, __file__, own, str(count)) for own in LIBRARIES)
        first, second, errors = zip(*map(json.loads, outputs), strict=True)
        ratio = second[1] / second[0]
        times = map(duration, (*first, *second))
        row(count, *times, f"{ratio:.0f}×", verdict(ratio >= 30), *(f"{e:.1f}" for e in errors))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(measure(sys.argv[1], int(sys.argv[2]))))
