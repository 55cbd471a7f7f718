"""Interventions at a known time: a pulse that may decay, a step, and a ramp."""

import datetime as dt
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jarma._checks import is_finite, is_whole, warn
from jarma._data import Batch, decode_key, encode_key, read_time, whole_span
from jarma.core._shapes import FIRST_DECAY, Shape

from ._term import Term, Times, checked_name


def place(at: Any, times: Times) -> tuple[int, bool]:
    """The position of the first time at or after `at`, and whether that time is `at` itself.

    The position is negative before the series. A year, a month or a day, as in "2021-03", stands
    for the first time in it.
    """
    timeline, clock = times.timeline, times.timeline.clock
    if not timeline.is_calendar:
        labels = list(timeline.ticks if timeline.labels is None else timeline.labels)
        if isinstance(at, int) and (at < len(labels) or at not in labels):
            return at - times.offset, True
        if at in labels:
            return labels.index(at), True
        raise ValueError(
            f"A term is at {at!r}, but the series has no dates. Give the series its dates, or give "
            "the term a position from 0."
        )
    span = whole_span(at) if clock.dated else None
    first, last = (
        read_time(each, clock).on(clock, f"The term at {at!r}")[0]
        for each in ((at, at) if span is None else (span, span + 1))
    )
    ticks = np.r_[timeline.ticks, timeline.future_ticks(times.steps)]
    position = int(np.searchsorted(ticks, first))
    if not position and first < ticks[0] and last <= ticks[0]:
        steps = timeline.calendar.places(np.array([first, ticks[0]]), clock)[1]
        about = round((ticks[0] - first) / timeline.calendar.spacing(clock))
        return -int(steps if steps > 0 else about), True
    return position, position < len(ticks) and bool(ticks[position] < max(last, first + 1))


def _decaying(options: tuple, counts: Array, inputs: Array, decay: Array) -> Array:
    """The column of a pulse with a fitted decay. `counts` is 1 at its time, 2 at the next, …."""
    later = decay[0] ** jnp.maximum(counts - 1, 1).astype(int)
    return jnp.where(counts > 1, later, counts)[:, None]


@dataclass(frozen=True)
class Event(Term):
    """An intervention of the `kind` "pulse", "step" or "ramp" that begins at the time `at`."""

    kind: str
    name: str
    at: Any
    end: Any = None
    decay: Any = 0.0  # a number, or "fit"

    _key = "event"

    @property
    def names(self) -> tuple[str, ...]:
        return (self.name, f"{self.name}.decay") if self.decay == "fit" else (self.name,)

    def _shape(self, slots: tuple[str, ...]) -> Shape | None:
        shape = Shape(_decaying, (0,), slots.index(self.name), 1, (FIRST_DECAY,), True)
        return shape if self.decay == "fit" else None

    def _since(self, times: Times) -> np.ndarray:
        """The steps since the event at each time; -1 throughout for a pulse off the calendar."""
        position, exact = place(self.at, times)
        since = times.positions - times.offset - position
        if self.end is not None:
            since = np.minimum(since, place(self.end, times)[0] - position)
        return since if exact or self.kind != "pulse" else 0 * since - 1

    def _columns(self, times: Times) -> np.ndarray:
        since = self._since(times)[:, None]
        if self.decay == "fit":
            return np.maximum(since + 1, 0) * np.array([1.0, 0.0])
        if self.kind == "ramp":
            return np.maximum(since, 0.0)
        return (since >= 0) * (1.0 if self.kind == "step" else self.decay) ** np.maximum(since, 0)

    def _bound(self, panel: Batch, axes: list[Times]) -> Term:
        """Check that some series has the event's time. A label becomes the position that it has."""
        places = [(*place(self.at, times), times) for times in axes]
        inside = [(at, own) for at, exact, own in places if exact and 0 <= at < len(own.timeline)]
        if not inside and axes:
            position, _, (timeline, *_) = places[0]
            cause = f"is outside the series, which runs from {timeline.where(0)} to "
            cause += timeline.where(len(timeline) - 1)
            if 0 < position < len(timeline):
                nearest = f"{timeline.where(position - 1)} and {timeline.where(position)}"
                cause = f"is off the series' calendar, whose nearest times are {nearest}"
            raise ValueError(
                f"The term {self.name!r} is at {self.at!r}, which {cause}. Give it one of the "
                "series' times."
            )
        ends = [None if self.end is None else place(self.end, times)[0] for _, times in inside]
        if any(end is not None and end <= at for end, (at, _) in zip(ends, inside, strict=True)):
            raise ValueError(f"The ramp {self.name!r} must end after it starts. Correct its end.")
        undated = panel.single and inside and not inside[0][1].timeline.is_calendar
        ticks = axes[0].timeline.ticks.tolist() if undated else []
        if self.at in ticks and ticks.index(self.at) != inside[0][0]:
            warn(
                f"The term {self.name!r} is at position {self.at}, counted from 0, where the index "
                f"has {ticks[self.at]}. To go by the index, pass freq=1."
            )
        return replace(self, at=inside[0][0], end=ends[0]) if undated else self

    def _saved(self) -> dict[str, Any]:
        times = {"at": encode_key(self.at), "end": encode_key(self.end)}
        return {"kind": self.kind, "name": self.name, **times, "decay": self.decay}

    @classmethod
    def _restored(cls, saved: dict[str, Any]) -> Term:
        at, end = decode_key(saved["at"]), decode_key(saved["end"])
        return cls(saved["kind"], saved["name"], at, end, _decay(saved["decay"]))


