"""The usual functions of a model's parameters."""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from jarma._api.notes import is_explosive, require_estimate
from jarma._api.state import Row
from jarma._checks import whole_number
from jarma.core import Params, Spec
from jarma.core._recursion import polynomials
from jarma.core._recursion.arrays import Values, integrate, monic, resize
from jarma.core._spec import layout

from .derived import Curve, Derived, analytic_delta

MAX_LAGS = 10**6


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
    return Derived(state, np.array(2 * np.pi / angle), slopes, Curve("quasi-period"))


def _expanded(spec: Spec, params: Params) -> tuple[np.ndarray, np.ndarray]:
    model = layout(spec)
    return polynomials.expand(params[:4], model.period, max(model.ar_degree, model.ma_degree))


def impulse_response(state: Row, steps: int) -> Derived:
    spec, count = state.spec, whole_number(steps, "steps", 0, MAX_LAGS) + 1

    def response(params: Params) -> Values:
        ar, ma = _expanded(spec, params)
        weights = polynomials.divide(resize(monic(ma), count), ar)
        return integrate(weights, layout(spec).difference_lags)

    return analytic_delta(state, response, Curve("response", "lag", np.arange(count)), count)


def _require_stationary(state: Row, wanted: str) -> None:
    if is_explosive(state):
        raise ValueError(f'An explosive model has no {wanted}. Fit with method="ml".')


def spectral_density(state: Row, frequencies: ArrayLike | None) -> Derived:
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

    return analytic_delta(state, density, Curve("spectral density", "frequency", at.ravel(), True))


def autocorrelations(spec: Spec, count: int, params: Params) -> Values:
    gamma = polynomials.autocovariances(*_expanded(spec, params), count)
    return monic(gamma[1:] / gamma[0])


def acf(state: Row, lags: int) -> Derived:
    count = whole_number(lags, "lags", 0, MAX_LAGS) + 1
    _require_stationary(state, "autocorrelations")
    curve = Curve("autocorrelation", "lag", np.arange(count))
    return analytic_delta(state, partial(autocorrelations, state.spec, count), curve, count)
