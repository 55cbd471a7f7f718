"""Read the data and check the options of a fit, before anything is compiled."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from jarma._checks import is_finite, one_of
from jarma._data import Batch, read_data
from jarma._engine.settings import Settings
from jarma._types import BatchLike, Regressors
from jarma.core._methods import check_options, check_search
from jarma.core._spec import Spec
from jarma.terms._collection import Terms

from .state import ORDER_COLUMNS, order_row, padded_spec

Orders: TypeAlias = Sequence[int] | Mapping[Any, Sequence[int]]
Seasonals: TypeAlias = Sequence[int] | Mapping[Any, Sequence[int] | None] | None

MAX_STEPS_AHEAD = 10**7
MAX_VALUES = 2 * 10**9  # in one simulation, which is 16 GB


def read_power(boxcox: object, accepted: str = "None or a number", cure: str = "") -> float | None:
    """A given Box-Cox λ, or None."""
    if boxcox is None:
        return None
    if isinstance(boxcox, bool) or not is_finite(boxcox):
        raise ValueError(f"boxcox must be {accepted}, such as 0 for logs; got {boxcox!r}.{cure}")
    return float(boxcox)


def read_settings(spec: Spec, terms: Terms, **options: Any) -> Settings:
    """Check the options of a model, which have the names of the fields of `Settings`."""
    given = Settings(spec, shapes=terms.shapes(spec.exog), **options)
    method, boxcox, cov_type = given.method, given.boxcox, given.cov_type
    check_options(spec, method, cov_type=cov_type)
    if not (isinstance(boxcox, str) and boxcox == "auto"):
        boxcox = read_power(boxcox, 'None, "auto" or a number')
    return with_limits(replace(given, boxcox=boxcox), given.starts, given.max_steps)


def with_limits(old: Settings, starts: int | None, max_steps: int | None) -> Settings:
    """The same settings, but for those of these two limits of the search that are given."""
    check_search(starts, old.optimizer, max_steps)
    starts, max_steps = int(starts or 0) or old.starts, int(max_steps or 0) or old.max_steps
    return replace(old, starts=starts, max_steps=max_steps)


def reading_period(seasons: set[int] | None, terms: Terms) -> int | str | None:
    """The season that decides which calendar the dates are read on.

    Without one whole period to go by, "auto" still makes absent days gaps, to keep the phase.
    """
    if seasons is None:
        return "auto"
    # A year of 365.25 steps counts every day, as one of 365 does.
    whole = {int(s) for s, _ in sorted(terms.harmonics)[:1] if s.is_integer() or int(s) == 365}
    periods = seasons - {0, 1} or whole
    if len(periods) == 1:
        return min(periods)
    return "auto" if periods or terms.harmonics else None


def read_inputs(
    data: BatchLike,
    exog: Regressors | None,
    terms: Terms,
    seasons: set[int] | None,
    single: bool | None,
    **columns: Any,
) -> tuple[Batch, Terms]:
    """The panel of a call that fits models, and the terms that go with it.

    Args:
        data: One series or many.
        exog: Their regressors.
        terms: The terms that the caller asked for.
        seasons: The seasonal periods of the models, or None if the dates are to suggest them.
        single: Whether the call takes one series or many; None if it takes either.
        **columns: The options `id_col`, `time_col`, `target_col`, `freq` and `workers`.
    """
    period = reading_period(seasons, terms)
    panel = read_data(data, exog, single=single, period=period, **columns)
    return panel, terms.bound(panel)


def minus_sign(ma_sign: str) -> bool:
    one_of(ma_sign, "ma_sign", ("plus", "minus"))
    return ma_sign == "minus"


def periods_of(seasonal: Seasonals) -> set[int]:
    """The seasonal periods that are asked for."""
    given = seasonal.values() if isinstance(seasonal, Mapping) else [seasonal]
    distinct = {repr(each): each for each in given}.values()
    return {Spec((0, 0, 0), each).seasonal[3] for each in distinct} - {0}


def _by_position(given: Orders | Seasonals, name: str, panel: Batch) -> list[Any]:
    """The entry of each series; None for one that a mapping leaves out."""
    if not isinstance(given, Mapping):
        return [given] * len(panel)
    entries: list[Any] = [None] * len(panel)
    for key, entry in given.items():
        try:
            entries[panel.position(key)] = entry
        except LookupError as error:
            raise ValueError(f"{name} has an entry for {key!r}. {error.args[0]}") from None
    return entries


def _row(key: Hashable, order: Any, seasonal: Any, mean: bool | None) -> tuple[int, ...]:
    """The `ORDER_COLUMNS` of the series with the id `key`."""
    if order is None:
        raise ValueError(f"order has no entry for the series {key!r}. Give one for every series.")
    try:
        return order_row(Spec(order, seasonal, mean))
    except (TypeError, ValueError) as error:
        raise type(error)(f"Series {key}: {error}") from None


def read_spec(
    panel: Batch,
    order: Orders,
    seasonal: Seasonals,
    mean: bool | None,
    exog: tuple[str, ...],
    fixed: Mapping[str, float] | None,
) -> tuple[Spec, np.ndarray | None]:
    """The spec of a batch, and the `ORDER_COLUMNS` of each series if they may differ."""
    if not isinstance(order, Mapping) and not isinstance(seasonal, Mapping):
        return Spec(order, seasonal, mean, exog, fixed), None
    if mean is None and isinstance(fixed, Mapping) and "mean" in fixed:
        mean = True
    orders, checked = np.zeros((len(panel), len(ORDER_COLUMNS)), np.int64), {}
    entries = _by_position(order, "order", panel), _by_position(seasonal, "seasonal", panel)
    for i, pair in enumerate(zip(*entries, strict=True)):
        if (text := repr(pair)) not in checked:
            checked[text] = _row(panel.ids[i], *pair, mean)
        orders[i] = checked[text]
    if len(periods_of(seasonal)) > 1:
        panel.require_calendars_for(orders[:, -1])
    return padded_spec(orders, exog, fixed), orders
