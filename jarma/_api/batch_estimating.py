"""Make the state of a batch: from a panel, or from an earlier state and new observations."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from jarma._data import Batch
from jarma._engine.batch import fit_panel
from jarma._engine.blocks import Block
from jarma._engine.boxcox import domain_faults
from jarma._engine.settings import Estimates, Point, Settings
from jarma._runtime.jobs import check_executor
from jarma._runtime.schedulers import LastClient
from jarma._types import BatchLike, Executor, Regressors
from jarma.core._recursion.arrays import take
from jarma.core._spec import layout

from .batch_state import BatchState, groups_of
from .fourier import NO_WAVES, Waves
from .options import for_refit


def _widened(estimates: Estimates, slots: np.ndarray) -> Estimates:
    """Estimates with zeros in the slots of a padded model that their own model lacks."""

    def widen(rows: np.ndarray, present: np.ndarray) -> np.ndarray:
        wide = np.where(np.isnan(rows[..., -1:]), np.nan, np.zeros(len(present)))
        wide[..., present] = rows
        return wide

    peaks = widen(estimates.peaks, np.append(slots, True))
    return estimates._replace(vector=widen(estimates.vector, slots), peaks=peaks)


def estimate_batch(
    settings: Settings,
    panel: Batch,
    orders: np.ndarray | None = None,
    waves: Waves = NO_WAVES,
    guess: np.ndarray | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    subset: np.ndarray | None = None,
) -> BatchState:
    """Fit every series, or those in `subset`, with one call of the engine for each model.

    `orders` is as in `BatchState`. `guess` has a row of padded coefficients for each series to
    start from, or of NaN.
    """
    estimates, faults = Estimates.blank(settings, len(panel)), dict(panel.faults)
    subset, regressed = np.arange(len(panel)) if subset is None else subset, waves.added_to(panel)
    for model, rows, slots in groups_of(settings, orders, subset):
        start = None if guess is None else guess[:, slots[: layout(settings.spec).n_arma]]
        fitted, refused = fit_panel(
            model, regressed, subset=rows, guess=start, executor=executor, progress=progress
        )
        faults |= refused
        if len(rows) == len(panel) and slots.all():
            estimates = fitted
        else:
            estimates.put(rows, _widened(take(fitted, rows), slots))
    faults, client = dict(sorted(faults.items())), LastClient(executor)
    return BatchState(settings, estimates, panel, faults, orders, client, waves=waves)


def _newcomers(
    settings: Settings, block: Block, point: Point, lengths: np.ndarray
) -> tuple[np.ndarray, dict[int, str]]:
    """How many observations follow `lengths`, and the faults of those that Box-Cox cannot take."""
    new = np.arange(block.values.shape[1]) >= lengths[:, None]
    faults = domain_faults(block.values, settings.boxcox)
    # An estimated λ is a given one by now, and a positive λ takes zeros.
    faults = {
        i: text for i, text in faults.items() if domain_faults(block.values[[i]], point.power[i])
    }
    return (new & ~np.isnan(block.values)).sum(1), faults


def update_batch(state: BatchState, new_data: BatchLike, exog: Regressors | None) -> BatchState:
    longer = replace(state, panel=state.panel.append(new_data, exog), used=state.sample_lengths)
    estimates, outside = take(state.estimates, np.arange(len(state))), dict[int, str]()
    for rows, _, (added, faults) in longer.map_groups(_newcomers, (state.panel.lengths,)):
        estimates.nobs[rows] += added
        estimates.loglik[rows[added > 0]] = np.nan
        outside |= {int(rows[i]): text for i, text in faults.items()}
    if not outside:
        return replace(longer, estimates=estimates).knowing(**state.computed("stderr"))
    blank = Estimates.blank(state.settings, len(outside))
    estimates.put(list(outside), blank._replace(peaks=np.array(np.nan)))
    return replace(
        longer, estimates=estimates, faults=dict(sorted((state.faults | outside).items()))
    )


def refit_batch(
    state: BatchState,
    new_data: BatchLike | None,
    exog: Regressors | None,
    starts: int | None,
    max_steps: int | None,
    executor: Executor | None,
    progress: bool | None,
) -> BatchState:
    if new_data is None and exog is not None:
        raise ValueError("exog belongs to new observations. Pass new_data too, or leave it out.")
    check_executor(executor)
    settings = for_refit(state.settings, starts, max_steps)
    panel = state.panel if new_data is None else state.panel.append(new_data, exog)
    guess = state.estimates.vector[:, : state.layout.n_arma]
    # A series that a search could not use has no model to refit, and keeps its fault.
    kept = state.faults if state.searched else {}
    subset = np.setdiff1d(np.arange(len(state)), list(kept))
    executor = state.client.get() if executor is None else executor
    new = estimate_batch(
        settings, panel, state.orders, state.waves, guess, executor, progress, subset
    )
    return replace(new, faults=dict(sorted((new.faults | kept).items())), searched=state.searched)
