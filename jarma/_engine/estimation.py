"""Estimate every series of a block: transform it, prepare it, search and finish."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jarma.core import Status
from jarma.core._fitting.descent import SAME_PEAK, Descent
from jarma.core._fitting.finishing import Solution, finish, finish_descent
from jarma.core._fitting.search import merit, pick
from jarma.core._recursion.arrays import take
from jarma.core._spec import layout
from jarma.core._status import Stop

from .blocks import Block
from .boxcox import best_power, domain_faults, transformed
from .prepare import Group, prepare
from .queue import run_kernel, without_series
from .search import search
from .settings import Estimates, Settings


class Fitted(NamedTuple):
    """What fitting a block gives.

    Attributes:
        estimates: A row for each series.
        faults: Those of the series that have no estimate, by position.
        groups: The series as they were prepared, which the covariance can use again.
    """

    estimates: Estimates
    faults: dict[int, str]
    groups: list[Group]


def fit_block(
    settings: Settings, block: Block, guess: np.ndarray | None = None
) -> tuple[Estimates, dict[int, str]]:
    """The estimates and the faults of `transform_and_estimate`, which are light to send back."""
    return transform_and_estimate(settings, block, guess)[:2]


def transform_and_estimate(
    settings: Settings, block: Block, guess: np.ndarray | None = None
) -> Fitted:
    """Fit a block after its Box-Cox transformation. `guess` has coefficients to start from."""
    if settings.boxcox is None:
        return estimate_block(settings, block, guess)
    if outside := domain_faults(block.values, settings.boxcox):
        block = block._replace(values=block.values.copy())
        block.values[list(outside)] = np.nan
    if isinstance(settings.boxcox, str):
        power, stderr = best_power(settings, block, estimate_block)
    else:
        power, stderr = np.full(len(block.values), settings.boxcox), np.zeros(len(block.values))
    estimates, faults, groups = estimate_block(settings, transformed(block, power), guess)
    valid = estimates.status != Status.INVALID_INPUT
    estimates.boxcox[valid], estimates.boxcox_stderr[valid] = power[valid], stderr[valid]
    return Fitted(estimates, faults | outside, groups)


@np.errstate(all="ignore")
def estimate_block(settings: Settings, block: Block, guess: np.ndarray | None = None) -> Fitted:
    """Fit a block that needs no transformation."""
    whole, model = Estimates.blank(settings, len(block.values)), layout(settings.spec)
    groups, faults = prepare(settings.spec, settings.method, block, None, settings.drop_useless)
    for group in groups:
        whole.nobs[group.rows], whole.dropped[group.rows] = group.nobs, group.dropped
        unvarying, formula = group.units.constant, group.config.methods[0].formula
        if unvarying.any():
            part = group.take(unvarying)
            nothing = whole.vector[part.rows], whole.status[part.rows], whole.loglik[part.rows]
            _record(whole, part.rows, finish(model, part.units, *nothing))
        if not len((group := group.take(~unvarying)).rows):
            continue
        if formula is not None:
            (standard, status), slots = run_kernel(formula, group, group.config)
            _record(
                whole,
                group.rows,
                finish(model, group.units, standard[:, slots], status, np.nan * status),
            )
        else:
            for part, descents in search(
                group, settings, None if guess is None else guess[group.rows]
            ):
                _record_search(whole, part, descents)
    return Fitted(whole, faults, groups)


def _record(whole: Estimates, rows: np.ndarray, outcome: Solution) -> None:
    whole.vector[rows], whole.loglik[rows], whole.status[rows] = outcome


def record_descents(whole: Estimates, rows: np.ndarray, outcome: Solution, best: Descent) -> None:
    _record(whole, rows, outcome)
    whole.stop[rows], whole.steps[rows] = best.stop, best.steps
    whole.gradient_norm[rows] = np.abs(best.gradient).max(1, initial=0)


def _distinct_peaks(descents: Descent, wanted: int) -> np.ndarray:
    """The position of each series' best descent, then of up to `wanted` other optima, or -1."""
    values, rows = merit(descents), np.arange(len(descents.value))
    chosen = [values.argmin(1)]
    left = (descents.stop == Stop.GRADIENT) | (descents.stop == Stop.STALLED)
    for _ in range(wanted if values.shape[1] > 1 else 0):
        distance = np.abs(descents.coefficients - descents.coefficients[rows, chosen[-1], None])
        left &= distance.max(-1, initial=0) > SAME_PEAK
        if not left.any():
            break
        chosen.append(np.where(left.any(1), np.where(left, values, np.inf).argmin(1), -1))
    return np.stack(chosen, 1)


def _record_search(whole: Estimates, group: Group, descents: Descent) -> None:
    chosen = _distinct_peaks(descents, whole.peaks.shape[1])
    peaks = pick(descents, chosen) if descents.value.shape[1] > 1 else descents
    problem, units = take((without_series(group.problem), group.units), np.s_[:, None])
    outcomes = finish_descent(layout(group.spec), group.config, problem, units, peaks)
    record_descents(whole, group.rows, *take((outcomes, peaks), np.s_[:, 0]))
    whole.starts[group.rows] = (descents.steps > 0).sum(1)
    others = np.concatenate([outcomes.vector, outcomes.loglik[..., None]], -1)
    real = (
        (chosen >= 0) & (outcomes.status <= Status.BOUNDARY) & np.isfinite(outcomes.loglik[:, :1])
    )
    whole.peaks[group.rows, : chosen.shape[1] - 1] = np.where(real[..., None], others, np.nan)[
        :, 1:
    ]
