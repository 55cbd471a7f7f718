"""Find promising subsets of lags by regression, then fit them by exact maximum likelihood."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jarma._engine.prepare import Prepared
from jarma._engine.queue import descend
from jarma._engine.roots import inverse_roots
from jarma._engine.settings import Estimates
from jarma._identify import sample
from jarma._runtime.programs import concatenate
from jarma.core import Status
from jarma.core._criteria import criterion
from jarma.core._recursion.arrays import take
from jarma.core._recursion.problem import Style

from .problems import masked, read_descents, without_regressors
from .ranking import Reason

_BEAM, _LEADERS, _ROUNDS = 64, 12, 6
# Evaluations for a refit, over the three stages of its barrier.
_BUDGET, _BUDGET_PER_TERM = 440, 10
_ROWS_PER_TERM = 3
_START_RADIUS = 0.995

Subset = tuple[int, ...]  # positions among the AR lags followed by the MA lags


class Refits(NamedTuple):
    """The subsets fitted by maximum likelihood: those that may win first, then by BIC.

    Attributes:
        free: Which slots of the full vector each estimates.
        estimates: In the layout of the model with every lag.
        reasons: Why each is set aside.
    """

    free: np.ndarray
    estimates: Estimates
    reasons: np.ndarray


def _lagged(x: np.ndarray, lags: int) -> np.ndarray:
    """Columns x[t-1] … x[t-lags], with zeros before the start."""
    return sample.lag_matrix(np.pad(x, (lags, 0)), lags)[:, 1:]


def _long_ar_errors(z: np.ndarray, longest: int) -> np.ndarray:
    past = _lagged(z, min(max(2 * longest, 10), len(z) // 3))
    return z - past @ np.linalg.lstsq(past.T @ past, past.T @ z)[0]


def _gram(z: np.ndarray, errors: np.ndarray, p: int, q: int) -> np.ndarray:
    columns = np.column_stack([_lagged(z, p), _lagged(errors, q), z])[p:]
    return columns.T @ columns


def _screen(gram: np.ndarray, rows: int, largest: int) -> list[Subset]:
    """The regressions with the best BIC, from a beam search that adds one lag at a time."""
    floor = 1e-9 * np.diag(gram)
    beam: dict[Subset, np.ndarray] = {(): gram}
    scores: dict[Subset, float] = {}
    for size in range(1, largest + 1):
        subsets, left = list(beam), np.array(list(beam.values()))
        pivots = np.diagonal(left, axis1=1, axis2=2)[:, :-1]
        usable = pivots > floor[:-1]
        squares = left[:, -1, -1:] - left[:, -1, :-1] ** 2 / np.where(usable, pivots, 1)
        order = np.argsort(np.where(usable, squares, np.inf), axis=None, kind="stable")
        beam = {}
        for i, j in zip(*np.unravel_index(order[: usable.sum()], usable.shape), strict=True):
            subset = tuple(sorted((*subsets[i], int(j))))
            if subset not in beam:
                beam[subset] = left[i] - np.outer(left[i, j], left[i, j]) / pivots[i, j]
                scores[subset] = rows * np.log(max(squares[i, j], floor[-1])) + size * np.log(rows)
            if len(beam) == _BEAM:
                break
        if not beam:
            break
    ranked = sorted(scores, key=scores.__getitem__)
    of_each_size = {len(subset): subset for subset in reversed(ranked)}
    near = [of_each_size[size] for size in sorted(of_each_size) if size <= len(ranked[0]) + 2]
    return ranked[:_LEADERS] + near


def _starts(gram: np.ndarray, subsets: list[Subset], p: int) -> np.ndarray:
    """The regressions' coefficients, with any root inside the unit circle moved outside."""
    x = np.zeros((len(subsets), len(gram) - 1))
    for row, subset in zip(x, map(list, subsets), strict=True):
        if subset:
            row[subset] = np.linalg.lstsq(gram[np.ix_(subset, subset)], gram[subset, -1])[0]
    for part, sign in ((x[:, :p], 1), (x[:, p:], -1)):
        radius = np.nan_to_num(np.abs(inverse_roots(sign * part))).max(1, initial=_START_RADIUS)
        part *= (_START_RADIUS / radius[:, None]) ** np.arange(1, part.shape[1] + 1)
    return x


def _refit(group: Prepared, subsets: list[Subset], x: np.ndarray) -> Refits:
    free = np.tile(np.append(group.problem.free[0], True), (len(subsets), 1))
    free[:, : x.shape[1]] = [[j in subset for j in range(x.shape[1])] for subset in subsets]
    group, owner = masked(group, np.zeros(len(x), int), free[:, :-1]), np.arange(len(x))
    descents = descend(group, None, owner, x, _BUDGET + _BUDGET_PER_TERM * x.shape[1])
    found = read_descents(group, descents)
    reasons = np.select(
        [found.status == Status.BOUNDARY, found.converged | (found.status == Status.DEGENERATE)],
        [Reason.UNIT_ROOT, Reason.NONE],
        Reason.NOT_CONVERGED,
    )
    return Refits(free, found, reasons)


def _ranked(refits: Refits) -> Refits:
    parameters, found = refits.free.sum(1), refits.estimates
    bic = criterion("bic", found.loglik, parameters, found.nobs)
    return take(refits, np.lexsort((parameters, bic, refits.reasons > 0)))


def search_subsets(group: Prepared, max_terms: int) -> Refits:
    """Screen and refit, then again with the leader's own errors, until no new subset turns up.

    `group` holds one series, posed to the model with every lag.
    """
    from scipy.signal import lfilter

    group = group._replace(config=group.config._replace(walled=True))
    group.problem.styles[:] = Style.WALLED
    columns, (p, q, _, _) = (
        group.problem.columns[0, : group.problem.size[0], group.config.mean :],
        group.config.sizes,
    )
    refits = _refit(group, [()], np.zeros((1, p + q)))
    if refits.estimates.status[0] == Status.DEGENERATE:
        return refits
    z = without_regressors(columns[:, -1], columns[:, :-1])
    errors, rows = _long_ar_errors(z, max(p, q)), len(z) - p
    largest = min(max_terms, min(rows, group.nobs[0] - len(group.spec.exog)) // _ROWS_PER_TERM)
    seen: set[Subset] = {()}
    leader: Subset = ()
    for _ in range(_ROUNDS):
        gram = _gram(z, errors, p, q)
        smaller = [leader[:i] + leader[i + 1 :] for i in range(len(leader))]
        fresh = sorted({*_screen(gram, rows, largest), *smaller} - seen)
        if not fresh:
            break
        seen.update(fresh)
        refits = _ranked(concatenate([refits, _refit(group, fresh, _starts(gram, fresh, p))]))
        leader = tuple(np.flatnonzero(refits.free[0, : p + q]).tolist())
        best = refits.estimates.vector[0]
        errors = lfilter(np.append(1, -best[:p]), np.append(1, best[p : p + q]), z)
    return refits
