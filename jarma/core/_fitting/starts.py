"""Where the descents start. Every start is deterministic.

The *informed* starts are regression estimates from the autocorrelations. The *spread* ones do not
depend on the data, and cover the region where other peaks hide. The *notched* ones are those of a
smaller model times a notch: an MA root on the unit circle, with an AR root just beside it.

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

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._recursion.arrays import Values, clip, constant, delay, fold, monic, namespace, pad, resize
from .._recursion.matrices import lagged_products, sweep_each
from .._recursion.polynomials import SIGNS, from_reflections
from .._recursion.problem import KernelConfig, Problem, Style, styles_of
from .._spec import Layout, split
from .coordinates import CREST, FOLD, for_each_start, to_coefficients, to_coordinates
from .standardising import StandardSeries, noise_of

# The least order of the long autoregression that stands in for the errors. It reaches past lag 12,
# so that it sees a yearly season that the model ignores.
_LONG_AR = 13
# The notched starts come after this many others, which find the broad peaks.
_BEFORE_NOTCHES = 8
# Beyond this share of its range, the angle of a start is that of an AR root that was out of bounds.
_CLIPPED = 0.99


class Correlations(NamedTuple):
    """What the informed starts need from a series, relative to its variance.

    Attributes:
        own: The autocorrelations, from lag 0.
        with_errors: The covariances of the series with the errors of a long autoregression, from
            lag 0. The first is the variance of those errors.
        order: The order of that autoregression.
        variance: The variance of the standardised series.
        lost: The share of the differences that touch a gap.
    """

    own: Values
    with_errors: Values
    order: Values
    variance: Values
    lost: Values


class Posed(NamedTuple):
    """A model with all that its search knows of a series."""

    model: Layout
    config: KernelConfig
    problem: Problem
    known: Correlations


class Submodel(NamedTuple):
    """What an informed start estimates.

    Attributes:
        kept: Which coefficients; the others are 0.
        moments: Whether the AR part solves the moment equations beyond the MA order.
    """

    kept: np.ndarray
    moments: bool = False


@lru_cache(maxsize=256)
def _lags(model: Layout) -> tuple[np.ndarray, np.ndarray]:
    """The lag of each coefficient, and whether it is an MA one."""
    steps = 1, 1, model.period, model.period
    lags = [step * np.arange(1, size + 1) for step, size in zip(steps, model.sizes, strict=True)]
    return np.concatenate(lags), np.repeat(np.array(SIGNS) > 0, model.sizes)


def correlations(model: Layout, sample: StandardSeries, observed: Values | None) -> Correlations:
    """The correlations of a series. `observed` marks the values that are not gaps, if any is."""
    xp, z, (lags, is_ma) = namespace(sample.noise), sample.noise, _lags(model)
    size, longest = sample.problem.size[..., None], int(lags.max(initial=0))
    order = longest + max(_LONG_AR - longest, longest // 2, 4) if is_ma.any() else 0
    whole = share = xp.ones(size.shape, z.dtype)
    if observed is not None:
        # A difference that touches a gap is mostly the error of its filling. Leave those out
        # unless too few remain, and make up for the products that go with them.
        for lag in model.difference_lags:
            observed = observed[..., lag:] & observed[..., :-lag]
        whole = observed.sum(-1, keepdims=True, dtype=z.dtype) / xp.maximum(size, 1).astype(z.dtype)
        z, share = xp.where(observed | (whole < 0.5), z, 0), xp.where(whole < 0.5, 1, whole)
    products = lagged_products(z, order + longest + 1)
    total = xp.where(products[..., :1] > 0, products[..., :1], 1)
    own = xp.where(constant(np.arange(products.shape[-1]), z) > 0, products / total / share, 1)
    used = xp.minimum(xp.maximum(size // 3, longest), order)

    def extend(pair: tuple[Values, Values], lag: Values) -> tuple[tuple[Values, Values], None]:
        """A step of Schur's algorithm, as in `_recursion/innovations.py`."""
        covariances, excess = pair
        k = xp.where(lag < used, clip(excess[..., :1] / covariances[..., :1], 0.999), 0)
        return (covariances - k * excess, delay(excess - k * covariances, -1)), None

    with_errors = own
    if order:
        with_errors = fold(extend, (own, delay(own, -1)), np.arange(order, dtype=np.int32))[0][0]
    variance = total / share / xp.maximum(size, 1).astype(z.dtype)
    numbers = used[..., 0], variance[..., 0], 1 - whole[..., 0]
    return Correlations(own, with_errors[..., : longest + 1], *numbers)


