"""Estimate every series of a block."""

from __future__ import annotations

from typing import Any

import numpy as np

from jarma._parallel.programs import map_rows, take
from jarma.core import Status
from jarma.core._descent import Descent, judge
from jarma.core._moments import moment_estimate
from jarma.core._problem import divisor
from jarma.core._status import Stop

from .blocks import Block
from .prepare import Group, prepare
from .search import search
from .settings import Estimates, Settings

# Optima whose coefficients all lie closer than this are the same peak.
_SAME_PEAK = 0.03


def estimate_block(
    settings: Settings, block: Block, guess: np.ndarray | None = None
) -> tuple[Estimates, dict[int, str]]:
    """The estimates, and the faults of the series that have none. No Box-Cox is applied here.

    Args:
        settings: The options.
        block: The series.
        guess: Coefficients to start from, a row for each series.
    """
    whole = Estimates.blank(settings, len(block.values))
    groups, faults = prepare(settings.spec, settings.method, block)
    for group in groups:
        whole.nobs[group.rows] = group.problem.count
        constant = group.constant
        if constant.any():
            _record_constant(settings, whole, group.take(constant))
            group = group.take(~constant)
        if not len(group.rows):
            continue
        if settings.method == "mom":
            _record_moments(settings, whole, group)
        else:
            _record_search(settings, whole, group, None if guess is None else guess[group.rows])
    return whole, faults


def _record_constant(settings: Settings, whole: Estimates, group: Group) -> None:
    zeros = np.zeros((len(group.rows), 1, whole.vector.shape[1]))
    whole.vector[group.rows] = group.units.restore(settings.spec, zeros)[:, 0]
    whole.status[group.rows], whole.loglik[group.rows] = Status.DEGENERATE, np.inf


def _record_moments(settings: Settings, whole: Estimates, group: Group) -> None:
    spec, series = group.form.spec, group.problem.series
    vector, status = map_rows(moment_estimate, (spec,), (group.problem,), group.cells, group.wide)
    # Without a mean, a constant series is not centred away, but it has no autocorrelations.
    padding = np.arange(series.shape[1]) >= group.problem.size[:, None]
    flat = (padding | (np.abs(series - series[:, :1]) < 1e-14)).all(1)
    vector[flat], status[flat] = 0, Status.DEGENERATE
    whole.vector[group.rows] = group.units.restore(settings.spec, vector[:, None])[:, 0]
    whole.status[group.rows] = status


def standard_vector(group: Group, found: Descent) -> np.ndarray:
    """The standardised parameters of (series, any) descents."""
    terms = found.outcome.terms
    sigma2 = np.abs(terms.squares) / divisor(group.form, group.problem.count)[:, None]
    return np.concatenate([found.outcome.coefficients, terms.effects, sigma2[..., None]], -1)


def loglik_of(group: Group, sigma2: np.ndarray, log_determinant: np.ndarray) -> np.ndarray:
    """The log-likelihood in the caller's units, from (series, any) standardised results."""
    n, units = group.problem.count[:, None], group.units
    with np.errstate(divide="ignore"):
        spread = np.log(2 * np.pi * sigma2) + 2 * np.log(units.scales[:, -1:])
    return -0.5 * (n * (spread + 1) + log_determinant - units.log_determinant[:, None])


def is_exact(group: Group, status: np.ndarray, sigma2: np.ndarray) -> np.ndarray:
    """Whether each fit leaves nothing but rounding error. σ² is in the caller's units."""
    return (status == Status.DEGENERATE.value) | (np.sqrt(sigma2) <= group.units.rounding / 8)


def _distinct_peaks(
    found: Descent, status: np.ndarray, ranking: np.ndarray, wanted: int
) -> np.ndarray:
    """The best descent of each series, then its next `wanted` other optima, or -1."""
    chosen, rows = np.full((len(ranking), 1 + wanted), -1), np.arange(len(ranking))
    chosen[:, 0], coefficients = ranking[:, 0], found.outcome.coefficients
    left = (ranking >= 0) & (status[ranking] <= Status.BOUNDARY.value)
    for j in range(wanted):
        distance = np.abs(coefficients[ranking] - coefficients[chosen[:, j], None])
        left &= distance.max(-1, initial=0) > _SAME_PEAK
        if not left.any():
            break
        chosen[:, j + 1] = np.where(left.any(1), ranking[rows, left.argmax(1)], -1)
    return chosen


def _record_search(settings: Settings, whole: Estimates, group: Group, guess: Any) -> None:
    found, owner, ranking = search(group, settings, guess)
    status = judge(found, group.problem.count[owner], np)
    chosen = _distinct_peaks(found, status, ranking, whole.peaks.shape[1])
    peaks, rows = take(found, chosen), group.rows
    standard = standard_vector(group, peaks)
    vector = group.units.restore(settings.spec, standard)
    loglik = loglik_of(group, standard[..., -1], peaks.outcome.terms.log_determinant)
    best = chosen[:, 0]
    status, stop = status[best], found.stop[best]
    exact = is_exact(group, status, vector[:, 0, -1])
    status[exact], vector[exact, 0, -1], loglik[exact, 0] = Status.DEGENERATE, 0, np.inf
    lost = stop == Stop.INADMISSIBLE.value
    status[lost], vector[lost, 0], loglik[lost, 0] = Status.FAILED, np.nan, np.nan

    whole.vector[rows], whole.loglik[rows], whole.status[rows] = vector[:, 0], loglik[:, 0], status
    whole.stop[rows], whole.steps[rows] = stop, found.steps[best]
    whole.starts[rows] = (ranking >= 0).sum(1)
    whole.gradient_norm[rows] = np.abs(found.gradient[best]).max(1, initial=0)
    others = np.concatenate([vector, loglik[..., None]], -1)[:, 1:]
    whole.peaks[rows] = np.where((chosen[:, 1:, None] >= 0) & ~exact[:, None, None], others, np.nan)
