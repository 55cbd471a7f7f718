"""Descents on masked problems, read as estimates in the caller's units."""

from __future__ import annotations

import numpy as np

from jarma._engine.estimation import is_exact, loglik_of, standard_vector
from jarma._engine.prepare import Group
from jarma._engine.settings import Estimates
from jarma._parallel.programs import take
from jarma.core import Status
from jarma.core._descent import Descent, judge
from jarma.core._status import Stop


def masked(group: Group, rows: np.ndarray, free: np.ndarray) -> Group:
    """Some problems of a group, each estimating the slots in its own row of `free`."""
    group = group.take(rows)
    return group._replace(problem=group.problem._replace(free=free))


def read_descents(group: Group, found: Descent) -> Estimates:
    """The estimates from one descent on each problem. A failure has a `loglik` of -inf."""
    column, count = take(found, (slice(None), None)), len(found.x)
    with np.errstate(all="ignore"):
        standard = standard_vector(group, column)
        standard[group.constant] = 0
        vector = group.units.restore(group.form.spec, standard)[:, 0]
        loglik = loglik_of(group, standard[..., -1], column.outcome.terms.log_determinant)[:, 0]
        status = judge(found, group.problem.count, np)
        exact = is_exact(group, status, vector[:, -1])
    lost = ((found.stop == Stop.INADMISSIBLE) | np.isnan(loglik)) & ~group.constant
    status[exact], vector[exact, -1], loglik[exact] = Status.DEGENERATE, 0, np.inf
    status[lost], vector[lost], loglik[lost] = Status.FAILED, np.nan, -np.inf
    return Estimates(
        vector=vector,
        status=status,
        stop=found.stop.astype(np.int64),
        steps=found.steps.astype(np.int64),
        starts=np.ones(count, np.int64),
        gradient_norm=np.abs(found.gradient).max(1, initial=0),
        loglik=loglik,
        nobs=group.problem.count,
        boxcox=np.full(count, np.nan),
        boxcox_stderr=np.full(count, np.nan),
        peaks=np.zeros((count, 0, vector.shape[1] + 1)),
        dropped=np.zeros((count, group.problem.exog.shape[1]), bool),
    )
