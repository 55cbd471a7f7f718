"""Many series in memory, ready for estimation."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .axes import NO_AXIS, Axes
from .ids import Ids
from .outline import Outline
from .output import installed
from .ragged import Ragged
from .series import Series
from .state import decode_key, encode_key, pack_timelines, require_consistent, unpack_timelines


def _taken(texts: dict[int, str], rows: np.ndarray) -> dict[int, str]:
    return {j: texts[i] for j, i in enumerate(rows.tolist()) if i in texts} if texts else {}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Panel(Outline):
    """A batch in memory, each series as `read_series` would give it.

    `exog` is None without regressors.
    """

    values: Ragged
    exog: Ragged | None = None

    @classmethod
    def concat(cls, panels: Sequence[Panel]) -> Panel:
        """Panels one after another. Without ids, the series are numbered afresh."""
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
        values = self.values.row(i).copy()
        exog = np.zeros((len(values), 0)) if self.exog is None else self.exog.row(i).copy()
        timeline = self.axes.timeline(i, len(values))
        name = str(self.ids[i]) if self.labels.given else self.names.get(i)
        notes = (self.faults[i],) if i in self.faults else timeline.notes
        return Series(
            values, exog, self.exog_names, name, timeline, self.backend, notes, self.indexed
        )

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
            faults=_taken(self.faults, rows),
            names=_taken(self.names, rows),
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

    def to_state(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """A JSON-able dict and numeric arrays, from which `from_state` rebuilds the panel."""
        meta, arrays = pack_timelines(self.axes.timelines)
        meta |= {
            "ids": [encode_key(key) for key in self.ids] if self.labels.given else None,
            "id_name": self.labels.name,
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
        return cls(
            lengths=lengths,
            values=ragged("values", "starts", ()),
            labels=Ids(keys, meta["id_name"]),
            axes=axes,
            backend=installed(meta["backend"]),
            time_name=meta["time_name"],
            indexed=meta["indexed"],
            exog=ragged("exog", "exog_starts", (len(names),)) if names else None,
            exog_names=names,
            faults={int(i): text for i, text in meta["problems"].items()},
            names={int(i): text for i, text in meta["names"].items()},
        )
