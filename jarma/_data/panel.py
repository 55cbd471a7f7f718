"""Many series, ready for estimation, and the way back to the caller's frames."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .axes import NO_AXIS, Axes
from .ids import Ids
from .output import frame_backend, installed, make_frame, with_keys
from .panel_regressors import read_future
from .ragged import Ragged, starts_of
from .regressors import TIME_COL, require_match
from .series import Series
from .state import decode_key, encode_key, pack_timelines, require_consistent, unpack_timelines
from .tables import in_memory
from .values import listing


def _taken(texts: dict[int, str], rows: np.ndarray) -> dict[int, str]:
    return {j: texts[i] for j, i in enumerate(rows.tolist()) if i in texts} if texts else {}


def _joined(parts: list[dict[int, str]], shifts: list[int]) -> dict[int, str]:
    return {i + s: text for part, s in zip(parts, shifts, strict=True) for i, text in part.items()}


@dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """A batch of series, each as `read_series` would give it.

    A series that could not be read has length 0, and `problems` holds the reason under its
    position. `names` holds the names of series that have no id. `exog` is None without regressors.
    """

    values: Ragged
    labels: Ids
    axes: Axes
    backend: str | None = None
    time_name: str = TIME_COL
    indexed: bool = False
    exog: Ragged | None = None
    exog_names: tuple[str, ...] = ()
    problems: dict[int, str] = field(default_factory=dict)
    names: dict[int, str] = field(default_factory=dict)

    @classmethod
    def of(cls, series: Series) -> Panel:
        """A panel of one."""
        lengths = np.array([len(series.values)])
        return cls(
            Ragged.packed(series.values.copy(), lengths),
            Ids(range(1)),
            Axes((series.timeline,), np.array([0])),
            series.backend,
            series.timeline.name or TIME_COL,
            series.indexed,
            Ragged.packed(series.exog.copy(), lengths) if series.exog_names else None,
            series.exog_names,
            names={} if series.name is None else {0: series.name},
        )

    @classmethod
    def concat(cls, panels: Sequence[Panel]) -> Panel:
        """Panels one after another. Without ids, the series are numbered afresh."""
        if not panels:
            raise ValueError("There are no batches to join. Pass at least one.")
        panels = [panel for panel in panels if len(panel)] or panels[:1]
        first = panels[0]
        for other in panels:
            if other.exog_names != first.exog_names:
                raise ValueError(
                    f"One batch has the regressors ({listing(first.exog_names)}) and another "
                    f"({listing(other.exog_names)}). Give all the same ones, in the same order."
                )
        shifts = starts_of(np.array([len(panel) for panel in panels])).tolist()
        exog = [panel.exog for panel in panels if panel.exog is not None]
        return replace(
            first,
            values=Ragged.concat([panel.values for panel in panels]),
            labels=Ids.concat([panel.labels for panel in panels]),
            axes=Axes.concat([panel.axes for panel in panels]),
            exog=Ragged.concat(exog) if exog else None,
            problems=_joined([panel.problems for panel in panels], shifts),
            names=_joined([panel.names for panel in panels], shifts),
        )

    def __len__(self) -> int:
        return len(self.labels)

    def __repr__(self) -> str:
        return f"<Panel of {len(self)} series, {len(self.problems)} with problems>"

    @property
    def lengths(self) -> np.ndarray:
        return self.values.lengths

    @property
    def ids(self) -> Sequence[Any]:
        return self.labels.keys

    def position(self, key: Any) -> int:
        """An integer is a position, unless the ids were given as integers; all else is an id."""
        return self.labels.position(key)

    def _rows(self, rows: Any) -> np.ndarray:
        """Positions from 0, given positions, a mask or a slice."""
        if not isinstance(rows, slice) and not len(rows):
            return np.empty(0, dtype=np.int64)
        return np.arange(len(self))[rows if isinstance(rows, slice) else np.asarray(rows)]

    def block(self, rows: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
        """Fresh (rows, width) values padded with NaN, and (rows, width, k) regressors with 0."""
        rows = np.asarray(rows, dtype=np.int64)
        values = self.values.block(rows, width, np.nan)
        if self.exog is None:
            return values, np.zeros((len(rows), width, 0))
        return values, self.exog.block(rows, width, 0.0)

    def series(self, i: int) -> Series:
        """The series at a position. One with a problem is empty, and has that as its note."""
        i = range(len(self))[i]
        values = self.values.row(i).copy()
        exog = np.zeros((len(values), 0)) if self.exog is None else self.exog.row(i).copy()
        timeline = self.axes.timeline(i, len(values))
        name = str(self.ids[i]) if self.labels.given else self.names.get(i)
        notes = (self.problems[i],) if i in self.problems else timeline.notes
        return Series(
            values, exog, self.exog_names, name, timeline, self.backend, notes, self.indexed
        )

    def each_series(self) -> Iterator[Series]:
        return map(self.series, range(len(self)))

    def take(self, rows: Any) -> Panel:
        """Some of the series. Without ids, they are numbered afresh."""
        rows = self._rows(rows)
        return replace(
            self,
            values=self.values.take(rows),
            labels=self.labels.take(rows),
            axes=self.axes.take(rows),
            exog=None if self.exog is None else self.exog.take(rows),
            problems=_taken(self.problems, rows),
            names=_taken(self.names, rows),
        )

    def flagged(self, problems: Mapping[int, str]) -> Panel:
        """The panel with these series emptied. A series keeps the first problem found in it."""
        if not problems:
            return self
        lengths, which = self.lengths.copy(), self.axes.which.copy()
        lengths[list(problems)], which[list(problems)] = 0, NO_AXIS
        return replace(
            self,
            values=replace(self.values, lengths=lengths),
            axes=replace(self.axes, which=which),
            exog=None if self.exog is None else replace(self.exog, lengths=lengths),
            problems=dict(sorted({**problems, **self.problems}.items())),
        )

    def future_exog(self, exog: Any, steps: int) -> np.ndarray:
        """The (n, steps, k) regressors of a forecast. An empty series needs none."""
        require_match(exog, self.exog_names, f"the {steps} steps of the forecast")
        if exog is None:
            return np.zeros((len(self), steps, 0))
        return read_future(self, in_memory(exog), steps)

    def _frame(self, rows: np.ndarray, times: list[tuple[str, Any]], columns: Any) -> Any:
        backend = frame_backend(self.backend)
        ids = (self.labels.name, self.labels.column(rows, backend))
        return make_frame(with_keys([ids, *times], columns), backend)

    def frame(self, columns: dict[str, Any]) -> Any:
        """A frame of the caller's kind with one line a series, led by the ids."""
        return self._frame(np.arange(len(self)), [], columns)

    def take_frame(self, rows: Any, columns: dict[str, Any]) -> Any:
        """Like `frame`, with the id of series `rows[j]` on line j."""
        return self._frame(self._rows(rows), [], columns)

    def future_frame(self, columns: dict[str, np.ndarray]) -> Any:
        """A long frame of (n, steps) arrays, led by the ids and the continued times.

        If the series' times cannot share a column, being dates for some and numbers for others,
        a column "step" counts from 1 instead.
        """
        steps = np.shape(next(iter(columns.values())))[1]
        stamps = self.axes.future(self.lengths, steps)
        times: tuple[str, Any] = (self.time_name, stamps)
        if stamps is None:
            times = ("step", np.tile(np.arange(1, steps + 1), len(self)))
        flat = {name: np.asarray(column).reshape(-1) for name, column in columns.items()}
        return self._frame(np.repeat(np.arange(len(self)), steps), [times], flat)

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
            "problems": {str(i): text for i, text in self.problems.items()},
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
            ragged("values", "starts", ()),
            Ids(keys, meta["id_name"]),
            axes,
            installed(meta["backend"]),
            meta["time_name"],
            meta["indexed"],
            ragged("exog", "exog_starts", (len(names),)) if names else None,
            names,
            {int(i): text for i, text in meta["problems"].items()},
            {int(i): text for i, text in meta["names"].items()},
        )
