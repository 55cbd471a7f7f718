"""The prediction of each value from those before it, for a block of series."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jarma.core._methods import METHODS

from .blocks import Block
from .boxcox import invert
from .prediction import predict_block, total_effect
from .settings import Point, Settings


class OneStep(NamedTuple):
    """The predictions of each value from those before it; NaN where they are undefined.

    Attributes:
        fitted: The predictions, on the scale of the data.
        errors: Their errors, on the scale of the model.
        variances: Those of the errors, at unit noise.
    """

    fitted: np.ndarray
    errors: np.ndarray
    variances: np.ndarray

    @property
    def columns(self) -> dict[str, np.ndarray]:
        """What `augment` adds to a frame."""
        return {"fitted": self.fitted, "residual": self.errors}

    @property
    def whitened(self) -> np.ndarray:
        """The errors, scaled so that each has the variance σ²."""
        return self.errors / np.sqrt(self.variances)


def one_step(settings: Settings, block: Block, point: Point) -> OneStep:
    conditional = METHODS[settings.method].conditional
    values, errors, variances = predict_block(settings, block, point, conditional)
    effects = total_effect(settings, block, point.vector)
    fitted = np.where(np.isnan(errors), np.nan, values + effects)
    fitted = invert(fitted, point.power[:, None], point.constant[:, None])
    return OneStep(fitted, errors, variances)
