"""pandas offsets, for the declared calendars that only pandas can step along.

An offset is held as JSON text, so that a calendar can be compared, hashed and saved.
"""

import datetime as dt
import json
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from .clock import Clock


def encode_offset(offset: Any) -> str | None:
    """The class and arguments of an offset, going forward; None if it is not pandas' own."""
    import pandas as pd

    name = type(offset).__name__
    if getattr(pd.offsets, name, None) is not type(offset):
        return None
    arguments = dict(offset.kwds)
    if (calendar := arguments.pop("calendar", None)) is not None:
        arguments["weekmask"] = "".join(str(int(is_open)) for is_open in calendar.weekmask)
        arguments["holidays"] = calendar.holidays.astype(str).tolist()
    for key in {"start", "end"} & arguments.keys():
        arguments[key] = [time.strftime("%H:%M") for time in arguments[key]]
    if isinstance(arguments.get("offset"), dt.timedelta):
        arguments["offset"] = arguments["offset"].total_seconds()
    try:
        return json.dumps({"class": name, "n": abs(offset.n), **arguments}, default=int)
    except TypeError:
        return None


@lru_cache(maxsize=32)
def decode_offset(text: str) -> Any:
    import pandas as pd

    arguments = json.loads(text)
    kind = getattr(pd.offsets, arguments.pop("class"), None)
    if not (isinstance(kind, type) and issubclass(kind, pd.offsets.BaseOffset)):
        raise ValueError("The saved data is damaged: its frequency is unknown. Save it again.")
    if "offset" in arguments:
        arguments["offset"] = dt.timedelta(seconds=arguments["offset"])
    return kind(**arguments)


def offset_range(
    text: str, clock: Clock, start: int, *, end: int | None = None, count: int | None = None
) -> np.ndarray:
    """The ticks of an offset from `start` on, up to `end` or `count` in number, in local time."""
    import pandas as pd

    first, last = clock.display(np.array([start, start if end is None else end], np.int64))
    last, offset = None if end is None else last, decode_offset(text)
    return clock.from_wall(pd.date_range(first, last, count, offset, unit=clock.unit).asi8)


def parse_offset(alias: str) -> Any:
    """The pandas offset that an alias names, if there is one and it goes forward."""
    try:
        from pandas.tseries.frequencies import to_offset
    except ImportError:
        raise ValueError(
            f"freq={alias!r} is not one of the everyday frequencies, and the others need pandas: "
            'pip install "jarma[pandas]"'
        ) from None
    with suppress(ValueError):
        return offset if (offset := to_offset(alias)).n > 0 else None
    return None
