"""Functions of the parameters, with standard errors by the delta method."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from types import ModuleType
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jarma._api.components import membership_of
from jarma._api.notes import is_explosive, require_estimate
from jarma._api.state import Row
from jarma._checks import normal_quantile, one_of, whole_number
from jarma._data import make_frame
from jarma._engine.prediction import contributions
from jarma._engine.shapes import tangent_columns
from jarma._runtime.programs import precise
from jarma._show.plots import Axes, Curve, plot_band
from jarma._show.report import SHOWN_ROWS, Report, Shown, Table, number, report
from jarma._types import Frame
from jarma.core._recursion import polynomials
from jarma.core._recursion.arrays import Values, monic, resize
from jarma.core._simulation import expanded, response_of
from jarma.core._spec import Params, Spec, layout

ParamsFunction: TypeAlias = Callable[[Any], Any]  # of a `Params`, or of the dict of `mle`
# A recursion of more turns than this, over all the parameters, is worth compiling.
_MOST_PLAIN_TURNS = 20_000
# An imaginary step whose square is lost in rounding, so the derivative that it gives is exact.
_STEP = 2.0**-80
MAX_LAGS = 10**6


def plain(values: np.ndarray) -> Any:
    """A float for a single number, and otherwise the array."""
    return values if np.ndim(values) else float(values)


def evaluated(fn: ParamsFunction, params: Any, xp: ModuleType = jnp) -> Any:
    """What a user's function returns, as real numbers in an array of `xp`."""
    if not callable(fn):
        raise TypeError(f"fn must be a function of Params, such as lambda p: p.ar[0]; got {fn!r}.")
    result = fn(params)
    if result is None or isinstance(result, str | dict | Params):
        raise TypeError(f"fn must return a number or an array; got {type(result).__name__}.")
    if xp.iscomplexobj(values := xp.asarray(result)):
        raise TypeError("fn must return real numbers. Take the real part, modulus or angle.")
    return values.astype(float)


class Banded(Shown):
    """A number or a curve with an interval for each element, as a frame and as a plot."""

    value: Any
    stderr: Any
    conf_int: Callable[..., tuple[Any, Any]]
    _curve: Curve
    _backend: str | None

    def _columns(self, level: float) -> dict[str, np.ndarray]:
        curve, names = self._curve, ("value", "stderr", "lower", "upper")
        numbers = map(np.ravel, (self.value, self.stderr, *self.conf_int(level)))
        at = np.arange(np.size(self.value)) if curve.at is None else curve.at
        return {curve.axis: at} | dict(zip(names, numbers, strict=True))

    def to_frame(self, *, level: float = 0.95) -> Frame:
        """A row for each element: value, stderr, lower and upper."""
        return make_frame(self._columns(level), self._backend)

    def plot(self, ax: Axes | None = None, *, level: float = 0.95) -> Axes:
        """Draw the elements with their band."""
        return plot_band(self._curve, self._columns(level), level, ax)


