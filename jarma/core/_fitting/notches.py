"""Starts at notches: an MA root on the unit circle, with an AR root just beside it.

Such a pair changes the spectrum only near its own frequency ω, so the likelihood has a narrow peak
at each ω where the periodogram dips or spikes. Starts that ignore the data seldom land in one. But
the likelihood of a notch has a closed form, and a few FFTs give it at every frequency.

Let the MA root be exp(iω) and the AR root (1 - δ) exp(iω), for a small complex δ. Turn the series
to z[t] exp(-iωt), and let C[t] be the sum of that before t. Then u[t] = z[t] exp(-iωt) + δ C[t] is
the error plus one constant, whose variance is v = |δ|² / (1 - |1 - δ|²) times the error's. So the
notch and its conjugate raise the log-likelihood by about

    (Σz² - Σ|u|² + |Σu|² v / (1 + nv)) / σ² - log(1 + nv).

Everything here takes NumPy or JAX arrays, with any batch in front.
"""

from __future__ import annotations

import numpy as np

from .._layout import Layout
from .._recursion.arrays import Values, constant, delay, fold, monic, namespace
from .._recursion.problem import Problem
from .standardising import noise_of

# The values of nδ that are tried, as real and imaginary parts. They span those of the highest
# peaks that 600 starts found on M3 and on simulated series.
_OFFSETS = np.array([(a, b) for a in (0.6, 3, 9, 24) for b in (-7, -2.5, 0, 2.5, 7)])
# A start on the circle would stay there, so its MA root lies this far inside, times 1/n.
_INSIDE = 0.3
# How many of the highest notches become starts.
_HIGHEST = 12


def _gains(z: Values, n: Values, points: int) -> tuple[Values, Values, Values]:
    """At the frequencies 2πj/points up to π: the largest gain, and the two parts of its δ.

    z is zero after its first n values, and its mean square is 1.
    """
    xp = namespace(z)
    later = (n - 1 - constant(np.arange(z.shape[-1]), z)) * z
    plain, weighted = xp.fft.rfft(z, points), xp.fft.rfft(later, points)
    lags = constant(np.arange(points), z)

    def over_lags(product: Values) -> Values:
        """Σ c[k] exp(-iωk) over the positive lags of a cross-covariance c, and half of lag 0."""
        share = xp.where(lags == 0, 0.5, xp.where(lags < points // 2, 1.0, 0.0)).astype(z.dtype)
        return xp.fft.rfft(xp.fft.irfft(product, points) * share)

    # Σ|u|² - Σz² = 2 Re(δ · conj(cross)) + |δ|² sums, where sums is Σ|C|².
    cross, sums = over_lags(plain * plain.conj()), 2 * over_lags(weighted * plain.conj()).real

    def consider(best: tuple, offset: Values) -> tuple[tuple, None]:
        a, b = offset[0] / n, offset[1] / n
        size = a * a + b * b
        v = size / xp.maximum(2 * a - size, 1e-3 / n)
        added = 2 * (a * (cross.real - n / 2) + b * cross.imag) + size * sums
        real = plain.real + a * weighted.real - b * weighted.imag
        imaginary = plain.imag + a * weighted.imag + b * weighted.real
        gain = (real**2 + imaginary**2) * (v / (1 + n * v)) - added - xp.log1p(n * v)
        better = (gain > best[0]) & (size < 2 * a)
        return tuple(xp.where(better, *pair) for pair in zip((gain, a, b), best, strict=True)), None

    zero = xp.zeros_like(sums)
    return fold(consider, (zero - np.inf, zero, zero), _OFFSETS.astype(z.dtype))[0]


def _highest_notches(z: Values, n: Values) -> tuple[Values, Values, Values]:
    """(notch): the frequency of the MA root, and the radius and the frequency of the AR root."""
    xp = namespace(z)
    points = max(1 << (4 * z.shape[-1] - 1).bit_length(), 4 * _HIGHEST)
    gain, a, b = _gains(z, n, points)
    # A padded series uses only the frequencies that it would have alone.
    own = xp.maximum(2 ** xp.ceil(xp.log2(4 * n - 0.5)), 4 * _HIGHEST)
    stride, index = xp.round(points / own).astype(np.int32), np.arange(points // 2 + 1)
    index = constant(index, stride)
    tops = (index % stride == 0) & (index > 0) & (index < points // 2)
    for side in (-stride, stride):
        tops &= gain >= xp.take_along_axis(gain, xp.clip(index + side, 0, points // 2), -1)
    chosen = xp.argsort(xp.where(tops, -gain, np.inf), -1, stable=True)[..., :_HIGHEST]
    a, b, real = (xp.take_along_axis(values, chosen, -1) for values in (a, b, tops))
    # With too few tops, the rest are spread evenly.
    even = constant((np.arange(_HIGHEST) + 0.5) * np.pi / _HIGHEST, z)
    frequency = xp.where(real, chosen.astype(z.dtype) * (2 * np.pi / points), even)
    a, b = xp.where(real, a, 3 / (n + 3)), xp.where(real, b, 0)
    return frequency, xp.hypot(1 - a, b), frequency - xp.arctan2(b, 1 - a)


def _pair(radius: Values, frequency: Values) -> Values:
    """The quadratic with the inverse roots radius · exp(±i · frequency)."""
    xp = namespace(radius, frequency)
    return xp.stack([-2 * radius * xp.cos(frequency), radius**2 + 0 * frequency], -1)


def _single(root: Values) -> Values:
    return namespace(root).stack([-root, 0 * root], -1)


def notch_kinds(model: Layout) -> list[tuple[int, int, int]]:
    """The kinds of notch that a model has room for: their AR and MA degrees, and how many."""
    p, q = (int(part.size * part.all()) for part in model.split(model.free)[:2])
    return [
        kind for kind in ((1, 1, 2), (2, 1, 1), (2, 2, _HIGHEST)) if kind[0] <= p and kind[1] <= q
    ]


def notch_factors(model: Layout, problem: Problem, ar: int, ma: int) -> tuple[Values, Values]:
    """(notch, 2): the AR and the MA factor of each notch of a kind, with the degrees given."""
    xp = namespace(problem.columns)
    n = xp.maximum(problem.size, 4).astype(problem.held.dtype)[..., None]
    inside = 1 - _INSIDE / n
    if ar == 1:
        signs = constant([1, -1], n)
        return _single(signs * n / (n + 7)), _single(signs * inside)
    if ma == 1:
        # On a trending series: half a cycle over its length, where the MA root undoes a difference.
        return _pair(1 - 0.5 / n, 3.3 / n), _single(inside)
    z = noise_of(problem)
    if sum(model.sizes[:2]) > 4:
        # The other coefficients take out the broad shape of the spectrum, as this does.
        before = xp.where(constant(np.arange(z.shape[-1]), z) < n, delay(z, 1), 0)
        z = z - before * (z * before).sum(-1, keepdims=True) / _squares(z)
    frequency, radius, beside = _highest_notches(z * xp.sqrt(n / _squares(z)), n)
    return _pair(radius, beside), _pair(inside, frequency)


def _squares(z: Values) -> Values:
    return (z * z).sum(-1, keepdims=True) + float(np.finfo(z.dtype).tiny) ** 0.5


def times_factor(c: Values, factor: Values) -> Values:
    """The polynomial times a quadratic, cut to the length that it had."""
    full = monic(c)
    return (full + factor[..., :1] * delay(full, 1) + factor[..., 1:] * delay(full, 2))[..., 1:]
