"""The pieces from which a caller builds a likelihood of their own, and its pure maximiser."""

import dense
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from scipy import signal

from jarma import core
from jarma.core import Params, Spec, Status

SPEC = Spec((1, 1, 1), exog=1)
TRUTH = Params(np.array([0.5]), np.array([0.3]), exog=np.array([2.0]), sigma2=1.5)
EXOG = np.random.default_rng(0).normal(size=(40, 1))
Y = dense.draw(np.random.default_rng(1), SPEC, TRUTH, 40, EXOG)


def normal_sum(params, y):
    errors, variances = core.innovations(SPEC, params, y, EXOG)
    return norm.logpdf(errors, 0, jnp.sqrt(variances)).sum()


SLOPES = jax.jit(jax.value_and_grad(normal_sum, (0, 1)))


@pytest.mark.parametrize("gaps", [[], [0, 2, 17, 39]])
def test_innovations_give_the_dense_likelihood_and_its_gradient(gaps):
    y = Y.copy()
    y[gaps] = np.nan
    errors, variances = core.innovations(SPEC, TRUTH, y, EXOG)
    assert errors.shape == variances.shape == (39,)
    assert np.count_nonzero(errors) == 39 - len(gaps)
    value, slopes = SLOPES(TRUTH, y)
    assert value == pytest.approx(dense.loglik(SPEC, TRUTH, y, EXOG))
    assert np.isfinite(np.hstack(jax.tree.leaves(slopes))).all()
    up, down = (dense.loglik(SPEC, TRUTH._replace(ar=[0.5 + h]), y, EXOG) for h in (1e-6, -1e-6))
    assert slopes[0].ar[0] == pytest.approx((up - down) / 2e-6, rel=1e-5)


def test_conditional_innovations_are_those_of_the_plain_loop():
    errors, variances = core.innovations(SPEC, TRUTH, Y, EXOG, "css")
    np.testing.assert_allclose(errors, dense.conditional_errors(SPEC, TRUTH, Y, EXOG)[1:])
    np.testing.assert_allclose(variances, 1.5)


def test_an_explosive_model_has_no_exact_density():
    assert SLOPES(TRUTH._replace(ar=np.array([1.01])), Y)[0] == -np.inf


@pytest.mark.parametrize(
    "spec",
    [
        Spec((3, 0, 2), (1, 0, 0, 4)),
        Spec((4, 0, 1), fixed={"ar1": 0, "ar3": 0, "ma1": 0.4}),
        Spec((3, 0, 0), mean=False, fixed={"ar2": 0.2}),
    ],
    ids=["free", "sparse", "fixed"],
)
def test_log_jacobian_matches_finite_differences(spec):
    def reported(free):
        named = zip(spec_slots, np.hstack(core.constrain(spec, free)), strict=True)
        return np.array([value for name, value in named if name in spec.names])

    spec_slots = Spec(spec.order, spec.seasonal).names
    free = np.random.default_rng(3).normal(size=len(spec.names))
    moves = 1e-4 * np.eye(len(free))
    matrix = np.array([reported(free + h) - reported(free - h) for h in moves]) / 2e-4
    own = jax.jit(jax.value_and_grad(lambda free: core.log_jacobian(spec, free)))
    value, slopes = own(free)
    assert value == pytest.approx(np.linalg.slogdet(matrix)[1], abs=1e-5)
    expected = [(own(free + h)[0] - own(free - h)[0]) / 2e-4 for h in moves]
    np.testing.assert_allclose(slopes, expected, atol=1e-4)
    assert np.isfinite(np.hstack([*own(0 * free), *own(1e6 * free)])).all()


def test_the_response_and_a_series_from_given_errors_match_a_plain_filter():
    spec, errors = Spec((1, 1, 1), (1, 0, 0, 4), mean=True), EXOG[:, 0]
    params = Params([0.5], [0.3], [-0.4], mean=0.2, sigma2=9.0)
    ar, ma = dense.polynomials(spec, params)
    expected = signal.lfilter(ma, ar, np.eye(9)[0]).cumsum()
    np.testing.assert_allclose(core.impulse_response(spec, params, 8), expected)
    drawn = core.simulate(spec, params, None, 40, errors=errors)
    np.testing.assert_allclose(drawn, (signal.lfilter(ma, ar, errors) + 0.2).cumsum())
    for given in (None, errors[1:]):
        with pytest.raises(ValueError, match="a key, or errors"):
            core.simulate(spec, params, None, 40, errors=given)


def test_regressors_in_the_place_of_the_method():
    with pytest.raises(ValueError, match="exog="):
        core.estimate(SPEC, Y, EXOG)


def normal(p, y):
    return norm.logpdf(y, p["mean"], jnp.sqrt(p["variance"]))


def maximum(y, variance=1.0):
    start = {"mean": 0.0, "variance": variance}
    return core.maximize(normal, start, y, {"variance": (0, None)}, starts=1)


def test_maximize_refits_a_batch_in_any_units():
    units = np.array([[1, 0], [1e6, 0], [1, 1e6], [1e-6, 0], [1e9, 1e12], [1, np.nan]])
    rows = units[:, :1] * EXOG[:, 0] + units[:, 1:]
    found, status, _ = jax.jit(jax.vmap(maximum))(rows)
    assert status.tolist() == [Status.CONVERGED] * 5 + [Status.INVALID_INPUT]
    np.testing.assert_allclose((found["mean"] - rows.mean(1))[:5] / units[:5, 0], 0, atol=1e-5)
    np.testing.assert_allclose(found["variance"], rows.var(1), rtol=1e-4)


def test_maximize_is_differentiable_and_keeps_float32():
    y = EXOG[:, 0].astype(np.float32)
    value, slopes = jax.jit(jax.value_and_grad(lambda y: maximum(y).params["variance"]))(y)
    assert value.dtype == np.float32
    np.testing.assert_allclose(slopes, 2 * (y - y.mean()) / len(y), atol=1e-4)
