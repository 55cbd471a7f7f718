"""Draw series from a model, and refit bootstrap replicates a block at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from jarma._runtime.devices import lanes_for
from jarma._runtime.jobs import run_jobs
from jarma._runtime.programs import map_rows
from jarma._types import Executor
from jarma.core import Spec
from jarma.core._fitting.standardising import points_needed
from jarma.core._methods import METHODS
from jarma.core._recursion.arrays import difference, integrate, monic, pad, resize
from jarma.core._recursion.polynomials import autocovariances, divide, expand
from jarma.core._simulation import BootstrapSource, filter_of, presample, replicate
from jarma.core._spec import layout, with_differences

from .blocks import Block, block_size, is_large, padded_length
from .estimation import estimate_block
from .families import room, rounded
from .inference import stderr_block
from .prediction import regression_errors
from .settings import Point, Settings

Result = TypeVar("Result")

# The room of the family that draws everyday series, as in `families`, and its lanes.
_DEGREES, _LENGTHS, _LANES = (17, 64), (832, 3328), 16


class Plan(NamedTuple):
    """All that a worker needs to make any replicate.

    Attributes:
        settings: For the refits. Without gaps they are of the differences, so have no d or D.
        kind: One of `KINDS`.
        source: What to draw from.
        before: How many values of each draw only set its start.
        vector: The parameters that are drawn from.
        residuals: The centred residuals.
        offset: (time): what to add to each draw of the differences, the mean included.
        pull: (value, time): how far each difference follows each of the first ones of its draw,
            which are taken off again. That and `offset` make the first values the observed ones.
        baseline: What to add to each series: the regressors' effect, and NaN at gaps and padding.
        exog: (time, regressor).
        large: Whether there are enough replicates for the large programs.
    """

    settings: Settings
    kind: str
    source: BootstrapSource
    before: int
    vector: np.ndarray
    residuals: np.ndarray
    offset: np.ndarray
    pull: np.ndarray
    baseline: np.ndarray
    exog: np.ndarray
    large: bool


def _source(
    spec: Spec, vector: np.ndarray, size: int, seed: int, large: bool, stationary: bool
) -> BootstrapSource:
    """That of normal errors, for `size` differences."""
    model = layout(spec)
    degree, length = max(model.ar_degree, model.ma_degree, 1), presample(model) + size
    if large or length > _LENGTHS[-1]:
        length = rounded(length)
    else:
        degree, length = room(degree, _DEGREES), room(length, _LENGTHS)
    words, blank = np.random.SeedSequence(seed).generate_state(2), np.zeros(length)
    filtered = filter_of(model, vector, degree, stationary)
    return BootstrapSource(
        words, filtered, blank + np.sqrt(vector[-1]), blank, blank, np.int64(1), np.int64(1)
    )


def _draws(
    kind: str, source: BootstrapSource, first: int, stop: int, span: slice, large: bool
) -> np.ndarray:
    length = len(source.scales)
    lanes = lanes_for(4 * length) if large else _LANES if length <= _LENGTHS[-1] else 1

    def numbers(index: np.ndarray) -> tuple[np.ndarray]:
        return ((first + index).astype(np.uint32),)

    return map_rows(
        replicate,
        (lanes, kind),
        numbers,
        stop - first,
        lanes,
        large,
        (source,),
        lambda rows: rows[:, span],
    )


def simulate_rows(spec: Spec, vector: np.ndarray, n: int, count: int, seed: int) -> np.ndarray:
    """(count, n): series with normal errors and a stationary start, without any regressors."""
    model, large = layout(spec), is_large(count, n)
    span = slice(presample(model), presample(model) + n)
    source = _source(spec, vector, n, seed, large, True)
    differences = _draws("parametric", source, 0, count, span, large) + vector[model.n_arma]
    return integrate(differences, model.difference_lags)


def _anchoring(
    spec: Spec, vector: np.ndarray, deviations: np.ndarray, start: str
) -> tuple[np.ndarray, np.ndarray]:
    """`Plan.offset`, without the mean, and `Plan.pull`."""
    model, size = layout(spec), len(deviations)
    count = 0 if start == "stationary" else model.ar_degree
    known, first = ~np.isnan(deviations[:count]), np.nan_to_num(deviations[:count])
    ar, ma = expand(model.split(vector), model.period, max(model.ar_degree, model.ma_degree, 1))
    pull = np.eye(count, size)
    if count and start == "continued":
        return divide(resize(np.convolve(monic(ar), first)[:count], size), ar), pull[:0]
    if start == "projected" and known.any():
        covariances = autocovariances(ar, ma, size)[
            np.abs(np.arange(count)[:, None] - np.arange(size))
        ]
        pull[known] = np.linalg.solve(
            covariances[np.ix_(known, np.flatnonzero(known))], covariances[known]
        )
    pull[~known] = 0
    return first @ pull, pull


def make_plan(
    settings: Settings,
    block: Block,
    point: Point,
    residuals: np.ndarray | None = None,
    *,
    count: int,
    seed: int,
    kind: str = "parametric",
    start: str = "stationary",
    block_length: int = 1,
) -> Plan:
    """Plan the bootstrap of a block of one series. `residuals` have equal variances.

    `start` is "stationary"; "projected", which is the stationary law given the first p + sP
    differences; or "continued", which follows the CSS recursion from them.
    """
    spec, model, vector = settings.spec, layout(settings.spec), point.vector[0]
    present = np.flatnonzero(~np.isnan(block.values[0]))
    span, params = slice(present[0], present[-1] + 1), model.unpack(vector)
    x, exog = regression_errors(spec, block, point)[0, span], block.exog[0, span]
    deviations = difference(x, model.difference_lags) - params.mean
    size, blocks = len(deviations), kind == "block"
    if (
        blocks
        and (~np.isnan(deviations)).sum() < points_needed(spec, METHODS["ml"]) - model.startup
    ):
        raise ValueError(
            'The gaps leave too few whole differences to draw blocks of. Use kind="residual".'
        )
    large, before = is_large(count, size, len(spec.exog)), 0 if blocks else presample(model)
    source = _source(spec, vector, size, seed, large, not blocks and start != "continued")
    aligned = np.zeros(size) if residuals is None else residuals[span][model.startup :]
    centred, length = aligned[~np.isnan(aligned)] - np.nanmean(aligned), len(source.scales)
    pool = deviations if blocks else centred
    silent = before + model.ar_degree if start == "continued" else 0
    source = source._replace(
        scales=(source.scales if kind == "parametric" else np.ones(length))
        * (np.arange(length) >= silent),
        residuals=resize(np.concatenate([np.full(before, np.nan), aligned]), length),
        pool=resize(pool, length),
        count=np.int64(len(pool)),
        block_length=np.int64(block_length),
    )
    offset, pull = _anchoring(
        spec, vector, deviations, "kept" if blocks and start != "stationary" else start
    )
    gaps = np.where(np.isnan(x), np.nan, 0)
    if blocks or len(present) == len(x):
        exog, gaps = difference(exog.T, model.difference_lags).T, np.zeros(size)
        if blocks and spec.exog:
            gaps += 0 * deviations  # a regressor need not be known at a gap
        spec = with_differences(spec, 0, 0)
    baseline = np.full(padded_length(len(gaps), layout(spec).startup), np.nan)
    baseline[: len(gaps)] = exog @ params.exog + gaps
    refits, exog = replace(settings, spec=spec, boxcox=None), resize(exog, len(baseline), 0)
    return Plan(
        refits,
        kind,
        source,
        before,
        vector,
        centred,
        offset + params.mean,
        pull,
        baseline,
        exog,
        large,
    )


def draw(plan: Plan, first: int, stop: int) -> Block:
    """The replicates with these numbers."""
    model, span = layout(plan.settings.spec), slice(plan.before, plan.before + len(plan.offset))
    drawn = _draws(plan.kind, plan.source, first, stop, span, plan.large)
    if kept := len(plan.pull):
        anchored = plan.pull.diagonal() != 0
        drawn[:, :kept] = np.where(anchored, np.nan_to_num(drawn[:, :kept]), drawn[:, :kept])
        drawn -= np.nan_to_num(drawn[:, :kept]) @ plan.pull
    values = integrate(pad(drawn + plan.offset, model.startup, 0), model.difference_lags)
    values = resize(values, len(plan.baseline)) + plan.baseline
    values[np.isinf(values).any(1)] = np.nan
    return Block(values, np.broadcast_to(plan.exog, (len(values), *plan.exog.shape)), plan.large)


def guesses(plan: Plan, count: int) -> np.ndarray:
    """Each refit starts from the coefficients that its series was drawn from."""
    return np.tile(plan.vector[: layout(plan.settings.spec).n_arma], (count, 1))


def refit_block(plan: Plan, first: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
    """The vector of each replicate, NaN if it failed, and its status."""
    refits = estimate_block(plan.settings, draw(plan, first, stop), guesses(plan, stop - first))[0]
    return np.where(refits.converged[:, None], refits.vector, np.nan), refits.status


def replicate_stderr(plan: Plan, first: int, stop: int, vector: np.ndarray) -> np.ndarray:
    """The replicates' own standard errors. Their series are drawn again rather than kept."""
    point = Point.of(plan.settings.spec, vector, np.full(len(vector), np.nan))
    return stderr_block(plan.settings, draw(plan, first, stop), point)


def map_replicates(
    work: Callable[..., Result],
    plan: Plan,
    count: int,
    *per_replicate: np.ndarray,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Iterator[tuple[slice, Result]]:
    """Yield each block's numbers with `work(plan, first, stop, *their rows of per_replicate)`."""
    size = block_size(count, len(plan.baseline), 1, plan.large, executor)
    spans = [slice(first, min(first + size, count)) for first in range(0, count, size)]
    jobs = ((plan, s.start, s.stop, *(rows[s] for rows in per_replicate)) for s in spans)
    sizes = [s.stop - s.start for s in spans]
    results = run_jobs(work, jobs, sizes, executor=executor, progress=progress, unit="replicates")
    for result, span in zip(results, spans, strict=True):
        yield span, result
