"""Read saved fits."""

from __future__ import annotations

import os
from typing import Any

from jarma._data import Panel, Series
from jarma._data.state import require_consistent

from . import storage
from .fit import Fit
from .fits import ORDER_COLUMNS, Fits


def _rebuild(file: Any) -> Fit | Fits:
    meta, (settings, estimates, *data), orders = storage.read(file)
    count = len(estimates.vector)
    if meta["kind"] == "fit":
        series = Series.from_state(*data)  # type: ignore[arg-type]
        require_consistent(count == 1 and 0 <= meta["used"] <= len(series.values))
        require_consistent(series.exog_names == settings.spec.exog)
        return Fit(settings, series, estimates, meta["used"])
    panel = Panel.from_state(*data)  # type: ignore[arg-type]
    require_consistent(count == len(panel) and panel.exog_names == settings.spec.exog)
    require_consistent(orders is None or orders.shape == (count, len(ORDER_COLUMNS)))
    faults = {range(count)[int(i)]: str(text) for i, text in meta["faults"].items()}
    return Fits(settings, panel, estimates, faults, orders)


def load(path: str | os.PathLike[str]) -> Any:
    """Read what `Fit.save` or `Fits.save` wrote. Nothing in the file is executed.

    Returns:
        A `Fit` or a `Fits`, whichever was saved.

    Raises:
        ValueError: If the file is damaged, is not jarma's, or comes from a newer format.
    """
    with open(os.fspath(path), "rb") as file:
        try:
            return _rebuild(file)
        except (storage.NewerVersionError, MemoryError):
            raise
        except Exception as error:  # zipfile, json and NumPy each have several kinds for damage
            raise ValueError(
                f"{os.fspath(path)} is damaged, or was not saved by jarma ({error}). "
                "Restore it from a backup, or fit and save again."
            ) from error
