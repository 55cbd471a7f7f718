"""The bootstrap of a fit."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from jarma._checks import flag, normal_quantile, one_of, whole_number
from jarma._data import make_frame
from jarma._engine import resampling
from jarma._engine.resampling import Plan
from jarma._parallel.jobs import check_executor
from jarma._show.plot_inference import plot_distributions
from jarma._show.report import Report, Table, number, report
from jarma._warnings import warn
from jarma.core import Params, Status
from jarma.core._resampling import KINDS
from jarma.core._rules import check_options
from jarma.core._spec import layout

from .bootstrap_forecast import predictive_law
from .forecast import Forecast, check_forecast
from .notes import is_explosive
from .replicates import Distribution, Replicated, apply
from .summary import METHOD_NAMES

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from .fit import Fit

MAX_REPLICATES = 10**8
_MAX_PANELS = 12


class Bootstrap:
    """The result of `Fit.bootstrap`. Its statistics leave out the replicates that failed.

    Attributes:
        replicates: The refitted parameters, with a leading axis; NaN for a failed replicate.
        status: The `Status` of each refit.
        failed: How many refits did not converge. They are never redrawn.
        names: The names of the free parameters.
        kind: The kind of bootstrap.
        conditional: Whether the series kept their first values.
    """

    def __init__(
        self, fit: Fit, plan: Plan, conditional: bool, vector: np.ndarray, status: np.ndarray
    ) -> None:
        self._fit, self._plan, self._vector = fit, plan, vector
        self.replicates, self.status, self.names = (
            layout(fit.spec).unpack(vector),
            status,
            fit.names,
        )
        self.failed = int(np.count_nonzero(status > Status.BOUNDARY))
        self.kind, self.conditional = plan.scheme.kind, conditional

    def __len__(self) -> int:
        return len(self._vector)

    @cached_property
    def _distribution(self) -> Distribution:
        return Distribution(self._fit._estimates.vector[0], self._vector)

    @property
    def stderr(self) -> Params:
        """The standard deviation of the replicates."""
        return layout(self._fit.spec).unpack(self._distribution.stderr())

    @property
    def bias(self) -> Params:
        """The mean of the replicates less the estimate."""
        return layout(self._fit.spec).unpack(self._distribution.bias())

    @property
    def corrected(self) -> Params:
        """The estimate less its bias. It may lie outside the stationary region."""
        return layout(self._fit.spec).unpack(
            self._distribution.estimate - self._distribution.bias()
        )

    @cached_property
    def _own_stderr(self) -> np.ndarray:
        found, work = np.empty_like(self._vector), resampling.replicate_stderr
        for span, part in resampling.map_replicates(work, self._plan, len(self), self._vector):
            found[span] = part
        return found

    def _interval(self, level: float, kind: str) -> np.ndarray:
        one_of(kind, "kind", ("percentile", "basic", "studentized"))
        if kind != "studentized":
            return self._distribution.interval(level, kind)
        normal_quantile(level)
        return self._distribution.studentized(level, self._fit._stderr[0], self._own_stderr)

    def conf_int(self, level: float = 0.95, kind: str = "percentile") -> tuple[Params, Params]:
        """The lower and upper ends of the intervals.

        Args:
            level: The coverage.
            kind: "percentile" takes quantiles of the replicates; "basic" reflects those about
                the estimate; "studentized" takes quantiles of each replicate's t statistic.
        """
        lower, upper = map(layout(self._fit.spec).unpack, self._interval(level, kind))
        return lower, upper

    def apply(self, fn: Callable[[Params], Any]) -> Replicated:
        """The bootstrap distribution of any function of the parameters.

        Args:
            fn: A function from `Params` to a number or an array. Written with `jax.numpy` it is
                vmapped; otherwise it is called once for each replicate.
        """
        return apply(self._fit.spec, self._distribution, fn)

    def forecast(
        self, steps: int, level: float = 0.95, exog: Any = None, *, bias_adjust: bool = False
    ) -> Forecast:
        """`Fit.forecast`, with errors and intervals that allow for the estimation of parameters.

        The point forecasts are the fit's own. The first 10,000 replicates that succeeded are used.
        """
        fit, steps = self._fit, check_forecast(steps, level, bias_adjust)
        future = fit._series.future_exog(exog, steps)
        law = predictive_law(fit, self._plan, self._distribution.good, future)
        return Forecast(fit._series, law, fit._estimates.boxcox[0], level, bias_adjust)

    def _columns(self, level: float, kind: str) -> dict[str, Any]:
        found, headers = self._distribution, ("estimate", "bias", "stderr", "lower", "upper")
        numbers = np.vstack(
            [found.estimate, found.bias(), found.stderr(), self._interval(level, kind)]
        )
        free = numbers[:, layout(self._fit.spec).free]
        return {"name": self.names} | dict(zip(headers, free, strict=True))

    def to_frame(self, *, level: float = 0.95, kind: str = "percentile") -> Any:
        """A row for each free parameter: name, estimate, bias, stderr, lower and upper."""
        return make_frame(self._columns(level, kind), self._fit._series.backend)

    def summary(self, *, level: float = 0.95, kind: str = "percentile") -> Report:
        """The table of `to_frame` as text, with the failures."""
        lines = zip(*self._columns(level, kind).values(), strict=True)
        rows = [[name, *map(number, rest)] for name, *rest in lines]
        start = "the first values kept" if self.conditional else "a stationary start"
        edge = np.count_nonzero(self.status == Status.BOUNDARY)
        return report(
            f"{self.kind.capitalize()} bootstrap of {self._fit.spec}",
            Table(["", "estimate", "bias", "std. error", "lower", "upper"], rows),
            f"{len(self):,} replicates with {start}, refitted by {METHOD_NAMES[self._fit.method]}: "
            f"{self.failed:,} failed, and {edge:,} ended on the boundary. "
            f"The intervals are {100 * level:g}% {kind}.",
        )

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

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
        for own in names:
            one_of(own, "name", self.names)
        slots, found = (
            [layout(self._fit.spec).slots.index(own) for own in names],
            self._distribution,
        )
        ends = found.interval(0.95, "percentile")[:, slots]
        drawn = plot_distributions(names, found.good[:, slots], found.estimate[slots], ends, ax)
        return drawn[0] if isinstance(name, str) else drawn[0].figure


def _block_length(fit: Fit, kind: str, given: Any) -> int:
    spec, n = fit.spec, fit._used - layout(fit.spec).startup
    if given is None:
        longest = max(layout(spec).ar_degree, layout(spec).ma_degree)
        return max(min(max(round(2 * n ** (1 / 3)), 4 * longest), n // 3), 1)
    if kind != "block":
        raise ValueError('block_length belongs to kind="block". Pass that too, or leave it out.')
    return whole_number(given, "block_length", 1, n)


def run_bootstrap(
    fit: Fit,
    count: Any,
    kind: Any,
    conditional: Any,
    seed: Any,
    block_length: Any,
    starts: Any,
    executor: Any,
    progress: bool | None,
) -> Bootstrap:
    count, seed = whole_number(count, "replicates", 1, MAX_REPLICATES), whole_number(seed, "seed")
    one_of(kind, "kind", KINDS)
    flag(conditional, "conditional")
    check_options(fit.spec, fit.method, starts, None, None)
    check_executor(executor)
    fit._require_variation("The bootstrap")
    start = "projected" if conditional else "stationary"
    if is_explosive(fit) and kind != "block" and not conditional:
        warn("An explosive model has no stationary start, so the bootstrap is conditional.")
    if fit.method == "css" and (conditional or (is_explosive(fit) and kind != "block")):
        start = "continued"
    plan = resampling.make_plan(
        replace(fit._settings, starts=starts),
        fit._sample(),
        fit._point,
        None if kind == "parametric" else fit._whitened[: fit._used],
        kind=kind,
        start=start,
        seed=seed,
        block_length=_block_length(fit, kind, block_length),
        count=count,
    )
    vector, status = np.empty((count, len(layout(fit.spec).slots))), np.empty(count, np.int64)
    for span, part in resampling.map_replicates(
        resampling.refit_block, plan, count, executor=executor, progress=progress
    ):
        vector[span], status[span] = part
    # The optimiser is of no more use, and would not pickle.
    plan = plan._replace(settings=replace(plan.settings, optimizer=None))
    boot = Bootstrap(fit, plan, start != "stationary", vector, status)
    if boot.failed:
        warn(
            f"{boot.failed:,} of {count:,} replicates failed, and are left out of the statistics. "
            "Their reasons are in .status."
        )
    return boot
