"""The time axis of one series, and the notes that tell the user how it was read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, TypeGuard

import numpy as np

from .calendars import Calendar, is_leap, look_up
from .clock import NO_TIME, Clock, Stamps, sort_order
from .inference import infer, nearly_even
from .periods import NUMBER_FORMS, are_years, go_back, likely_form, numbers_to_seconds

# After these readings the model sees other values, or at other steps, than the rows suggest.
_WARNING_KINDS = ("gaps", "order", "coarser", "doubt", "lagged", "blank")
NOT_INCREASING = (
    "{} is not increasing; values were taken as given. If it holds the times, sort by it first."
)
_OTHER_FORMS = {
    "YYYYMM": "freq='W' if they are weeks, or ",
    "YYYYQQ": "freq='MS' if they are months, or ",
}
_AUGMENT = "augment(frame) puts results beside the rows as they were given."
_FARTHEST = 100_000  # periods that new data may skip, if the series is too short to go by


class Note(str):
    """Whole sentences, with the `kind` of reading that they are about."""

    kind: str

    def __new__(cls, text: str, kind: str = "") -> Self:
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


@dataclass(frozen=True, eq=False)
class Timeline:
    """One tick for each value, and the calendar that continues them.

    Attributes:
        name: The caller's name for the time column or index.
        labels: The labels of a pandas index that has neither dates nor integers. If they spell
            dates, the ticks are those, and otherwise positions.
        absent: How many of the ticks the caller had no row for.
        remarks: Notes on how the calendar was chosen.
        period: The model's season, if it counts elapsed time in a zone whose clocks may change.
        cut_off: The ticks that followed, if this is the head of a longer timeline.
    """

    ticks: np.ndarray
    clock: Clock = field(default_factory=Clock)
    calendar: Calendar = field(default_factory=Calendar)
    name: str | None = None
    labels: tuple[Any, ...] | None = None
    was_sorted: bool = False
    absent: int = 0
    remarks: tuple[Note, ...] = ()
    period: int = 0
    cut_off: np.ndarray | None = None

    def __post_init__(self) -> None:
        self.ticks.flags.writeable = False

    @classmethod
    def positions(cls, n: int) -> Self:
        return cls(np.arange(n, dtype=np.int64))

    @classmethod
    def of_row_labels(cls, labels: np.ndarray, name: str | None) -> Self:
        """An integer pandas index, which is neither sorted nor filled."""
        spacing = np.diff(labels)
        even = len(labels) > 1 and spacing[0] != 0 and (spacing == spacing[0]).all()
        calendar = Calendar(step=int(spacing[0])) if even else Calendar(regular=len(labels) < 2)
        return cls(labels, Clock("index"), calendar, name)

    def __len__(self) -> int:
        return len(self.ticks)

    @property
    def dated(self) -> bool:
        return self.clock.dated

    @property
    def is_calendar(self) -> bool:
        """Whether the ticks are times, as opposed to positions or row labels."""
        return self.dated or self.clock.kind == "integer"

    @property
    def rearranged(self) -> bool:
        """Whether the caller's rows were sorted, or filled with gaps."""
        return self.was_sorted or self.absent > 0

    @property
    def season(self) -> int | None:
        """The seasonal period that the dates suggest."""
        calendar, clock = self.calendar, self.clock
        if len(self) < 2 or not self.dated:
            return None
        if calendar.offset and calendar.spacing(clock) < 7 * clock.per_day:
            calendar = infer(self.ticks, clock, 1).calendar  # which shows its days and hours
        if not (calendar.regular or calendar.marks):
            if nearly_even(self.ticks) is None:
                return None
            if calendar.unit == "day" and calendar.step > 7:
                # Half-months have a median of 14 days or 16, and only their mean tells.
                calendar = Calendar(step=int(np.diff(self.ticks).mean()))
        return next(iter(calendar.seasons(clock)), None)

    @property
    def _labels_go_back(self) -> bool:
        if self.clock.kind == "index":
            return bool((np.diff(self.ticks) < 0).any())
        return self.labels is not None and not self.dated and go_back(self.labels)

    @cached_property
    def notes(self) -> tuple[Note, ...]:
        """Which reading of the times was taken, and how to choose the other."""
        said = self._on_rows() | self._on_labels()
        return (*(Note(text, kind) for kind, text in said.items()), *self.remarks)

    def _on_rows(self) -> dict[str, str]:
        """The notes on how the rows were put on the calendar, by their kind."""
        clock, calendar, said = self.clock, self.calendar, {}
        times = "Dates" if clock.dated else "Times"
        if clock.written in NUMBER_FORMS and not calendar.declared:
            said["periods"] = (
                f"The times were read as {NUMBER_FORMS[clock.written][1]}, written {clock.written}."
                f" Pass {_OTHER_FORMS.get(clock.written, '')}freq=1 if they are a plain counter."
            )
        elif clock.written and not calendar.declared:
            meaning = "dates" if clock.written == "dates" else "periods, each as its first day"
            said["periods"] = f"The text of the times was read as {meaning}."
        if self.was_sorted:
            said["sorted"] = f"{times} were sorted. Results are oldest first; {_AUGMENT}"
        if self.absent:
            gaps = " is treated as a gap." if self.absent == 1 else "s are treated as gaps."
            cure = " Pass freq= for another calendar, or the values alone to take them in order."
            said["gaps"] = (
                f"{self.absent:,} absent {calendar.noun(clock)}{gaps}"
                f"{'' if calendar.declared else cure} Results include the gaps; {_AUGMENT}"
            )
        if calendar.no_leap:
            said["grid"] = (
                f"No row is for {calendar.no_leap}, so that is no gap and forecasts skip it too. "
                "Pass freq= to count it."
            )
        elif self.is_calendar and not calendar.regular:
            example = "freq='B'" if calendar.is_business_week(clock) else "freq="
            said["order"] = (
                f"{times} are irregular and were taken in order. To treat the absent ones as gaps, "
                f"name their calendar with {example}."
            )
        elif calendar.marks and not (calendar.declared or calendar.is_business_week(clock)):
            said["grid"] = (
                f"The calendar is {calendar.describe(clock)}, and forecasts stay on it. To treat "
                "the other times as gaps, name the full calendar with freq=, such as 'D' or 'h'."
            )
        if self.period > 1 and any(self.period % season == 0 for season in calendar.seasons(clock)):
            # Elapsed time leaves local time where the clocks change, as they may in the week ahead.
            ticks = np.r_[self.ticks, self.origin + clock.per_day // 24 * np.arange(1, 7 * 24)]
            if len(changes := np.flatnonzero(np.diff(clock.to_wall(ticks) - ticks))):
                said["clocks"] = (
                    f"The clocks change at {clock.label(ticks[changes[0] + 1])}. The period "
                    f"{self.period} counts rows, so after that the season is off local time by the "
                    "change. To follow local time, drop the zone and the repeated hour."
                )
        return said

    def _on_labels(self) -> dict[str, str]:
        """A note if labels, which are taken as they come, look like times that should not be."""
        is_index, meaning = self.clock.kind == "index", None
        is_yearly = is_index and are_years(self.ticks)
        if is_index and (form := likely_form(self.ticks)):
            meaning = f"{NUMBER_FORMS[form][1]}, written {form}"
        elif self._labels_go_back:
            # Row numbers are often left over from a sort, while other labels are meant.
            kind = "labels" if is_index and not is_yearly else "doubt"
            return {kind: NOT_INCREASING.format("The index")}
        elif is_yearly and not self.calendar.regular:
            meaning = "years, some absent"
        doubt = (
            f"The index looks like {meaning}, but an integer index is only labels, so nothing was "
            "sorted or filled. Pass freq=, or name it with time_col=, to read it as times."
        )
        return {"doubt": doubt} if meaning else {}

    def notes_with(self, skipped: int, blank: int) -> tuple[Note, ...]:
        """The notes of a series that lost values to a lagged regressor, or ends in blank rows."""
        said = {}
        if skipped:
            said["lagged"] = (
                f"The first {'value is' if skipped == 1 else f'{skipped:,} values are'} left out, "
                "because a regressor begins later, as a lagged one does. Fill in the regressor to "
                "use the whole series."
            )
        if blank:
            # An array without times is usually padded on purpose.
            said["blank" if self.is_calendar else "padding"] = (
                f"The last {'row has' if blank == 1 else f'{blank:,} rows have'} no value, so the "
                f"forecast starts after that, at {self.where(len(self))}. To forecast from "
                f"{self.where(len(self) - blank)}, drop the blank rows; fill_gaps() estimates "
                "them in place."
            )
        return (*self.notes, *(Note(text, kind) for kind, text in said.items()))

    @property
    def origin(self) -> int:
        """The tick that the future follows."""
        if not len(self):
            return NO_TIME if self.dated else -1
        return int(self.ticks[-1] if self.calendar.regular else self.ticks.max())

    def future_ticks(self, steps: int) -> np.ndarray:
        if self.origin == NO_TIME:
            return np.full(steps, NO_TIME)
        known = np.r_[self.origin, self.ticks[:0] if self.cut_off is None else self.cut_off[:steps]]
        later = self.calendar.following(known[-1:], steps + 1 - len(known), self.clock)[0]
        return np.concatenate([known[1:], later])

    def past(self) -> np.ndarray:
        """Local datetime64 or numbers, for plotting; positions if there are no times."""
        return self.clock.display(self.ticks)

    def future(self, steps: int) -> np.ndarray:
        """The next `steps` times.

        Irregular dates go on by business days if they are close together and all on weekdays,
        by months if there is at most one a month, and otherwise by their median spacing.
        """
        clock = self.clock if len(self) else replace(self.clock, zone=None)  # NaT has no zone
        return clock.display(self.future_ticks(steps))

    def spans(self, steps: int) -> tuple[np.ndarray, np.ndarray]:
        """When the period of each row, and of `steps` future rows, begins and ends.

        Both are local datetime64[s], and the end is the first instant outside the period.
        """
        ticks = np.r_[self.ticks, self.future_ticks(steps + 1)]
        starts, ends = self.calendar.spans(ticks, self.clock)
        return starts.astype("datetime64[s]"), ends.astype("datetime64[s]")

    def label(self, position: int) -> str:
        """The time at a position, which may lie past the end."""
        if position >= len(self):
            return self.clock.label(self.future_ticks(position - len(self) + 1)[-1])
        if self.labels is not None:
            return str(self.labels[position])
        return self.clock.label(self.ticks[position])

    def where(self, position: int) -> str:
        """A place for a message: its label, or its position if there are no labels."""
        plain = self.clock.kind == "position" and self.labels is None
        return "position " * plain + self.label(position)

    def head(self, n: int) -> Self:
        """The first n times. Their future is the times that did follow."""
        labels = None if self.labels is None else self.labels[:n]
        cut_off = np.concatenate([self.ticks[n:], *[self.cut_off] * (self.cut_off is not None)])
        return replace(self, ticks=self.ticks[:n], labels=labels, cut_off=cut_off)

    def goes_by(self, stamps: Stamps | None) -> TypeGuard[Stamps]:
        """Whether rows with these stamps are matched by time, and not by label or in order.

        Integer row labels count as times only where they can hardly be anything else.
        """
        if stamps is None or not self.is_calendar:
            return False
        if stamps.clock.kind != "index":
            return True
        if self.clock.written in NUMBER_FORMS:
            return NO_TIME not in numbers_to_seconds(stamps.ticks, self.clock.written)
        if not self.dated and are_years(np.r_[self.ticks, stamps.ticks]):
            return True
        return not self.dated and self.name is None and 0 not in stamps.ticks[:1]

    def goes_by_labels(self, stamps: Stamps | None, held: int) -> TypeGuard[Stamps]:
        """Whether the integer labels of further rows are the series' own, and not a fresh index.

        A fresh index counts from 0, and a slice of it from a little more. The labels are the
        series' own if they pass its first `held` rows, or are as large as years are.
        """
        if stamps is None or stamps.clock.dated or self.clock.kind != "index" or not len(self):
            return False
        if not len(stamps.ticks) or self.calendar.step < 0 or self._labels_go_back:
            return False
        if stamps.ticks[0] == 0:
            return not held and self.ticks[0] == 0 and stamps.ticks[-1] >= self.origin
        is_later = stamps.ticks.max() > (self.ticks[held - 1] if held else self.ticks[0] - 1)
        return bool(is_later or stamps.ticks.min() >= self.ticks[0] > len(self))

    def locate(self, stamps: Stamps, what: str) -> np.ndarray:
        """The position of each of these times on a calendar, or -1."""
        return look_up(self.ticks, stamps.on(self.clock, what))

    def rows_at(self, ticks: np.ndarray, stamps: Stamps, what: str) -> np.ndarray:
        """The row of `stamps`, which may be in any order, at each of these ticks; or -1."""
        own = stamps.on(self.clock, what)
        order = sort_order(own, self.clock, what)
        return np.append(order, -1)[look_up(own[order], ticks)]

    def offset(self, other: Self) -> int | None:
        """The position on this calendar, before or after its ends too, where `other` starts.

        It is None if either has no times, or if they are not on one grid.
        """
        if not (self.is_calendar and other.is_calendar and len(self) and len(other)):
            return None
        try:
            theirs = Stamps(other.ticks[:2], other.clock).on(self.clock, "The other series")
        except ValueError:
            return None
        if self.calendar.regular:
            together = np.union1d(self.ticks[:1], theirs)
            places = self.calendar.places(together, self.clock)
            if places.min() < 0:
                return None
            places = places[look_up(together, theirs)] - places[look_up(together, self.ticks[:1])]
        elif (places := look_up(self.ticks, theirs)).min() < 0:
            return None
        return int(places[0]) if (np.diff(places) == 1).all() else None

    def _with(self, ticks: np.ndarray) -> Self:
        keeps_labels = self.labels is not None and not self.dated
        labels = (*(self.labels or ()), *ticks.tolist()) if keeps_labels else None
        return replace(self, ticks=np.concatenate([self.ticks, ticks]), labels=labels, cut_off=None)

    def continued(self, steps: int) -> Self:
        """This timeline with its next `steps` times added."""
        return self._with(self.future_ticks(steps))

    def extended(self, new: np.ndarray) -> tuple[Self, np.ndarray]:
        """This timeline with those of the times added that are later, and the position of each."""
        clock, n = self.clock, len(self)
        order, slots = sort_order(new, clock, "The new data"), look_up(self.ticks, new)
        if (stray := (new <= self.origin) & (slots < 0)).any():
            raise ValueError(
                f"The new data has {clock.label(new[stray].min())}, which is not one of the times "
                f"of the series, and that already runs to {self.label(n - 1)}. Pass only later "
                "observations, or fit all the rows afresh."
            )
        if not len(order := order[slots[order] < 0]):
            return self, slots
        later, was_sorted = new[order], self.was_sorted or bool((np.diff(order) < 0).any())
        no_leap = self.calendar.no_leap
        if not self.calendar.regular or (no_leap and is_leap(clock.days(later), no_leap).any()):
            slots[order] = n + np.arange(len(later))
            return replace(self._with(later), was_sorted=was_sorted), slots
        ahead = self.calendar.places(np.r_[self.ticks[-1], later], clock)[1:]
        if not self.is_calendar and (skips := ahead != np.arange(1, len(ahead) + 1)).any():
            raise ValueError(
                f"The new data has the label {later[skips.argmax()]}, but the series' index goes "
                f"on with {self.label(n + skips.argmax())}. Add rows of NaN for the labels that it "
                "skips, or pass a plain array to continue the series."
            )
        if (off := ahead < 0).any():
            raise ValueError(
                f"The new data at {clock.label(later[off.argmax()])} is off the series' "
                f"calendar, which goes on with {self.label(n)}, {self.label(n + 1)}. Correct the "
                "dates, or pass a plain array to continue the calendar."
            )
        steps, slots[order] = int(ahead[-1]), n - 1 + ahead
        if steps > max(100 * (n + len(new)), _FARTHEST):
            raise ValueError(
                f"The new data at {clock.label(new.max())} is {steps} periods past the end of "
                "the series. Correct the date, or fit the new data by itself."
            )
        absent = self.absent + steps - len(later)
        return replace(self.continued(steps), absent=absent, was_sorted=was_sorted), slots
