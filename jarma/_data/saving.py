"""Panels as JSON and plain arrays, under the keys that docs/format.md describes."""

import datetime as dt
import math
import zoneinfo
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jarma._time.calendars import Calendar
from jarma._time.clock import Clock, zone_rules
from jarma._time.inference import infer
from jarma._time.timeline import Note, Timeline

from .batch_input import id_columns
from .categories import levels_of, names_for
from .frames import TARGET_COL
from .index import NO_TIMELINE, Timelines
from .long_frames import Ids
from .output import installed
from .panel import Panel
from .values import Ragged

# What timelines may share: their clock, calendar, name, remarks and period.
Axis = tuple[Clock, Calendar, str | None, tuple[Note, ...], int]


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


def _encode_axis(axis: Axis) -> dict[str, Any]:
    """Keys that the first format lacked are written only where they say something."""

    def if_set(**raw: Any) -> dict[str, Any]:
        return {key: value for key, value in raw.items() if value}

    clock, calendar, name, remarks, period = axis
    ticks = {"kind": clock.kind, "unit": clock.unit, "zone": clock.zone, "period": clock.period}
    grid = {"unit": calendar.unit, "step": calendar.step, "time_of_day": calendar.time_of_day}
    grid |= {"day_of_month": calendar.day_of_month, "regular": calendar.regular}
    grid |= if_set(marks=calendar.marks, offset=calendar.offset, declared=calendar.declared)
    grid |= if_set(second_day=calendar.second_day)
    saved = {"clock": ticks | if_set(written=clock.written), "calendar": grid, "name": name}
    saved |= if_set(no_leap=calendar.no_leap, zoneinfo=isinstance(clock.tzinfo, zoneinfo.ZoneInfo))
    return saved | if_set(remarks=[[note.kind, str(note)] for note in remarks], period=period)


def _decode_axis(axis: Mapping[str, Any]) -> Axis:
    ticks, grid = axis["clock"], axis["calendar"]
    clock = Clock(*(ticks.get(key) for key in ("kind", "unit", "zone", "period", "written")))
    first = [grid[key] for key in ("unit", "step", "time_of_day", "day_of_month", "regular")]
    later = [tuple(grid.get("marks", ())), grid.get("offset", ""), grid.get("declared", False)]
    later += [grid.get("second_day", 0), axis.get("no_leap", "")]
    calendar = Calendar(*first, *later)
    if axis.get("zoneinfo"):
        clock = replace(clock, tzinfo=zone_rules(ticks["zone"]))
    if calendar.unit == "weekday":  # the first format's name for Monday to Friday
        business = Calendar.weekly(range(5), [calendar.time_of_day], clock)
        calendar = replace(business, step=calendar.step, regular=calendar.regular)
    require_consistent(calendar.step != 0 and (calendar.unit == "mark") == bool(calendar.marks))
    remarks = tuple(Note(text, kind) for kind, text in axis.get("remarks", ()))
    return clock, calendar, axis["name"], remarks, int(axis.get("period", 0))


