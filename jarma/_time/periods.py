"""Periods as people type them: text such as "Jan 2021", and whole numbers such as 202101."""

import datetime as dt
import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name[:letters]: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for letters in (3, 4, None)
}
_NAME = rf"(?P<name>{'|'.join(_MONTH_NUMBERS)})\.?"
_NUMBER = re.compile(rf"\d+|(?<![a-z])(?:{'|'.join(_MONTH_NUMBERS)})(?![a-z])")
_TOTAL = re.compile(r"total|\b(sum|all|average|mean)\b")
_YEAR, _SPACE = r"(?P<year>\d{4})", r"[-/_:., ]*"
# Around a dot these are strict, so that text such as "3.1416" stays a number.
_RECENT_YEAR, _MONTH = r"(?P<year>(?:19|20)\d\d)", r"(?P<month>0[1-9]|1[0-2])"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+)?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_CLOCK = r"(?:[, ]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d))?)?"
_ISO = re.compile(r"(\d{4})[-/](\d\d?)(?:[-/](\d\d?)([T ].+)?)?")
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)([T ]\d.+)")
_SPELLINGS = [
    re.compile(_SPACE.join(parts), re.IGNORECASE)
    for parts in (
        (_YEAR, r"Q(?:tr)? ?(?P<quarter>[1-4])"),
        (r"Q(?:tr)? ?(?P<quarter>[1-4])", _YEAR),
        (r"(?P<quarter>[1-4])Q", _YEAR),
        (_YEAR, r"[HS](?P<half>[12])"),
        (r"[HS](?P<half>[12])", _YEAR),
        (_YEAR, r"M(?P<month>\d\d?)"),
        (_RECENT_YEAR + "[_. ]" + _MONTH,),
        (_MONTH + "[_. ]" + _RECENT_YEAR,),
        (_YEAR, r"W(?:eek|k)? ?(?P<week>\d\d?)(?:-(?P<weekday>[1-7]))?"),
        (r"W(?:eek|k)? ?(?P<week>\d\d?)[-/, ]", _YEAR),
        (r"(?P<month>\d\d?)[-/]", _YEAR),
        (_NAME, _YEAR),
        (_YEAR, _NAME),
        (_YEAR, r"[._](?P<month>\d\d?)[._]" + _DAY + _CLOCK),
        (_YEAR + r"-(?P<month>\d\d)-" + _DAY + r"/\d{4}-\d\d-\d\d",),  # a week of pandas
        (_YEAR, _NAME, _DAY + _CLOCK),
        (_WEEKDAY + _DAY, _NAME, _YEAR + _CLOCK),
        (_WEEKDAY + _NAME, _DAY + "[-/, ]", _YEAR + _CLOCK),
    )
]
# These are meant as dates, but do not say which number is the day, the month or the year.
_AMBIGUOUS = re.compile(
    rf"{_WEEKDAY}\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}([T ].*)?|\d{{4}}-W?\d\d|\d\d/\d\d"
    rf"|(\d\d?[- ]?)?{_NAME}[- ']*\d\d|Q[1-4][- ']+\d\d|[1-4]Q\d\d|\d\d[- ]?Q[1-4]",
    re.IGNORECASE,
)

# The forms of whole numbers: the pattern that writes each, and what it stands for.
NUMBER_FORMS = {
    "YYYYMM": ("%Y%m", "months"),
    "YYYYWW": ("%G%V", "ISO weeks"),
    "YYYYQQ": ("%Y0{quarter}", "quarters"),
    "YYYYQ": ("%Y{quarter}", "quarters"),
    "YYYYDDD": ("%Y%j", "days of the year"),
    "YYYYMMDD": ("%Y%m%d", "dates"),
    "YYYYMMDDhh": ("%Y%m%d%H", "hours"),
    "YYYYMMDDhhmm": ("%Y%m%d%H%M", "minutes"),
    "YYYYMMDDhhmmss": ("%Y%m%d%H%M%S", "seconds"),
}
_YEARS = range(1800, 2200)  # a number that begins with any other four digits is a counter
_LATE_WEEK = 40  # weekly data that passes a new year has reached at least this week
_MOSTLY = 0.8  # with this share of valid periods, the other numbers are slips of the pen
_SAMPLE = 500  # numbers that are tried, spread over the column, to tell its form