class Derived(Banded):
    """A function of the parameters, with its uncertainty.

    Attributes:
        value: The function at the estimates.
        stderr: Its standard error, in the same shape.
    """

    def __init__(
        self, value: np.ndarray, slopes: np.ndarray, cov: np.ndarray, curve: Curve, backend: Any
    ) -> None:
        self._jacobian, undetermined = slopes.reshape(-1, len(cov)), np.isinf(np.diag(cov))
        self._covariance = np.where(np.isinf(cov), 0, cov)
        variance = np.abs((self._jacobian @ self._covariance * self._jacobian).sum(1))
        self._variance = np.where(self._jacobian[:, undetermined].any(1), np.inf, variance)
        self._curve, self._backend = curve, backend
        self.value, self.stderr = plain(value), plain(np.sqrt(self._variance).reshape(value.shape))

    @property
    def cov(self) -> np.ndarray:
        """The covariance matrix of the elements of `value`."""
        cov = self._jacobian @ self._covariance @ self._jacobian.T
        np.fill_diagonal(cov, self._variance)
        return cov

    def conf_int(self, level: float = 0.95) -> tuple[Any, Any]:
        """The lower and upper ends of the interval for each element."""
        margin, limit = normal_quantile(level) * self.stderr, self._curve.limit
        if not self._curve.logarithmic:
            lower, upper = np.clip([self.value - margin, self.value + margin], -limit, limit)
            return plain(lower), plain(upper)
        with np.errstate(all="ignore"):
            factor = np.exp(np.divide(margin, self.value))
            return plain(self.value / factor), plain(self.value * factor)

    def summary(self) -> Report:
        """The result as text."""
        lines = zip(*(column[:SHOWN_ROWS] for column in self._columns(0.95).values()), strict=True)
        skip = int(not np.ndim(self.value))
        rows = [
            [f"{at:.4g}" if isinstance(at, float) else str(at), *map(number, rest)][skip:]
            for at, *rest in lines
        ]
        headers = [self._curve.axis, self._curve.name, "std. error", "2.5%", "97.5%"][skip:]
        more = np.size(self.value) - SHOWN_ROWS
        return report("", Table(headers, rows, 0), f"{more} more are in to_frame()." * (more > 0))


def derived_from(state: Row, value: np.ndarray, jacobian: np.ndarray, curve: Curve) -> Derived:
    """The result for a function of a fit, whose `jacobian` has every slot on its last axis."""
    free, backend = state.layout.free, state.series.backend
    return Derived(value, jacobian[..., free], state.covariance[np.ix_(free, free)], curve, backend)


@contextmanager
def traced(name: str, alternative: str = "") -> Iterator[None]:
    """Trace the caller's function `name` in float64, and explain if it is not written for JAX."""
    with precise():
        try:
            yield
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
            raise TypeError(
                f"{name} cannot be differentiated, since it hands the parameters to NumPy, math or "
                f"float(). Write it with jax.numpy{alternative}."
            ) from error


