"""Sines and cosines of the position, as regressors for long and second seasons."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real

import numpy as np

from jarma._checks import whole_number
from jarma._data import Batch, Series

# Each harmonic adds two regressors, and the cost of a fit grows with the square of their number.
_MOST_HARMONICS = 250


@dataclass(frozen=True)
class Waves:
    """The regressors sin(2πkt/s) and cos(2πkt/s), for each period s and k = 1 … K.

    They follow the caller's regressors in a model, but are never stored with the series.

    Attributes:
        harmonics: The pairs (s, K).
        offset: The t of the first value. It is 0 for the series that a model is fitted to.
    """

    harmonics: tuple[tuple[float, int], ...] = ()
    offset: int = 0

    @cached_property
    def _terms(self) -> list[tuple[str, int, float]]:
        """The function, k and s of each column.

        A frequency that an earlier period has already is left out, and so is the sine at half a
        cycle a step, which is zero at every t.
        """
        by_frequency: dict[float, tuple[int, float]] = {}
        for period, count in self.harmonics:
            for k in range(1, count + 1):
                by_frequency.setdefault(round(k / period, 14), (k, period))
        return [
            (function, k, period)
            for k, period in by_frequency.values()
            for function in ("sin", "cos")[2 * k == period :]
        ]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(f"{function}{k}_{period:.12g}" for function, k, period in self._terms)

    def moved(self, steps: int) -> Waves:
        """The same waves for a series that begins so many steps later."""
        return replace(self, offset=self.offset + steps)

    def at(self, positions: np.ndarray) -> np.ndarray:
        """The columns at these positions, along a new last axis."""
        table = np.empty((*positions.shape, len(self._terms)))
        for j, (function, k, period) in enumerate(self._terms):
            # Taking whole cycles off first lets a seasonal difference cancel a wave exactly.
            phase = k * (positions + self.offset) % period / period
            table[..., j] = getattr(np, function)(2 * np.pi * phase)
        return table

    def beside(self, exog: np.ndarray, starts: int | np.ndarray) -> np.ndarray:
        """Regressors (…, step, regressor) that begin at these positions, with the waves added."""
        if not self.harmonics:
            return exog
        positions = np.add.outer(starts, np.arange(exog.shape[-2]))
        return np.concatenate([exog, self.at(positions)], -1)

    def in_series(self, series: Series) -> Series:
        names = series.exog_names + self.names
        return replace(series, exog=self.beside(series.exog, 0), exog_names=names)

    def added_to(self, panel: Batch) -> Batch:
        if not self.harmonics:
            return panel
        table = self.at(np.arange(panel.lengths.max(initial=0)))
        return panel.with_columns(self.names, [table], np.zeros(len(panel), np.int64))


NO_WAVES = Waves()


def read_fourier(fourier: Mapping[float, int] | None) -> Waves:
    if fourier is None:
        return NO_WAVES
    if not isinstance(fourier, Mapping):
        raise TypeError(
            "fourier must map each period to its number of harmonics, such as {365.25: 3}; "
            f"got {fourier!r}."
        )
    harmonics: list[tuple[float, int]] = []
    for period, count in fourier.items():
        if not isinstance(period, Real) or not 2 <= float(period) < math.inf:
            raise ValueError(f"A period in fourier must be a number, 2 or more; got {period!r}.")
        if whole_number(count, f"fourier[{period}]") > period / 2:
            raise ValueError(
                f"A period of {period} has only {int(period // 2)} harmonics, since higher ones "
                f"repeat them; got {count}. Ask for that many or fewer."
            )
        harmonics += [(float(period), int(count))] * bool(count)
    whole_number(sum(count for _, count in harmonics), "harmonics in fourier", 0, _MOST_HARMONICS)
    return Waves(tuple(harmonics))
