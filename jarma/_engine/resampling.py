"""Draw series from a model and refit them a block at a time: the bootstrap, and simulated tests."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jarma._runtime.jobs import Workers, run_jobs
from jarma._runtime.programs import concatenate, map_rows
from jarma.core._fitting.standardising import points_needed
from jarma.core._methods import METHODS
from jarma.core._recursion.arrays import delay, difference, integrate, monic, pad, resize, take
from jarma.core._recursion.polynomials import autocovariances, divide, expand
from jarma.core._simulation import BootstrapSource, filter_of, presample, replicate
from jarma.core._spec import Spec, holding, layout, with_differences

from .blocks import block_size, is_large, padded_length
from .boxcox import transformed
from .estimation import estimate_block
from .families import DEGREES, padding
from .inference import stderr_block
from .prediction import regression_errors, total_effect
from .settings import Block, FittedBlock, Settings


class Plan(NamedTuple):
    """All that a worker needs to make any replicate.

    Attributes:
        settings: For the refits. They are of the differences, unless there are gaps or shapes.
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


def _normal_source(
    spec: Spec, vector: np.ndarray, size: int, seed: int, large: bool, stationary: bool
) -> BootstrapSource:
    """The source of `size` differences with normal errors."""
    model, one = layout(spec), np.int64(1)
    room = padding(presample(model) + size, model.degree, large, DEGREES[0])
    words, blank = np.random.SeedSequence(seed).generate_state(2), np.zeros(room.length)
    filtered = filter_of(model, vector, room.degree, stationary)
    scales = np.full(room.length, np.sqrt(vector[model.sigma2]))
    return BootstrapSource(words, filtered, scales, blank, blank, one, one)


def _draws(kind: str, source: BootstrapSource, rows: range, span: slice, large: bool) -> np.ndarray:
    """(replicate, time): a span of the draws with these numbers."""
    lanes = padding(len(source.scales), len(source.model.ar), large, 0, vmapped=True).lanes
    numbers = partial(take, (np.arange(rows.start, rows.stop, dtype=np.uint32),))
    static, keep = (lanes, kind), np.s_[:, span]
    return map_rows(replicate, static, numbers, len(rows), lanes, large, (source,), keep)


def simulate_rows(spec: Spec, vector: np.ndarray, n: int, count: int, seed: int) -> np.ndarray:
    """(count, n): series with normal errors and a stationary start, without any regressors."""
    model, large = layout(spec), is_large(count, n)
    span = slice(presample(model), presample(model) + n)
    source = _normal_source(spec, vector, n, seed, large, True)
    differences = _draws("parametric", source, range(count), span, large) + vector[model.mean]
    return integrate(differences, model.difference_lags)


def _anchoring(
    spec: Spec, vector: np.ndarray, deviations: np.ndarray, start: str
) -> tuple[np.ndarray, np.ndarray]:
    """`Plan.offset` and `Plan.pull`, which tie the start of each draw to the observed one."""
    model, size, mean = layout(spec), len(deviations), vector[layout(spec).mean]
    count = 0 if start == "stationary" else model.ar_degree
    known, first = ~np.isnan(deviations[:count]), np.nan_to_num(deviations[:count])
    ar, ma = expand(model.split(vector), model.period, model.degree)
    pull = np.eye(count, size)
    if count and start == "continued":
        return divide(resize(np.convolve(monic(ar), first)[:count], size), ar) + mean, pull[:0]
    if start == "projected" and known.any():
        seen = np.flatnonzero(known)
        covariances = autocovariances(ar, ma, size)[np.abs(seen[:, None] - np.arange(size))]
        pull[seen] = np.linalg.solve(covariances[:, seen], covariances)
    pull[~known] = 0
    return first @ pull + mean, pull


class Scheme(NamedTuple):
    """Which series to draw from a model.

    Attributes:
        count: How many.
        seed: It fixes each of them.
        kind: One of `KINDS`.
        start: "stationary"; "projected", which is the stationary law given the first p + sP
            differences; or "continued", which follows the CSS recursion from them.
        block_length: For the block bootstrap.
    """

    count: int  # type: ignore[assignment]  # it hides a method of tuples
    seed: int
    kind: str = "parametric"
    start: str = "stationary"
    block_length: int = 1