@lru_cache(maxsize=256)
def _equations(model: Layout, lags_known: int, shift: int) -> np.ndarray:
    """Where to find each instrument's covariance with each regressor, and then with the series.

    The positions are in the autocorrelations, followed by the covariances with the errors, and a 0.
    The instruments of the AR terms lie `shift` lags further back than the terms.
    """
    lags, is_ma = _lags(model)
    other, other_ma = np.append(lags, 0), np.append(is_ma, False)
    own, own_ma = (other + shift * ~other_ma)[:, None], other_ma[:, None]
    ahead = np.where(own_ma, own - other, other - own)
    absent = np.where(own_ma & other_ma, ahead != 0, ahead < 0)
    with_errors = np.where(absent, -1, lags_known + ahead)
    # JAX remembers the type that it gave an array, and int32 suits both of its precisions.
    return np.where(own_ma | other_ma, with_errors, np.abs(own - other)).astype(np.int32)


def informed_start(posed: Posed) -> Values:
    """The Hannan-Rissanen estimate of the whole model, as coordinates."""
    whole = Submodel(np.ones(posed.model.n_arma, bool))
    return _informed_starts(posed, [whole])[..., 0, :]


def _informed_starts(posed: Posed, submodels: list[Submodel]) -> Values:
    """(submodel, coefficient): the Hannan-Rissanen estimate of each, as coordinates.

    It regresses the series on its own lags and on those of a long autoregression's errors. With
    no MA term kept, that is Yule-Walker.
    """
    model, config, problem, known = posed
    xp, k, problem = namespace(known.own), model.n_arma, for_each_start(problem)
    table = pad(xp.concatenate([known.own, known.with_errors], -1), 0, 1)
    shifts = (own.moments * model.sizes[1] for own in submodels)
    system = table[..., np.array([_equations(model, known.own.shape[-1], own) for own in shifts])]
    free = problem.free[..., :k] & constant([own.kept for own in submodels], problem.free)
    target = system[..., -1] - (system[..., :-1] * problem.held[..., None, :]).sum(-1)
    system = xp.concatenate([system[..., :-1], target[..., None]], -1)
    used = ~pad(~free, 0, 1)
    system = xp.where(used[..., :, None] & used[..., None, :], system, 0)
    solved = sweep_each(system + constant(1e-9 * np.eye(k + 1), system), k)[0]
    x = to_coordinates(config, problem, solved[..., :-1, -1] + problem.held)
    if not _lags(model)[1].any():
        return x
    # With more terms than the series needs, the lags and the errors are collinear, and the estimate
    # can land anywhere. Pulled back to two unit roots or more, it is worse than white noise.
    clipped = (abs(x) > _CLIPPED * CREST) & (problem.styles == Style.ANGULAR.value)
    return xp.where(clipped.sum(-1, keepdims=True) > 1, 0, x)


def _with_burg(posed: Posed, z: Values, x: Values) -> Values:
    """The start `x` with Burg's estimate of the ordinary AR polynomial of the noise `z`.

    Autocorrelations say little of a series that should have been differenced twice or more. Burg's
    errors do not run off its ends, so his estimate is close to the peak even there, where rounding
    leaves the gradient too rough to lead a descent far.
    """
    (model, config, problem, _), xp, p = posed, namespace(x), posed.model.sizes[0]
    times, size = constant(np.arange(z.shape[-1]), problem.size[..., None]), problem.size[..., None]

    def extend(errors: tuple[Values, Values], lag: Values) -> tuple[tuple[Values, Values], Values]:
        inside = (times > lag) & (times < size)
        ahead, behind = xp.where(inside, errors[0], 0), xp.where(inside, delay(errors[1], 1), 0)
        total = (ahead * ahead + behind * behind).sum(-1, keepdims=True)
        k = -2 * (ahead * behind).sum(-1, keepdims=True) / xp.where(total > 0, total, 1)
        return (ahead + k * behind, behind + k * ahead), k[..., 0]

    k = xp.moveaxis(fold(extend, (z, z), np.arange(p, dtype=np.int32))[1], 0, -1)
    coefficients = resize(-from_reflections(k), model.n_arma)
    burg = to_coordinates(config, problem, coefficients, near_edge=True)
    return xp.concatenate([burg[..., :p], x[..., p:]], -1)


def _submodels(model: Layout) -> list[Submodel]:
    """Those of the informed starts after the first."""
    is_ma = _lags(model)[1]
    smaller = np.ones(model.n_arma, bool)
    smaller[(np.cumsum(model.sizes) - 1)[np.array(model.sizes) > 0]] = False
    mixed = [Submodel(~is_ma), Submodel(is_ma | True, moments=True), Submodel(is_ma)]
    return mixed * bool(is_ma.any() and not is_ma.all()) + [Submodel(smaller)] * bool(smaller.any())


