"""What one fit and a batch of fits both report."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from jarma._checks import normal_quantile
from jarma._engine.inference import loglik_block
from jarma._engine.settings import Estimates, Point, Settings
from jarma.core import Params, Spec
from jarma.core._criteria import criterion
from jarma.core._spec import layout


class Results:
    """For a batch, every number and every field of a `Params` has a leading axis of series."""

    _settings: Settings
    _estimates: Estimates

    def _out(self, rows: np.ndarray) -> Any:
        """A copy of an array with a row for each series, in the shape that the caller sees."""
        raise NotImplementedError

    def _evaluate(self, work: Callable[..., np.ndarray]) -> np.ndarray:
        """`work(settings, block, point)` over all the data."""
        raise NotImplementedError

    @cached_property
    def _stderr(self) -> np.ndarray:
        raise NotImplementedError

    @property
    def _point(self) -> Point:
        return Point.of(self.spec, self._estimates.vector, self._estimates.boxcox)

    def __getstate__(self) -> dict[str, Any]:
        # An optax optimiser is made of closures, which do not pickle.
        return self.__dict__ | {"_settings": replace(self._settings, optimizer=None)}

    @property
    def spec(self) -> Spec:
        """The model, as `jarma.core` takes it."""
        return self._settings.spec

    @property
    def method(self) -> str:
        """The estimator: "mom", "css", "uls" or "ml"."""
        return self._settings.method

    @property
    def cov_type(self) -> str:
        """The covariance behind the standard errors; "bartlett" for the moments."""
        return "bartlett" if self.method == "mom" else self._settings.cov_type

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the free parameters, σ² last."""
        return self.spec.names

    @cached_property
    def params(self) -> Params:
        """The estimates, fixed coefficients included; NaN if there are none."""
        return layout(self.spec).unpack(self._out(self._estimates.vector))

    @cached_property
    def stderr(self) -> Params:
        """The standard errors, computed on first use.

        They are 0 for a fixed parameter, and infinite for one that the data do not determine.
        """
        return layout(self.spec).unpack(self._out(self._stderr))

    def conf_int(self, level: float = 0.95) -> tuple[Params, Params]:
        """The lower and upper ends of estimate ± z · standard error."""
        vector, margin = self._estimates.vector, normal_quantile(level) * self._stderr
        lower, upper = (
            layout(self.spec).unpack(self._out(vector + sign * margin)) for sign in (-1, 1)
        )
        return lower, upper

    @cached_property
    def intercept(self) -> Any:
        """The constant of the model's equation, μ·φ(1)·Φ(1). It is not the mean μ."""
        params = layout(self.spec).unpack(self._estimates.vector)
        return self._out(params.mean * (1 - params.ar.sum(1)) * (1 - params.seasonal_ar.sum(1)))

    def _loglik(self, method: str) -> np.ndarray:
        known, vector = self._estimates.loglik, self._estimates.vector
        complete = (np.isnan(known) == np.isnan(vector[:, -1])).all()
        if complete and (method == "css") == (self.method == "css"):
            return known
        return self._evaluate(partial(loglik_block, method=method))

    @cached_property
    def _exact_loglik(self) -> np.ndarray:
        return self._loglik("ml")

    @cached_property
    def loglik(self) -> Any:
        """The exact log-likelihood at the estimate; under CSS, the conditional one."""
        return self._out(self._loglik("css") if self.method == "css" else self._exact_loglik)

    def _criterion(self, name: str) -> Any:
        parameters = self._point.free.sum(1)
        return self._out(criterion(name, self._exact_loglik, parameters, self._estimates.nobs))

    @cached_property
    def aic(self) -> Any:
        """-2·loglik + 2K, from the exact likelihood. K counts the free parameters, σ² too."""
        return self._criterion("aic")

    @cached_property
    def aicc(self) -> Any:
        """AIC + 2K(K + 1)/(n - K - 1), or +inf if n ≤ K + 1."""
        return self._criterion("aicc")

    @cached_property
    def bic(self) -> Any:
        """-2·loglik + K log n, from the exact likelihood."""
        return self._criterion("bic")

    @cached_property
    def nobs(self) -> Any:
        """n: the observations left after differencing, gaps not counted."""
        return self._out(self._estimates.nobs)

    @cached_property
    def converged(self) -> Any:
        """Whether the status is `CONVERGED` or `BOUNDARY`."""
        return self._out(self._estimates.converged)

    @cached_property
    def steps(self) -> Any:
        """How often the winning start evaluated the objective."""
        return self._out(self._estimates.steps)

    @cached_property
    def starts(self) -> Any:
        """How many starts ran."""
        return self._out(self._estimates.starts)

    @cached_property
    def gradient_norm(self) -> Any:
        """The largest element of the last gradient, for one observation; NaN without a search."""
        return self._out(self._estimates.gradient_norm)

    @cached_property
    def boxcox(self) -> Any:
        """The λ of the Box-Cox transformation, or None."""
        return None if self._settings.boxcox is None else self._out(self._estimates.boxcox)

    @cached_property
    def boxcox_stderr(self) -> Any:
        """The standard error of λ, from its profile likelihood: 0 if it was given, or None."""
        return None if self._settings.boxcox is None else self._out(self._estimates.boxcox_stderr)
