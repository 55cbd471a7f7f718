"""The state of a fit or of a batch: its options, its series and their estimates.

A state never changes. What follows from it and is costly, such as the standard errors, is computed
on first use and kept here. The other modules of this package are functions of a state. `Fits` is
the front of a `State`, and `Fit` that of a `Row`, which is a state with one series in it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import compress, zip_longest
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from jarma._data import Batch, Series
from jarma._engine.blocks import Job, map_blocks, single_block
from jarma._engine.inference import covariance_block, groups_at, loglik_block, stderr_block
from jarma._engine.prediction import OneStep, one_step
from jarma._engine.prepare import Prepared
from jarma._engine.settings import Block, Estimates, FittedBlock, Point, Settings
from jarma._runtime.jobs import LastExecutor, Workers
from jarma._types import Regressors
from jarma.core._inference import stderr_of
from jarma.core._methods import METHODS, Method, criterion
from jarma.core._recursion.arrays import take
from jarma.core._spec import Layout, Params, Spec, Status, holding, layout, slot_names, with_exog
from jarma.terms._collection import Terms

from .roots import Roots

ORDER_COLUMNS = ("p", "d", "q", "seasonal_p", "seasonal_d", "seasonal_q", "mean", "period")


def order_row(spec: Spec) -> tuple[int, ...]:
    """The `ORDER_COLUMNS` of a model."""
    return (*spec.order, *spec.seasonal[:3], spec.mean, spec.seasonal[3])


def padded_spec(orders: np.ndarray, exog: tuple[str, ...], fixed: Any) -> Spec:
    """The model that has the slots of all those in a table of `ORDER_COLUMNS`."""
    p, _, q, sp, _, sq, any_mean, _ = orders.max(0, initial=0).tolist()
    # A seasonal difference keeps the period in the spec, even with no seasonal coefficient.
    period = min(set(orders[:, -1].tolist()) - {0}, default=0)
    return Spec((p, 0, q), (sp, int(period > 0), sq, period), bool(any_mean), exog, fixed)


class Model(NamedTuple):
    """One of the models of a batch, and the series that have it.

    Attributes:
        settings: The batch's settings, with that model.
        rows: The positions of the series.
        slots: Which slots of the batch's padded vectors the model has.
    """

    settings: Settings
    rows: np.ndarray
    slots: np.ndarray

    def job(self, work: Callable[..., Any], tasks: int = 1) -> Job:
        """The job of calling `work(model, block, …)` on the model's series."""
        portable = self._replace(rows=self.rows[:0])
        return Job(partial(work, portable), self.rows, layout(self.settings.spec).startup, tasks)


def models_of(settings: Settings, orders: np.ndarray | None, rows: np.ndarray) -> list[Model]:
    """The models of the series at these positions. `orders` is as in `State`.

    Models with and without seasonal coefficients take turns, so that their two families of
    programs compile side by side.
    """
    padded = settings.spec
    if orders is None:
        return [Model(settings, rows, np.ones(len(layout(padded).slots), bool))]
    seasonal, plain = list[Model](), list[Model]()
    distinct, which = np.unique(orders[rows], axis=0, return_inverse=True)
    for i, (p, d, q, sp, sd, sq, mean, period) in enumerate(distinct.tolist()):
        names = slot_names((p, d, q), (sp, sd, sq, period), padded.exog)
        fixed = [(name, value) for name, value in padded.fixed if name in names]
        spec = Spec((p, d, q), (sp, sd, sq, period), bool(mean), padded.exog, fixed)
        own, slots = replace(settings, spec=spec), np.isin(layout(padded).slots, names)
        (seasonal if sp + sq else plain).append(Model(own, rows[which.ravel() == i], slots))
    return [model for pair in zip_longest(seasonal, plain) for model in pair if model]


def _in_own_slots(work: Callable, model: Model, block: Block, point: Point, *rest: Any) -> Any:
    own = point._replace(vector=point.vector[:, model.slots], free=point.free[:, model.slots])
    return work(FittedBlock(model.settings, block, own), *rest)