def differentiated(
    fn: ParamsFunction, unpack: Callable, vector: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The value and the Jacobian of a caller's function, written with `jax.numpy`."""
    twice = jax.jacfwd(lambda vector: (evaluated(fn, unpack(vector)),) * 2, has_aux=True)
    with traced("fn", ", or use fit.bootstrap().apply(fn)"):
        jacobian, value = twice(jnp.asarray(vector))
    return np.array(value), np.array(jacobian)


def delta(state: Row, fn: ParamsFunction) -> Derived:
    require_estimate(state, "The delta method")
    return derived_from(state, *differentiated(fn, state.layout.unpack, state.vector), Curve())


@np.errstate(all="ignore")
def run_recursion(fn: Callable[[Params], Values], params: Params, turns: int) -> np.ndarray:
    """One of jarma's functions for NumPy and JAX alike, compiled only if it has many `turns`."""
    if turns <= _MOST_PLAIN_TURNS:
        return np.asarray(fn(params))
    with precise():
        return np.array(jax.jit(fn)(params))


def analytic_delta(
    state: Row, fn: Callable[[Params], Values], curve: Curve, turns: int = 0
) -> Derived:
    """`delta` for such a function, which must be analytic in the parameters.

    Its derivatives are taken by the complex step, f'(x) = Im f(x + ih)/h, which needs no compiling.
    """
    require_estimate(state, "The delta method")
    model, vector = state.layout, state.vector
    slots = np.flatnonzero(model.free)
    run = partial(run_recursion, fn, turns=turns * (1 + len(slots)))
    value = run(model.unpack(vector))
    jacobian = np.zeros((*value.shape, len(vector)))
    for slot in slots:
        moved = vector + 1j * _STEP * (np.arange(len(vector)) == slot)
        jacobian[..., slot] = run(model.unpack(moved)).imag / _STEP
    return derived_from(state, value, jacobian, curve)


def quasi_period(state: Row, pair: int) -> Derived:
    pair = whole_number(pair, "pair")
    require_estimate(state, "A quasi-period")
    roots = state.roots.ar[state.roots.ar.imag > 0]
    if pair >= len(roots):
        raise ValueError(
            f"The AR polynomial has {len(roots) or 'no'} pair{'s' * (len(roots) != 1)} of complex "
            f"roots, so pair={pair} has no quasi-period. See fit.roots."
        )
    lags = np.arange(1, state.spec.order[0] + 1)
    powers, angle = roots[pair] ** lags, np.angle(roots[pair])
    # At a root z of 1 - Σφ_j z^j, a unit rise in φ_j moves log z by -z^j / Σjφ_j z^j.
    turns = (-powers / (state.vector[: len(lags)] @ (lags * powers))).imag
    slopes = resize(-2 * np.pi / angle**2 * turns, len(state.vector))
    return derived_from(state, np.array(2 * np.pi / angle), slopes, Curve("quasi-period"))


def response_curve(state: Row, steps: int) -> tuple[ParamsFunction, Curve]:
    """The impulse response as a function for NumPy and JAX alike, and its labels."""
    count = whole_number(steps, "steps", 0, MAX_LAGS) + 1
    return partial(response_of, state.layout, count), Curve("response", "lag", np.arange(count))


def impulse_response(state: Row, steps: int) -> Derived:
    return analytic_delta(state, *response_curve(state, steps), steps + 1)


def _require_stationary(state: Row, wanted: str) -> None:
    if is_explosive(state):
        raise ValueError(f'An explosive model has no {wanted}. Fit with method="ml".')


def spectrum_curve(state: Row, frequencies: ArrayLike | None) -> tuple[ParamsFunction, Curve]:
    """The spectral density as a function for NumPy and JAX alike, and its labels."""
    at = np.linspace(0, 0.5, 257) if frequencies is None else np.array(frequencies, float)
    if at.ndim > 1 or not (np.abs(at) <= 0.5).all():
        raise ValueError(
            "frequencies must be a vector of cycles an observation, from 0 to 0.5. "
            "Divide radians by 2π."
        )
    _require_stationary(state, "spectral density")
    steps = 1, 1, state.layout.period, state.layout.period

    def density(params: Params) -> Values:
        spectrum = params.sigma2 * np.ones(at.shape)
        for sign, factor, step in zip(polynomials.SIGNS, params, steps, strict=False):
            angles = 2 * np.pi * step * at[..., None] * np.arange(1, factor.size + 1)
            gain = (1 + sign * np.cos(angles) @ factor) ** 2 + (np.sin(angles) @ factor) ** 2
            spectrum *= gain**sign
        return spectrum

    return density, Curve("spectral density", "frequency", at.ravel(), True)


def autocorrelations(spec: Spec, count: int, params: Params) -> Values:
    gamma = polynomials.autocovariances(*expanded(layout(spec), params), count)
    return monic(gamma[1:] / gamma[0])


def acf(state: Row, lags: int) -> Derived:
    count = whole_number(lags, "lags", 0, MAX_LAGS) + 1
    _require_stationary(state, "autocorrelations")
    curve = Curve("autocorrelation", "lag", np.arange(count), limit=1)
    return analytic_delta(state, partial(autocorrelations, state.spec, count), curve, count)


def effect(state: Row, name: str) -> Derived:
    """One component over time on the scale of the model, with errors by the delta method."""
    require_estimate(state, "An effect")
    names, membership = membership_of(state)
    one_of(name, "name", tuple(names))
    own, whole = membership[:, names.index(name)], state.whole()
    value, jacobian = (contributions(whole) @ own)[0], np.zeros((state.length, len(state.vector)))
    slopes = tangent_columns(state.settings, whole.block, state.point.vector)
    jacobian[:, state.layout.exog] = slopes[0, : state.length] * own
    curve = Curve(name, "time", state.series.timeline.past())
    return derived_from(state, value[: state.length], jacobian, curve)
