"""The bootstrap of a fit: the statistics of its replicates, and its forecasts.

The forecasts' intervals allow for the error in the parameters. In the bootstrap's world the fit is
the truth, and each replicate is an estimate of it. The error of a replicate's forecast from the
observed history, over that forecast's own standard error, has a distribution that hardly depends on
the truth. Its quantiles take the place of the normal ones.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jarma._api.forecasts.distribution import Distribution
from jarma._api.forecasts.forecast import Forecast, read_request
from jarma._api.forecasts.predicting import predict
from jarma._api.notes import interval_advice, is_explosive, require_variation
from jarma._api.state import Row
from jarma._checks import flag, normal_quantile, one_of, tails, warn, whole_number
from jarma._data import make_frame
from jarma._engine import resampling
from jarma._engine.blocks import is_large
from jarma._engine.prediction import forecast_block
from jarma._engine.resampling import Plan, Scheme
from jarma._engine.settings import Block, FittedBlock
from jarma._runtime.jobs import LastExecutor, Workers, run_jobs
from jarma._runtime.programs import precise
from jarma._show.plots import Axes, Figure, plot_distributions
from jarma._show.report import SHOWN_ROWS, Report, Shown, ShownArray, Table, number, report
from jarma._types import Frame, Levels, Regressors
from jarma.core._estimation import MAX_REPLICATES
from jarma.core._methods import check_search
from jarma.core._simulation import KINDS
from jarma.core._spec import Params, Status

from . import derived
from .derived import Banded, Curve, ParamsFunction, plain, response_curve, spectrum_curve

_MOST_REPLICATES = 10_000
_PATHS = 20_000
_MOST_VALUES = 2**23
_HALVINGS = 30
_CHUNK = 2**16  # replicates that a function is vmapped over at once, which bounds the memory
_MAX_PANELS = 12


class _Predictive(Distribution):
    """A replicate's studentised error is (z - shift)/ratio, where z has unit variance.

    `shocks` are sorted draws of z, a column for each step, or None if it is normal. `spread` is
    the σ of the bootstrap's world over the fit's.
    """

    def __init__(
        self, normal: Distribution, others: np.ndarray, shocks: np.ndarray | None, spread: float
    ) -> None:
        self._scale, self._shocks = normal.stderr, shocks
        with np.errstate(all="ignore"):
            self._shifts = (others[:, 0] - normal.centre) / (spread * normal.stderr)
            self._ratios = others[:, 1] / (spread * normal.stderr)
            inflation = np.sqrt(((1 + self._shifts**2) / self._ratios**2).mean(0))
        self._inflation = np.where(np.isinf(normal.stderr), 1, inflation)
        super().__init__(normal.centre, normal.stderr * self._inflation)

    def _probability(self, t: np.ndarray) -> np.ndarray:
        from scipy.special import ndtr

        z = t * self._ratios + self._shifts
        if self._shocks is None:
            return ndtr(z).mean(0)
        pairs = zip(self._shocks.T, z.T, strict=True)
        return np.array([np.searchsorted(*pair).mean() for pair in pairs]) / len(self._shocks)

    def interval(self, level: float) -> np.ndarray:
        ends = []
        for tail in tails(level):
            t, step = np.zeros_like(self.centre), 4 * (1 + normal_quantile(level)) * self._inflation
            for _ in range(_HALVINGS):
                t, step = np.where(self._probability(t) < tail, t + step, t - step), step / 2
            ends.append(self.centre + t * self._scale)
        return np.where(np.isinf(self._scale), np.array([[[-np.inf]], [[np.inf]]]), ends)


def _shocks(state: Row, plan: Plan, steps: int) -> np.ndarray:
    """Forecast errors at unit variance, from resampled residuals."""
    from scipy.signal import fftconvolve

    pool, weights = plan.residuals, derived.impulse_response(state, steps - 1).value
    rng = np.random.default_rng(plan.source.seed)
    errors = rng.choice(pool / pool.std(), (max(min(_PATHS, _MOST_VALUES // steps), 200), steps))
    paths = fftconvolve(errors, weights[None], axes=1)[:, :steps]
    return np.sort(paths / np.sqrt(np.cumsum(weights**2)), axis=0)


def _forecasts(one: FittedBlock, length: int, future: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """(replicate, 2, step): the forecasts of one series under each of these vectors."""
    (settings, block, point), copies = one, np.zeros(len(vector), np.int64)
    repeated = Block.sharing(block.values[copies], block.exog[0], block.large)
    fitted = FittedBlock.at(settings, repeated, vector, point.power, point.constant)
    return forecast_block(fitted, length + copies, future[copies])


def predictive(
    state: Row,
    plan: Plan,
    replicates: np.ndarray,
    future: np.ndarray,
    normal: Distribution,
    workers: Workers,
) -> Distribution:
    if not len(replicates):
        raise ValueError("Every replicate failed, so there is no forecast. Use fit.forecast.")
    steps, replicates = future.shape[1], replicates[:_MOST_REPLICATES]
    block = state.whole(steps).block._replace(large=is_large(len(replicates), state.length))
    settings = replace(state.settings, optimizer=None)
    shared = FittedBlock(settings, block, state.point), state.length, future
    size = min(max(_MOST_VALUES // 8 // block.values.size, 1), 1024)
    jobs = [(*shared, replicates[i : i + size]) for i in range(0, len(replicates), size)]
    parts = run_jobs(_forecasts, jobs, [len(job[-1]) for job in jobs], workers, "replicates")
    others = np.concatenate(list(parts))
    shocks = None if plan.kind == "parametric" else _shocks(state, plan, steps)
    spread = plan.residuals.std() / np.sqrt(plan.vector[-1]) if plan.kind == "residual" else 1.0
    return _Predictive(normal, others, shocks, spread)


def _quantiles(values: np.ndarray, level: float) -> np.ndarray:
    """Order statistics at (B + 1)α, which make an interval exact for a pivot."""
    if not len(values):
        return np.full((len(tails(level)), *values.shape[1:]), np.nan)
    return np.quantile(values, tails(level), axis=0, method="weibull")


class Replicated(ShownArray, Banded):
    """A function of the parameters over a bootstrap. It indexes and converts like `replicates`.

    Attributes:
        value: The function at the fit's estimates.
        replicates: Its value at each replicate; NaN for one that failed.
        failed: How many replicates have no value. The statistics leave them out.
        stderr: The standard deviation of the replicates.
        bias: Their mean less `value`.
        corrected: `value` less `bias`.
    """

    def __init__(self, value: Any, replicates: np.ndarray, curve: Curve, backend: Any) -> None:
        self.value, self._curve, self._backend = plain(value), curve, backend
        self.replicates = self.values = replicates
        self._kept = ~np.isnan(replicates).reshape(len(replicates), -1).any(1)
        self._good = replicates if self._kept.all() else replicates[self._kept]
        errors = self._good - value  # exactly 0 for what is fixed
        self.bias = plain(errors.mean(0) if len(errors) else value * np.nan)
        self.stderr = plain(errors.std(0, ddof=1) if len(errors) > 1 else value * np.nan)
        self.failed, self.corrected = len(replicates) - len(errors), self.value - self.bias

    def conf_int(self, level: float = 0.95, kind: str = "percentile") -> tuple[Any, Any]:
        """The lower and upper ends of the "percentile" or "basic" interval."""
        one_of(kind, "kind", ("percentile", "basic"))
        ends = _quantiles(self._good, level)
        lower, upper = map(plain, ends if kind == "percentile" else 2 * self.value - ends[::-1])
        return lower, upper

    def _studentized(self, level: float, stderr: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """`stderr` is that of the estimate, and `errors` has that of each replicate."""
        errors = np.where(errors[self._kept] > 0, errors[self._kept], np.inf)
        t = _quantiles((self._good - self.value) / errors, level)[::-1]
        ends = self.value - t * np.where(np.isinf(stderr), 0, stderr)
        return np.where(np.isinf(stderr), np.array([[-np.inf], [np.inf]]), ends)

    @property
    def shape(self) -> tuple[int, ...]:
        """That of `replicates`."""
        return self.replicates.shape

    def summary(self) -> Report:
        """The result as text."""
        columns = self.value, self.bias, self.stderr, *self.conf_int()
        lines = np.column_stack([np.ravel(column) for column in columns])
        rows = [list(map(number, line)) for line in lines[:SHOWN_ROWS]]
        rows += [["..."]] * (len(lines) > SHOWN_ROWS)
        table = Table(["value", "bias", "std. error", "2.5%", "97.5%"], rows, left=0)
        return report("", table, f"{len(self):,} replicates, {self.failed:,} without a value")

    def plot(self, ax: Axes | None = None, *, level: float = 0.95) -> Axes:
        """Draw the band of a curve, or the histogram of a function that gives one number."""
        if self._curve.at is not None:
            return super().plot(ax, level=level)
        if np.size(self.value) != 1:
            raise ValueError("A histogram needs one number. Apply a function that picks it out.")
        values, ends = self._good.reshape(-1, 1), np.c_[list(self.conf_int(level))]
        return plot_distributions(["value"], values, np.ravel(self.value), ends, ax, level)[0]


def apply(state: Row, distribution: Replicated, fn: ParamsFunction, curve: Curve) -> Replicated:
    def on_jax(vector: jax.Array) -> jax.Array:
        return derived.evaluated(fn, state.layout.unpack(vector))

    def on_one(vector: np.ndarray) -> np.ndarray:
        try:
            return derived.evaluated(fn, state.layout.unpack(vector.copy()), np)
        except AttributeError:  # such as `.at`, which only JAX's arrays have
            return np.array(on_jax(jnp.asarray(vector)))

    good, parts = distribution._good, list[np.ndarray]()
    with precise():
        estimate = on_one(distribution.value)
        try:
            for i in range(0, len(good), _CHUNK):
                parts.append(np.asarray(jax.vmap(on_jax)(jnp.asarray(good[i : i + _CHUNK]))))
        except Exception:  # NumPy code can fail on a tracer in any way. A real error comes again.
            parts = [on_one(vector)[None] for vector in good]
    if shapes := {part.shape[1:] for part in parts} - {estimate.shape}:
        raise ValueError(
            f"fn gives the shape {estimate.shape} at the estimates and {shapes.pop()} at a "
            "replicate. Make it return the same number of values each time."
        )
    replicates = np.full((len(distribution.replicates), *estimate.shape), np.nan)
    replicates[distribution._kept] = np.concatenate([replicates[:0], *parts])
    return Replicated(estimate, replicates, curve, state.series.backend)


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
        good, normal = self._distribution._good, prediction.distribution
        wider = predictive(state, self._plan, good, future, normal, Workers(self._executor.get()))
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
