"""The distribution of a forecast."""

import numpy as np

from jarma._checks import normal_quantile
from jarma._engine.boxcox import Number, inverted_moments

# The normal scores at which quantiles are tabulated for draws. 1.96 and 1.28 are close to two.
_SCORES = np.linspace(0, 4.16, 14)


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

    def quantiles(self, scores: np.ndarray) -> np.ndarray:
        """The values that lie where these (draw, series, step) normal scores do.

        A subclass interpolates between the ends of its intervals, so its draws agree with those.
        """
        from scipy.special import erf

        if type(self) is Distribution:
            return self.centre + scores * np.where(np.isinf(self.stderr), np.nan, self.stderr)
        bands = np.array([self.interval(level) for level in erf(_SCORES[1:] / np.sqrt(2))])
        table = np.concatenate([bands[::-1, 0], self.centre[None], bands[:, 1]])
        table[np.isinf(table)] = np.nan
        places = np.clip(np.nan_to_num(scores) / _SCORES[1] + len(bands), 0, len(table) - 1)
        below = np.minimum(places.astype(np.int64), len(table) - 2)
        low, high = (np.take_along_axis(table, at, 0) for at in (below, below + 1))
        return low + (places - below) * (high - low)

    def inverted_moments(self, power: Number, constant: Number) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation once a Box-Cox transformation is undone."""
        return inverted_moments(self.centre, self.stderr, power, constant)
