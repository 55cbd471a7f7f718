"""Time and peak memory as the work grows tenfold. Each size runs in a process of its own."""

import json
import sys
import threading
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import psutil

from likelihood import simulate
from reporting import duration, header, output_of, race, row, say, scaled, verdict

ORDER = (1, 0, 1)
USUAL = {"length": 100_000, "series": 10_000, "replicates": 10_000}
LABELS = {
    "length": "Points in one series, default starts",
    "series": "Series of 100 points, `starts=1`",
    "replicates": "Bootstrap replicates of 100 points",
}
MEMORY_LIMIT = 2e9


class Cost(NamedTuple):
    seconds: float
    memory: int


def panel(count: int) -> np.ndarray:
    """Series of 100 points, drawn in blocks so that drawing them leaves little memory in use."""
    data = np.empty((count, 100))
    for start in range(0, count, 1000):
        block = data[start : start + 1000]
        block[:] = simulate([0.6], [0.3], len(block), 100, seed=start)
    return data


def workload(kind: str, size: int) -> Callable[[int], Any]:
    """A function that does the first so many units of the work."""
    import jarma

    if kind == "length":
        y = simulate([0.6], [0.3], 1, size)[0]
        return lambda n: jarma.fit(y[:n], ORDER).params
    if kind == "series":
        data = panel(size)
        return lambda n: jarma.fit_many(data[:n], ORDER, starts=1, progress=False).params
    y = panel(1)[0]
    return lambda n: jarma.fit(y, ORDER).bootstrap(n, seed=0).replicates


def measure(kind: str, size: int) -> Cost:
    work, process, done = workload(kind, size), psutil.Process(), threading.Event()
    samples = [process.memory_info().rss]

    def watch() -> None:
        while not done.wait(0.01):
            samples.append(process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    huge = kind == "series" and size > 10 * USUAL[kind]
    work(USUAL[kind] if huge else size)
    (timing,) = race(lambda: work(size), repeats=1 if size > USUAL[kind] else 3)
    done.set()
    return Cost(timing.seconds, max(samples) - samples[0])


def in_new_process(kind: str, size: int) -> Cost:
    return Cost(*json.loads(output_of(sys.executable, __file__, kind, str(size))))


def run(scale: float) -> None:
    say(
        "ARMA(1,1) with a mean. Time is warm. Memory is the peak of the process's resident set, "
        "sampled every 10 ms, beyond the imports and the data; it includes compiling, and leaves "
        "out an accelerator's own memory. Linear growth is a ratio of at most about 10."
    )
    header("What grows", "Size", "Time", "Time at 10×", "Ratio", "Memory", "Memory at 10×", "Ratio")
    for kind, usual in USUAL.items():
        size = scaled(usual, scale, least=50)
        small, large = in_new_process(kind, size), in_new_process(kind, 10 * size)
        row(
            LABELS[kind],
            f"{size:,}",
            *(duration(cost.seconds) for cost in (small, large)),
            f"{large.seconds / small.seconds:.1f}",
            *(f"{cost.memory / 1e6:,.0f} MB" for cost in (small, large)),
            f"{large.memory / small.memory:.1f}",
        )
    count = scaled(10**6, scale)
    cost = in_new_process("series", count)
    header("Work", "Time", "Memory beyond the data", "At most", "Met")
    row(
        f"{count:,} series of 100 points, `starts=1`",
        duration(cost.seconds),
        f"{cost.memory / 1e6:,.0f} MB",
        f"{MEMORY_LIMIT / 1e6:,.0f} MB",
        verdict(cost.memory <= MEMORY_LIMIT),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(measure(sys.argv[1], int(sys.argv[2]))))