def make_plan(fitted: FittedBlock, scheme: Scheme, residuals: Any, levels: bool = False) -> Plan:
    """Plan the bootstrap of a block of one series. `residuals` have equal variances, or are None.

    With `levels`, the series are laid out as they are for a model with shapes.
    """
    (settings, block, point), (count, seed, kind, start, block_length) = fitted, scheme
    spec, model, vector = settings.spec, fitted.model, point.vector[0]
    present = np.flatnonzero(~np.isnan(block.values[0]))
    span, params = slice(present[0], present[-1] + 1), model.unpack(vector)
    x, exog = regression_errors(fitted)[0, span], block.exog[0, span]
    deviations = difference(x, model.difference_lags) - params.mean
    size, blocks = len(deviations), kind == "block"
    whole = np.count_nonzero(~np.isnan(deviations))
    if blocks and whole < points_needed(spec, METHODS["ml"]) - model.startup:
        raise ValueError(
            'The gaps leave too few whole differences to draw blocks of. Use kind="residual".'
        )
    large, before = is_large(count, size, len(spec.exog)), 0 if blocks else presample(model)
    source = _normal_source(spec, vector, size, seed, large, not blocks and start != "continued")
    aligned = np.zeros(size) if residuals is None else residuals[span][model.startup :]
    centred, length = aligned[~np.isnan(aligned)] - np.nanmean(aligned), len(source.scales)
    pool = deviations if blocks else centred
    if settings.shapes:  # the draws are summed up, and a gap in one would spoil all that follows
        pool = pool[~np.isnan(pool)]
    silent = before + model.ar_degree if start == "continued" else 0
    source = source._replace(
        scales=(np.arange(length) >= silent) * (source.scales if kind == "parametric" else 1.0),
        residuals=resize(np.concatenate([np.full(before, np.nan), aligned]), length),
        pool=resize(pool, length),
        count=np.int64(len(pool)),
        block_length=np.int64(block_length),
    )
    start = "kept" if blocks and start != "stationary" else start
    offset, pull = _anchoring(spec, vector, deviations, start)
    gaps = np.where(np.isnan(x), np.nan, 0)
    if settings.shapes or levels:
        # The inputs of shapes count from the first time, and cannot be differenced.
        gaps, exog = np.r_[np.full(span.start, np.nan), gaps], block.exog[0, : span.stop]
    elif blocks or len(present) == len(x):
        exog, gaps = difference(exog.T, model.difference_lags).T, np.zeros(size)
        if blocks and spec.exog:
            gaps += 0 * deviations  # a regressor need not be known at a gap
        spec = with_differences(spec, 0, 0)
    baseline = np.full(padded_length(len(gaps), layout(spec).startup), np.nan)
    effect = total_effect(fitted._replace(block=Block(gaps[None], exog[None], False)))[0]
    baseline[: len(gaps)] = effect + gaps
    refits, exog = replace(settings, spec=spec, boxcox=None), resize(exog, len(baseline), 0)
    return Plan(refits, kind, source, before, vector, centred, offset, pull, baseline, exog, large)


def draw(plan: Plan, first: int, stop: int) -> Block:
    """The replicates with these numbers."""
    model, span = layout(plan.settings.spec), slice(plan.before, plan.before + len(plan.offset))
    drawn = _draws(plan.kind, plan.source, range(first, stop), span, plan.large)
    if kept := len(plan.pull):
        anchored = plan.pull.diagonal() != 0
        drawn[:, :kept] = np.where(anchored, np.nan_to_num(drawn[:, :kept]), drawn[:, :kept])
        drawn -= np.nan_to_num(drawn[:, :kept]) @ plan.pull
    values = integrate(pad(drawn + plan.offset, model.startup, 0), model.difference_lags)
    # Only the block bootstrap of differences can begin with a gap that its draws include.
    included = plan.kind == "block" and not plan.settings.shapes
    leading = 0 if included else int(np.isnan(plan.baseline).argmin())
    values = delay(resize(values, len(plan.baseline)), leading) + plan.baseline
    values[np.isinf(values).any(1)] = np.nan
    return Block.sharing(values, plan.exog, plan.large)


def guesses(plan: Plan, count: int) -> np.ndarray:
    """Each refit starts from the parameters that its series was drawn from."""
    return np.tile(plan.vector, (count, 1))


def refit_block(plan: Plan, first: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
    """The vector of each replicate, NaN if it failed, and its status."""
    refits = estimate_block(plan.settings, draw(plan, first, stop), guesses(plan, stop - first))[0]
    return np.where(refits.converged[:, None], refits.vector, np.nan), refits.status


def replicate_stderr(plan: Plan, first: int, stop: int, vector: np.ndarray) -> np.ndarray:
    """The replicates' own standard errors. Their series are drawn again rather than kept."""
    return stderr_block(FittedBlock.at(plan.settings, draw(plan, first, stop), vector))


def map_replicates(
    work: Callable[..., Any], plan: Plan, count: int, workers: Workers, *per_replicate: np.ndarray
) -> Any:
    """The results of `work(plan, first, stop, *their rows of per_replicate)`, joined by block."""
    size = block_size(count, len(plan.baseline), 1, plan.large, workers)
    spans = [slice(first, min(first + size, count)) for first in range(0, count, size)]
    jobs = ((plan, s.start, s.stop, *take(per_replicate, s)) for s in spans)
    sizes = [s.stop - s.start for s in spans]
    return concatenate(list(run_jobs(work, jobs, sizes, workers, "replicates")))


def _ratios(large: Plan, small: Plan, first: int, stop: int) -> np.ndarray:
    values, heights = draw(small, first, stop).values, []
    for plan in (large, small):
        block = Block.sharing(values, plan.exog, plan.large)
        heights.append(estimate_block(plan.settings, block, guesses(plan, len(values)))[0].loglik)
    return np.maximum(2 * (heights[0] - heights[1]), 0)


def simulated_ratios(small: FittedBlock, large: FittedBlock, scheme: Scheme) -> np.ndarray:
    """The likelihood-ratio statistic of two nested models, on series drawn from the smaller.

    Each has the one series, and the point at which it is that smaller model. A refit that fails
    gives NaN.
    """
    levels = bool(small.settings.shapes or large.settings.shapes)
    null, other = (make_plan(own, scheme, None, levels) for own in (small, large))
    return map_replicates(partial(_ratios, other), null, scheme.count, Workers())


def null_ratios(fitted: FittedBlock, name: str, value: float, scheme: Scheme) -> np.ndarray:
    """The likelihood-ratio statistic for `name` = `value`, on series drawn under that hypothesis.

    They are drawn from the best model with that value. A refit that fails gives NaN.
    """
    settings, (_, block, point) = replace(fitted.settings, optimizer=None, max_steps=None), fitted
    held = replace(settings, spec=holding(settings.spec, name, value))
    best = estimate_block(held, transformed(block, point.power, point.constant), point.vector)[0]
    null = FittedBlock(held, block, point._replace(vector=best.vector))
    return simulated_ratios(null, null._replace(settings=settings), scheme)
