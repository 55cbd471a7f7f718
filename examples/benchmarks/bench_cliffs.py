"""The time of one fit as its period, length, orders or gaps grow, alone and beside other work."""

import contextlib
import os
import subprocess
import sys
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

import jarma
from reporting import duration, header, race, row, say, timed


class Case(NamedTuple):
    """A series from the model that is fitted to it, and the share of its values to leave out."""

    length: int
    p: int = 1
    q: int = 1
    period: int = 0
    missing: float = 0.0

    def series(self) -> np.ndarray:
        """The last AR, MA and seasonal AR coefficients are 0.5, and the others are 0."""
        rng = np.random.default_rng(0)
        ar = np.r_[1, np.zeros(self.p - 1), -0.5]
        ma = np.r_[1, np.zeros(self.q - 1), 0.5]
        if self.period:
            ar = np.convolve(ar, np.r_[1, np.zeros(self.period - 1), -0.5])
        y = lfilter(ma, ar, rng.normal(size=2 * self.length))[self.length :]
        return np.where(rng.uniform(size=self.length) < self.missing, np.nan, y)

    def fit(self, y: np.ndarray) -> jarma.Fit:
        seasonal = (1, 0, 0, self.period) if self.period else None
        fit = jarma.fit(y, (self.p, 0, self.q), seasonal=seasonal)
        fit.summary(), fit.forecast(24)
        return fit


SHARES = 0, 0.0005, 0.002, 0.005, 0.02, 0.1
# Each sweep has sizes on both sides of every step in the room of the compiled programs.
SWEEPS = {
    "Period, at 3,000 points": {
        s: Case(3000, period=s) for s in (7, 16, 17, 31, 32, 63, 64, 120, 168, 365)
    },
    "Length": {n: Case(n) for n in (100, 800, 840, 3300, 3400, 13_000, 13_400, 100_000)},
    "p and q, at 800 points": {k: Case(800, k, k) for k in (1, 2, 3, 5, 6, 12, 13)},
    "Share missing, at period 24 and 8,760 points": {
        share: Case(8760, period=24, missing=share) for share in SHARES
    },
    "Share missing, at period 168 and 3,000 points": {
        share: Case(3000, period=168, missing=share) for share in SHARES[:5]
    },
}


@contextlib.contextmanager
def other_work() -> Iterator[None]:
    """Keep every core busy with a process of its own."""
    command = sys.executable, "-c", "while True: pass"
    processes = [subprocess.Popen(command) for _ in range(os.cpu_count() or 1)]
    try:
        yield
    finally:
        for process in processes:
            process.kill()
            process.wait()


def sweep_row(size: float, case: Case) -> None:
    y = case.series()
    first = timed(lambda: case.fit(y))
    repeats = 3 if first.seconds < 10 else 1
    (alone,) = race(lambda: case.fit(y), repeats=repeats)
    with other_work():
        (beside,) = race(lambda: case.fit(y), repeats=repeats)
    times = (duration(timing.seconds) for timing in (first, alone, beside))
    row(f"{size:,}", first.result.starts, *times, f"{beside.seconds / alone.seconds:.1f}")


def run(scale: float) -> None:
    say(
        "One default fit with its summary and a forecast. The first call includes any compiling "
        "that the rows above it have not done. The other times are warm: alone, and with a busy "
        "process on every core, where a fair share of the machine makes a ratio of about 2."
    )
    for title, cases in SWEEPS.items():
        header(title, "Starts", "First call", "Alone", "Beside other work", "Ratio")
        for size in list(cases)[: max(round(scale * len(cases)), 1)]:
            sweep_row(size, cases[size])