@lru_cache(maxsize=64)
def spread_starts(sizes: tuple[int, ...], styles: tuple[int, ...], count: int) -> np.ndarray:
    """Low-discrepancy starts, with partial autocorrelations crowded toward ±1.

    The highest peaks often have AR and MA roots that nearly cancel close to the unit circle, and
    are narrow. So in every other start the MA polynomial echoes the AR one.
    """
    n_arma, rows = sum(sizes), max(count, 8)
    numbers = range(2, 30 * n_arma + 30)
    primes = [n for n in numbers if all(n % d for d in range(2, int(n**0.5) + 1))][:n_arma]
    points = 2 * (np.arange(1, rows + 1)[:, None] * np.sqrt(primes) % 1) - 1
    parts = split(sizes, points)
    for ar, ma in (parts[:2], parts[2:]):
        shared = min(ar.shape[1], ma.shape[1])
        if shared > 1:
            echo = ar[::2]
            echo[:, 1] = 0.7 + 0.2 * echo[:, 1]
            echo[:, 2:] *= 0.5
            ma[::2, 2:] *= 0.5
            ma[::2, :shared] = echo[:, :shared] + 0.03 * ma[::2, :shared]
            ma[::2, 1] = 0.9
        # Roots that cancel at 1 or -1, singly or in pairs, make the narrowest peaks of all.
        for row, corner in enumerate(np.array([[1, 0], [-1, 0], [1, 1], [-1, 1]])[: 2 * shared]):
            ar[2 * row + 1], ma[2 * row + 1] = 0, 0
            ar[2 * row + 1, :2] = corner[: ar.shape[1]]
            ma[2 * row + 1, :2] = 0.97 * corner[: ma.shape[1]]
    for part, style in zip(parts, split(sizes, np.array(styles)), strict=True):
        part *= np.minimum(1, 3 / np.arange(1, style.size + 1))
        if (style == Style.UNBOUNDED).any():
            part[:] = -from_reflections(np.sin(part * np.pi / 2))
        elif (style == Style.WALLED).any():
            part *= 0.9 / style.size**0.25
        else:
            part *= 0.97 * np.where(style == Style.FOLDED, FOLD, CREST)
    return points[:count]


def _notched_starts(posed: Posed, z: Values, room: int) -> Values:
    """(notch, coefficient): up to `room` notches, each times the estimate of the other lags."""
    model, config, problem, _ = posed
    xp, (p, q), lags = namespace(z), model.sizes[:2], np.arange(model.n_arma)
    rests, factors, kinds = list[Submodel](), [], list[int]()
    for ar, ma, number in _notch_kinds(model):
        if len(kinds) < room:
            kinds += [len(rests)] * number
            rests.append(Submodel(~np.isin(lags, [*range(p - ar, p), *range(p + q - ma, p + q)])))
            factors.append(_notch_factors(model, problem, z, ar, ma))
    x, each = _informed_starts(posed, rests), for_each_start(problem)
    rest = to_coefficients(config, each, x)[..., np.array(kinds, np.int32), :]
    ar_factor, ma_factor = (xp.concatenate(own, -2) for own in zip(*factors, strict=True))
    phi = -_times_factor(-rest[..., :p], ar_factor)
    theta = _times_factor(rest[..., p : p + q], ma_factor)
    coefficients = xp.concatenate([phi, theta, rest[..., p + q :]], -1)
    return to_coordinates(config, each, coefficients[..., :room, :], near_edge=True)