def _time(at: Any, option: str) -> Any:
    """A time as a plain value, which a file can hold."""
    at = getattr(at, "start_time", at)
    if is_whole(at) and at >= 0:
        return int(at)
    if isinstance(at, str | dt.date | np.datetime64) and at == at:
        return at
    raise (ValueError if is_finite(at) else TypeError)(
        f"{option} must be one date, or a position from 0; got {at!r}. For several times, make a "
        "term for each, or use holidays({name: dates})."
    )


def _decay(decay: Any) -> float | str:
    if isinstance(decay, str) and decay == "fit":
        return decay
    if isinstance(decay, bool) or not is_finite(decay) or not -1 <= decay <= 1:
        raise ValueError(f'decay must be a number from -1 to 1, or "fit"; got {decay!r}.')
    return float(decay)


def _event(kind: str, at: Any, name: str | None, **rest: Any) -> Event:
    at = _time(at, "start" if kind == "ramp" else "at")
    label = str(at).removesuffix(" 00:00:00")
    return Event(kind, f"{kind}_{label}" if name is None else checked_name(name), at, **rest)


def pulse(at: Hashable, decay: float | str = 0, name: str | None = None) -> Term:
    """An effect at one time, which may die away: decay**k at k steps after `at`, and 0 before.

    Args:
        at: A date, or a position from 0 if the series has no dates.
        decay: The share of the effect that is left after each step, from -1 to 1. With "fit" it
            is estimated, under the name of the effect with ".decay" added.
        name: The name of the effect; by default "pulse_" and the time.

    Examples:
        >>> import jarma
        >>> from jarma.datasets import nile
        >>> fit = jarma.fit(nile(), (0, 0, 0), terms=[jarma.terms.pulse(42, name="drought")])
        >>> round(fit.coef["drought"])
        -468
    """
    return _event("pulse", at, name, decay=_decay(decay))


def step(at: Hashable, name: str | None = None) -> Term:
    """A lasting change of level: 0 before `at`, and 1 from it on. The arguments are `pulse`'s."""
    return _event("step", at, name)


def ramp(start: Hashable, end: Hashable | None = None, name: str | None = None) -> Term:
    """A change of slope: the steps since `start`, held from `end` on if that is given.

    The times and the name are as for `pulse`. `end` may lie after the series.
    """
    return _event("ramp", start, name, end=None if end is None else _time(end, "end"))