def _pack_timelines(timelines: Sequence[Timeline]) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Each row of the array "timelines" is (length, axis, was sorted, absent periods)."""
    axes: dict[Axis, int] = {}
    table, labels = [], {}
    for i, line in enumerate(timelines):
        axis = line.clock, line.calendar, line.name, line.remarks, line.period
        table.append((len(line), axes.setdefault(axis, len(axes)), line.was_sorted, line.absent))
        if line.labels is not None:
            labels[str(i)] = [_encode_label(label) for label in line.labels]
    meta = {"axes": list(map(_encode_axis, axes)), "labels": labels}
    ticks = np.concatenate([np.empty(0, np.int64), *(timeline.ticks for timeline in timelines)])
    return meta, {"ticks": ticks, "timelines": np.array(table, dtype=np.int64).reshape(-1, 4)}


def _unpack_timelines(meta: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> list[Timeline]:
    axes = [_decode_axis(axis) for axis in meta["axes"]]
    ticks = np.array(arrays["ticks"], dtype=np.int64)
    timelines, start = [], 0
    for i, (length, axis, was_sorted, absent) in enumerate(arrays["timelines"].tolist()):
        saved = meta["labels"].get(str(i))
        labels = None if saved is None else tuple(map(decode_key, saved))
        own = ticks[start : start + length]
        clock, calendar, name, remarks, period = axes[axis]
        if calendar.offset and installed("pandas") is None:
            # Only pandas can step along its offsets, so the dates go on as their spacing suggests.
            calendar = replace(infer(own, clock, 0).calendar, regular=False)
        reading = bool(was_sorted), absent, remarks, period
        timelines.append(Timeline(own, clock, calendar, name, labels, *reading))
        start += length
    require_consistent(start == len(ticks))
    return timelines


def require_consistent(condition: Any) -> None:
    if not condition:
        raise ValueError("The saved data is damaged: its arrays differ in size. Save it again.")


def _saved_exog(exog: np.ndarray) -> np.ndarray:
    """Regressors as files hold them: one that was not given is -0.0, and a true zero is 0.0."""
    return np.where(np.isnan(exog), -0.0, exog + 0.0)


def _likely_form(meta: Mapping[str, Any], lengths: np.ndarray) -> str:
    """How a batch came, which the first format did not record."""
    if meta["ids"] is not None:
        return "long" if meta["backend"] and not meta["indexed"] else "dict"
    return "list" if meta["backend"] or len(set(lengths[lengths > 0].tolist())) > 1 else "array"


def pack_panel(panel: Panel) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """A JSON-able dict and numeric arrays, from which `unpack_panel` rebuilds the panel."""
    timelines = [panel.timeline(0)] if panel.single else panel.timelines.distinct
    (meta, arrays), values, exog = _pack_timelines(timelines), panel.values, panel.exog
    meta |= {"exog_names": [*panel.exog_names], "backend": panel.backend, "indexed": panel.indexed}
    if any((levels := levels_of(panel.exog_names)).values()):
        meta["levels"] = [[column, list(own)] for column, own in levels.items()]
    if panel.single:
        meta |= {"name": panel.index_of(0).name, "notes": list(map(str, panel.notes_of(0)))}
        meta |= {"target_name": panel.source_column, "skipped": panel.skipped.get(0, 0)}
        table = np.zeros((panel.lengths[0], 0)) if exog is None else _saved_exog(exog.row(0))
        return meta, arrays | {"values": values.row(0), "exog": table}
    id_names = panel.id_index.columns
    meta |= {
        "ids": [encode_key(key) for key in panel.ids] if panel.id_index.given else None,
        "id_name": id_names[0] if len(id_names) == 1 else list(id_names),
        "target_name": panel.target_name,
        "form": panel.form,
        "skipped": {str(i): count for i, count in panel.skipped.items()},
        "time_name": panel.time_name,
        "problems": {str(i): text for i, text in panel.faults.items()},
        "names": {str(i): text for i, text in panel.names.items()},
    }
    arrays |= {"values": values.flat, "starts": values.starts}
    arrays |= {"lengths": panel.lengths, "axis": panel.timelines.which.copy()}
    if exog is not None:
        arrays |= {"exog": _saved_exog(exog.flat), "exog_starts": exog.starts}
    return meta, arrays


def unpack_panel(meta: Mapping[str, Any], arrays: Mapping[str, Any], single: bool) -> Panel:
    """A saved panel. Without its frame library it answers with arrays, and ids lose their dtype."""
    timelines, names = tuple(_unpack_timelines(meta, arrays)), tuple(meta["exog_names"])
    if "levels" in meta:
        names = names_for({x: {k: own.index(k) for k in own} for x, own in meta["levels"]})
        require_consistent(list(names) == meta["exog_names"])
    lengths = np.array([len(line) for line in timelines] if single else arrays["lengths"], np.int64)

    def integers(name: str) -> np.ndarray:
        return np.array([0] if single else arrays[name], np.int64)

    def ragged(flat: np.ndarray, starts: np.ndarray, shape: tuple[int, ...]) -> Ragged:
        require_consistent(starts.shape == lengths.shape and flat.shape[1:] == shape)
        require_consistent(((starts >= 0) & (lengths >= 0) & (starts + lengths <= len(flat))).all())
        require_consistent(not single or len(flat) == lengths[0])
        return Ragged(flat, starts, lengths)

    values, exog = ragged(np.array(arrays["values"], float), integers("starts"), ()), None
    if names:
        saved = np.asarray(arrays["exog"], float)
        not_given = (saved == 0) & np.signbit(saved)
        exog = ragged(np.where(not_given, np.nan, saved), integers("exog_starts"), (len(names),))
    if single:
        skipped = int(meta.get("skipped", 0))
        ids = Ids(range(1) if meta["name"] is None else (meta["name"],))
        own: dict[str, Any] = {"form": "single", "skipped": {0: skipped} if skipped else {}}
        own["source_column"] = meta.get("target_name", meta["name"])
    else:
        keys = range(len(lengths)) if meta["ids"] is None else tuple(map(decode_key, meta["ids"]))
        ids = Ids(keys, id_columns(meta["id_name"]))
        own = {
            "form": meta.get("form") or _likely_form(meta, lengths),
            "skipped": {int(i): int(count) for i, count in meta.get("skipped", {}).items()},
            "target_name": meta.get("target_name", TARGET_COL),
            "time_name": meta["time_name"],
            "faults": {int(i): text for i, text in meta["problems"].items()},
            "names": {int(i): text for i, text in meta["names"].items()},
        }
    sizes, which = np.array([*map(len, timelines), 0]), integers("axis")
    require_consistent(which.shape == lengths.shape == (len(ids),))
    require_consistent(((which >= NO_TIMELINE) & (which < len(timelines))).all())
    require_consistent(((which == NO_TIMELINE) | (sizes[which] == lengths)).all())
    own |= {"id_index": ids, "timelines": Timelines(timelines, which), "lengths": lengths}
    own |= {"values": values, "blanks": values.blank_ends(), "exog": exog, "exog_names": names}
    panel = Panel(**own, backend=installed(meta["backend"]), indexed=meta["indexed"])
    # Notes on reading follow from the timeline. Only the fault of a single series is taken from
    # its notes, where the first format began every other note with a small letter or a digit.
    notes = meta["notes"] if single else []
    if len(notes) == 1 and notes[0][:1].isupper() and notes[0] not in panel.notes.get(0, ()):
        return replace(panel, faults={0: notes[0]})
    return panel
