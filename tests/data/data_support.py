"""Helpers for the tests of reading."""

import json

import numpy as np
import pandas as pd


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


def next_times(series, steps):
    return list(series.wrap_future(np.zeros(steps)).index)


def kinds(notes):
    return [note.kind for note in notes]


def restored(data):
    """A series or a panel after a trip through strict JSON and plain arrays."""
    meta, arrays = data.to_state()
    assert all(array.dtype.kind in "if" for array in arrays.values())
    return type(data).from_state(json.loads(json.dumps(meta, allow_nan=False)), arrays)
