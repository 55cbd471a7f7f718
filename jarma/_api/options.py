"""Check the options of a fit, before anything is compiled."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any

from jarma._checks import one_of
from jarma._engine.settings import Settings
from jarma.core import Spec
from jarma.core._rules import cannot_take, check_options

COV_TYPES = ("hessian", "opg", "sandwich")
MAX_STEPS_AHEAD = 10**7


def read_boxcox(boxcox: Any) -> float | str | None:
    if boxcox is None or (isinstance(boxcox, str) and boxcox == "auto"):
        return boxcox
    if isinstance(boxcox, bool) or not isinstance(boxcox, Real) or not math.isfinite(boxcox):
        raise ValueError(
            f'boxcox must be None, "auto" or a number, such as 0 for logs; got {boxcox!r}.'
        )
    return float(boxcox)


def read_settings(
    spec: Spec,
    method: Any,
    boxcox: Any,
    cov_type: Any,
    starts: Any,
    optimizer: Any,
    max_steps: Any,
) -> Settings:
    check_options(spec, method, starts, optimizer, max_steps)
    one_of(cov_type, "cov_type", COV_TYPES)
    if method == "mom" and cov_type != "hessian":
        raise ValueError(cannot_take(method, f'cov_type="{cov_type}", having no scores'))
    starts, max_steps = (None if count is None else int(count) for count in (starts, max_steps))
    return Settings(spec, method, read_boxcox(boxcox), cov_type, starts, optimizer, max_steps)


def minus_sign(ma_sign: Any) -> bool:
    one_of(ma_sign, "ma_sign", ("plus", "minus"))
    return ma_sign == "minus"
