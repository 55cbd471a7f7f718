"""What the one-step predictions of a fit give: fitted values, residuals and checks on them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from jarma._engine.boxcox import invert
from jarma._identify import Diagnostics, diagnose
from jarma._identify.diagnostics import plot_checks
from jarma._types import Axes, Figure

from .notes import require_variation
from .state import FitState


def fitted_values(state: FitState) -> np.ndarray:
    values = state.predictions.values + state.series.exog @ state.params.exog
    return invert(np.where(np.isnan(state.predictions.errors), np.nan, values), state.power)


def standardized(state: FitState) -> np.ndarray:
    with np.errstate(all="ignore"):
        return state.whitened / np.sqrt(state.params.sigma2)


def _arma_terms(state: FitState) -> int:
    return int(state.layout.free[: state.layout.terms].sum())


def diagnostics(state: FitState, lags: int | None) -> Diagnostics:
    require_variation(state, "A check of the residuals")
    return diagnose(
        state.whitened,
        arma_terms=_arma_terms(state),
        period=state.layout.period,
        lags=lags,
        label=state.series.timeline.label,
        backend=state.series.backend,
    )


def plot(state: FitState, axes: Sequence[Axes] | None) -> Figure:
    require_variation(state, "A plot of the residuals")
    z, terms = standardized(state), _arma_terms(state)
    return plot_checks(state.series, z, terms, state.layout.period, str(state.spec), axes)
