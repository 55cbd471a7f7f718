"""The state of a batch of fits, in which each series may have a model of its own."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from jarma._data import Batch, Series
from jarma._engine.blocks import Block, map_blocks
from jarma._engine.inference import stderr_block
from jarma._engine.settings import Point, Settings
from jarma._parallel.programs import take
from jarma._parallel.schedulers import LastClient
from jarma._types import Regressors
from jarma.core import Spec
from jarma.core._layout import slot_names
from jarma.core._spec import layout

from .state import FitState, State

ORDER_COLUMNS = ("p", "d", "q", "seasonal_p", "seasonal_d", "seasonal_q", "mean", "period")
# What a batch computes with a row for each series, and hands on to the fit of one of them.
_BY_SERIES = ("loglik", "exact_loglik")


class Group(NamedTuple):
    """The series of a batch that have the same model.

    Attributes:
        settings: The batch's settings, with that model.
        rows: The positions of the series.
        slots: Which slots of the batch's padded vectors the model has.
    """

    settings: Settings
    rows: np.ndarray
    slots: np.ndarray


def nested_spec(padded: Spec, orders: np.ndarray) -> Spec:
    """The model with one row of `ORDER_COLUMNS`, and those fixed values that it has slots for."""
    p, d, q, sp, sd, sq, mean, period = orders.tolist()
    order, seasonal = (p, d, q), (sp, sd, sq, period)
    slots = slot_names(order, seasonal, padded.exog)
    fixed = [(name, value) for name, value in padded.fixed if name in slots]
    return Spec(order, seasonal, bool(mean), padded.exog, fixed)


def groups_of(settings: Settings, orders: np.ndarray | None, rows: np.ndarray) -> Iterator[Group]:
    """The series at these positions, a group for each model among them."""
    padded = layout(settings.spec).slots
    if orders is None:
        yield Group(settings, rows, np.ones(len(padded), bool))
        return
    models, which = np.unique(orders[rows], axis=0, return_inverse=True)
    for i, model in enumerate(models):
        spec = nested_spec(settings.spec, model)
        slots = np.isin(padded, layout(spec).slots)
        yield Group(replace(settings, spec=spec), rows[which.ravel() == i], slots)


def _in_own_slots(
    work: Callable[..., Any], slots: np.ndarray, block: Block, point: Point, *rest: np.ndarray
) -> Any:
    return work(block, Point(point.vector[:, slots], point.power, point.free[:, slots]), *rest)


@dataclass(frozen=True, eq=False)
class BatchState(State):
    """Many series and their estimates.

    Attributes:
        panel: The series.
        faults: Why a series could not be fitted, by position.
        orders: (series, `ORDER_COLUMNS`), if each series has a model of its own. The spec of the
            settings is then one that has the slots of them all, and the vectors are padded to it
            with zeros.
        client: The Dask client that later work runs on, while it is open.
    """

    panel: Batch
    faults: dict[int, str]
    orders: np.ndarray | None = None
    client: LastClient = field(default_factory=LastClient)

    def __len__(self) -> int:
        return len(self.panel)

    @cached_property
    def groups(self) -> list[Group]:
        """The series that have an estimate, by model."""
        return list(groups_of(self.settings, self.orders, np.flatnonzero(self.usable)))

    @cached_property
    def point(self) -> Point:
        free = np.tile(self.layout.free, (len(self), 1))
        for settings, rows, slots in self.groups if self.orders is not None else ():
            free[rows] = False
            free[np.ix_(rows, slots)] = layout(settings.spec).free
        return Point(self.estimates.vector, self.estimates.boxcox, free)

    def map_groups(
        self, work: Callable[..., Any], per_series: tuple[np.ndarray, ...] = (), extra: int = 0
    ) -> Iterator[tuple[np.ndarray, np.ndarray, Any]]:
        """Yield the positions of each block's series, their model's slots, and the result.

        That is `work(settings, block, point, *their rows of per_series)`, under their own model.
        Each block has room for `extra` more values. Series without an estimate are left out.
        """
        for settings, subset, slots in self.groups:
            for rows, result in map_blocks(
                partial(_in_own_slots, partial(work, settings), slots),
                self.panel,
                layout(settings.spec).startup,
                per_series=(self.point, *per_series),
                subset=subset,
                extra=extra,
                executor=self.client.get(),
            ):
                yield rows, slots, result

    def evaluate(
        self,
        work: Callable[..., np.ndarray],
        shape: tuple[int, ...] = (),
        per_series: tuple[np.ndarray, ...] = (),
        extra: int = 0,
    ) -> np.ndarray:
        """(series, *shape): the results of `map_groups`, with NaN where there is no estimate."""
        whole = np.full((len(self), *shape), np.nan)
        for rows, _, result in self.map_groups(work, per_series, extra):
            whole[rows] = result
        return whole

    @cached_property
    def stderr(self) -> np.ndarray:
        stderr = np.where(np.isnan(self.estimates.vector), np.nan, 0)
        for rows, slots, result in self.map_groups(stderr_block):
            stderr[np.ix_(rows, slots)] = result
        return stderr

    def future_exog(self, exog: Regressors | None, steps: int) -> np.ndarray:
        """(series, step, regressor): the regressors of a forecast, from what the caller gave."""
        return self.panel.future_exog(exog, steps)

    def member(self, i: int, series: Series) -> FitState:
        """The state of the series at position `i`, with all that the batch has computed for it."""
        ((settings, rows, slots),) = groups_of(self.settings, self.orders, np.array([i]))
        estimates = take(self.estimates, rows)
        peaks = estimates.peaks[..., np.append(slots, True)]
        estimates = estimates._replace(vector=estimates.vector[:, slots], peaks=peaks)
        if i in self.faults:
            series = replace(series, notes=(self.faults[i],))
        computed = {name: vars(self)[name][rows] for name in _BY_SERIES if name in vars(self)}
        if "stderr" in vars(self):
            computed["stderr"] = self.stderr[np.ix_(rows, slots)]
        return FitState(settings, estimates, series, len(series.values)).knowing(**computed)