def _leading(fitted: FittedBlock, lengths: np.ndarray) -> FittedBlock:
    """The same with only so many of the first values of each series."""
    values, exog, large = fitted.block
    kept = np.arange(values.shape[1]) < lengths[:, None]
    if (kept | np.isnan(values)).all():
        return fitted
    block = Block(np.where(kept, values, np.nan), exog * kept[..., None], large)
    return fitted._replace(block=block)


def _sample_size(fitted: FittedBlock, used: np.ndarray) -> np.ndarray:
    return (~np.isnan(_leading(fitted, used).block.values)).sum(1) - fitted.model.startup


def _stderr(fitted: FittedBlock, used: np.ndarray) -> np.ndarray:
    return stderr_block(_leading(fitted, used))


@dataclass(frozen=True, eq=False)
class State:
    """Some series and their estimates. Each array has a row for each series.

    Attributes:
        settings: The model and the options. Its regressors are the panel's, then those of `terms`.
        estimates: The estimates.
        panel: The series.
        terms: The parts of the mean that know their own values.
        faults: Why a series could not be fitted, by position.
        used: How many values of each series the estimates come from. An update adds others.
        orders: (series, `ORDER_COLUMNS`), if each series has a model of its own. The spec of the
            settings is then one that has the slots of them all, and the vectors are padded to it
            with zeros.
        searched: Whether a search chose the orders. Those of a series with a fault mean nothing.
        executor: The executor that made the state.
        source: For one series, after `apply` or a revision: the state with the values that the
            estimates come from.
        revised: For a batch, whether those values have changed. Its `stderr` is then computed.
    """

    settings: Settings
    estimates: Estimates
    panel: Batch
    terms: Terms
    faults: dict[int, str]
    used: np.ndarray
    orders: np.ndarray | None = None
    searched: bool = False
    executor: LastExecutor = field(default_factory=LastExecutor)
    source: Row | None = None
    revised: bool = False

    def __len__(self) -> int:
        return len(self.panel)

    def __getstate__(self) -> dict[str, object]:
        # An optax optimiser is made of closures, which do not pickle. And a pickle gathers a
        # partitioned panel, which is enough to do once. The sample holds the optimiser too.
        kept = {
            name: value for name, value in vars(self).items() if name not in ("regressed", "sample")
        }
        return kept | {"settings": replace(self.settings, optimizer=None)}

    def cached(self, *names: str) -> dict[str, Any]:
        """Those of these cached properties that have been computed."""
        return {name: vars(self)[name] for name in names if name in vars(self)}

    def with_cached(self, **values: object) -> Self:
        """This state, with values of its cached properties that another has computed already."""
        vars(self).update(values)
        return self

    @property
    def spec(self) -> Spec:
        return self.settings.spec

    @property
    def layout(self) -> Layout:
        return layout(self.settings.spec)

    @property
    def method(self) -> Method:
        return METHODS[self.settings.method]

    @property
    def cov_type(self) -> str:
        return self.settings.cov_type if self.method.minimises else "bartlett"

    @property
    def workers(self) -> Workers:
        """Where later work runs: on the executor that made the state, while that is open."""
        return Workers(self.executor.get())

    @property
    def usable(self) -> np.ndarray:
        """Which series have an estimate."""
        return ~np.isnan(self.estimates.vector[:, self.layout.sigma2])

    @property
    def periods(self) -> np.ndarray:
        """The seasonal period of each series' model, or 0."""
        if self.orders is None:
            return np.full(len(self), self.spec.seasonal[3])
        return self.orders[:, -1] * self.orders[:, 3:6].any(1)

    @cached_property
    def regressed(self) -> Batch:
        """The panel with all the regressors of the model."""
        return self.terms.added_to(self.panel)

    @cached_property
    def models(self) -> list[Model]:
        """The models of the series that have an estimate."""
        return models_of(self.settings, self.orders, np.flatnonzero(self.usable))

    @cached_property
    def point(self) -> Point:
        free = np.zeros(self.estimates.vector.shape, bool)
        free[~self.usable] = self.layout.free
        for settings, rows, slots in self.models:
            free[np.ix_(rows, slots)] = layout(settings.spec).free
        free[:, self.layout.exog] &= ~self.estimates.dropped
        own = self.estimates
        return Point(own.vector, own.boxcox, own.boxcox_constant, free)

    def map(self, work: Callable, per_series: tuple = (), extra: int = 0) -> Iterator[tuple]:
        """Yield the positions of each block's series, their model's slots, and the result.

        That is `work(fitted, *their rows of per_series)`, for a `FittedBlock` of their model.
        Each block has room for `extra` more values. Series without an estimate are left out.
        """
        jobs = [model.job(partial(_in_own_slots, work)) for model in self.models]
        given = self.point, *per_series
        for i, rows, result in map_blocks(jobs, self.regressed, self.workers, given, extra):
            yield rows, self.models[i].slots, result

    def evaluate(
        self, work: Callable, shape: tuple[int, ...] = (), per_series: tuple = (), extra: int = 0
    ) -> np.ndarray:
        """(series, *shape): the results of `map`, with NaN where there is no estimate."""
        whole = np.full((len(self), *shape), np.nan)
        for rows, _, result in self.map(work, per_series, extra):
            whole[rows] = result
        return whole

    def per_time(self, work: Callable[..., Any], count: int) -> np.ndarray:
        """(count, time): the `count` (series, time) results of `map`, the series end to end."""
        lengths = self.panel.lengths
        flat, starts = np.full((count, lengths.sum()), np.nan), lengths.cumsum() - lengths
        for rows, _, padded in self.map(work):
            times = np.arange(np.shape(padded[0])[1])
            inside = times < lengths[rows, None]
            flat[:, (starts[rows, None] + times)[inside]] = np.asarray(padded)[:, inside]
        return flat

    @cached_property
    def predictions(self) -> OneStep:
        """The one-step predictions, as vectors with the series end to end."""
        return OneStep(*self.per_time(one_step, len(OneStep._fields)))

    @cached_property
    def stderr(self) -> np.ndarray:
        """(series, slot): the standard errors."""
        stderr = np.where(np.isnan(self.estimates.vector), np.nan, 0)
        for rows, slots, result in self.map(_stderr, (self.used,)):
            stderr[np.ix_(rows, slots)] = result
        return stderr

    @property
    def sample_sizes(self) -> np.ndarray:
        """n for the observations that the estimates come from; NaN without an estimate."""
        basis = self.source or self
        return basis.evaluate(_sample_size, (), (basis.used,))

    @cached_property
    def exact_loglik(self) -> np.ndarray:
        return self.evaluate(loglik_block) if self.method.conditional else self.loglik

    @cached_property
    def loglik(self) -> np.ndarray:
        """The likelihood that the method reports: conditional under CSS, and otherwise exact."""
        loglik, conditional = self.estimates.loglik, self.method.conditional
        if np.isnan(loglik[self.usable]).any():
            method = self.settings.method if conditional else "ml"
            computed = self.evaluate(partial(loglik_block, method=method))
            loglik = np.where(np.isnan(loglik), computed, loglik)
        return loglik

    def criterion(self, name: str) -> np.ndarray:
        return criterion(name, self.exact_loglik, self.point.free.sum(1), self.estimates.nobs)

    @property
    def intercept(self) -> np.ndarray:
        params = self.layout.unpack(self.estimates.vector)
        return params.mean * (1 - params.ar.sum(1)) * (1 - params.seasonal_ar.sum(1))

    def dropped(self, i: int) -> list[str]:
        """The regressors that are held at 0 in a series, for being zero or collinear there."""
        names = compress(self.spec.exog, self.estimates.dropped[i])
        spare = self.terms.outliers.names if self.terms.outliers else ()
        return [name for name in names if name not in spare]

    def future_exog(self, exog: Regressors | None, steps: int) -> tuple[np.ndarray, dict[int, str]]:
        """The (series, step, regressor) values for a forecast, and why a series has NaN there."""
        future, reasons = self.panel.future_exog(exog, steps)
        return self.terms.added_ahead(self.panel, future), reasons

    def row(self, i: int, panel: Batch | None = None) -> Row:
        """The state of the series at position `i`, with all that has been computed for it.

        It has the series' own model, in which the regressors that were dropped are fixed at 0.
        `panel` is that series as a panel of one, if the caller has it already.
        """
        ((settings, rows, slots),) = models_of(self.settings, self.orders, np.array([i]))
        faults, terms = {0: self.faults[i]} if i in self.faults else {}, self.terms
        panel = self.panel.row(i) if panel is None else panel
        panel = replace(panel, faults=faults) if faults else panel
        if (found := terms.outliers) is not None:
            # The slots of the outliers come last, and this series may need fewer of them.
            plain = settings.spec.exog[: len(settings.spec.exog) - len(found.names)]
            terms = terms.with_outliers(own := found.row(i, panel.timeline(0), plain))
            slots[self.layout.exog][len(plain) + len(own.names) :] = False
            settings = replace(settings, spec=with_exog(settings.spec, plain + own.names))
        for name in self.dropped(i):
            settings = replace(settings, spec=holding(settings.spec, name, 0.0))
        estimates = take(self.estimates, rows)
        estimates = estimates._replace(
            vector=estimates.vector[:, slots],
            peaks=estimates.peaks[..., np.append(slots, True)],
            dropped=estimates.dropped[:, slots[self.layout.exog]],
        )
        known = take(self.cached("loglik", "exact_loglik"), rows)
        if self.cached("stderr"):
            known["stderr"] = self.stderr[np.ix_(rows, slots)]
        if self.cached("predictions"):
            stop = self.panel.lengths[: i + 1].sum()
            known["predictions"] = take(self.predictions, slice(stop - self.panel.lengths[i], stop))
        row = Row(settings, estimates, panel, terms, faults, self.used[rows])
        return row.with_cached(**known)


