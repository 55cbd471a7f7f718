"""The pauses of a person at a keyboard: the first process, and a second one after it."""

import json
import os
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from reporting import duration, header, output_of, row, say, scaled, timed, verdict

QUICKSTART = str(Path(__file__).parents[1] / "quickstart.py")
NO_SEASON = (0, 0, 0, 0)
# Each model is an order, a seasonal order and a number of regressors.
MODELS = {
    "one": [((1, 0, 1), NO_SEASON, 0)],
    "eight": [
        *((order, NO_SEASON, 0) for order in [(1, 0, 0), (2, 0, 0), (1, 0, 1), (0, 1, 1)]),
        ((2, 1, 2), NO_SEASON, 0),
        ((0, 1, 1), (0, 1, 1, 12), 0),
        ((1, 1, 1), (1, 1, 1, 12), 0),
        ((0, 1, 1), (0, 1, 1, 12), 2),
    ],
}
# The most that jarma's time may be of statsmodels', in the first process and in the second.
LIMITS = {"eight": (3, 0.8), "one": (None, 1.1)}


def fit_models(library: str, sitting: str, data: str) -> None:
    """Fit and summarise each model. Only a lone one is not forecast."""
    if library == "jarma":
        import jarma
    else:
        from statsmodels.tsa.arima.model import ARIMA
    warnings.simplefilter("ignore")  # after the import, since statsmodels adds filters of its own
    series, models = np.load(data), MODELS[sitting]
    for order, seasonal, regressors in models:
        y = series["seasonal" if seasonal[3] else "plain"]
        exog = np.random.default_rng(0).normal(size=(len(y) + 12, regressors))
        past, future = (exog[:-12], exog[-12:]) if regressors else (None, None)
        if library == "jarma":
            fit = jarma.fit(y, order, seasonal=seasonal if seasonal[3] else None, exog=past)
            forecast = fit.forecast
        else:
            fit = ARIMA(y, order=order, seasonal_order=seasonal, exog=past).fit()
            forecast = fit.get_forecast
        str(fit.summary())
        if len(models) > 1:
            forecast(12, exog=future)


def everyday_steps() -> dict[str, Callable[[], Any]]:
    import jarma
    from jarma.datasets import co2, nile, sunspots

    def look(y: np.ndarray, order: tuple, gaps: tuple = (), **options: Any) -> Any:
        fit = jarma.fit(np.where(np.isin(range(len(y)), gaps), np.nan, y), order, **options)
        return str(fit.summary()), fit.forecast(12)

    spots, gas = np.sqrt(sunspots()), np.log(co2()[-144:])
    airline = partial(look, gas, (0, 1, 1), seasonal=(0, 1, 1, 12))
    return {
        "A plain model and a seasonal one": lambda: (look(spots, (2, 0, 0)), airline()),
        "`compare`": lambda: str(jarma.compare(spots, (2, 0, 0))),
        "1,000 bootstrap replicates": lambda: jarma.fit(spots, (2, 0, 0)).bootstrap(1000).stderr,
        "A plain model with gaps": partial(look, spots, (2, 0, 1), (50, 51, 200)),
        "A seasonal model with gaps": partial(airline, (50, 90)),
        "`select`": lambda: str(jarma.select(gas, period=12).best.summary()),
        "A step": partial(look, nile(), (1, 0, 0), terms=[jarma.terms.step(28)]),
        "`outliers=True`": partial(look, nile(), (1, 0, 0), outliers=True),
        "`jarma.forecast`": partial(jarma.forecast, gas, 12, period=12),
    }


def everyday() -> None:
    """Print the seconds of each step, and how many programs it adds to the disk cache."""
    warnings.simplefilter("ignore")
    cache, costs = Path(os.environ["JARMA_CACHE_DIR"]), {}
    for name, step in everyday_steps().items():
        before = len(list(cache.glob("*.program")))
        costs[name] = timed(step).seconds, len(list(cache.glob("*.program"))) - before
    print(json.dumps(costs))


def twice(*arguments: str) -> list[Any]:
    """The timings of a script with an empty disk cache, and then with what it left there."""
    with tempfile.TemporaryDirectory() as cache:
        script = partial(output_of, sys.executable, "-Xutf8", *arguments, cache=cache)
        return [timed(script), timed(script)]


def against_statsmodels(name: str, sitting: str, data: str, repeats: int) -> None:
    peer = partial(output_of, sys.executable, __file__, "statsmodels", sitting, data)
    rounds = [[*twice(__file__, "jarma", sitting, data), timed(peer)] for _ in range(repeats)]
    *ours, theirs = np.min([[own.seconds for own in timings] for timings in rounds], 0)
    for process, own, limit in zip(("First", "Second"), ours, LIMITS[sitting], strict=True):
        target = (f"{limit}×", verdict(own / theirs <= limit)) if limit else ("", "")
        row(name, process, duration(own), duration(theirs), f"{own / theirs:.2f}×", *target)


def run(scale: float) -> None:
    from jarma.datasets import co2
    from likelihood import simulate

    repeats = scaled(3, scale, least=1)
    say(
        "From starting Python to its exit, with default options. The first process has an empty "
        f"disk cache. The models are fitted to about 200 points; the best of {repeats}."
    )
    header("Work", "Process", "jarma", "statsmodels", "Ratio", "At most", "Met")
    for process, timing in zip(("First", "Second"), twice(QUICKSTART), strict=True):
        row("The README's first command", process, duration(timing.seconds), "", "", "", "")
    with tempfile.TemporaryDirectory() as directory:
        data = str(Path(directory, "series.npz"))
        np.savez(data, plain=simulate([0.9], [-0.55], 1, 200)[0], seasonal=np.log(co2()[-144:]))
        against_statsmodels("Eight models", "eight", data, repeats)
        against_statsmodels("One ARMA(1,1)", "one", data, repeats)
    header("Step", "Programs compiled", "First process", "Second process")
    first, second = (json.loads(timing.result) for timing in twice(__file__))
    for name, (seconds, programs) in first.items():
        row(name, programs, duration(seconds), duration(second[name][0]))


if __name__ == "__main__":
    if sys.argv[1:]:
        fit_models(*sys.argv[1:])
    else:
        everyday()
