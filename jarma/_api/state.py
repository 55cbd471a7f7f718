"""The state of a fit: its options, its series and its estimates.

A state never changes. What follows from it and is costly, such as the covariance, is computed on
first use and kept here and nowhere else. The other modules of this package are functions of a
state, and `Fit` and `Fits` are fronts for those.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import compress
from typing import Any, Self

import numpy as np

from jarma._data import Series
from jarma._engine.blocks import Block, single_block
from jarma._engine.inference import covariance_of_groups, groups_at, loglik_block
from jarma._engine.prepare import Group
from jarma._engine.settings import Estimates, Point, Settings
from jarma._types import Regressors
from jarma.core import Params, Spec, Status
from jarma.core._criteria import criterion
from jarma.core._inference import stderr_of
from jarma.core._methods import METHODS, Method
from jarma.core._spec import Layout, holding, layout

from .fourier import NO_WAVES, Waves
from .one_step import OneStep, mean_log_density, one_step
from .roots import Roots


def leading(block: Block, lengths: np.ndarray) -> Block:
    """The block with only so many of the first values of each series."""
    kept = np.arange(block.values.shape[1]) < lengths[:, None]
    if (kept | np.isnan(block.values)).all():
        return block
    return block._replace(
        values=np.where(kept, block.values, np.nan), exog=block.exog * kept[..., None]
    )


@dataclass(frozen=True, eq=False)
class State:
    """What the states of one fit and of a batch share. Each array has a row for each series.

    The spec's regressors are the caller's, followed by the `waves`.
    """

    settings: Settings
    estimates: Estimates
    waves: Waves = field(default=NO_WAVES, kw_only=True)

    def evaluate(self, work: Callable[..., np.ndarray]) -> np.ndarray:
        """`work(settings, block, point)`, a number for each series, over all the data."""
        raise NotImplementedError

    def shaped(self, rows: np.ndarray) -> Any:
        """A copy of an array for the caller. For one fit it loses its first axis."""
        return rows.copy()

    @cached_property
    def stderr(self) -> np.ndarray:
        """(series, slot): the standard errors."""
        raise NotImplementedError

    def computed(self, *names: str) -> dict[str, Any]:
        """Those of these cached properties that have been computed."""
        return {name: vars(self)[name] for name in names if name in vars(self)}

    def knowing(self, **computed: object) -> Self:
        """This state, with values of its cached properties that another has computed already."""
        vars(self).update(computed)
        return self

    def __getstate__(self) -> dict[str, object]:
        # An optax optimiser is made of closures, which do not pickle.
        return vars(self) | {"settings": replace(self.settings, optimizer=None)}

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
    def usable(self) -> np.ndarray:
        """Which series have an estimate."""
        return ~np.isnan(self.estimates.vector[:, -1])

    @cached_property
    def point(self) -> Point:
        return Point.of(self.spec, self.estimates.vector, self.estimates.boxcox)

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
        if conditional and np.isnan(loglik[self.usable]).any():
            # An update has brought a gap, which the recursion of CSS cannot cross but a filter can.
            filtered = self.estimates.nobs * self.evaluate(mean_log_density)
            loglik = np.where(np.isnan(loglik), filtered, loglik)
        return loglik

    def criterion(self, name: str) -> np.ndarray:
        return criterion(name, self.exact_loglik, self.point.free.sum(1), self.estimates.nobs)

    @property
    def intercept(self) -> np.ndarray:
        params = self.layout.unpack(self.estimates.vector)
        return params.mean * (1 - params.ar.sum(1)) * (1 - params.seasonal_ar.sum(1))


@dataclass(frozen=True, eq=False)
class FitState(State):
    """One series and its estimates.

    Attributes:
        series: The series.
        used: How many of its values the estimates come from. An update adds others after them.
        source: After `apply`, the state of the other series that the estimates come from.
    """

    series: Series
    used: int
    source: FitState | None = None

    @classmethod
    def of(
        cls, settings: Settings, estimates: Estimates, series: Series, waves: Waves = NO_WAVES
    ) -> FitState:
        """The state after an estimation. The regressors that it dropped become fixed at 0."""
        for name in compress(settings.spec.exog, estimates.dropped[0]):
            settings = replace(settings, spec=holding(settings.spec, name, 0.0))
        return cls(settings, estimates, series, len(series.values), waves=waves)

    @property
    def dropped(self) -> list[str]:
        """The regressors that are held at 0 for being zero or collinear."""
        return list(compress(self.spec.exog, self.estimates.dropped[0]))

    def evaluate(self, work: Callable[..., np.ndarray]) -> np.ndarray:
        return work(self.settings, self.block, self.point)

    def shaped(self, rows: np.ndarray) -> Any:
        return rows[0].copy() if rows.ndim > 1 else rows[0].item()

    @property
    def length(self) -> int:
        return len(self.series.values)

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

    def padded(self, extra: int) -> Block:
        """The series as a block of one, with room for `extra` values after it."""
        return single_block(self.waves.in_series(self.series), self.layout.startup, extra)

    @cached_property
    def block(self) -> Block:
        return self.padded(0)

    @cached_property
    def sample(self) -> Block:
        """The block of the observations that the estimates come from."""
        if self.source is not None:
            return self.source.sample
        return leading(self.block, np.array([self.used]))

    @cached_property
    def groups(self) -> list[Group]:
        """That block as the engine prepares it."""
        return groups_at(self.settings, self.sample, self.point)

    @cached_property
    def covariance(self) -> np.ndarray:
        """(slot, slot)."""
        return covariance_of_groups(self.settings, self.groups, self.point)[0]

    @cached_property
    def stderr(self) -> np.ndarray:
        return stderr_of(self.covariance)[None]

    @cached_property
    def predictions(self) -> OneStep:
        """As vectors as long as the series."""
        padded = one_step(self.settings, self.block, self.point)
        return OneStep(*(rows[0, : self.length] for rows in padded))

    def head(self, length: int) -> FitState:
        """The same estimates with the first values only, to forecast from an earlier origin."""
        observed = np.count_nonzero(~np.isnan(self.series.values[:length]))
        if observed < (needed := max(self.layout.startup, 1)):
            raise ValueError(
                f"A forecast by {self.spec} needs {needed} observations up to its origin; there "
                f"are {observed}. Choose a later origin."
            )
        return replace(self, series=self.series.head(length), used=min(self.used, length))

    def future_exog(self, exog: Regressors | None, steps: int) -> np.ndarray:
        """(step, regressor): the regressors of a forecast, from what the caller gave."""
        return self.waves.beside(self.series.future_exog(exog, steps), self.length)
