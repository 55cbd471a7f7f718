"""Ids and timelines as JSON and plain arrays, for saving without pickle."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from .calendars import Calendar
from .clock import Clock
from .inference import infer
from .notes import Note
from .output import installed
from .timeline import Timeline

_LATER = ("written", "marks", "offset", "declared")


def encode_key(key: Any) -> Any:
    """An id as strict JSON; types that JSON lacks become {"type": value}."""
    if isinstance(key, np.datetime64):
        return {"datetime64": str(key)}
    if isinstance(key, np.generic):
        key = key.item()
    if isinstance(key, float) and not math.isfinite(key):
        return {"float": repr(key)}
    if key is None or isinstance(key, str | int | float):
        return key
    if isinstance(key, dt.date):
        return {"datetime" if isinstance(key, dt.datetime) else "date": key.isoformat()}
    if isinstance(key, tuple):
        return {"tuple": [encode_key(part) for part in key]}
    raise TypeError(
        f"The id {key!r} cannot be saved, being a {type(key).__name__}. Use text, numbers, dates "
        "or tuples of those as ids."
    )


def decode_key(key: Any) -> Any:
    if not isinstance(key, dict):
        return key
    ((kind, value),) = key.items()
    if kind == "tuple":
        return tuple(map(decode_key, value))
    readers: dict[str, Any] = {
        "float": float,
        "date": dt.date.fromisoformat,
        "datetime": dt.datetime.fromisoformat,
        "datetime64": np.datetime64,
    }
    return readers[kind](value)


def _encode_label(label: Any) -> Any:
    """Labels only decorate the output, so text will do for those of an unknown type."""
    try:
        return encode_key(label)
    except TypeError:
        return str(label)


def _encode_axis(
    clock: Clock, calendar: Calendar, name: str | None, remarks: tuple[Note, ...]
) -> dict[str, Any]:
    """Keys that the first format lacked are written only where they say something."""

    def entries(record: Clock | Calendar) -> dict[str, Any]:
        return {key: value for key, value in asdict(record).items() if value or key not in _LATER}

    axis = {"clock": entries(clock), "calendar": entries(calendar), "name": name}
    return axis | ({"remarks": [[note.kind, str(note)] for note in remarks]} if remarks else {})


def _decode_axis(axis: Mapping[str, Any]) -> tuple[Clock, Calendar, str | None, tuple[Note, ...]]:
    clock, calendar = Clock(**axis["clock"]), Calendar(**axis["calendar"])
    calendar = replace(calendar, marks=tuple(calendar.marks))
    if calendar.unit == "weekday":  # the first format's name for Monday to Friday
        business = Calendar.weekly(range(5), [calendar.time_of_day], clock)
        calendar = replace(business, step=calendar.step, regular=calendar.regular)
    require_consistent(calendar.step != 0 and (calendar.unit == "mark") == bool(calendar.marks))
    remarks = tuple(Note(text, kind) for kind, text in axis.get("remarks", ()))
    return clock, calendar, axis["name"], remarks


def pack_timelines(timelines: Sequence[Timeline]) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Each row of the array "timelines" is (length, axis, was sorted, absent periods)."""
    axes: dict[tuple[Clock, Calendar, str | None, tuple[Note, ...]], int] = {}
    table = [
        (
            len(t),
            axes.setdefault((t.clock, t.calendar, t.name, t.remarks), len(axes)),
            t.was_sorted,
            t.absent,
        )
        for t in timelines
    ]
    meta = {
        "axes": [_encode_axis(*axis) for axis in axes],
        "labels": {
            str(i): [_encode_label(label) for label in timeline.labels]
            for i, timeline in enumerate(timelines)
            if timeline.labels is not None
        },
    }
    ticks = np.concatenate([np.empty(0, np.int64), *(timeline.ticks for timeline in timelines)])
    return meta, {"ticks": ticks, "timelines": np.array(table, dtype=np.int64).reshape(-1, 4)}


def unpack_timelines(meta: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> list[Timeline]:
    axes = [_decode_axis(axis) for axis in meta["axes"]]
    ticks = np.array(arrays["ticks"], dtype=np.int64)
    timelines, start = [], 0
    for i, (length, axis, was_sorted, absent) in enumerate(arrays["timelines"].tolist()):
        saved = meta["labels"].get(str(i))
        labels = None if saved is None else tuple(map(decode_key, saved))
        own = ticks[start : start + length]
        clock, calendar, name, remarks = axes[axis]
        if calendar.offset and installed("pandas") is None:
            # Only pandas can step along its offsets, so the dates go on as their spacing suggests.
            calendar = replace(infer(own, clock, 0).calendar, regular=False)
        timelines.append(
            Timeline(own, clock, calendar, name, labels, bool(was_sorted), absent, remarks)
        )
        start += length
    require_consistent(start == len(ticks))
    return timelines


def require_consistent(condition: bool) -> None:
    if not condition:
        raise ValueError("The saved data is damaged: its arrays differ in size. Save it again.")
