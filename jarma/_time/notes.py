"""What reading has to tell the user: which reading was taken, and how to choose the other."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from .calendars import Calendar
from .clock import Clock
from .periods import NUMBER_FORMS

# After these readings the model sees other values, or at other steps, than the rows suggest.
_WARNING_KINDS = ("gaps", "order", "coarser", "doubt", "lagged", "blank")
_AUGMENT = "augment(frame) puts results beside the rows as they were given."


class Note(str):
    """Whole sentences, with the `kind` of reading that they are about."""

    kind: str

    def __new__(cls, text: str, kind: str) -> Note:
        note = super().__new__(cls, text)
        note.kind = kind
        return note

    def __reduce__(self) -> tuple[Any, ...]:
        return Note, (str(self), self.kind)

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


def _times(clock: Clock) -> str:
    return "Dates" if clock.dated else "Times"


def periods(clock: Clock) -> Note:
    if clock.written not in NUMBER_FORMS:
        meaning = "dates" if clock.written == "dates" else "periods, each as its first day"
        return Note(f"The text of the times was read as {meaning}.", "periods")
    others = {
        "YYYYMM": "freq='W' if they are weeks, or ",
        "YYYYQQ": "freq='MS' if they are months, or ",
    }.get(clock.written, "")
    return Note(
        f"The times were read as {NUMBER_FORMS[clock.written][1]}, written {clock.written}. "
        f"Pass {others}freq=1 if they are a plain counter.",
        "periods",
    )


def was_sorted(clock: Clock) -> Note:
    return Note(f"{_times(clock)} were sorted. Results are oldest first; {_AUGMENT}", "sorted")


def gaps(count: int, calendar: Calendar, clock: Clock) -> Note:
    noun = calendar.noun(clock)
    text = f"{count:,} absent {noun}s are treated as gaps."
    if count == 1:
        text = f"1 absent {noun} is treated as a gap."
    if not calendar.declared:
        text += " Pass freq= for another calendar, or the values alone to take them in order."
    return Note(f"{text} Results include the gaps; {_AUGMENT}", "gaps")


def in_order(calendar: Calendar, clock: Clock) -> Note:
    example = "freq='B'" if calendar.is_business_week(clock) else "freq="
    return Note(
        f"{_times(clock)} are irregular and were taken in order. To treat the absent ones as gaps, "
        f"name their calendar with {example}.",
        "order",
    )


def part_of_the_week(calendar: Calendar, clock: Clock) -> Note:
    return Note(
        f"The calendar is {calendar.describe(clock)}, and forecasts stay on it. To treat the other "
        "times as gaps, name the full calendar with freq=, such as 'D' or 'h'.",
        "grid",
    )


def coarser(calendar: Calendar, finest: Calendar, clock: Clock) -> Note:
    return Note(
        f"The series keeps its own calendar ({calendar.describe(clock)}), which is coarser than "
        f"that of others in the batch ({finest.describe(clock)}). Pass freq= to put all on one.",
        "coarser",
    )


def unsuited_period(period: int, calendar: Calendar, clock: Clock) -> Note:
    return Note(
        f"The period {period} counts the gaps too, on a calendar ({calendar.describe(clock)}) "
        f"whose own season is {calendar.seasons(clock)[0]}. If it should count only the rows, "
        "pass the values alone, or name their calendar with freq=.",
        "doubt",
    )


def unordered_labels(clock: Clock) -> Note:
    return Note(
        "The index is not increasing; values were taken as given. If it holds the times, "
        "sort by it first.",
        # Row numbers are often left over from a sort, while other labels are meant.
        "labels" if clock.kind == "index" else "doubt",
    )


def periods_as_labels(form: str) -> Note:
    return Note(
        f"The index looks like {NUMBER_FORMS[form][1]}, written {form}, but an integer index is "
        "only labels, so nothing was sorted or filled. Pass freq=, or name it with time_col=, to "
        "read it as times.",
        "doubt",
    )


def lagged(count: int) -> Note:
    rows = "value is" if count == 1 else f"{count:,} values are"
    return Note(
        f"The first {rows} left out, because a regressor begins later, as a lagged one does. "
        "Fill in the regressor to use the whole series.",
        "lagged",
    )


def blank_end(count: int, first_blank: str, start: str, has_times: bool) -> Note:
    rows = "row has" if count == 1 else f"{count:,} rows have"
    return Note(
        f"The last {rows} no value, so the forecast starts after that, at {start}. To forecast "
        f"from {first_blank}, drop the blank rows; fill_gaps() estimates them in place.",
        # An array without times is usually padded on purpose.
        "blank" if has_times else "padding",
    )


def no_leap_rows(calendar: Calendar) -> Note:
    return Note(
        f"No row is for {'29 February' if calendar.step == 1 else 'week 53'}, so that is no gap "
        "and forecasts skip it too. Pass freq= to count it.",
        "grid",
    )


def clocks_change(period: int, clock: Clock, tick: int) -> Note:
    return Note(
        f"The clocks change at {clock.label(tick)}. The period {period} counts rows, so after that "
        "the season is off local time by the change. To follow local time, drop the zone and the "
        "repeated hour.",
        "clocks",
    )


def swapped() -> Note:
    return Note(
        "The dates would be regular if day and month were swapped. If they were written day first, "
        "parse them again, as with pandas.to_datetime(..., dayfirst=True).",
        "doubt",
    )
