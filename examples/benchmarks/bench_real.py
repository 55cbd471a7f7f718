"""`jarma.forecast` on real series beside its peers, after a collapse, on slow sellers, and in sums.

The parts can run alone: `python examples/benchmarks/bench_real.py speed`.
"""

import json
import runpy
import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd

import jarma
from reporting import duration, header, row, say, scaled, timed, verdict
from sources import m3, shared_path, spread

# The share of its usual value that a series keeps in each month of a collapse.
COLLAPSE = np.array([0.6, 0.15, 0.3, 0.5, 0.7, 0.85])


def harness(scale: float) -> tuple[dict[str, Any], list[Any]]:
    """The functions of ../shared/real_series.py, and its tasks."""
    names = runpy.run_path(str(shared_path("real_series.py")))
    return names, [names["TASKS"][i] for i in spread(17, scaled(17, scale, least=2))]


def accuracy(scale: float) -> None:
    names, tasks = harness(scale)
    peers = json.loads(shared_path("reference/real_series.json").read_text())
    say("Errors are MASE, or RMSSE for sparse series. Ratios are geometric means.")
    header("Task", "Error / Chronos-2", "Error / statsforecast", "MSIS / Chronos-2", "95% cover")
    groups: dict[str, list[list[float]]] = {}

    def show(label: str, lines: list[list[float]]) -> None:
        ratios = np.exp(np.log(lines)[:, :3].mean(0))
        row(label, *(f"{ratio:.3f}" for ratio in ratios), f"{np.mean(lines, 0)[3]:.1%}")

    for task in tasks:
        ours, theirs = names["score"](task, names["with_jarma"]), peers[task.name]
        error = "rmsse" if task.kind == "sparse" else "mase"
        pairs = (error, "chronos2"), (error, "classical"), ("msis", "chronos2")
        line = [*(ours[measure] / theirs[peer][measure] for measure, peer in pairs)]
        line.append(ours["coverage"])
        show(task.name + f" (total {ours['total']:.2f})" * (task.kind == "sparse"), [line])
        for group in (task.kind, "not sparse") if task.kind != "sparse" else ():
            groups.setdefault(group, []).append(line)
    for group, lines in groups.items():
        show(f"All {group}", lines)


def collapse(scale: float) -> None:
    collection, rng = m3("monthly", scale / 8), np.random.default_rng(0)
    clean, actual = [s.x.astype(float) for s in collection], np.array([s.xx for s in collection])
    shocked = [y.copy() for y in clean]
    for y in shocked:
        y[-rng.integers(12, 36) :][:6] *= COLLAPSE
    after, before = (np.abs(jarma.forecast(d, 18, 12).mean - actual) for d in (shocked, clean))
    say(
        f"A collapse that began 12 to 35 months ago multiplies the absolute error of {len(clean)} "
        f"monthly M3 series by {after.mean() / before.mean():.3f}."
    )


def sparse(scale: float) -> None:
    rng, shape = np.random.default_rng(0), (scaled(400, scale), 104)
    header("Demand", "Forecast / rate")
    for name, rate, sales in (
        ("Poisson, 0.4", 0.4, rng.poisson(0.4, shape)),
        ("Poisson, 2", 2, rng.poisson(2, shape)),
        ("About 10, one time in ten", 1, (rng.random(shape) < 0.1) * (1 + rng.poisson(9, shape))),
    ):
        row(name, f"{jarma.forecast(sales, 8).mean.mean() / rate:.3f}")


def totals(scale: float) -> None:
    rows = pd.read_csv(shared_path("series/madrid_transport.csv.gz"), parse_dates=["ds"])
    days, held = rows.groupby("ds").y.sum(), []
    for end in len(days) - 7 - 15 * np.arange(scaled(48, scale, least=2)):
        drawn = jarma.forecast(rows[rows.ds < days.index[end]], 7, holidays="ES-MD").paths()
        held.append(0.025 < np.mean(drawn.sum((1, 2)) < days.iloc[end : end + 7].sum()) < 0.975)
    say(f"95% intervals from `paths` held {sum(held)} of {len(held)} weekly totals in Madrid.")


def mstl(past: pd.DataFrame, task: Any) -> None:
    from statsforecast import StatsForecast
    from statsforecast.models import MSTL

    series = past.groupby("unique_id")
    seasons = [task.lag, 7 * task.lag if task.kind == "hourly" else 365]
    filled = series.y.transform(lambda y: y.interpolate(limit_direction="both"))
    rows = past.assign(ds=series.cumcount(), y=filled)[["unique_id", "ds", "y"]]
    model = MSTL([s for s in seasons if 2 * s < series.size().min()])
    peer = StatsForecast([model], freq=1, n_jobs=2 if series.ngroups > 8 else 1)
    peer.forecast(df=rows, h=task.steps, level=[95])


def speed(scale: float) -> None:
    names, tasks = harness(scale)
    say("The second call on the latest window of each task.")
    header("Task", "jarma", "statsforecast's MSTL", "Ratio")
    ratios = []
    for task in (task for task in tasks if task.kind in ("hourly", "daily")):
        past, seconds = next(names["windows"](task))[0], []
        for method in (names["with_jarma"], mstl):
            method(past, task)
            seconds.append(timed(lambda: method(past, task)).seconds)  # noqa: B023
        ratios.append(seconds[0] / seconds[1])
        row(task.name, *map(duration, seconds), f"{ratios[-1]:.2f}")
    ratio = np.exp(np.log(ratios).mean())
    say(f"No slower than MSTL: {verdict(ratio <= 1)} ({ratio:.2f} of its time, geometric mean).")


PARTS = {part.__name__: part for part in (accuracy, collapse, sparse, totals, speed)}


def run(scale: float) -> None:
    for part in PARTS.values():
        part(scale)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or PARTS:
        PARTS[name](1.0)
