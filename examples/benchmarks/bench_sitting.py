"""The pauses of a person at a keyboard, who tries one model after another in a new process."""

import json
import os
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np

from reporting import Timing, duration, header, race, row, say, scaled, timed, verdict

NO_SEASON = (0, 0, 0, 0)
# Each model is an order, a seasonal order and a number of regressors.
SITTINGS = {
    "one": [((1, 0, 1), NO_SEASON, 0)],
    "eight": [
        *((order, NO_SEASON, 0) for order in [(1, 0, 0), (2, 0, 0), (1, 0, 1), (0, 1, 1)]),
        ((2, 1, 2), NO_SEASON, 0),
        ((0, 1, 1), (0, 1, 1, 12), 0),
        ((1, 1, 1), (1, 1, 1, 12), 0),
        ((0, 1, 1), (0, 1, 1, 12), 2),
    ],
    "others": [
        *((order, NO_SEASON, 0) for order in [(3, 0, 0), (0, 0, 2), (1, 1, 0), (2, 0, 1)]),
        ((1, 1, 2), NO_SEASON, 1),
        ((1, 0, 0), (1, 0, 0, 4), 0),
        ((0, 1, 2), (0, 0, 1, 7), 0),
        ((2, 1, 0), (1, 1, 0, 12), 0),
    ],
}


def sit(library: str, sitting: str, data: str) -> list[tuple[float, float]]:
    """The seconds and the log-likelihood of each model. Only a lone one is not forecast."""
    if library == "jarma":
        import jarma
    else:
        from statsmodels.tsa.arima.model import ARIMA
    warnings.simplefilter("ignore")  # after the import, since statsmodels adds filters of its own
    series, models = np.load(data), SITTINGS[sitting]

    def work(order: tuple, seasonal: tuple, regressors: int) -> float:
        y = series["seasonal" if seasonal[3] else "plain"]
        exog = np.random.default_rng(0).normal(size=(len(y) + 12, regressors))
        past, future = (exog[:-12], exog[-12:]) if regressors else (None, None)
        if library == "jarma":
            fit = jarma.fit(y, order, seasonal=seasonal if seasonal[3] else None, exog=past)
            loglik, forecast = fit.loglik, fit.forecast
        else:
            fit = ARIMA(y, order=order, seasonal_order=seasonal, exog=past).fit()
            loglik, forecast = fit.llf, fit.get_forecast
        str(fit.summary())
        if len(models) > 1:
            forecast(12, exog=future)
        return float(loglik)

    return [timed(partial(work, *model)) for model in models]


def launch(data: Path, library: str, sitting: str, cache: Path | None = None) -> np.ndarray:
    environment = {k: v for k, v in os.environ.items() if not k.endswith("_CACHE_DIR")}
    environment |= {"JARMA_CACHE_DIR": str(cache)} if cache else {}
    command = [sys.executable, __file__, library, sitting, str(data)]
    done = subprocess.run(command, check=True, env=environment, stdout=subprocess.PIPE)
    return np.array(json.loads(done.stdout))


def report(name: str, own: Timing, peer: Timing, limit: float | None) -> None:
    ratio = own.seconds / peer.seconds
    target = (f"{limit}×", verdict(ratio <= limit)) if limit else ("-", "-")
    row(name, duration(own.seconds), duration(peer.seconds), f"{ratio:.2f}×", *target)


def after_a_search(scale: float) -> None:
    import jarma
    from sources import m3

    series = [s.x.astype(float) for s in m3("quarterly", scale * 200 / 756)]
    search = timed(lambda: jarma.select_many(series, period=4, progress=False))
    best = search.result.best
    after = timed(lambda: (best.to_frame(), [fit.fitted for fit in best]))
    say(
        f"`select_many` on {len(series)} M3 quarterly series: {duration(search.seconds)}. Then "
        f"`to_frame()` and each winner's `fitted`: {duration(after.seconds)}. Less than the "
        f"search: {verdict(after.seconds < search.seconds)}."
    )


def run(scale: float) -> None:
    from jarma.datasets import co2
    from likelihood import simulate

    repeats = scaled(3, scale, least=1)
    say(
        "From starting Python to its exit, with default options. Each model is fitted to about 200 "
        f"points, summarised and, in the sittings of eight, forecast. The best of {repeats}."
    )
    with tempfile.TemporaryDirectory() as directory:
        data, cache = Path(directory, "series.npz"), Path(directory, "cache")
        np.savez(data, plain=simulate([0.9], [-0.55], 1, 200)[0], seasonal=np.log(co2()[-144:]))
        ours, theirs = (partial(launch, data, library) for library in ("jarma", "statsmodels"))
        filling = timed(partial(ours, "others", cache))
        cold, cached, peer, one, one_cached, one_peer = race(
            partial(ours, "eight"),
            partial(ours, "eight", cache),
            partial(theirs, "eight"),
            partial(ours, "one"),
            partial(ours, "one", cache),
            partial(theirs, "one"),
            repeats=repeats,
        )
    header("Work", "jarma", "statsmodels", "Ratio", "At most", "Met")
    report("Eight models", cold, peer, 3)
    report("Eight models, cache filled by eight others", cached, peer, 0.8)
    report("One ARMA(1,1)", one, one_peer, 2.5)
    report("One ARMA(1,1), that cache", one_cached, one_peer, None)
    say(f"The sitting that filled the cache took {duration(filling.seconds)}. With no cache:")
    header("Model", "jarma", "statsmodels", "Δ loglik")
    for model, own, other in zip(SITTINGS["eight"], cold.result, peer.result, strict=True):
        row(model, duration(own[0]), duration(other[0]), f"{own[1] - other[1]:+.3f}")
    after_a_search(scale)


if __name__ == "__main__":
    print(json.dumps(sit(*sys.argv[1:])))
