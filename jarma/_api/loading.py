"""Read saved fits."""

from __future__ import annotations

import os
from typing import Any

from . import storage
from .fit import Fit
from .fits import Fits
from .state import FitState


def load(path: str | os.PathLike[str]) -> Any:
    """Read what `Fit.save` or `Fits.save` wrote. Nothing in the file is executed.

    Returns:
        A `Fit` or a `Fits`, whichever was saved.

    Raises:
        ValueError: If the file is damaged, is not jarma's, or comes from a newer format.
    """
    with open(os.fspath(path), "rb") as file:
        try:
            state = storage.read(file)
        except (storage.NewerVersionError, MemoryError):
            raise
        except Exception as error:  # zipfile, json and NumPy each have several kinds for damage
            raise ValueError(
                f"{os.fspath(path)} is damaged, or was not saved by jarma ({error}). "
                "Restore it from a backup, or fit and save again."
            ) from error
    return Fit(state) if isinstance(state, FitState) else Fits(state)
