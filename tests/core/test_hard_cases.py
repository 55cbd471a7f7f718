"""The core on inputs that its callers in the package never send, and under unusual optimisers."""

import dense
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jarma
from jarma import core
from jarma.core import Params, Spec, Status

AR1 = (1, 0, 0)
Y = dense.arma(0, 80, [0.6])


def test_a_season_that_is_never_observed_has_the_likelihood_of_the_others():
    y = np.where(np.arange(80) % 4 == 2, np.nan, Y + np.resize([9, 2, 7, 4], 80))
    fit = jarma.fit(y, AR1, seasonal=(0, 1, 0, 4))
    (phi,), lags = fit.params.ar, np.flatnonzero(~np.isnan(y[4:]))
    covariance = fit.params.sigma2 / (1 - phi**2) * phi ** np.abs(lags[:, None] - lags)
    w = (y[4:] - y[:-4])[lags]
    expected = np.linalg.slogdet(2 * np.pi * covariance)[1] + w @ np.linalg.solve(covariance, w)
    assert fit.loglik == pytest.approx(-expected / 2, abs=1e-6)
    found = core.loglik(fit.spec, fit.params, jnp.asarray(y), gaps=True)
    assert found == pytest.approx(-expected / 2, abs=1e-6)


def test_collinear_regressors_are_invalid_input():
    exog = jnp.asarray(np.outer(np.cos(np.arange(80)), [1, 2]))
    found = core.estimate(Spec(AR1, exog=2), jnp.asarray(Y), exog=exog, starts=1)
    assert found.status == Status.INVALID_INPUT


def test_a_gap_is_seen_in_a_series_that_jit_closes_over():
    spec, y = Spec(AR1), np.where(np.arange(80) == 20, np.nan, Y)
    params = Params(ar=np.array([0.5]), mean=0.0, sigma2=1.0)
    found = jax.jit(lambda params: core.loglik(spec, params, y))(params)
    assert found == pytest.approx(dense.loglik(spec, params, y))


def test_max_steps_holds_with_a_fixed_term():
    with pytest.warns(jarma.FitWarning, match="max_steps"):
        fit = jarma.fit(Y, (2, 0, 2), fixed={"ar2": 0.1}, max_steps=2)
    assert (fit.status, fit.steps) == (Status.MAX_STEPS, 2)


@pytest.mark.parametrize(
    "optimizer",
    [
        optax.adam(optax.warmup_cosine_decay_schedule(0.0, 0.05, 10, 2000)),
        optax.MultiSteps(optax.adam(0.03), 4),
        optax.rprop(0.01),
    ],
    ids=["warm-up", "MultiSteps", "rprop"],
)
def test_an_update_of_zero_is_no_stall(optimizer):
    fit = jarma.fit(Y, AR1, optimizer=optimizer, starts=1, max_steps=4000)
    assert fit.status == Status.CONVERGED and fit.steps > 10
    np.testing.assert_allclose(fit.params.ar, jarma.fit(Y, AR1).params.ar, atol=1e-5)
