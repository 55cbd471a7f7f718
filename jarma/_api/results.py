"""What one fit and a batch of fits both report."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import Generic

import numpy as np

from jarma._checks import normal_quantile
from jarma._show.report import Shown
from jarma._types import Frame, FrameLike, PerSeries, SeriesLike
from jarma.core._spec import Params, Spec

from . import storage
from .components import outlier_frame, past_components
from .state import Row, StateT
from .summary import shown_slots


@dataclass(eq=False, repr=False)
class Results(Shown, Generic[StateT]):
    """For a batch, every number and every field of a `Params` has a leading axis of series."""

    _state: StateT

    def _out(self, rows: np.ndarray) -> PerSeries:
        """A copy of an array for the caller. For one fit it loses its first axis."""
        if not isinstance(self._state, Row):
            return rows.copy()
        return rows[0].copy() if rows.ndim > 1 else rows[0].item()

    def _unpacked(self, vectors: np.ndarray) -> Params:
        return self._state.layout.unpack(self._out(vectors))

    @property
    def spec(self) -> Spec:
        """The model, as `jarma.core` takes it."""
        return self._state.settings.spec

    @property
    def method(self) -> str:
        """The estimator: "mom", "css", "uls" or "ml"."""
        return self._state.settings.method

    @property
    def cov_type(self) -> str:
        """The covariance behind the standard errors; "bartlett" for the moments."""
        return self._state.cov_type

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the free parameters, σ² last."""
        return self.spec.names

    @cached_property
    def params(self) -> Params:
        """The estimates, fixed coefficients included; NaN if there are none."""
        return self._unpacked(self._state.estimates.vector)

    @property
    def coef(self) -> dict[str, PerSeries]:
        """The estimates by name, as in the summary: fixed ones too, and σ² last."""
        vector, names = self._state.estimates.vector, self._state.layout.slots
        return {names[slot]: self._out(vector[:, slot]) for slot in shown_slots(self.spec)}

    @cached_property
    def stderr(self) -> Params:
        """The standard errors, computed on first use.

        They are 0 for a fixed parameter, and infinite for one that the data do not determine.
        """
        return self._unpacked(self._state.stderr)

    def conf_int(self, level: float = 0.95) -> tuple[Params, Params]:
        """The lower and upper ends of estimate ± z · standard error."""
        vector, margin = self._state.estimates.vector, normal_quantile(level) * self._state.stderr
        return self._unpacked(vector - margin), self._unpacked(vector + margin)

    @cached_property
    def intercept(self) -> PerSeries:
        """The constant of the model's equation, μ·φ(1)·Φ(1). It is not the mean μ."""
        return self._out(self._state.intercept)

    @cached_property
    def loglik(self) -> PerSeries:
        """The exact log-likelihood at the estimate; under CSS, the conditional one."""
        return self._out(self._state.loglik)

    @cached_property
    def aic(self) -> PerSeries:
        """-2·loglik + 2K, from the exact likelihood. K counts the free parameters, σ² too."""
        return self._out(self._state.criterion("aic"))

    @cached_property
    def aicc(self) -> PerSeries:
        """AIC + 2K(K + 1)/(n - K - 1), or +inf if n ≤ K + 1."""
        return self._out(self._state.criterion("aicc"))

    @cached_property
    def bic(self) -> PerSeries:
        """-2·loglik + K log n, from the exact likelihood."""
        return self._out(self._state.criterion("bic"))

    @cached_property
    def nobs(self) -> PerSeries:
        """n: the observations left after differencing, gaps not counted."""
        return self._out(self._state.estimates.nobs)

    @cached_property
    def converged(self) -> PerSeries:
        """Whether the status is `CONVERGED` or `BOUNDARY`."""
        return self._out(self._state.estimates.converged)

    @cached_property
    def steps(self) -> PerSeries:
        """How often the winning start evaluated the objective."""
        return self._out(self._state.estimates.steps)

    @cached_property
    def starts(self) -> PerSeries:
        """How many starts ran."""
        return self._out(self._state.estimates.starts)

    @cached_property
    def gradient_norm(self) -> PerSeries:
        """The largest element of the last gradient, for one observation; NaN without a search."""
        return self._out(self._state.estimates.gradient_norm)

    @cached_property
    def boxcox(self) -> PerSeries:
        """The λ of the Box-Cox transformation, or None."""
        transformed = self._state.settings.boxcox is not None
        return self._out(self._state.estimates.boxcox) if transformed else None

    @cached_property
    def boxcox_stderr(self) -> PerSeries:
        """The standard error of λ, from its profile likelihood: 0 if it was given, or None."""
        return None if self.boxcox is None else self._out(self._state.estimates.boxcox_stderr)

    @property
    def outliers(self) -> Frame:
        """A row for each outlier that `outliers=True` found: ds, kind, effect and stderr.

        The kind is "pulse", "step", or "decay" for a change that falls by 0.7 at each step. In a
        batch the rows are led by the id. The standard errors do not allow for the search.
        """
        return outlier_frame(self._state)

    def components(self) -> Frame:
        """A row for each time, and a column for what each term and regressor adds, then `base`.

        The columns add up to the series. After a Box-Cox transformation, `base` is the series
        without the other columns, carried back, and the rest is shared among those in proportion
        to their sizes in the model.
        """
        return self._state.panel.past_frame(past_components(self._state))

    def augment(self, frame: FrameLike | SeriesLike) -> Frame:
        """The caller's frame with the columns `fitted` and `residual` added.

        `fitted` itself runs oldest first and includes absent times. Here rows are matched by time,
        and in a batch by id, and they keep their order and their index. A row that no series has
        gets NaN.
        """
        return self._state.panel.augment(frame, self._state.predictions.columns)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the estimates and the series to a file, for `jarma.load`. The write is atomic."""
        storage.write(path, self._state)
