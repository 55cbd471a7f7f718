"""The bootstrap of a fit."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jarma._api.forecasts.forecast import Forecast, read_request
from jarma._api.forecasts.predicting import predict
from jarma._api.notes import interval_advice, is_explosive, require_variation
from jarma._api.state import Row
from jarma._checks import flag, normal_quantile, one_of, whole_number
from jarma._data import make_frame
from jarma._engine import resampling
from jarma._engine.resampling import Scheme
from jarma._runtime.jobs import LastExecutor, Workers
from jarma._show.plot_inference import plot_distributions
from jarma._show.report import Report, Shown, Table, number, report
from jarma._types import Axes, Figure, Frame, Levels, Regressors
from jarma._warnings import warn
from jarma.core import Params, Status
from jarma.core._estimation import MAX_REPLICATES
from jarma.core._methods import check_search
from jarma.core._simulation import KINDS

from .bootstrap_forecast import predictive
from .derived import Curve, ParamsFunction, response_curve, spectrum_curve
from .replicates import Replicated, apply

_MAX_PANELS = 12


def _block_length(state: Row, kind: str, given: int | None) -> int:
    n = int(state.used[0]) - state.layout.startup
    if given is None:
        longest = max(state.layout.ar_degree, state.layout.ma_degree)
        return max(min(max(round(2 * n ** (1 / 3)), 4 * longest), n // 3), 1)
    if kind != "block":
        raise ValueError('block_length belongs to kind="block". Pass that too, or leave it out.')
    return whole_number(given, "block_length", 1, n)


def read_scheme(
    state: Row, count: int, kind: str, conditional: bool, seed: int, block_length: int | None
) -> Scheme:
    """Check the options of `Fit.bootstrap` that decide which series are drawn."""
    count, seed = whole_number(count, "replicates", 1, MAX_REPLICATES), whole_number(seed, "seed")
    one_of(kind, "kind", KINDS)
    start = "projected" if flag(conditional, "conditional") else "stationary"
    require_variation(state, "The bootstrap")
    forced = is_explosive(state) and kind != "block"
    if forced and not conditional:
        warn("An explosive model has no stationary start, so the bootstrap is conditional.")
    if state.method.conditional and (conditional or forced):
        start = "continued"
    length = _block_length(state.source or state, kind, block_length)
    return Scheme(count, seed, kind, start, length)


class Bootstrap(Shown):
    """The result of `Fit.bootstrap`. Its statistics leave out the replicates that failed.

    Attributes:
        replicates: The refitted parameters, with a leading axis; NaN for a failed replicate.
        status: The `Status` of each refit.
        failed: How many refits did not converge. They are never redrawn.
        names: The names of the free parameters.
        kind: The kind of bootstrap.
        conditional: Whether the series kept their first values.
    """

    def __init__(self, state: Row, scheme: Scheme, starts: int | None, workers: Workers) -> None:
        check_search(starts, None, None)
        basis, (count, _, kind, start, _) = state.source or state, scheme
        residuals = None if kind == "parametric" else basis.predictions.whitened[: basis.used[0]]
        fitted = state.sample._replace(settings=replace(state.settings, starts=starts))
        plan = resampling.make_plan(fitted, scheme, residuals)
        vector, status = resampling.map_replicates(resampling.refit_block, plan, count, workers)
        # The optimiser is of no more use, and would not pickle.
        self._plan = plan._replace(settings=replace(plan.settings, optimizer=None))
        self._state, self._vector, self._executor = state, vector, LastExecutor(workers.executor)
        self._distribution = Replicated(state.vector, vector, Curve(), None)
        self._unpack = state.layout.unpack
        self.replicates, self.status, self.names = self._unpack(vector), status, state.spec.names
        self.kind, self.conditional = kind, start != "stationary"
        self.failed = int(np.count_nonzero(status > Status.BOUNDARY))
        if self.failed:
            warn(
                f"{self.failed:,} of {count:,} replicates failed, and are left out of the "
                "statistics. Their reasons are in .status."
            )

    def __len__(self) -> int:
        return len(self._vector)

    @property
    def stderr(self) -> Params:
        """The standard deviation of the replicates."""
        return self._unpack(self._distribution.stderr)

    @property
    def bias(self) -> Params:
        """The mean of the replicates less the estimate."""
        return self._unpack(self._distribution.bias)

    @property
    def corrected(self) -> Params:
        """The estimate less its bias. It may lie outside the stationary region."""
        return self._unpack(self._distribution.corrected)

    @cached_property
    def _replicate_stderr(self) -> np.ndarray:
        work, workers = resampling.replicate_stderr, Workers(self._executor.get())
        return resampling.map_replicates(work, self._plan, len(self), workers, self._vector)

    def _interval(self, level: float, kind: str) -> np.ndarray:
        one_of(kind, "kind", ("percentile", "basic", "studentized"))
        if kind != "studentized":
            return np.array(self._distribution.conf_int(level, kind))
        normal_quantile(level)
        return self._distribution._studentized(level, self._state.stderr[0], self._replicate_stderr)

    def conf_int(self, level: float = 0.95, kind: str = "percentile") -> tuple[Params, Params]:
        """The lower and upper ends of the intervals.

        Args:
            level: The coverage.
            kind: "percentile" takes quantiles of the replicates; "basic" reflects those about
                the estimate; "studentized" takes quantiles of each replicate's t statistic.
        """
        lower, upper = map(self._unpack, self._interval(level, kind))
        return lower, upper

    def apply(self, fn: ParamsFunction) -> Replicated:
        """The bootstrap distribution of any function of the parameters.

        Args:
            fn: A function from `Params` to a number or an array. Written with `jax.numpy` it is
                vmapped; otherwise it is called once for each replicate.
        """
        return apply(self._state, self._distribution, fn, Curve())

    def impulse_response(self, steps: int = 20) -> Replicated:
        """`Fit.impulse_response`, with percentile bands from the replicates."""
        return apply(self._state, self._distribution, *response_curve(self._state, steps))

    def spectral_density(self, frequencies: ArrayLike | None = None) -> Replicated:
        """`Fit.spectral_density`, with percentile bands from the replicates."""
        return apply(self._state, self._distribution, *spectrum_curve(self._state, frequencies))

    def forecast(
        self,
        steps: int,
        level: Levels = 0.95,
        exog: Regressors | None = None,
        *,
        bias_adjust: bool = False,
    ) -> Forecast:
        """`Fit.forecast`, with errors and intervals that allow for the estimation of parameters.

        The point forecasts are the fit's own. The first 10,000 replicates that succeeded are used.
        """
        state, request = self._state, read_request(steps, level, bias_adjust)
        prediction, future = predict(state, request, exog), state.future_exog(exog, steps)[0]
        good, plain = self._distribution._good, prediction.distribution
        wider = predictive(state, self._plan, good, future, plain, Workers(self._executor.get()))
        return Forecast(replace(prediction, distribution=wider))

    def _columns(self, level: float, kind: str) -> dict[str, Any]:
        spread, headers = self._distribution, ("estimate", "bias", "stderr", "lower", "upper")
        numbers = [spread.value, spread.bias, spread.stderr, *self._interval(level, kind)]
        free = np.array(numbers)[:, self._state.layout.free]
        return {"name": self.names} | dict(zip(headers, free, strict=True))

    def to_frame(self, *, level: float = 0.95, kind: str = "percentile") -> Frame:
        """A row for each free parameter: name, estimate, bias, stderr, lower and upper."""
        return make_frame(self._columns(level, kind), self._state.series.backend)

    def summary(self, *, level: float = 0.95, kind: str = "percentile") -> Report:
        """The table of `to_frame` as text, with the failures and advice on the interval."""
        lines = zip(*self._columns(level, kind).values(), strict=True)
        rows = [[name, *map(number, rest)] for name, *rest in lines]
        start = "the first values kept" if self.conditional else "a stationary start"
        edge = np.count_nonzero(self.status == Status.BOUNDARY)
        return report(
            f"{self.kind.capitalize()} bootstrap of {self._state.spec}",
            Table(["", "estimate", "bias", "std. error", "lower", "upper"], rows),
            f"{len(self):,} replicates with {start}, refitted by {self._state.method.title}: "
            f"{self.failed:,} failed, and {edge:,} ended on the boundary. "
            f"The intervals are {100 * level:g}% {kind}.",
            interval_advice(self._state.source or self._state, kind),
        )

    def plot(
        self, name: str | Sequence[str] | None = None, ax: Axes | None = None
    ) -> Axes | Figure:
        """Draw histograms of the replicates, with the estimates and 95% percentile intervals.

        Args:
            name: One parameter, which returns its axes, or several, which return a figure. By
                default up to twelve, or the first if `ax` is given.
            ax: The axes to draw one parameter on.
        """
        if name is None:
            name = self.names[:_MAX_PANELS] if ax is None else self.names[0]
        names = [name] if isinstance(name, str) else list(name)
        for each in names:
            one_of(each, "name", self.names)
        slots, spread = list(map(self._state.layout.slots.index, names)), self._distribution
        ends = np.array(spread.conf_int())[:, slots]
        drawn = plot_distributions(names, spread._good[:, slots], spread.value[slots], ends, ax)
        return drawn[0] if isinstance(name, str) else drawn[0].figure
