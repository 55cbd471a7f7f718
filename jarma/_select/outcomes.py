"""Descents on masked problems, read as estimates in the caller's units."""

from __future__ import annotations

import numpy as np

from jarma._engine.estimation import record_descents
from jarma._engine.prepare import Group
from jarma._engine.settings import Estimates, Settings
from jarma.core._fitting.descent import Descent
from jarma.core._fitting.finishing import finish_descent
from jarma.core._spec import layout


def masked(group: Group, rows: np.ndarray, free: np.ndarray) -> Group:
    """Some problems of a group, each estimating the slots in its own row of `free`."""
    group = group.take(rows)
    free = free & ~np.pad(group.dropped, ((0, 0), (group.config.n_arma + 1, 0)))
    return group._replace(problem=group.problem._replace(free=free))


@np.errstate(all="ignore")
def read_descents(group: Group, descents: Descent) -> Estimates:
    """The estimates from one descent on each problem. A failure has a `loglik` of -inf."""
    count = len(descents.x)
    estimates = Estimates.blank(Settings(group.spec, starts=1), count)
    outcome = finish_descent(layout(group.spec), group.config, group.problem, group.units, descents)
    record_descents(estimates, np.arange(count), outcome, descents)
    estimates.loglik[np.isnan(estimates.loglik)], estimates.starts[:] = -np.inf, 1
    return estimates._replace(nobs=group.nobs, dropped=group.dropped)
