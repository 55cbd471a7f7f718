"""What the one-step predictions give: standardised residuals, and checks on them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from jarma._checks import whole_number
from jarma._engine.outliers import KINDS, find_outliers
from jarma._engine.prediction import one_step
from jarma._engine.settings import FittedBlock
from jarma._identify import sample
from jarma._identify.correlation import acf
from jarma._identify.diagnostics import BatchDiagnostics, Diagnostics, diagnose
from jarma._identify.residual_tests import Checks, ljung_box, run_checks, standardised
from jarma._show.plots import Axes, Figure, plot_residuals
from jarma.core._recursion.arrays import put

from .notes import require_variation
from .state import Row, State

_MAX_TESTS = 40  # points in the plot of Ljung-Box p-values
_LONGEST_SEARCHED = 50_000  # beyond it, the search for shifts would take most of the time


def standardized(state: Row) -> np.ndarray:
    with np.errstate(all="ignore"):
        return state.predictions.whitened / np.sqrt(state.params.sigma2)


def _shifts(state: Row) -> dict[int, str]:
    """The kind of each lasting change that a search for outliers finds, by position.

    A shift hides from the residuals, since the AR and MA coefficients bend to absorb it.
    """
    if state.terms.search or state.length > _LONGEST_SEARCHED:
        return {}
    power = None if state.settings.boxcox is None else state.power
    finds = find_outliers(replace(state.settings, boxcox=power), state.whole().block)[0]
    return {position: KINDS[kind] for position, kind in finds.tolist() if KINDS[kind] != "pulse"}


def diagnostics(state: Row, lags: int | None) -> Diagnostics:
    require_variation(state, "A check of the residuals")
    z, count = standardised(state.predictions.whitened[None]), sum(state.layout.free_sizes)
    span = sample.spans(z)[0]
    if lags is not None and not count < (lags := whole_number(lags, "lags", 1)) < span:
        raise ValueError(
            f"lags must be more than the number of ARMA coefficients ({count}) and less than "
            f"the number of residuals ({span}); got {lags}. Leave it out for the default."
        )
    checks = run_checks(z, count, state.layout.period, lags)
    return diagnose(state.series, z[0], checks, _shifts(state))


def _check_block(fitted: FittedBlock, lags: int | None) -> Checks:
    errors = np.where(fitted.point.vector[:, -1:] > 0, one_step(fitted).whitened, np.nan)
    return run_checks(standardised(errors), sum(fitted.model.free_sizes), fitted.model.period, lags)


def batch_diagnostics(state: State, lags: int | None) -> BatchDiagnostics:
    lags = None if lags is None else whole_number(lags, "lags", 1)
    checks = run_checks(np.full((len(state), 1), np.nan), 0, 1, None)
    for rows, _, part in state.map(partial(_check_block, lags=lags)):
        put(checks, rows, part)
    return BatchDiagnostics(state.panel, checks)


def plot(state: Row, axes: Sequence[Axes] | None) -> Figure:
    require_variation(state, "A plot of the residuals")
    z, count = standardized(state), sum(state.layout.free_sizes)
    last = min(max(20, 2 * state.layout.period, count + 10), len(sample.observed(z)) - 1)
    lags = np.arange(count + 1, last + 1, 1 + last // _MAX_TESTS)
    p_values = ljung_box(z[None], lags, count)[1]
    panels = plot_residuals(state.series, z, lags, p_values, str(state.spec), axes)
    acf(z, last).plot(panels[1]).set_title("Residual autocorrelations")
    return panels[0].figure
