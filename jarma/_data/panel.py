"""Many series in memory, ready for estimation."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .axes import NO_AXIS, Axes
from .entries import Entries
from .ids import Ids, id_columns
from .outline import BY_POSITION, Outline
from .output import installed
from .panel_future import about, lay_out_new_rows, read_actual, read_future, read_new_rows
from .placement import place
from .ragged import Ragged, spans, taken
from .regressors import TARGET_COL
from .repeats import Past
from .series import Series
from .state import decode_key, encode_key, pack_timelines, require_consistent, unpack_timelines


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Panel(Outline):
    """A batch in memory, each series as `read_series` would give it.

    `exog` is None without regressors.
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
        return values, self.exog.block(rows, width, 0.0)

    def series(self, i: int) -> Series:
        """The series at a position. One with a fault is empty, and has that as its note."""
        i = range(len(self))[i]
        exog = None if self.exog is None else self.exog.row(i).copy()
        return self.series_with(i, self.values.row(i).copy(), exog)

    def each_series(self) -> Iterator[Series]:
        return map(self.series, range(len(self)))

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

    def with_columns(self, names: tuple[str, ...], table: np.ndarray) -> Panel:
        """The panel with further regressors, of which each series takes the first rows it needs."""
        added = Ragged(np.array(table, float), np.zeros(len(self), np.int64), self.lengths)
        if self.exog is not None:
            parts = [rows.flat[spans(rows.starts, self.lengths)] for rows in (self.exog, added)]
            added = Ragged.packed(np.hstack(parts), self.lengths)
        return replace(self, exog=added, exog_names=(*self.exog_names, *names)) if names else self

    def past_values(self, i: int) -> Past:
        return Past.of_values(self.values.row(i))

    def past_regressors(self, i: int) -> Past:
        assert self.exog is not None
        return Past(self.exog.row(i), ~np.isnan(self.values.row(i)))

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
            raise about(entries.ids, j, fault)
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
        )

    def to_state(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """A JSON-able dict and numeric arrays, from which `from_state` rebuilds the panel."""
        meta, arrays = pack_timelines(self.axes.timelines)
        id_names = self.labels.columns
        meta |= {
            "ids": [encode_key(key) for key in self.ids] if self.labels.given else None,
            "id_name": id_names[0] if len(id_names) == 1 else list(id_names),
            "target_name": self.target_name,
            "form": self.form,
            "skipped": {str(i): count for i, count in self.skipped.items()},
            "time_name": self.time_name,
            "exog_names": list(self.exog_names),
            "backend": self.backend,
            "indexed": self.indexed,
            "problems": {str(i): text for i, text in self.faults.items()},
            "names": {str(i): text for i, text in self.names.items()},
        }
        arrays |= {"values": self.values.flat, "starts": self.values.starts}
        arrays |= {"lengths": self.lengths, "axis": self.axes.which.copy()}
        if self.exog is not None:
            arrays |= {"exog": self.exog.flat, "exog_starts": self.exog.starts}
        return meta, arrays

    @classmethod
    def from_state(cls, meta: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Panel:
        """Rebuild a panel. The dtype of its id column is inferred from the ids."""
        lengths, names = np.array(arrays["lengths"], np.int64), tuple(meta["exog_names"])

        def ragged(flat: str, starts: str, shape: tuple[int, ...]) -> Ragged:
            rows = Ragged(
                np.array(arrays[flat], float), np.array(arrays[starts], np.int64), lengths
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
