"""What the one-step predictions give: standardised residuals, and checks on them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from jarma._checks import whole_number
from jarma._engine.blocks import Block
from jarma._engine.settings import Point, Settings
from jarma._identify import Diagnostics, diagnose
from jarma._identify.batch_diagnostics import BatchDiagnostics
from jarma._identify.diagnostics import plot_checks
from jarma._identify.residual_tests import Checks, run_checks, standardised
from jarma._types import Axes, Figure
from jarma.core import Spec
from jarma.core._spec import layout

from .batch_state import BatchState
from .notes import require_variation
from .one_step import one_step
from .state import FitState


def standardized(state: FitState) -> np.ndarray:
    with np.errstate(all="ignore"):
        return state.predictions.whitened / np.sqrt(state.params.sigma2)


def _arma_terms(spec: Spec) -> int:
    return int(layout(spec).free[: layout(spec).n_arma].sum())


def diagnostics(state: FitState, lags: int | None) -> Diagnostics:
    require_variation(state, "A check of the residuals")
    return diagnose(
        state.predictions.whitened,
        arma_terms=_arma_terms(state.spec),
        period=state.layout.period,
        lags=lags,
        label=state.series.timeline.label,
        backend=state.series.backend,
    )


def _check_block(settings: Settings, block: Block, point: Point, lags: int | None) -> Checks:
    errors = np.where(point.vector[:, -1:] > 0, one_step(settings, block, point).whitened, np.nan)
    spec = settings.spec
    return run_checks(standardised(errors), _arma_terms(spec), layout(spec).period, lags)


def batch_diagnostics(state: BatchState, lags: int | None) -> BatchDiagnostics:
    lags = None if lags is None else whole_number(lags, "lags", 1)
    checks = run_checks(np.full((len(state), 1), np.nan), 0, 1, None)
    for rows, _, part in state.map_groups(partial(_check_block, lags=lags)):
        for whole, of_block in zip(checks, part, strict=True):
            whole[rows] = of_block
    return BatchDiagnostics(state.panel, checks)


def plot(state: FitState, axes: Sequence[Axes] | None) -> Figure:
    require_variation(state, "A plot of the residuals")
    z, terms = standardized(state), _arma_terms(state.spec)
    return plot_checks(state.series, z, terms, state.layout.period, str(state.spec), axes)
