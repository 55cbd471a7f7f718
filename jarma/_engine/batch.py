"""Estimate a whole panel."""

from __future__ import annotations

from functools import partial

import numpy as np

from jarma._data import Batch
from jarma._types import Executor
from jarma.core._fitting.search import Search, most_starts
from jarma.core._methods import METHODS
from jarma.core._recursion.problem import config_of
from jarma.core._spec import layout

from .blocks import check_length, map_blocks
from .estimation import fit_block
from .settings import Estimates, Settings


def _descents(settings: Settings, length: int) -> int:
    """About how many whole descents a series takes: most starts are cut short, or never run."""
    model, method = layout(settings.spec), METHODS[settings.method]
    search = Search(model, config_of(settings.spec, method), settings.starts)
    starts = int(most_starts(search, length)) if method.minimises else 1
    return -(-starts // (16 if settings.starts is None else 2)) * (
        16 if settings.boxcox == "auto" else 1
    )


def fit_panel(
    settings: Settings,
    panel: Batch,
    *,
    subset: np.ndarray | None = None,
    guess: np.ndarray | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> tuple[Estimates, dict[int, str]]:
    """The estimates of every series, and the faults of those that have none.

    Only the series at the positions in `subset` are fitted, if it is given. `guess` has a row of
    coefficients for each series of the panel, to start from; a row of NaN is no guess.
    """
    longest = int(panel.lengths.max(initial=1))
    check_length(longest)
    whole, faults = Estimates.blank(settings, len(panel)), dict[int, str]()
    for rows, (estimates, own) in map_blocks(
        partial(fit_block, settings),
        panel,
        layout(settings.spec).startup,
        per_series=(guess,),
        subset=subset,
        tasks=_descents(settings, longest),
        executor=executor,
        progress=progress,
    ):
        whole.put(rows, estimates)
        faults |= {int(rows[i]): text for i, text in own.items()}
    return whole, dict(sorted((faults | panel.faults).items()))
