"""The usual functions of a model's parameters."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jarma._checks import whole_number
from jarma.core import Params, Spec
from jarma.core import _polynomials as polynomials
from jarma.core._filters import integrate
from jarma.core._spec import layout

from .derived import Curve, Derived, delta
from .notes import is_explosive

if TYPE_CHECKING:
    from .fit import Fit

MAX_LAGS = 10**6


def quasi_period(fit: Fit, pair: Any) -> Derived:
    pair = whole_number(pair, "pair")
    fit._require_estimate("A quasi-period")
    roots = fit.roots.ar[fit.roots.ar.imag > 0]
    if pair >= len(roots):
        raise ValueError(
            f"The AR polynomial has {len(roots) or 'no'} pair{'s' * (len(roots) != 1)} of complex "
            f"roots, so pair={pair} has no quasi-period. See fit.roots."
        )
    lags = np.arange(1, fit.spec.order[0] + 1)
    powers = roots[pair] ** lags

    def period(params: Params) -> Array:
        # A Newton step from the root stays there, and carries its implicit derivative.
        root = roots[pair] * (1 + (1 - params.ar @ powers) / (params.ar @ (lags * powers)))
        return 2 * np.pi / jnp.angle(root)

    return delta(fit, period, Curve("quasi-period"))


def impulse_response(fit: Fit, steps: Any) -> Derived:
    spec, count = fit.spec, whole_number(steps, "steps", 0, MAX_LAGS) + 1

    def response(params: Params) -> Array:
        weights = polynomials.impulse_response(params[:4], layout(spec).period, count)
        return integrate(weights, layout(spec).difference_lags)

    return delta(fit, response, Curve("response", "lag", np.arange(count)))


def _require_stationary(fit: Fit, wanted: str) -> None:
    if is_explosive(fit):
        raise ValueError(f'An explosive model has no {wanted}. Fit with method="ml".')


def spectral_density(fit: Fit, frequencies: Any) -> Derived:
    at = np.linspace(0, 0.5, 257) if frequencies is None else np.array(frequencies, float)
    if at.ndim > 1 or not (np.abs(at) <= 0.5).all():
        raise ValueError(
            "frequencies must be a vector of cycles an observation, from 0 to 0.5. "
            "Divide radians by 2π."
        )
    _require_stationary(fit, "spectral density")
    steps = 1, 1, layout(fit.spec).period, layout(fit.spec).period

    def density(params: Params) -> Array:
        found = params.sigma2 * jnp.ones(at.shape)
        for sign, own, step in zip(polynomials.SIGNS, params, steps, strict=False):
            angles = 2 * np.pi * step * at[..., None] * np.arange(1, own.size + 1)
            gain = (1 + sign * np.cos(angles) @ own) ** 2 + (np.sin(angles) @ own) ** 2
            found *= gain**sign
        return found

    return delta(fit, density, Curve("spectral density", "frequency", at.ravel(), True))


def autocorrelations(spec: Spec, count: int, params: Params) -> Array:
    factors, period = params[:4], layout(spec).period
    ar, ma = polynomials.ar_polynomial(factors, period), polynomials.ma_polynomial(factors, period)
    gamma = polynomials.autocovariances(ar, ma, count)
    return gamma / gamma[0]


def acf(fit: Fit, lags: Any) -> Derived:
    count = whole_number(lags, "lags", 0, MAX_LAGS) + 1
    _require_stationary(fit, "autocorrelations")
    curve = Curve("autocorrelation", "lag", np.arange(count))
    return delta(fit, lambda params: autocorrelations(fit.spec, count, params), curve)
