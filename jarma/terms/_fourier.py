"""Sines and cosines of the position, for long and second seasons."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jarma._checks import is_finite, whole_number

from ._term import Term, Times

# Each harmonic adds two regressors, and the cost of a fit grows with the square of their number.
_MOST_HARMONICS = 250


@dataclass(frozen=True)
class Fourier(Term):
    """The regressors sin(2πkt/s) and cos(2πkt/s), for k = 1 … K and each pair (s, K)."""

    harmonics: tuple[tuple[float, int], ...]

    @cached_property
    def _waves(self) -> list[tuple[str, int, float]]:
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
        return tuple(f"{function}{k}_{period:.12g}" for function, k, period in self._waves)

    @property
    def _components(self) -> tuple[str, ...]:
        return tuple(f"fourier_{period:.12g}" for _, _, period in self._waves)

    def _columns(self, times: Times) -> np.ndarray:
        t = times.positions
        # Taking whole cycles off first lets a seasonal difference cancel a wave exactly.
        waves = [getattr(np, f)(2 * np.pi * (k * t % s / s)) for f, k, s in self._waves]
        return np.column_stack(waves)


def read_fourier(fourier: Mapping[float, int]) -> Fourier:
    """The term that the option `fourier` stands for."""
    if not isinstance(fourier, Mapping):
        raise TypeError(
            "fourier must map each period to its number of harmonics, such as {365.25: 3}; "
            f"got {fourier!r}."
        )
    harmonics: list[tuple[float, int]] = []
    for period, count in fourier.items():
        if not is_finite(period) or period < 2:
            raise ValueError(f"A period in fourier must be a number, 2 or more; got {period!r}.")
        if whole_number(count, f"fourier[{period}]") > period / 2:
            raise ValueError(
                f"A period of {period} has only {int(period // 2)} harmonics, since higher ones "
                f"repeat them; got {count}. Ask for that many or fewer."
            )
        harmonics += [(float(period), int(count))] * bool(count)
    whole_number(sum(count for _, count in harmonics), "harmonics in fourier", 0, _MOST_HARMONICS)
    return Fourier(tuple(harmonics))


def fourier(period: float, harmonics: int) -> Term:
    """A smooth season of any length: the effects "sin1_365.25", "cos1_365.25" and so on.

    It is what the option `fourier={period: harmonics}` means.

    Args:
        period: The length of the season, in observations.
        harmonics: How many pairs of a sine and a cosine. More of them allow a sharper shape.
    """
    return read_fourier({period: harmonics})
