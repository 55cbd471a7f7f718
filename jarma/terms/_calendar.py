"""Effects of the calendar: holidays, Easter, and the number of each weekday in a period."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jarma._checks import flag, importing, whole_number
from jarma._data import Batch

from ._term import Term, Times, checked_name

# A fit keeps the dates of its holidays to this many years after its last value, so that a new
# release of the `holidays` package does not move its forecasts.
_YEARS_AHEAD = 10
_MOST_DAYS_BESIDE = 60
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday")

Dates = dict[str, np.ndarray]


def _count(dates: np.ndarray, first: np.ndarray, after: np.ndarray) -> np.ndarray:
    """How many of some ascending dates lie in each period."""
    return np.searchsorted(dates, after) - np.searchsorted(dates, first)


def _years(days: np.ndarray) -> range:
    """The years of some days, and one more on each side, whose events may reach into them."""
    years = days.astype("datetime64[Y]").astype(int) + 1970
    return range(years.min() - 1, years.max() + 2)


def _official(code: str, years: Iterable[int]) -> Dates:
    """The dates of each public holiday. A day on which one is observed counts as that holiday."""
    with importing("holidays", "Holidays need the package holidays"):
        import holidays as package
    country, _, region = code.partition("-")
    try:
        # Naming a language keeps the names from following the machine's locale.
        table = package.country_holidays(country, region or None, list(years), language="en_US")
    except NotImplementedError:
        raise ValueError(
            f"The package holidays knows no country or region {code!r}. Use an ISO code such as "
            '"US" or "ES-MD", or pass your own dates as {name: dates}.'
        ) from None
    found: dict[str, list[Any]] = {}
    for day in sorted(table):
        for name in table.get_list(day):
            found.setdefault(re.sub(r" \((observed|estimated).*\)$", "", name), []).append(day)
    return {name: np.array(days, "datetime64[D]") for name, days in found.items()}


@dataclass(frozen=True, eq=False)
class Holidays(Term):
    """A column for each holiday, and for each of the days `before` and `after` it.

    Attributes:
        dates: The ascending dates of each holiday.
        code: The country or region that they come from, if they are not the caller's own.
        years: The years for which `dates` holds that country's holidays.
    """

    dates: Dates
    before: int
    after: int
    code: str | None = None
    years: range = range(0)

    _key = "holidays"

    def __eq__(self, other: object) -> bool:
        """A country's holidays are the same whichever years have been looked up."""
        if not isinstance(other, Holidays) or (self.code, self.names) != (other.code, other.names):
            return False
        return self.code is not None or self._saved() == other._saved()

    def __hash__(self) -> int:
        return hash((self.code, self.names))

    @property
    def _shifts(self) -> range:
        return range(-self.before, self.after + 1)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(f"{name}{k:+d}" if k else name for name in self.dates for k in self._shifts)

    @property
    def _components(self) -> tuple[str, ...]:
        return tuple("holidays" if self.code else name for name in self.dates for _ in self._shifts)

    def _bound(self, panel: Batch, axes: list[Times]) -> Term:
        """Fix the holidays and their dates: those that the series' own years have."""
        ends = np.array([day for times in axes for day in times.days("holidays")[0][[0, -1]]])
        if self.code is None or not axes:
            return self
        own = _years(ends)
        years = range(own.start, own.stop + _YEARS_AHEAD)
        seen, dates = _official(self.code, own[1:-1]), _official(self.code, years)
        return replace(self, dates={name: dates[name] for name in seen}, years=years)

    def _columns(self, times: Times) -> np.ndarray:
        first, after = times.days("holidays")
        further = [year for year in _years(first) if year not in self.years] if self.code else []
        others = _official(self.code, further) if self.code and further else {}
        columns = [
            _count(np.union1d(dates, others.get(name, dates)) + shift, first, after) > 0
            for name, dates in self.dates.items()
            for shift in self._shifts
        ]
        return np.array(columns, float).reshape(-1, len(first)).T

    def _saved(self) -> dict[str, Any]:
        dates = {name: days.astype(str).tolist() for name, days in self.dates.items()}
        origin = {"code": self.code, "years": [self.years.start, self.years.stop]}
        return {"dates": dates, "before": self.before, "after": self.after, **origin}

    @classmethod
    def _restored(cls, saved: dict[str, Any]) -> Term:
        own = _own_holidays(saved["dates"], saved["before"], saved["after"])
        return replace(own, code=saved["code"], years=range(*saved["years"]))

    def __repr__(self) -> str:
        return f"holidays({self.code or list(self.dates)!r}, {self.before}, {self.after})"


