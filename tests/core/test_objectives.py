"""The objectives and their derivatives against the dense covariance matrix and a plain loop."""

import dense
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import jarma
from jarma import core
from jarma.core import Params, Spec

SPECS = [
    Spec((0, 0, 0)),
    Spec((1, 0, 1)),
    Spec((3, 0, 0), mean=False),
    Spec((0, 2, 3)),
    Spec((4, 1, 2), mean=True, exog=2),
    Spec((0, 1, 1), (0, 1, 1, 12)),
    Spec((2, 0, 1), (2, 1, 1, 4), exog=1),
    Spec((20, 0, 19)),
    Spec((1, 0, 1), (1, 0, 1, 40)),
]


def case(spec, seed, n=70):
    rng = np.random.default_rng(seed)
    params = dense.random_params(rng, spec)
    exog = rng.normal(size=(n, len(spec.exog))) if spec.exog else None
    return params, dense.draw(rng, spec, params, n, exog), exog


@pytest.mark.parametrize("spec", SPECS, ids=str)
def test_objectives_match_dense_calculations(spec):
    for seed in range(4):
        params, y, exog = case(spec, seed)
        squares = dense.terms(spec, params, y, exog)[0] * params.sigma2
        errors = dense.conditional_errors(spec, params, y, exog)
        exact = dense.loglik(spec, params, y, exog)
        assert core.loglik(spec, params, y, exog) == pytest.approx(exact, rel=1e-9)
        assert core.uss(spec, params, y, exog) == pytest.approx(squares, rel=1e-9)
        assert core.css(spec, params, y, exog) == pytest.approx(errors @ errors, rel=1e-9)


@pytest.mark.parametrize("spec", SPECS[1:7], ids=str)
def test_gaps_anywhere_are_exact(spec):
    for seed, gaps in enumerate([[0, 1, 69], [1, 2, 3, 14, 30, 31], [5, 17, 40]]):
        params, y, exog = case(spec, seed)
        y[gaps] = np.nan
        exact = dense.loglik(spec, params, y, exog)
        assert core.loglik(spec, params, y, exog) == pytest.approx(exact, rel=1e-9)


@pytest.mark.filterwarnings("ignore::jarma.FitWarning")
@pytest.mark.parametrize("spec", [SPECS[1], SPECS[4], SPECS[5]], ids=str)
def test_the_general_recursion_of_a_fit_matches_the_plain_scan(spec):
    _, y, exog = case(spec, 0)
    fit = jarma.fit(y, spec.order, seasonal=spec.seasonal, mean=spec.mean, exog=exog, method="css")
    errors = fit.residuals[~np.isnan(fit.residuals)]
    plain, slope = jax.value_and_grad(core.css, 1)(spec, fit.params, y, exog)
    assert plain == pytest.approx(fit.params.sigma2 * len(errors), rel=1e-10)
    assert plain == pytest.approx(errors @ errors, rel=1e-10)
    scaled = core.conditional_loglik(spec, fit.params, y, exog) * fit.nobs / len(errors)
    assert scaled == pytest.approx(fit.loglik, rel=1e-10)
    if fit.status == jarma.Status.CONVERGED:
        np.testing.assert_allclose(np.hstack(slope) / plain, 0, atol=1e-5)


def test_constant_polynomials_compile_inside_jit():
    """An AR model has an MA polynomial of zeros, which the compiler sees as a constant."""
    y, spec = np.random.default_rng(0).normal(size=30), Spec((1, 0, 0), mean=False)
    slope = jax.jit(jax.grad(lambda ar: core.uss(spec, Params(ar=ar), y)))(jnp.array([0.5]))
    expected = -2 * (y[1:] - 0.5 * y[:-1]) @ y[:-1] - y[0] ** 2
    assert slope[0] == pytest.approx(expected, rel=1e-9)


def test_series_shorter_than_the_ar_polynomial():
    spec = Spec((1, 0, 0), (1, 0, 0, 12))
    params, y, _ = case(spec, 0, n=9)
    assert core.loglik(spec, params, y) == pytest.approx(dense.loglik(spec, params, y), rel=1e-9)


@pytest.mark.parametrize("spec", [SPECS[1], SPECS[4], SPECS[6], SPECS[7]], ids=str)
def test_derivatives_match_finite_differences(spec):
    params, y, exog = case(spec, 1)
    point, unravel = ravel_pytree((params, y))

    def f(point):
        return core.loglik(spec, *unravel(point), exog)

    gradient = jax.jit(jax.grad(f))
    direction = np.random.default_rng(0).normal(size=point.size)
    up, down = point + 1e-7 * direction, point - 1e-7 * direction
    assert gradient(point) @ direction == pytest.approx(float(f(up) - f(down)) / 2e-7, rel=1e-6)
    curvature = jax.jvp(gradient, (point,), (direction,))[1]
    expected = (gradient(up) - gradient(down)) / 2e-7
    np.testing.assert_allclose(curvature, expected, atol=1e-6 * np.abs(expected).max())


def test_conditional_loglik_is_the_density_of_the_errors():
    spec = Spec((2, 1, 1))
    params, y, _ = case(spec, 3)
    e = dense.conditional_errors(spec, params, y)[2:]
    expected = -0.5 * (np.log(2 * np.pi * params.sigma2) + e**2 / params.sigma2).sum()
    assert core.conditional_loglik(spec, params, y) == pytest.approx(expected, rel=1e-10)


def test_ar1_is_finite_and_right_next_to_the_unit_root():
    y, phi = np.cumsum(np.random.default_rng(0).normal(size=50)), 1 - 1e-10
    room = (1 - phi) * (1 + phi)
    squares = room * y[0] ** 2 + ((y[1:] - phi * y[:-1]) ** 2).sum()
    value, slope = jax.value_and_grad(
        lambda phi: core.loglik(Spec((1, 0, 0)), Params(ar=phi[None]), y)
    )(jnp.asarray(phi))
    assert value == pytest.approx(-0.5 * (50 * np.log(2 * np.pi) - np.log(room) + squares))
    assert slope == pytest.approx(-phi / room, rel=1e-4)


def test_ma_root_on_the_circle_is_exact_and_explosive_ar_is_nan():
    y = np.random.default_rng(0).normal(size=60)
    spec, params = Spec((0, 0, 2)), Params(ma=[-1.5, 0.5])
    assert core.loglik(spec, params, y) == pytest.approx(dense.loglik(spec, params, y), rel=1e-9)
    assert np.isnan(core.loglik(Spec((1, 0, 0)), Params(ar=[1.1]), y))


def test_the_dtype_of_the_series_is_kept():
    spec = SPECS[1]
    params, y, _ = case(spec, 0)
    value = core.loglik(spec, params, y.astype(np.float32))
    assert value.dtype == np.float32
    assert value == pytest.approx(dense.loglik(spec, params, y), rel=1e-5)


def test_params_of_the_wrong_size_are_named():
    with pytest.raises(ValueError, match=r"params\.ma has 0 values"):
        core.loglik(Spec((1, 0, 1)), Params(ar=[0.5]), np.ones(9))