def parse_text(text: str) -> tuple[dt.datetime | None, str | None]:
    """The first instant that a text names, or None, and `Clock.written` for its spelling."""
    text = text.strip()
    try:
        if match := _ISO.fullmatch(text) or _COMPACT.fullmatch(text):
            year, month, day, rest = match.groups()
            iso = f"{year}-{month:0>2}-{day or 1:0>2}{(rest or '').replace(' UTC', 'Z')}"
            return dt.datetime.fromisoformat(iso), None
        for spelling in _SPELLINGS:
            if match := spelling.fullmatch(text):
                parts = {key: part for key, part in match.groupdict().items() if part}
                name = parts.pop("name", None)
                numbers = {key: int(part) for key, part in parts.items()}
                if name:
                    numbers["month"] = _MONTH_NUMBERS[name.lower()]
                names_a_day = "day" in numbers or "weekday" in numbers
                return _start(**numbers), "dates" if names_a_day else "periods"
    except ValueError:
        pass
    return None, None


def _start(year: int, month: int = 1, day: int = 1, **part: int) -> dt.datetime:
    if "week" in part:
        return dt.datetime.fromisocalendar(year, part["week"], part.get("weekday", 1))
    month += 3 * (part.pop("quarter", 1) - 1) + 6 * (part.pop("half", 1) - 1)
    return dt.datetime(year, month, day, **part)  # type: ignore[arg-type]


def is_date_text(text: str) -> bool:
    """Whether a text is meant as a date, valid or not."""
    text = text.strip()
    return any(pattern.fullmatch(text) for pattern in (_ISO, _COMPACT, _AMBIGUOUS, *_SPELLINGS))


def numbers_in(labels: Iterable[Any]) -> list[list[int]]:
    """The numbers in each label, with the name of a month as its number."""
    found = [_NUMBER.findall(str(text).lower()) for text in labels]
    return [[_MONTH_NUMBERS.get(part) or int(part) for part in parts] for parts in found]


def are_years(numbers: np.ndarray) -> bool:
    return bool(len(numbers) and _YEARS.start <= numbers.min() and numbers.max() < _YEARS.stop)


def are_numbered(labels: Sequence[Any]) -> bool:
    """Whether over three quarters of the labels hold a number or name a month, as periods do."""
    return 4 * sum(map(bool, numbers_in(labels))) > 3 * len(labels)


def require_periods(labels: Sequence[Any], what: str) -> None:
    """A label such as "Total" is no period, nor is one without a number if the others have one."""
    strays = [label for label in labels if _TOTAL.search(str(label).lower())]
    if not strays and are_numbered(labels):
        strays = [label for label in labels if not _NUMBER.search(str(label).lower())]
    if 0 < 2 * len(strays) <= len(labels):
        raise ValueError(
            f"{what} has the label {strays[0]!r} among periods, so that row is not one. Drop it, "
            "or pass the values alone."
        )


def go_back(labels: Sequence[Any]) -> bool:
    """Whether labels such as "Q4 FY19" are out of order, whichever of their numbers is the year.

    One step back is allowed, for the turn of a year or of a century.
    """

    def falls(keys: Sequence[Any]) -> int:
        return sum(earlier > later for earlier, later in pairwise(keys))

    with suppress(TypeError):
        if (count := falls(labels)) in (0, len(labels) - 1):
            return count > 1
    numbers = numbers_in(labels)
    readings = numbers, [own[::-1] for own in numbers], [own[-1:] + own[:-1] for own in numbers]
    return len(set(labels)) == len(labels) and min(map(falls, readings)) > 1


def counts_on(labels: Iterable[Any]) -> bool:
    """Whether labels of two parts, such as "Jan-21" or "1950/51", go on with none left out.

    Then it does not matter to a fit which part is the day, the month or the year.
    """
    parts = numbers_in(labels)
    if any(len(pair) != 2 for pair in parts):
        return False
    pairs = np.array(parts)
    for minor, major in (pairs.T, pairs.T[::-1]):
        carries = np.diff(major) % 100 == 1
        begins = (minor[1:] == 1) & (minor[:-1] >= min(minor.max(), 28))
        new_year = (major[:-1] == 12) & (major[1:] == 1)
        within = (np.diff(minor) % 100 == 1) & (carries | (np.diff(major) == 0))
        if (within | (begins & (carries | new_year))).all():
            return True
    return False


