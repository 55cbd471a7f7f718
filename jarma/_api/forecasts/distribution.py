"""The distribution of a forecast."""

from __future__ import annotations

import numpy as np

from jarma._checks import normal_quantile
from jarma._engine.boxcox import inverted_moments


def symmetric_ends(centre: np.ndarray, margin: np.ndarray) -> np.ndarray:
    """The lower and upper ends, stacked. A centre that the data do not determine may be NaN."""
    return np.where(np.isinf(margin), 0, centre) + np.stack([-margin, margin])


class Distribution:
    """The distribution of (series, step) future values, on the scale of the model.

    This one is normal. Calibration and the bootstrap each have a subclass.
    """

    def __init__(self, centre: np.ndarray, stderr: np.ndarray) -> None:
        self.centre, self.stderr = centre, stderr

    def interval(self, level: float) -> np.ndarray:
        return symmetric_ends(self.centre, normal_quantile(level) * self.stderr)

    def inverted_moments(self, power: float | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation once a Box-Cox transformation is undone."""
        return inverted_moments(self.centre, self.stderr, power)
