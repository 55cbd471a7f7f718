"""Helpers for the tests of reading, which see what was read through public results alone.

The model is white noise with no mean, so its residuals are the values as they were read. With the
coefficient of one regressor held at 1 and the others at 0, its fitted values and its forecasts are
that regressor. No coefficient is estimated, and all these fits share a few compiled programs.
"""

import io
import json
import re
import tempfile
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

import jarma

WHITE_NOISE = {"order": (0, 0, 0), "mean": False}
# The words by which each kind of note on reading is known.
KINDS = {
    "periods": "times (was|were) read as",
    "sorted": "were sorted",
    "gaps": "absent .* treated as (a gap|gaps)",
    "order": "irregular and were taken in order",
    "grid": "forecasts stay on it",
    "coarser": "is coarser than",
    "doubt": "counts the gaps too|The index looks like",
    "labels": "index is not increasing",
    "clocks": "The clocks change",
    "lagged": "a regressor begins later",
    "blank": "no value, so the forecast starts after that",
}
ON_THE_ESTIMATES = "reproduces the series exactly|status DEGENERATE|estimates do not use the"


def noise(n, seed=0):
    return np.random.default_rng(seed).standard_normal(n)


def dated(times, seed=0):
    """Noise at these times, with no frequency declared."""
    return pd.Series(noise(len(times), seed), pd.DatetimeIndex(list(times)))


def part_of(times, weekdays=range(7), hours=range(24)):
    return times[times.day_of_week.isin(weekdays) & times.hour.isin(hours)]


def long_frame(**series):
    parts = [
        pd.DataFrame({"unique_id": key, "ds": y.index, "y": y.to_numpy()})
        for key, y in series.items()
    ]
    return pd.concat(parts, ignore_index=True)


def on_reading(notes):
    return tuple(note for note in notes if not re.search(ON_THE_ESTIMATES, note))


def kinds(notes):
    """The kind of each note; a note of no known kind stands for itself."""
    return [next((k for k, words in KINDS.items() if re.search(words, n)), n) for n in notes]


class View:
    """A fit with every regressor held at 0, and for each regressor a probe that holds it at 1."""

    def __init__(self, fit, *probes):
        self.fit, self.probes = fit, probes

    def map(self, change):
        return type(self)(*map(change, (self.fit, *self.probes)))

    @property
    def exog_names(self):
        return self.fit.spec.exog[: len(self.probes)]

    def append(self, new, exog=None):
        return self.map(lambda fit: fit.update(new, exog))

    def future_exog(self, exog, steps):
        """The regressors that a forecast takes from `exog`, along the last axis."""
        return np.stack([probe.forecast(steps, exog=exog).mean for probe in self.probes], -1)


class SeriesView(View):
    """One series, as `jarma.fit` read it."""

    @property
    def values(self):
        return np.asarray(self.fit.residuals)

    @property
    def exog(self):
        """(time, regressor), with NaN at a gap where the regressors were not given."""
        table, gaps = np.empty((len(self.values), len(self.probes))), np.isnan(self.values)
        for j, probe in enumerate(self.probes):
            table[:, j] = np.where(gaps, probe.fill_gaps().mean, probe.fitted)
        return table

    @property
    def notes(self):
        return on_reading(self.fit.notes)


class BatchView(View):
    """Many series, as `jarma.fit_many` read them. Faults and notes are by position."""

    def __len__(self):
        return len(self.fit)

    def series(self, i):
        return SeriesView(*(list(fits)[i] for fits in (self.fit, *self.probes)))

    @property
    def ids(self):
        return tuple(self.fit.ids)

    @property
    def lengths(self):
        return np.array([len(fit.residuals) for fit in self.fit])

    @property
    def faults(self):
        return {self.ids.index(key): text for key, text in self.fit.errors.items()}

    @property
    def notes(self):
        notes = {self.ids.index(key): on_reading(each) for key, each in self.fit.notes.items()}
        return {i: each for i, each in notes.items() if each and i not in self.faults}


def fits_for_a_view(fit, data, exog, names, period, options):
    """The fits of a `View`. A period comes as Fourier terms held at 0, which cost no compiling.

    The period "auto" is a season that is no whole number of steps, and so suits any calendar.
    """
    held = dict.fromkeys(names, 0)
    if period is not None:
        period = 2.5 if period == "auto" else period
        options = options | {"fourier": {period: 1}}
        held |= {f"{wave}1_{period}": 0 for wave in (["cos"] if period == 2 else ["sin", "cos"])}
    every = [held, *(held | {name: 1} for name in names)]
    return [fit(data, **WHITE_NOISE, exog=exog, fixed=fixed, **options) for fixed in every]


def expected_names(exog):
    """The names that regressors in the usual forms should get. A fit refuses any wrong one."""
    if exog is None:
        return []
    if isinstance(exog, str):
        return [exog]
    if isinstance(exog, dict | pd.DataFrame) or (
        isinstance(exog, list) and isinstance(exog[0], str)
    ):
        return list(exog)
    if isinstance(exog, pd.Series) and exog.name:
        return [exog.name]
    return [f"x{j + 1}" for j in range(np.shape(exog)[1] if np.ndim(exog) == 2 else 1)]


def read_series(y, exog=None, *, period=None, names=None, **options):
    names = expected_names(exog) if names is None else names
    return SeriesView(*fits_for_a_view(jarma.fit, y, exog, names, period, options))


def read_panel(data, exog=None, *, period=None, **options):
    names = (
        () if exog is None else jarma.fit_many(data, **WHITE_NOISE, exog=exog, **options).spec.exog
    )
    return BatchView(*fits_for_a_view(jarma.fit_many, data, exog, names, period, options))


def next_times(series, steps):
    """The times of a forecast, from the index of its frame or from its first column."""
    frame = series.fit.forecast(steps).to_frame()
    return list(frame.index if frame.columns[0] == "mean" else frame[frame.columns[0]])


def suggested_season(data, select=jarma.select):
    """The period that a search without one advises, or None."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        select(data, max_p=0, max_q=0, d=0, mean=False)
    found = re.search(r"suggest a season of (\d+)", " ".join(str(w.message) for w in caught))
    return found and int(found[1])


def saved_members(fit):
    """The bytes of each member of the archive that a fit is saved as."""
    with tempfile.TemporaryDirectory() as folder:
        fit.save(Path(folder, "fit"))
        with zipfile.ZipFile(Path(folder, "fit")) as archive:
            return {name: archive.read(name) for name in archive.namelist()}


def load_members(members):
    with tempfile.TemporaryDirectory() as folder:
        with zipfile.ZipFile(Path(folder, "fit"), "w") as archive:
            for name, content in members.items():
                archive.writestr(name, content)
        return jarma.load(Path(folder, "fit"))


def without_last_row(member):
    shorter = io.BytesIO()
    np.save(shorter, np.load(io.BytesIO(member))[:-1])
    return shorter.getvalue()


def restored(view):
    """The view after saving and loading, by way of a document that is strict JSON."""

    def again(fit):
        members = saved_members(fit)
        json.dumps(json.loads(members["meta.json"]), allow_nan=False)
        return load_members(members)

    return view.map(again)