def _parse_number(number: int, form: str) -> dt.datetime | None:
    digits = str(number)
    if number < 0 or len(digits) != len(form):
        return None
    year, parts = int(digits[:4]), [int(digits[at : at + 2]) for at in range(4, len(digits), 2)]
    try:
        if form == "YYYYWW":
            return _start(year, week=parts[0])
        if form == "YYYYDDD":
            date = dt.datetime.strptime(digits, "%Y%j")
            return date if date.year == year else None
        if "Q" in form:
            return _start(year, quarter=parts[0])
        month, day, hour, minute, second = parts + [1, 1, 0, 0, 0][len(parts) :]
        return dt.datetime(year, month, day, hour, minute, second)
    except ValueError:
        return None


def numbers_to_seconds(numbers: np.ndarray, form: str) -> np.ndarray:
    """The first instant of each period, in seconds since 1970; the bits of NaT if there is none."""
    distinct, which = np.unique(numbers, return_inverse=True)
    starts = [_parse_number(number, form) for number in distinct.tolist()]
    return np.array(starts, dtype="datetime64[s]").view(np.int64)[which]


def seconds_to_numbers(seconds: np.ndarray, form: str) -> np.ndarray:
    """The inverse of `numbers_to_seconds`. NaT keeps its bits."""
    distinct, which = np.unique(seconds, return_inverse=True)
    pattern = NUMBER_FORMS[form][0]
    for i, start in enumerate(distinct.astype("datetime64[s]").tolist()):
        if start is not None:
            distinct[i] = int(start.strftime(pattern.format(quarter=(start.month + 2) // 3)))
    return distinct[which]


def likely_form(numbers: np.ndarray) -> str | None:
    """The form of whole numbers that nobody has said are times, if they cannot be a counter."""
    distinct = np.unique(numbers)
    with suppress(ValueError):
        return number_form(distinct, None) if len(np.unique(np.diff(distinct))) > 1 else None
    return None


def number_form(distinct: np.ndarray, declared: str | None) -> str | None:
    """The form of sorted, distinct whole numbers; None for counters, years and the like.

    `declared` is the form of six digits that the caller's `freq` implies, if there is one.
    """
    digits = str(distinct[len(distinct) // 2]) if len(distinct) else ""
    if len(digits) < 5 or int(digits[:4]) not in _YEARS:
        return None
    years, parts = np.divmod(distinct, 10 ** (len(digits) - 4))
    several_years = years[0] != years[-1]
    forms = [form for form in NUMBER_FORMS if len(form) == len(digits)]
    if len(digits) in (5, 7) and not (several_years or declared):
        return None
    if len(digits) == 6:
        forms = ["YYYYMM", "YYYYWW"]
        if parts.max() <= 4 and (declared == "YYYYQQ" or (several_years and parts.max() == 4)):
            forms = ["YYYYMM" if declared == "YYYYMM" else declared or "YYYYQQ"]
        elif declared:
            forms = ["YYYYWW" if declared == "YYYYWW" else "YYYYMM"]
        elif several_years and 12 < parts.max() < _LATE_WEEK:
            raise ValueError(
                f"The time {distinct[parts.argmax()]} is not a year and a month, yet the times "
                "have too few weeks a year to be years and weeks. Correct it, or pass freq='W' "
                "for weeks or freq=1 for a plain counter. Periods of another kind, such as 13 a "
                "year, must be numbered 1, 2, 3 and so on."
            )
    sample = distinct[:: len(distinct) // _SAMPLE + 1].tolist()
    valid = {
        form: np.mean([_parse_number(number, form) is not None for number in sample])
        for form in forms
    }
    for form in forms:
        if valid[form] == 1:
            return form
    # Numbers that run on through impossible periods, without a jump, are a counter.
    runs_on = int(distinct[-1]) - int(distinct[0]) < 1.3 * len(distinct)
    mostly = [form for form in forms if valid[form] >= _MOSTLY]
    return mostly[0] if mostly and (declared or not runs_on) else None


def is_missing(item: Any) -> bool:
    """Whether a scalar is one of the spellings of "no value"."""
    if item is None or item is np.ma.masked or type(item).__name__ in ("NAType", "NaTType"):
        return True
    return isinstance(item, float | np.floating) and math.isnan(item)


def is_blank(item: Any) -> bool:
    return is_missing(item) or (isinstance(item, str) and not item.strip())
