"""`core.estimate` under JAX's transformations, and the simulator."""

import dense
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import linalg, optimize

from jarma import core
from jarma.core import Params, Spec, Status

SPEC = Spec((1, 0, 1))
Y = dense.arma(0, 120, [0.6], [0.3], mean=5.0)


def flat(params):
    return jnp.concatenate([jnp.ravel(part) for part in params])


@pytest.mark.parametrize("method", ["mom", "css", "uls", "ml"])
def test_jit_vmap_and_implicit_gradient(method):
    def estimates(y):
        return flat(core.estimate(SPEC, y, method, starts=1).params)

    direction = np.random.default_rng(1).normal(size=Y.size)
    batch = jax.jit(jax.vmap(estimates))(jnp.stack([Y + h * direction for h in (-1e-4, 1e-4)]))
    slope = jax.jit(jax.jacrev(estimates))(Y) @ direction
    np.testing.assert_allclose(slope, (batch[1] - batch[0]) / 2e-4, rtol=1e-4, atol=1e-6)


def test_ml_matches_scipy_on_the_dense_likelihood():
    def objective(v):
        return -dense.loglik(SPEC, Params(v[:1], v[1:2], mean=v[2], sigma2=v[3]), Y)

    expected = optimize.minimize(objective, [0.5, 0.2, 5, 1], method="Nelder-Mead", tol=1e-9).x
    found = core.estimate(SPEC, Y)
    assert found.status == Status.CONVERGED
    np.testing.assert_allclose(flat(found.params), expected, atol=1e-5)


@pytest.mark.parametrize("optimizer", [optax.lbfgs(), optax.adam(0.02)], ids=["lbfgs", "adam"])
def test_other_optimisers_reach_the_same_optimum(optimizer):
    found = core.estimate(SPEC, Y, starts=1, optimizer=optimizer)
    assert found.status == Status.CONVERGED
    np.testing.assert_allclose(flat(found.params), flat(core.estimate(SPEC, Y).params), atol=1e-5)


@pytest.mark.parametrize(("ar", "ma"), [([], [0.5, 0.3, -0.2]), ([0.5, -0.3], [0.4, 0.2])])
def test_general_moments_match_the_sample_autocorrelations(ar, ma):
    spec, y = Spec((len(ar), 0, len(ma))), dense.arma(2, 3000, ar, ma)
    params, lags = core.estimate(spec, y, "mom").params, len(ar) + len(ma)
    z = y - y.mean()
    sample = np.array([z[k:] @ z[: z.size - k] for k in range(lags + 1)]) / (z.size - 1)
    np.testing.assert_allclose(
        params.sigma2 * dense.autocovariances(spec, params, lags + 1), sample
    )
    assert np.abs(np.roots(np.r_[1, params.ma])).max() < 1

    def first(y):
        return core.estimate(spec, y, "mom").params.ma[0]

    step = np.eye(y.size)[7] * 1e-4
    assert jax.grad(first)(y)[7] == pytest.approx(
        float(first(y + step) - first(y - step)) / 2e-4, rel=1e-5
    )


def test_moments_on_and_past_the_edge():
    spec = Spec((0, 0, 1))
    edge = core.estimate(spec, np.array([1.0, -1.0, 0.0, 0.0]), "mom")
    assert (edge.status, edge.params.ma[0]) == (Status.BOUNDARY, -1)
    assert core.estimate(spec, np.array([1.0, 0.0, -1.0, 0.0]), "mom").params.ma[0] == 0
    for q in (1, 2):
        past = core.estimate(Spec((0, 0, q)), np.arange(40.0), "mom")
        assert past.status == Status.NO_SOLUTION
        assert np.isnan(past.params.ma).all()


def test_failure_is_a_value_under_vmap():
    batch = jnp.stack([Y, jnp.full(Y.size, 7.0), jnp.asarray(Y).at[3].set(jnp.nan)])
    found = jax.vmap(lambda y: core.estimate(SPEC, y, starts=1))(batch)
    assert found.status.tolist() == [Status.CONVERGED, Status.DEGENERATE, Status.INVALID_INPUT]
    assert (found.params.mean[1], found.params.sigma2[1]) == (7, 0)


def test_gaps_regressors_and_fixed_terms_reach_a_stationary_point():
    spec, rng = Spec((3, 1, 0), exog=1, fixed={"ar2": 0.1}), np.random.default_rng(4)
    exog = rng.normal(size=90)
    y = np.cumsum(dense.arma(3, 90, [0.4, 0.1, -0.3])) + 2 * exog
    y[[0, 20, 21]] = np.nan
    params = core.estimate(spec, y, exog=exog, starts=1).params
    slope = jax.grad(lambda p: core.loglik(spec, p, y, exog))(params)
    assert params.ar[1] == 0.1
    np.testing.assert_allclose([*slope.ar[::2], *slope.exog, slope.sigma2], 0, atol=1e-5)


def test_single_precision_stays_single():
    found = core.estimate(SPEC, Y.astype(np.float32))
    assert found.status == Status.CONVERGED
    assert flat(found.params).dtype == np.float32
    np.testing.assert_allclose(flat(found.params), flat(core.estimate(SPEC, Y).params), atol=2e-3)


def test_simulation_is_stationary_from_its_first_value():
    spec = Spec((2, 0, 1), (1, 0, 0, 3))
    params = Params([1.2, -0.3], [0.4], [0.5], mean=3.0, sigma2=2.0)
    keys = jax.random.split(jax.random.key(0), 40_000)
    draws = jax.jit(jax.vmap(lambda key: core.simulate(spec, params, key, 8)))(keys)
    expected = 2 * linalg.toeplitz(dense.autocovariances(spec, params, 8))
    np.testing.assert_allclose(np.cov(draws.T), expected, atol=0.03 * expected[0, 0])
    np.testing.assert_allclose(draws.mean(0), 3, atol=4 * np.sqrt(expected[0, 0] / 40_000))
