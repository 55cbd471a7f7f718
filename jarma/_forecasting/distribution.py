"""The distribution of an automatic forecast, and draws from it."""

import numpy as np

from jarma._api.forecasts.calibration import Calibrated, Calibration
from jarma._data import Batch

from .combination import Combined

# A series' correlations between steps start from those of its batch, which count for two origins.
_PRIOR_ORIGINS = 2


class Automatic(Calibrated):
    """A calibrated distribution that also allows for odd last values being a new level.

    The point forecast goes part of the way to that level, and each interval covers both readings.
    """

    def __init__(self, combined: Combined, calibration: Calibration) -> None:
        super().__init__(combined.raw, calibration)
        self._combined, (factor, addend, chance) = combined, combined.doubt.T[..., None]
        distance = self._moved(self.centre, factor, addend) - self.centre
        self.stderr = np.hypot(self.stderr, np.sqrt(chance * (1 - chance)) * distance)
        self.centre = self._moved(self.centre, factor**chance, addend * chance)

    def _moved(self, values: np.ndarray, factor: np.ndarray, addend: np.ndarray) -> np.ndarray:
        floor = np.where(self._raw.bounded[:, None], 0, -np.inf)
        return np.maximum(values * factor + addend, floor)

    def interval(self, level: float) -> np.ndarray:
        old, (factor, addend, _) = super().interval(level), self._combined.doubt.T[..., None]
        new = self._moved(old, factor, addend)
        return np.stack([np.minimum(old[0], new[0]), np.maximum(old[1], new[1])])

    def scores(self, panel: Batch, count: int, seed: int) -> np.ndarray:
        """(count, series, step): standard normal draws, correlated as the earlier errors were.

        Noise for the same step is a random mixture of the errors, with the same mixture for all the
        series that end together and have the same origins. It is then filtered along the steps, to
        have each series' own autocorrelations. The filter is circular, so it gets twice the steps.
        """
        rng, (total, steps) = np.random.default_rng(seed), self.centre.shape
        noise = rng.standard_normal((count, 2 * steps, total))
        products, pairs = np.zeros((2, total, 2 * steps))
        together: dict[tuple[int, bytes], list[int]] = {}
        done = self._combined.done
        for i, end in zip(done, panel.times_at(done, panel.lengths[done] - 1).ticks, strict=True):
            if np.nan_to_num(self._combined.errors[i]).any():
                # Series without dates are taken to end together.
                end = end if panel.timeline(i).is_calendar else 0
                together.setdefault((end, self._combined.backs[i].tobytes()), []).append(i)
        for rows in together.values():
            errors = np.stack(list(self._combined.errors[rows]))
            known, errors = ~np.isnan(errors), np.nan_to_num(errors)
            errors /= np.sqrt((errors**2).sum((1, 2), keepdims=True))
            flat = errors.reshape(len(rows), -1)
            # The triangular factor mixes as the errors do, with no more rows than there are series.
            mixture = np.linalg.qr(flat.T, "r")
            noise[..., rows] = rng.standard_normal((count, 2 * steps, len(mixture))) @ mixture
            for sums, each in ((products, errors), (pairs, known)):
                sums[rows] = np.fft.irfft(np.abs(np.fft.rfft(each, 2 * steps)) ** 2).sum(1)
        products *= pairs[:, :1]
        white, weight = np.arange(2 * steps) == 0, _PRIOR_ORIGINS * steps
        pooled = (products.sum(0) + white) / (pairs.sum(0) + 1)
        spectrum = np.fft.rfft((products + weight * pooled) / (pairs + weight)).real.clip(0)
        gain = np.sqrt(spectrum / np.fft.irfft(spectrum)[:, :1])
        return np.fft.irfft(np.fft.rfft(noise.mT) * gain)[..., :steps]