def _own_holidays(dates: Mapping[str, Any], before: int, after: int) -> Holidays:
    checked = {}
    for name, days in dates.items():
        # The text of any kind of date begins with its local day.
        listed = days if np.iterable(days) and not isinstance(days, str) else [days]
        texts = [str(day)[:10] for day in listed]
        if wrong := [text for text in texts if not re.fullmatch(r"\d{4}-\d\d-\d\d", text)]:
            raise ValueError(
                f"The holiday {name!r} has the date {wrong[0]!r}. Write it as YYYY-MM-DD."
            )
        checked[checked_name(name)] = np.unique(np.array(texts, "datetime64[D]"))
    before = whole_number(before, "before", 0, _MOST_DAYS_BESIDE)
    return Holidays(checked, before, whole_number(after, "after", 0, _MOST_DAYS_BESIDE))


def holidays(country: str | Mapping[str, Any], before: int = 0, after: int = 0) -> Term:
    """An effect for each holiday: 1 in the hours, the day, the week or the month that has it.

    Each effect has its holiday's name, and that of a day beside it adds the distance, as in
    "Christmas Day-1". A day on which a holiday is observed counts as that holiday. A weekly date
    ends its week if it is a Friday, a Saturday or a Sunday, and otherwise begins it.

    Args:
        country: A code of the package `holidays`, such as "US" or "ES-MD". Or your own events,
            as {name: dates}, with their future dates too.
        before: How many days before each holiday get effects of their own.
        after: Likewise after it.
    """
    if isinstance(country, str):
        _official(country, [])
        return replace(_own_holidays({}, before, after), code=country)
    if not isinstance(country, Mapping) or not country:
        raise TypeError(f'holidays takes a code such as "US", or {{name: dates}}; got {country!r}.')
    return _own_holidays(country, before, after)


def _easter_sundays(years: np.ndarray) -> np.ndarray:
    """The date of Easter in each year of the Gregorian calendar, by Gauss's rule."""
    century, cycle = years // 100, years % 19
    leap_days = (3 * century + 3) // 4
    moon = (19 * cycle + 15 + leap_days - (8 * century + 13) // 25) % 30
    moon -= (moon + cycle // 11) // 29
    # Easter is the first Sunday after the full moon, which is `moon` days after 21 March.
    march = (12 * (years - 1970) + 2).astype("datetime64[M]").astype("datetime64[D]")
    return np.busday_offset(march + 21 + moon, 0, "forward", "Sun")


@dataclass(frozen=True)
class Easter(Term):
    """The share of the `days` before Easter Sunday that lies in each period."""

    days: int

    _key = name = "easter"
    names = ("easter",)

    def _columns(self, times: Times) -> np.ndarray:
        first, after = times.days("easter")
        run_up = _easter_sundays(np.array(_years(first)))[:, None] - np.arange(self.days, 0, -1)
        return _count(run_up.ravel(), first, after)[:, None] / self.days

    def _saved(self) -> dict[str, Any]:
        return {"days": self.days}

    @classmethod
    def _restored(cls, saved: dict[str, Any]) -> Term:
        return easter(saved["days"])


def easter(days: int = 8) -> Term:
    """The effect "easter": the share of the `days` before Easter Sunday that lies in each period.

    It moves sales between March and April, or the first two quarters.
    """
    return Easter(whole_number(days, "days", 1, _MOST_DAYS_BESIDE))


@dataclass(frozen=True)
class TradingDays(Term):
    """Contrasts between the numbers of each day of the week in a period."""

    each: bool

    _key = "trading_days"

    @property
    def names(self) -> tuple[str, ...]:
        return _WEEKDAYS if self.each else ("weekdays",)

    @property
    def _components(self) -> tuple[str, ...]:
        return ("trading_days",) * 6 if self.each else self.names

    def _columns(self, times: Times) -> np.ndarray:
        period = times.days("trading_days")
        counts = np.stack([np.busday_count(*period, day) for day in np.eye(7, dtype=bool)], 1)
        if self.each:
            return 1.0 * counts[:, :6] - counts[:, 6:]
        return counts @ np.array([[1], [1], [1], [1], [1], [-2.5], [-2.5]])

    def _saved(self) -> dict[str, Any]:
        return {"each": self.each}

    @classmethod
    def _restored(cls, saved: dict[str, Any]) -> Term:
        return trading_days(saved["each"])


def trading_days(each: bool = False) -> Term:
    """The effect "weekdays": the weekdays of each period less 2.5 times its weekend days.

    Args:
        each: Six effects instead, "monday" to "saturday": the count of that day less the Sundays.
    """
    return TradingDays(flag(each, "each"))
