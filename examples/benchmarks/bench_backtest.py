"""Ten windows of the airline model on M3 monthly series, against statsforecast."""

import json
import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from reporting import duration, header, output_of, row, say, scaled, timed, verdict
from sources import m3, spread

WINDOWS, STEPS, STRIDE = 10, 12, 3
# The first window of a series this long still has three years of data.
SHORTEST = 36 + STEPS + (WINDOWS - 1) * STRIDE


def long_frame(scale: float) -> Any:
    import pandas as pd

    histories = [s.x.astype(float) for s in m3("monthly", 1.0) if len(s.x) >= SHORTEST]
    histories = [histories[i] for i in spread(len(histories), scaled(200, scale, least=4))]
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


def measure(library: str, scale: float) -> list[float]:
    """The seconds of the first call and of the second, the rows, and their mean absolute error."""
    backtest, frame = LIBRARIES[library](), long_frame(scale)
    first, second = (timed(lambda: backtest(frame)) for _ in range(2))
    errors = (second.result["y"] - second.result["mean"]).abs()
    return [first.seconds, second.seconds, len(errors), float(errors.mean())]


def run(scale: float) -> None:
    say(
        f"{WINDOWS} windows of {STEPS} steps, {STRIDE} apart, of the airline model on "
        f"{scaled(200, scale, least=4)} M3 monthly series, from a long frame to a long frame with "
        "95% intervals. `StatsForecast.cross_validation` has `n_jobs=2`. Each library gets a new "
        "process; the first call includes compiling, and imports are left out."
    )
    header("Library", "First call", "Second call", "Rows", "MAE")
    times = []
    for library in LIBRARIES:
        output = output_of(sys.executable, __file__, library, str(scale))
        first, second, rows, error = json.loads(output)
        row(library, duration(first), duration(second), f"{rows:,}", f"{error:.1f}")
        times.append([first, second])
    cold, warm = np.divide(times[1], times[0])
    say(
        f"At least 30 times as fast, warm: {verdict(warm >= 30)} ({warm:.1f}×). "
        f"At least 5 times in a new process: {verdict(cold >= 5)} ({cold:.1f}×)."
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(measure(sys.argv[1], float(sys.argv[2]))))
