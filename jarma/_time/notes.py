"""What reading has to tell the user: which reading was taken, and how to choose the other."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

# After these readings the model sees other values, or at other steps, than the rows suggest.
_WARNING_KINDS = ("gaps", "order", "coarser", "doubt", "lagged", "blank")


class Note(str):
    """Whole sentences, with the `kind` of reading that they are about."""

    kind: str

    def __new__(cls, text: str, kind: str = "") -> Note:
        note = super().__new__(cls, text)
        note.kind = kind
        return note

    @property
    def warns(self) -> bool:
        """Whether the reading deserves a warning."""
        return self.kind in _WARNING_KINDS


def about_the_past(notes: Sequence[Note]) -> tuple[Note, ...]:
    """The notes but for those on where a forecast starts."""
    return tuple(note for note in notes if note.kind not in ("blank", "padding"))


def lines_by_kind(ids: Sequence[Any], notes: Mapping[int, Sequence[Note]]) -> list[str]:
    """A line for each kind of note in a batch: the first of them, and how many series have one."""
    kinds: dict[str, list[tuple[int, Note]]] = {}
    for i, each in notes.items():
        for note in each:
            kinds.setdefault(note.kind, []).append((i, note))
    lines = []
    for (i, note), *others in kinds.values():
        more = f" (and {len(others):,} more; see .notes)" if others else ""
        lines.append(f"Series {ids[i]}{more}: {note}")
    return lines