def further_starts(posed: Posed, count: int) -> Values:
    """(count, coefficient): the starts after the first. A larger count only adds to them.

    Every third is informed, while those last. The notched ones are put in as a run.
    """
    model, config, problem, known = posed
    xp, held, noise = namespace(known.own), problem.held, noise_of(problem)
    notched, informed = [], []
    if count > _BEFORE_NOTCHES and _notch_kinds(model):
        notched = [_notched_starts(posed, noise, count - _BEFORE_NOTCHES)]
        count -= notched[0].shape[-2]
    if submodels := _submodels(model)[: count // 3]:
        x = _informed_starts(posed, submodels)
        informed = [x[..., i, :] for i in range(len(submodels))]
    if informed and model.sizes[0] > 1:
        informed[0] = _with_burg(posed, noise, informed[0])
    styles = tuple(styles_of(model, config.methods[0]).tolist())
    spread = spread_starts(model.sizes, styles, count - len(informed))
    spread = xp.broadcast_to(spread.astype(held.dtype), (*held.shape[:-1], *spread.shape))
    places = [*range(2, 3 * len(informed), 3)]
    order = np.argsort(places + [i for i in range(count) if i not in places])
    others = xp.concatenate([*(x[..., None, :] for x in informed), spread], -2)[..., order, :]
    before, after = others[..., :_BEFORE_NOTCHES, :], others[..., _BEFORE_NOTCHES:, :]
    return xp.concatenate([before, *notched, after], -2)


# The values of nδ that are tried, as real and imaginary parts. They span those of the highest
# peaks that 600 starts found on M3 and on simulated series.
_OFFSETS = np.array([(a, b) for a in (0.6, 3, 9, 24) for b in (-7, -2.5, 0, 2.5, 7)])
# A start on the circle would stay there, so its MA root lies this far inside, times 1/n.
_INSIDE = 0.3
# How many of the highest notches become starts.
_HIGHEST = 12


def _gains(z: Values, n: Values, points: int) -> tuple[Values, Values]:
    """At the frequencies 2πj/points up to π: the largest gain, and which of `_OFFSETS` gives it.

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
    # The gain is linear in these terms, with weights that depend on δ = a + ib and on n.
    turned = weighted * plain.conj()
    terms = [abs(plain) ** 2, turned.real, turned.imag, abs(weighted) ** 2]
    terms = xp.stack([*terms, cross.real, cross.imag, sums, xp.ones_like(sums)], -2)
    a, b = (constant(part, n) / n for part in _OFFSETS.T)
    size = a * a + b * b
    v = size / xp.maximum(2 * a - size, 1e-3 / n)
    share, level = v / (1 + n * v), xp.where(size < 2 * a, a * n - xp.log1p(n * v), -1e30)
    weights = [share, 2 * a * share, -2 * b * share, size * share, -2 * a, -2 * b, -size, level]

    def consider(best: tuple, offset: tuple) -> tuple[tuple, None]:
        gain = (offset[1][..., None, :] @ terms)[..., 0, :]
        return (xp.maximum(gain, best[0]), xp.where(gain > best[0], offset[0], best[1])), None

    offsets = np.arange(len(_OFFSETS), dtype=np.int32), xp.moveaxis(xp.stack(weights, -1), -2, 0)
    first = xp.full_like(sums, -np.inf), xp.zeros(sums.shape, np.int32)
    return fold(consider, first, offsets)[0]


def _highest_notches(z: Values, n: Values) -> tuple[Values, Values, Values]:
    """(notch): the frequency of the MA root, and the radius and the frequency of the AR root."""
    xp = namespace(z)
    points = max(1 << (4 * z.shape[-1] - 1).bit_length(), 4 * _HIGHEST)
    gain, offset = _gains(z, n, points)
    # A padded series uses only the frequencies that it would have alone.
    own = xp.maximum(2 ** xp.ceil(xp.log2(4 * n - 0.5)), 4 * _HIGHEST)
    stride, index = xp.round(points / own).astype(np.int32), np.arange(points // 2 + 1)
    index = constant(index, stride)
    tops = (index % stride == 0) & (index > 0) & (index < points // 2)
    for side in (-stride, stride):
        tops &= gain >= xp.take_along_axis(gain, xp.clip(index + side, 0, points // 2), -1)
    chosen = xp.argsort(xp.where(tops, -gain, np.inf), -1, stable=True)[..., :_HIGHEST]
    offset, real = (xp.take_along_axis(values, chosen, -1) for values in (offset, tops))
    a, b = (xp.asarray(part, z.dtype)[offset] / n for part in _OFFSETS.T)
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
    """The quadratic that has only this one inverse root."""
    return namespace(root).stack([-root, 0 * root], -1)


def _notch_kinds(model: Layout) -> list[tuple[int, int, int]]:
    """The kinds of notch that a model has room for: their AR and MA degrees, and how many."""
    p, q = (int(part.size * part.all()) for part in model.split(model.free)[:2])
    kinds = (1, 1, 2), (2, 1, 1), (2, 2, _HIGHEST)
    return [kind for kind in kinds if kind[0] <= p and kind[1] <= q]


def _notch_factors(model: Layout, problem: Problem, z: Values, ar: int, ma: int) -> tuple:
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
    if sum(model.sizes[:2]) > 4:
        # The other coefficients take out the broad shape of the spectrum, as this does.
        before = xp.where(constant(np.arange(z.shape[-1]), z) < n, delay(z, 1), 0)
        z = z - before * (z * before).sum(-1, keepdims=True) / _squares(z)
    frequency, radius, beside = _highest_notches(z * xp.sqrt(n / _squares(z)), n)
    return _pair(radius, beside), _pair(inside, frequency)


def _squares(z: Values) -> Values:
    return (z * z).sum(-1, keepdims=True) + float(np.finfo(z.dtype).tiny) ** 0.5


def _times_factor(c: Values, factor: Values) -> Values:
    """The polynomial times a quadratic, cut to the length that it had."""
    full = monic(c)
    return (full + factor[..., :1] * delay(full, 1) + factor[..., 1:] * delay(full, 2))[..., 1:]
