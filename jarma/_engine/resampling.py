"""Draw and refit bootstrap replicates, a block at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jarma._parallel.jobs import run_jobs
from jarma._parallel.programs import map_rows
from jarma.core import Spec
from jarma.core._filters import difference
from jarma.core._resampling import Scheme, Source, replicate
from jarma.core._rules import points_needed
from jarma.core._spec import layout, with_differences

from .blocks import WIDE, Block, block_size, padded_length
from .estimation import estimate_block
from .inference import stderr_block
from .prediction import regression_errors
from .settings import Point, Settings


class Plan(NamedTuple):
    """All that a worker needs to make any replicate.

    Attributes:
        settings: For the refits. Without gaps they are of the differences, so have no d or D.
        scheme: How to draw.
        source: What to draw from.
        baseline: What to add to each draw: the regressors' effect, and NaN at gaps and padding.
        exog: (time, regressor).
        wide: Whether there are enough replicates for the wide programs.
    """

    settings: Settings
    scheme: Scheme
    source: Source
    baseline: np.ndarray
    exog: np.ndarray
    wide: bool


def seed_words(seed: int) -> np.ndarray:
    """The data of a Threefry key, for a seed of any size."""
    return np.random.SeedSequence(seed).generate_state(2)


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
    """Plan the bootstrap of a block of one series. `residuals` have equal variances."""
    spec, params = settings.spec, layout(settings.spec).unpack(point.vector[0])
    present = np.flatnonzero(~np.isnan(block.values[0]))
    span, lost = slice(present[0], present[-1] + 1), layout(spec).startup
    x, exog = regression_errors(spec, block, point)[0, span], block.exog[0, span]
    deviations = difference(x, layout(spec).difference_lags) - params.mean
    size, width = len(deviations), padded_length(len(deviations), 0, True)
    if (
        kind == "block"
        and np.count_nonzero(~np.isnan(deviations)) < points_needed(spec, "ml") - lost
    ):
        raise ValueError(
            'The gaps leave too few whole differences to draw blocks of. Use kind="residual".'
        )
    own = np.zeros(size) if residuals is None else residuals[span][lost:]
    pool = own[~np.isnan(own)]

    def padded(values: np.ndarray, length: int = width) -> np.ndarray:
        return np.concatenate([values, np.zeros((length - len(values), *values.shape[1:]))])

    source = Source(
        seed_words(seed), np.concatenate(params[:4]), np.sqrt(params.sigma2), params.mean,
        padded(deviations), np.int64(size), padded(own), padded(pool - pool.mean()),
        np.int64(len(pool)), np.int64(block_length),
    )  # fmt: skip
    gaps = np.where(np.isnan(x), np.nan, 0)
    if kind == "block" or len(present) == len(x):
        exog, gaps = difference(exog.T, layout(spec).difference_lags).T, np.zeros(size)
        if kind == "block" and spec.exog:
            gaps += 0 * deviations  # a regressor need not be known at a gap
        spec = with_differences(spec, 0, 0)
    length = padded_length(len(gaps), layout(spec).startup, count >= WIDE)
    baseline = np.full(length, np.nan)
    baseline[: len(gaps)] = exog @ params.exog + gaps
    scheme = Scheme(
        Spec(spec.order, spec.seasonal), kind, start if layout(spec).ar_degree else "stationary"
    )
    refits = replace(settings, spec=spec, boxcox=None)
    return Plan(refits, scheme, source, baseline, padded(exog, length), count >= WIDE)


def draw(plan: Plan, first: int, stop: int) -> Block:
    """The replicates with these numbers."""
    numbers, length = np.arange(first, stop, dtype=np.uint32), len(plan.baseline)
    drawn = map_rows(
        replicate, (plan.scheme,), (numbers,), 4 * length, True, shared=(plan.source,)
    )[:, :length]
    values = np.pad(drawn, ((0, 0), (0, length - drawn.shape[1]))) + plan.baseline
    values[np.isinf(values).any(1)] = np.nan
    return Block(values, np.broadcast_to(plan.exog, (len(values), *plan.exog.shape)), plan.wide)


def refit_block(plan: Plan, first: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
    """The full vector of each replicate, NaN if it failed, and its status."""
    guess = np.tile(plan.source.coefficients, (stop - first, 1))
    found = estimate_block(plan.settings, draw(plan, first, stop), guess)[0]
    return np.where(found.converged[:, None], found.vector, np.nan), found.status


def replicate_stderr(plan: Plan, first: int, stop: int, vector: np.ndarray) -> np.ndarray:
    """The replicates' own standard errors. Their series are drawn again rather than kept."""
    point = Point.of(plan.settings.spec, vector, np.full(len(vector), np.nan))
    return stderr_block(plan.settings, draw(plan, first, stop), point)


def map_replicates(
    work: Callable[..., Any],
    plan: Plan,
    count: int,
    *per_replicate: np.ndarray,
    executor: Any = None,
    progress: bool | None = None,
) -> Iterator[tuple[slice, Any]]:
    """Yield each block's numbers with `work(plan, first, stop, *their rows of per_replicate)`."""
    size = block_size(count, len(plan.baseline), plan.settings.starts or 16, plan.wide, executor)
    spans = [slice(first, min(first + size, count)) for first in range(0, count, size)]
    jobs = ((plan, s.start, s.stop, *(rows[s] for rows in per_replicate)) for s in spans)
    sizes = [s.stop - s.start for s in spans]
    results = run_jobs(work, jobs, sizes, executor=executor, progress=progress, unit="replicates")
    for result, span in zip(results, spans, strict=True):
        yield span, result
