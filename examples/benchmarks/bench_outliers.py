"""The outlier search against X-13's, on simulated series with and without planted outliers."""

import re
import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import jarma
from reporting import duration, header, row, say, scaled, timed

# The order, the seasonal order and the parameters of each model.
MODELS = {
    "Airline": ((0, 1, 1), (0, 1, 1, 12), jarma.Params(ma=[-0.4], seasonal_ma=[-0.6])),
    "AR(1)": ((1, 0, 0), None, jarma.Params(ar=[0.6])),
    "(0,1,1)": ((0, 1, 1), None, jarma.Params(ma=[-0.5])),
}
DECAYS = {"pulse": 0.0, "step": 1.0, "decay": 0.7}
X13_KINDS = {"ao": "pulse", "ls": "step", "tc": "decay"}

Finds = set[tuple[int, str]]


def planted(model: str, count: int, outliers: int, seed: int) -> tuple[list, list[Finds]]:
    """Series of 120 to 200 points, each with outliers of five standard deviations of its errors."""
    (order, seasonal, params), rng = MODELS[model], np.random.default_rng(seed)
    series, truths = [], []
    for drawn in jarma.simulate(order, params, 200, seasonal=seasonal, count=count, seed=seed):
        y, truth = 100 + drawn[: rng.integers(120, 201)], set()
        for at in rng.choice(np.arange(2, len(y) - 2), outliers, replace=False).tolist():
            kind = str(rng.choice(list(DECAYS)))
            y[at:] += rng.choice([-5, 5]) * DECAYS[kind] ** np.arange(len(y) - at)
            truth.add((at, kind))
        series.append(y)
        truths.append(truth)
    return series, truths


def with_jarma(model: str, series: list) -> list[Finds]:
    order, seasonal, _ = MODELS[model]
    frame = jarma.fit_many(series, order, seasonal=seasonal, outliers=True).outliers
    found: list[Finds] = [set() for _ in series]
    for i, at, kind in zip(frame.unique_id, frame.ds, frame.kind, strict=True):
        found[i].add((at, kind))
    return found


def with_x13(model: str, series: list) -> list[Finds]:
    order, seasonal, _ = MODELS[model]
    arima = "({} {} {})".format(*order) + ("({} {} {})".format(*seasonal) if seasonal else "")
    found = []
    with tempfile.TemporaryDirectory() as folder:
        for y in series:
            data = "\n".join(f"{value:.8f}" for value in y)
            Path(folder, "a.spc").write_text(
                f"series{{start=2000.1 period=12 print=none data=(\n{data}\n)}}\n"
                + "regression{variables=(const)}\n" * (order[1] == 0)
                + f"arima{{model={arima}}}\nestimate{{print=none save=mdl}}\n"
                "outlier{types=all print=none}\n"
            )
            Path(folder, "a.mdl").write_text("")
            subprocess.run(["x13as_ascii", "a"], cwd=folder, capture_output=True, check=False)
            named = re.findall(r"(ao|ls|tc)(\d{4})\.(\w{3})", Path(folder, "a.mdl").read_text())
            months = "JanFebMarAprMayJunJulAugSepOctNovDec"
            found.append(
                {(12 * (int(y) - 2000) + months.index(m) // 3, X13_KINDS[k]) for k, y, m in named}
            )
    return found


def run(scale: float, seed: int = 100) -> None:
    count, searches = scaled(2000, scale), {"jarma": with_jarma}
    if shutil.which("x13as_ascii"):
        searches["X-13"] = with_x13
    else:
        say("X-13 is left out: x13as_ascii is not on the path. conda-forge has it, as x13as.")
    header("Model", "Search", "Right date and kind", "Clean series with a find", "Time a series")
    for model in MODELS:
        series, truths = planted(model, count, 3, seed)
        clean = planted(model, count, 0, seed + 1)[0]
        with_jarma(model, series)  # to compile
        for name, search in searches.items():
            seconds, found = timed(partial(search, model, series))
            right = sum(map(len, map(set.intersection, found, truths))) / (3 * count)
            alarms = np.mean([bool(own) for own in search(model, clean)])
            row(model, name, f"{right:.1%}", f"{alarms:.1%}", duration(seconds / count))
