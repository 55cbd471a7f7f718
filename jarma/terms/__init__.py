"""Terms: parts of a model's mean that know their own values at any time, past or future.

Pass a list of them as `terms=`. A time is a date, or a position from 0 if the series has none.
"""

from ._calendar import easter, holidays, trading_days
from ._events import pulse, ramp, step
from ._fourier import fourier
from ._function import function
from ._term import Term
from ._transfer import transfer

__all__ = [
    "Term",
    "easter",
    "fourier",
    "function",
    "holidays",
    "pulse",
    "ramp",
    "step",
    "trading_days",
    "transfer",
]