StateT = TypeVar("StateT", bound=State)


class Row(State):
    """A state of one series, with short ways to that series and its numbers."""

    @cached_property
    def series(self) -> Series:
        return self.panel.series(0)

    @property
    def length(self) -> int:
        return int(self.panel.lengths[0])

    @property
    def vector(self) -> np.ndarray:
        return self.estimates.vector[0]

    @property
    def params(self) -> Params:
        return self.layout.unpack(self.vector)

    @property
    def status(self) -> Status:
        return Status(self.estimates.status[0])

    @property
    def nobs(self) -> int:
        return int(self.estimates.nobs[0])

    @property
    def power(self) -> float:
        """The Box-Cox λ, or NaN."""
        return float(self.estimates.boxcox[0])

    @cached_property
    def roots(self) -> Roots:
        return Roots.of(self.layout.split(self.vector))

    @property
    def peaks(self) -> np.ndarray:
        """(peak, slot + 1): the other optima, each a vector and its log-likelihood."""
        return self.estimates.peaks[0, ~np.isnan(self.estimates.peaks[0, :, 0])]

    def whole(self, extra: int = 0) -> FittedBlock:
        """The series as a block of one at its estimates, with room for `extra` values after it."""
        block = single_block(self.regressed, self.layout.startup, extra)
        return FittedBlock(self.settings, block, self.point)

    @cached_property
    def sample(self) -> FittedBlock:
        """Likewise, the observations that the estimates come from."""
        return _leading(self.whole(), self.used) if self.source is None else self.source.sample

    @cached_property
    def groups(self) -> list[Prepared]:
        """That block as the engine prepares it."""
        return groups_at(self.sample)

    @cached_property
    def covariance(self) -> np.ndarray:
        """(slot, slot): the covariance of the estimates."""
        return covariance_block(self.sample, self.groups)[0]

    @cached_property
    def stderr(self) -> np.ndarray:
        return stderr_of(self.covariance)[None]
