"""Many series in memory, ready for estimation."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .axes import NO_AXIS, Axes
from .entries import Entries
from .ids import Ids, id_columns
from .notes import Note
from .outline import BY_POSITION, Outline
from .output import SeriesIndex, installed
from .panel_future import lay_out_new_rows, read_actual, read_future, read_new_rows
from .placement import place
from .ragged import Ragged, spans, starts_of, taken
from .repeats import Past
from .state import decode_key, encode_key, pack_timelines, require_consistent, unpack_timelines
from .tables import TARGET_COL


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Panel(Outline):
    """One series or many, in memory: float64 values, oldest first, with NaN for a gap.

    `exog` is None without regressors. It is NaN at a gap for which a regressor was not given.
    """

    values: Ragged
    exog: Ragged | None = None

    @classmethod
    def concat(cls, panels: Sequence[Panel]) -> Panel:
        """The panels of the parts of one frame, one after another."""
        exog = [panel.exog for panel in panels if panel.exog is not None]
        return cls(
            **Outline.joined(panels).fields(),
            values=Ragged.concat([panel.values for panel in panels]),
            exog=Ragged.concat(exog) if exog else None,
        )

    def block(self, rows: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
        """Fresh (rows, width) values padded with NaN, and (rows, width, k) regressors with 0."""
        rows = np.asarray(rows, dtype=np.int64)
        values = self.values.block(rows, width, np.nan)
        if self.exog is None:
            return values, np.zeros((len(rows), width, 0))
        exog = self.exog.block(rows, width, 0.0)
        exog[np.isnan(exog)] = 0.0
        return values, exog

    def series(self, i: int) -> Series:
        """The series at a position, as plain arrays. One with a fault has that as its note."""
        i = range(len(self))[i]
        values, index = self.values.row(i).copy(), self.index_of(i)
        exog = np.zeros((len(values), 0)) if self.exog is None else self.exog.row(i)
        notes = index.timeline.notes_with(self.skipped.get(i, 0), self.blanks.get(i, 0))
        unknown = np.isnan(exog)
        return Series(
            **vars(index),
            values=values,
            exog=np.where(unknown, 0.0, exog),
            exog_names=self.exog_names,
            exog_unknown=unknown.any(axis=1) & np.isnan(values),
            notes=(Note(self.faults[i], "fault"),) if i in self.faults else notes,
        )

    def row(self, i: int) -> Panel:
        """The series at a position as a single panel, which keeps its fault."""
        i = range(len(self))[i]
        if self.single:
            return self
        return single_panel(
            self.index_of(i),
            self.values.row(i).copy(),
            None if self.exog is None else self.exog.row(i).copy(),
            exog_names=self.exog_names,
            source_column=self.target_name,
            skipped={0: self.skipped[i]} if i in self.skipped else {},
            faults={0: self.faults[i]} if i in self.faults else {},
        )

    def rows(self) -> Iterator[Panel]:
        return map(self.row, range(len(self)))

    def head(self, lengths: Any) -> Panel:
        """The first `lengths[i]` values of each series. The times that followed are its future."""
        cut = self._cut_to(lengths)
        exog = self.exog and replace(self.exog, lengths=cut.lengths)
        return replace(cut, values=replace(self.values, lengths=cut.lengths), exog=exog)

    def take(self, rows: Any) -> Panel:
        """Some of the series. Without ids, they are numbered afresh."""
        rows = np.asarray(rows, dtype=np.int64)
        return replace(
            self,
            lengths=self.lengths[rows],
            values=self.values.take(rows),
            labels=self.labels.take(rows),
            axes=self.axes.take(rows),
            exog=None if self.exog is None else self.exog.take(rows),
            **{name: taken(getattr(self, name), rows) for name in BY_POSITION},  # type: ignore[arg-type]
        )

    def flagged(self, faults: Mapping[int, str]) -> Panel:
        """The panel with these series emptied. A series keeps the first fault found in it."""
        if not faults:
            return self
        lengths, which = self.lengths.copy(), self.axes.which.copy()
        lengths[list(faults)], which[list(faults)] = 0, NO_AXIS
        return replace(
            self,
            lengths=lengths,
            values=replace(self.values, lengths=lengths),
            axes=replace(self.axes, which=which),
            exog=None if self.exog is None else replace(self.exog, lengths=lengths),
            faults=dict(sorted({**faults, **self.faults}.items())),
        )

    def with_columns(
        self, names: tuple[str, ...], tables: Sequence[np.ndarray], which: np.ndarray
    ) -> Panel:
        """Add regressors, of which series i takes the first rows of `tables[which[i]]`."""
        if not names:
            return self
        flat = np.concatenate([np.empty((0, len(names))), *tables])
        starts = starts_of(np.array([len(table) for table in tables], np.int64))
        added = Ragged(flat, starts[which], self.lengths)
        if self.exog is not None:
            parts = [rows.flat[spans(rows.starts, self.lengths)] for rows in (self.exog, added)]
            added = Ragged.packed(np.hstack(parts), self.lengths)
        return replace(self, exog=added, exog_names=(*self.exog_names, *names))

    def past_values(self, i: int) -> Past:
        return Past.of_values(self.values.row(i))

    def past_regressors(self, i: int) -> Past:
        assert self.exog is not None
        return Past(np.nan_to_num(self.exog.row(i)), ~np.isnan(self.values.row(i)))

    def future_exog(self, exog: Any, steps: int) -> np.ndarray:
        """The (n, steps, k) regressors of a forecast. An empty series needs none."""
        return read_future(self, exog, steps, self.past_regressors)

    def actual(self, data: Any, steps: int) -> np.ndarray:
        """What `data` has for the `steps` periods after each series; NaN where it has nothing."""
        return read_actual(self, data, steps, self.past_values)

    def append(self, data: Any, exog: Any = None) -> Panel:
        """The panel with later observations. A series with none, or with a fault, is unchanged."""
        return self.extended(*read_new_rows(self, data, exog))

    def extended(self, positions: np.ndarray, entries: Entries) -> Panel:
        """The panel in which the series at `positions` go on with these entries."""
        if not len(positions):
            return self
        entries = replace(entries, ids=Ids(tuple(self.ids[i] for i in positions.tolist())))
        layout, timelines = lay_out_new_rows(self, self.values, positions, entries)
        tails = place(entries, layout, may_begin_late=False)
        for j, fault in tails.faults.items():
            raise self.error(positions[j], fault)
        which, timed = self.axes.which.copy(), layout.which != NO_AXIS
        which[positions[timed]] = len(self.axes.timelines) + layout.which[timed]
        values, exog = self.values.lengthened(positions, tails.values), self.exog
        if exog is not None and tails.exog is not None:
            exog = exog.lengthened(positions, tails.exog)
        return replace(
            self,
            values=values,
            exog=exog,
            lengths=values.lengths,
            axes=Axes((*self.axes.timelines, *timelines), which).take(np.arange(len(self))),
            blanks=values.blank_ends(),
            faults={} if self.single else self.faults,
        )

    def to_state(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """A JSON-able dict and numeric arrays, from which `from_state` rebuilds the panel."""
        meta, arrays = pack_timelines([self.timeline(0)] if self.single else self.axes.timelines)
        meta |= {"exog_names": list(self.exog_names), "backend": self.backend}
        meta["indexed"] = self.indexed
        if self.single:
            series = self.series(0)
            meta |= {"name": series.name, "notes": list(map(str, series.notes))}
            meta |= {"target_name": self.source_column, "skipped": self.skipped.get(0, 0)}
            exog = series.exog if self.exog is None else _saved_exog(self.exog.row(0))
            return meta, arrays | {"values": series.values, "exog": exog}
        id_names = self.labels.columns
        meta |= {
            "ids": [encode_key(key) for key in self.ids] if self.labels.given else None,
            "id_name": id_names[0] if len(id_names) == 1 else list(id_names),
            "target_name": self.target_name,
            "form": self.form,
            "skipped": {str(i): count for i, count in self.skipped.items()},
            "time_name": self.time_name,
            "problems": {str(i): text for i, text in self.faults.items()},
            "names": {str(i): text for i, text in self.names.items()},
        }
        arrays |= {"values": self.values.flat, "starts": self.values.starts}
        arrays |= {"lengths": self.lengths, "axis": self.axes.which.copy()}
        if self.exog is not None:
            arrays |= {"exog": _saved_exog(self.exog.flat), "exog_starts": self.exog.starts}
        return meta, arrays

    @classmethod
    def from_state(
        cls, meta: Mapping[str, Any], arrays: Mapping[str, np.ndarray], single: bool = False
    ) -> Panel:
        """Rebuild a panel. The dtype of its id column is inferred from the ids."""
        if single:
            return _single_from_state(meta, arrays)
        lengths, names = np.array(arrays["lengths"], np.int64), tuple(meta["exog_names"])

        def ragged(flat: str, starts: str, shape: tuple[int, ...]) -> Ragged:
            rows = Ragged(
                (_loaded_exog if shape else np.array)(np.asarray(arrays[flat], float)),
                np.array(arrays[starts], np.int64),
                lengths,
            )
            require_consistent(rows.in_bounds and rows.flat.shape[1:] == shape)
            return rows

        keys = range(len(lengths)) if meta["ids"] is None else tuple(map(decode_key, meta["ids"]))
        axes = Axes(tuple(unpack_timelines(meta, arrays)), np.array(arrays["axis"], np.int64))
        sizes, which = np.array([*map(len, axes.timelines), 0]), axes.which
        require_consistent(which.shape == lengths.shape == (len(keys),))
        require_consistent(bool(((which >= NO_AXIS) & (which < len(axes.timelines))).all()))
        require_consistent(bool(((which == NO_AXIS) | (sizes[which] == lengths)).all()))
        values = ragged("values", "starts", ())
        return cls(
            lengths=lengths,
            values=values,
            blanks=values.blank_ends(),
            skipped={int(i): int(count) for i, count in meta.get("skipped", {}).items()},
            form=meta.get("form") or _likely_form(meta, lengths),
            target_name=meta.get("target_name", TARGET_COL),
            labels=Ids(keys, id_columns(meta["id_name"])),
            axes=axes,
            backend=installed(meta["backend"]),
            time_name=meta["time_name"],
            indexed=meta["indexed"],
            exog=ragged("exog", "exog_starts", (len(names),)) if names else None,
            exog_names=names,
            faults={int(i): text for i, text in meta["problems"].items()},
            names={int(i): text for i, text in meta["names"].items()},
        )


def _likely_form(meta: Mapping[str, Any], lengths: np.ndarray) -> str:
    """How a batch came, which the first format did not record."""
    if meta["ids"] is not None:
        return "long" if meta["backend"] and not meta["indexed"] else "dict"
    return "list" if meta["backend"] or len(set(lengths[lengths > 0].tolist())) > 1 else "array"


def single_panel(
    index: SeriesIndex, values: np.ndarray, exog: np.ndarray | None, **fields: Any
) -> Panel:
    """A panel of one series by itself, with its name as its id. It takes the arrays over."""
    rows = Ragged.of_one(values)
    return Panel(
        form="single",
        labels=Ids(range(1) if index.name is None else (index.name,)),
        axes=Axes((index.timeline,), np.zeros(1, np.int64)),
        backend=index.backend,
        indexed=index.indexed,
        values=rows,
        lengths=rows.lengths,
        blanks=rows.blank_ends(),
        exog=Ragged.of_one(exog) if exog is not None and exog.shape[1] else None,
        **fields,
    )


def _saved_exog(exog: np.ndarray) -> np.ndarray:
    """Regressors as files hold them: one that was not given is -0.0, and a true zero is 0.0."""
    return np.where(np.isnan(exog), -0.0, exog + 0.0)


def _loaded_exog(saved: np.ndarray) -> np.ndarray:
    return np.where((saved == 0) & np.signbit(saved), np.nan, saved)


def _single_from_state(meta: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Panel:
    (timeline,) = unpack_timelines(meta, arrays)
    values, exog = np.array(arrays["values"], float), np.asarray(arrays["exog"], float)
    names, n, skipped = tuple(meta["exog_names"]), len(timeline), int(meta.get("skipped", 0))
    require_consistent(values.shape == (n,) and exog.shape == (n, len(names)))
    panel = single_panel(
        SeriesIndex(meta["name"], timeline, installed(meta["backend"]), meta["indexed"]),
        values,
        _loaded_exog(exog),
        exog_names=names,
        source_column=meta.get("target_name", meta["name"]),
        skipped={0: skipped} if skipped else {},
    )
    # Notes on reading follow from the timeline. Only a fault has to be taken from the file, where
    # the first format began every other note with a small letter or a digit.
    saved = meta["notes"]
    if len(saved) == 1 and saved[0][:1].isupper() and saved[0] not in panel.notes.get(0, ()):
        return replace(panel, faults={0: saved[0]})
    return panel


@dataclass(frozen=True, eq=False)
class Series(SeriesIndex):
    """One series of a panel as plain arrays, for plots and for identifying a model.

    Attributes:
        exog: (n, k), and always finite.
        exog_unknown: Which rows are gaps at which some regressor was not given.
    """

    values: np.ndarray
    exog: np.ndarray
    exog_names: tuple[str, ...]
    exog_unknown: np.ndarray
    notes: tuple[Note, ...]

    @property
    def season(self) -> int | None:
        """The seasonal period that the dates suggest."""
        return self.timeline.season
