"""One panel for each of some series of a batch."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import cast

from jarma._data import Batch
from jarma._show import canvas
from jarma._types import Axes, Figure

_BY_DEFAULT, _MOST = 6, 48  # beyond that many, the panels are too small to read


def plot_each(
    panel: Batch,
    ids: Hashable | Iterable[Hashable] | None,
    axes: Axes | Sequence[Axes] | None,
    draw: Callable[[int, Axes], object],
) -> Figure:
    """Call `draw(position, ax)` for one id, for several, or by default for the first few."""
    if ids is None:
        rows = list(range(min(len(panel), _BY_DEFAULT)))
    elif isinstance(ids, Iterable) and not isinstance(ids, str) and not _is_id(panel, ids):
        rows = [panel.position(key) for key in ids]
    else:
        rows = [panel.position(ids)]
    if not 0 < len(rows) <= _MOST:
        raise ValueError(f"A plot shows from 1 to {_MOST} series; got {len(rows)}. Choose the ids.")
    panels = canvas.panels(len(rows), min(len(rows), 2), axes)
    for row, ax in zip(rows, panels, strict=True):
        draw(row, ax)
        canvas.label(ax, ylabel=panel.ids[row])
    return cast(Figure, panels[0].figure)


def _is_id(panel: Batch, key: object) -> bool:
    """A tuple is one id where the series are keyed by several columns."""
    return isinstance(key, tuple) and key in panel.ids
