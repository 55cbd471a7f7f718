"""Estimate a whole panel."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from jarma._data import Panel
from jarma.core._spec import layout
from jarma.core._starts import default_starts

from .blocks import check_length, map_blocks
from .boxcox import fit_block
from .settings import Estimates, Settings


def fit_panel(
    settings: Settings,
    panel: Panel,
    *,
    subset: np.ndarray | None = None,
    guess: np.ndarray | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> tuple[Estimates, dict[int, str]]:
    """The estimates of every series, and the faults of those that have none.

    Only the series at the positions in `subset` are fitted, if it is given. `guess` has a row of
    coefficients for each series of the panel, to start from; a row of NaN is no guess.
    """
    longest = int(panel.lengths.max(initial=1))
    check_length(longest)
    tasks = settings.starts or int(default_starts(settings.spec, longest, False))
    tasks *= 8 if settings.boxcox == "auto" else 1
    whole, faults = Estimates.blank(settings, len(panel)), dict[int, str]()
    for rows, (found, own) in map_blocks(
        partial(fit_block, settings),
        panel,
        layout(settings.spec).startup,
        per_series=(guess,),
        subset=subset,
        tasks=1 if settings.method == "mom" else tasks,
        executor=executor,
        progress=progress,
    ):
        whole.put(rows, found)
        faults |= {int(rows[i]): text for i, text in own.items()}
    return whole, dict(sorted((faults | panel.problems).items()))
