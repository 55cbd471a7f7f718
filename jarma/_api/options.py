"""Check the options of a fit, before anything is compiled."""

from __future__ import annotations

import math
from dataclasses import replace
from numbers import Real

from jarma._checks import one_of
from jarma._engine.settings import Settings
from jarma._types import Optimizer
from jarma.core import Spec
from jarma.core._methods import check_options

from .fourier import Waves

MAX_STEPS_AHEAD = 10**7
MAX_VALUES = 2 * 10**9  # in one simulation, which is 16 GB


def read_power(boxcox: object, accepted: str = "None or a number", cure: str = "") -> float | None:
    """A given Box-Cox λ, or None."""
    if boxcox is None:
        return None
    if isinstance(boxcox, bool) or not isinstance(boxcox, Real) or not math.isfinite(boxcox):
        raise ValueError(f"boxcox must be {accepted}, such as 0 for logs; got {boxcox!r}.{cure}")
    return float(boxcox)


def read_settings(
    spec: Spec,
    method: str,
    boxcox: float | str | None,
    cov_type: str,
    starts: int | None,
    optimizer: Optimizer | None,
    max_steps: int | None,
    drop_useless: bool = False,
) -> Settings:
    check_options(spec, method, starts, optimizer, max_steps, cov_type=cov_type)
    if not (isinstance(boxcox, str) and boxcox == "auto"):
        boxcox = read_power(boxcox, 'None, "auto" or a number')
    starts, max_steps = (None if count is None else int(count) for count in (starts, max_steps))
    return Settings(spec, method, boxcox, cov_type, starts, optimizer, max_steps, drop_useless)


def for_refit(old: Settings, starts: int | None, max_steps: int | None) -> Settings:
    """The same settings, but for those of these two limits that are given."""
    check_options(old.spec, old.method, starts, None, max_steps)
    starts, max_steps = int(starts or 0) or old.starts, int(max_steps or 0) or old.max_steps
    return replace(old, starts=starts, max_steps=max_steps)


def reading_period(periods: set[int], waves: Waves) -> int | str | None:
    """The season that decides which calendar the dates are read on.

    Without one whole period to go by, "auto" still makes absent days gaps, to keep the phase.
    """
    # A year of 365.25 steps counts every day, as one of 365 does.
    whole = {int(s) for s, _ in sorted(waves.harmonics)[:1] if s.is_integer() or int(s) == 365}
    periods = periods - {0, 1} or whole
    if len(periods) == 1:
        return min(periods)
    return "auto" if periods or waves.harmonics else None


def minus_sign(ma_sign: str) -> bool:
    one_of(ma_sign, "ma_sign", ("plus", "minus"))
    return ma_sign == "minus"
