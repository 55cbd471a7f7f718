"""The state of a batch of fits, in which each series may have a model of its own."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from jarma._data import Batch, Note, Series
from jarma._engine.blocks import Block, Part, map_parts
from jarma._engine.inference import stderr_block
from jarma._engine.settings import Point, Settings
from jarma._runtime.schedulers import LastClient
from jarma._types import Regressors
from jarma.core import Spec
from jarma.core._recursion.arrays import take
from jarma.core._spec import layout, slot_names

from .one_step import OneStep, one_step
from .state import FitState, State, leading

ORDER_COLUMNS = ("p", "d", "q", "seasonal_p", "seasonal_d", "seasonal_q", "mean", "period")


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


def _stderr_of_sample(
    settings: Settings, block: Block, point: Point, used: np.ndarray
) -> np.ndarray:
    return stderr_block(settings, leading(block, used), point)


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
        used: After an update, how many values of each series the estimates come from.
        searched: Whether a search chose the orders. Those of a series with a fault mean nothing.
    """

    panel: Batch
    faults: dict[int, str]
    orders: np.ndarray | None = None
    client: LastClient = field(default_factory=LastClient)
    used: np.ndarray | None = None
    searched: bool = False

    def __len__(self) -> int:
        return len(self.panel)

    @property
    def sample_lengths(self) -> np.ndarray:
        return self.panel.lengths if self.used is None else self.used

    @cached_property
    def starts(self) -> np.ndarray:
        """Where each series begins when all are laid end to end, and where the last one ends."""
        return np.append(0, self.panel.lengths.cumsum())

    @cached_property
    def regressed(self) -> Batch:
        """The panel with all the regressors of the model."""
        return self.waves.added_to(self.panel)

    def __getstate__(self) -> dict[str, object]:
        # A pickle gathers a partitioned panel, which is enough to do once.
        return {name: kept for name, kept in super().__getstate__().items() if name != "regressed"}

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
        free[:, self.layout.n_arma + 1 : -1] &= ~self.estimates.dropped
        return Point(self.estimates.vector, self.estimates.boxcox, free)

    def map_groups(
        self, work: Callable[..., Any], per_series: tuple[np.ndarray, ...] = (), extra: int = 0
    ) -> Iterator[tuple[np.ndarray, np.ndarray, Any]]:
        """Yield the positions of each block's series, their model's slots, and the result.

        That is `work(settings, block, point, *their rows of per_series)`, under their own model.
        Each block has room for `extra` more values. Series without an estimate are left out.
        """
        # Models with and without seasonal coefficients take turns, so that their two families
        # compile side by side.
        seasonal, plain = list[Group](), list[Group]()
        for group in self.groups:
            (seasonal if any(layout(group.settings.spec).sizes[2:]) else plain).append(group)
        groups = [group for pair in zip_longest(seasonal, plain) for group in pair if group]
        parts = [
            Part(
                partial(_in_own_slots, partial(work, settings), slots),
                layout(settings.spec).startup,
                subset,
            )
            for settings, subset, slots in groups
        ]
        for i, rows, result in map_parts(
            parts,
            self.regressed,
            per_series=(self.point, *per_series),
            extra=extra,
            executor=self.client.get(),
        ):
            yield rows, groups[i].slots, result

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
        for rows, slots, result in self.map_groups(_stderr_of_sample, (self.sample_lengths,)):
            stderr[np.ix_(rows, slots)] = result
        return stderr

    @cached_property
    def predictions(self) -> OneStep:
        """As vectors with the series laid end to end."""
        flat = np.full((len(OneStep._fields), self.starts[-1]), np.nan)
        for rows, _, padded in self.map_groups(one_step):
            times = np.arange(padded.errors.shape[1])
            inside = times < self.panel.lengths[rows, None]
            flat[:, (self.starts[rows, None] + times)[inside]] = np.array(padded)[:, inside]
        return OneStep(*flat)

    def future_exog(self, exog: Regressors | None, steps: int) -> np.ndarray:
        """(series, step, regressor): the regressors of a forecast, from what the caller gave."""
        return self.waves.beside(self.panel.future_exog(exog, steps), self.panel.lengths)

    def member(self, i: int, series: Series) -> FitState:
        """The state of the series at position `i`, with all that the batch has computed for it."""
        ((settings, rows, slots),) = groups_of(self.settings, self.orders, np.array([i]))
        estimates = take(self.estimates, rows)
        peaks = estimates.peaks[..., np.append(slots, True)]
        estimates = estimates._replace(vector=estimates.vector[:, slots], peaks=peaks)
        if i in self.faults:
            series = replace(series, notes=(Note(self.faults[i], "fault"),))
        computed = {
            name: of_all[rows] for name, of_all in self.computed("loglik", "exact_loglik").items()
        }
        if self.computed("stderr"):
            computed["stderr"] = self.stderr[np.ix_(rows, slots)]
        if self.computed("predictions"):
            computed["predictions"] = take(self.predictions, slice(*self.starts[i : i + 2]))
        state = FitState.of(settings, estimates, series, self.waves)
        return replace(state, used=int(self.sample_lengths[i])).knowing(**computed)
