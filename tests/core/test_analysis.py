"""The core's standard errors, residuals, forecasts, bootstrap and map to admissible parameters."""

import dense
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jarma
from jarma import core
from jarma.core import Params, Spec, Status

SPEC = Spec((1, 1, 1), exog=1)
TRUTH = Params([0.5], [0.3], exog=[2.0], sigma2=1.5)
EXOG = np.random.default_rng(0).normal(size=(64, 1))
Y = dense.draw(np.random.default_rng(1), SPEC, TRUTH, 60, EXOG[:60])
DIRECTION, H = np.random.default_rng(2).normal(size=60), 1e-5


def as_params(v):
    return Params(v[:1], v[1:2], exog=v[2:3], sigma2=v[3])


def second_differences(function, at, h=1e-4):
    def entry(a, b):
        signs = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
        return sum(s * t * function(at + h * (s * a + t * b)) for s, t in signs) / (4 * h * h)

    return np.array([[entry(a, b) for a in np.eye(len(at))] for b in np.eye(len(at))])


def test_standard_errors_invert_the_dense_hessian_and_have_a_derivative():
    at = np.array([0.5, 0.3, 2.0, 1.5])

    def total(y):
        errors = core.stderr(SPEC, as_params(at), y, EXOG[:60])
        return errors.ar[0] + errors.exog[0], core.covariance(SPEC, as_params(at), y, EXOG[:60])

    batch = jnp.stack([Y, Y - H * DIRECTION, Y + H * DIRECTION])
    (totals, matrices), slopes = jax.jit(jax.vmap(jax.value_and_grad(total, has_aux=True)))(batch)
    hessian = second_differences(lambda v: -dense.loglik(SPEC, as_params(v), Y, EXOG[:60]), at)
    expected = np.linalg.inv(hessian)
    np.testing.assert_allclose(matrices[0], expected, rtol=1e-4, atol=1e-7)
    assert totals[0] == pytest.approx(np.sqrt(expected[0, 0]) + np.sqrt(expected[2, 2]), rel=1e-4)
    assert slopes[0] @ DIRECTION == pytest.approx(float(totals[2] - totals[1]) / (2 * H), rel=1e-5)


def test_forecasts_and_residuals_with_gaps_match_the_dense_law_and_have_a_derivative():
    y = np.where(np.isin(np.arange(60), [7, 30, 58]), np.nan, Y)

    def total(ar):
        params = TRUTH._replace(ar=ar[None])
        mean, stderr = core.forecast(SPEC, params, y, 4, EXOG[:60], EXOG[60:])
        return (mean + stderr).sum(), (mean, stderr, core.residuals(SPEC, params, y, EXOG[:60]))

    batch = jnp.array([0.5, 0.5 - H, 0.5 + H])
    (totals, results), slopes = jax.jit(jax.vmap(jax.value_and_grad(total, has_aux=True)))(batch)
    mean, stderr, residuals = (rows[0] for rows in results)
    np.testing.assert_allclose([mean, stderr], dense.forecast(SPEC, TRUTH, y, 4, EXOG))
    assert slopes[0] == pytest.approx(float(totals[2] - totals[1]) / (2 * H), rel=1e-6)
    assert np.flatnonzero(np.isnan(residuals)).tolist() == [0, 7, 30, 58]
    for t in (8, 31, 59):
        predicted = dense.forecast(SPEC, TRUTH, y[:t], 1, EXOG[: t + 1])[0][0]
        assert residuals[t] == pytest.approx(y[t] - predicted)


def test_the_bootstrap_refits_simulated_series():
    spec, params, key = Spec((1, 0, 0)), Params([0.6], mean=3.0), jax.random.key(0)
    replicates = jax.jit(lambda key: core.bootstrap(spec, params, key, 200, 400))(key)
    assert (replicates.status == Status.CONVERGED).all()
    assert replicates.params.ar.std() == pytest.approx(np.sqrt((1 - 0.6**2) / 200), rel=0.12)
    third = np.asarray(core.simulate(spec, params, jax.random.fold_in(key, 3), 200))
    np.testing.assert_allclose(
        replicates.params.ar[3], jarma.fit(third, (1, 0, 0)).params.ar, atol=1e-6
    )


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_core_traces_under_strict_promotion_and_keeps_its_dtype(dtype):
    spec = Spec((2, 1, 1), (0, 0, 1, 4), exog=1, fixed={"ar1": 0.2})
    exog = EXOG.astype(dtype)

    def everything(y, key):
        params = core.estimate(spec, y, exog=exog[:60], gaps=True).params
        again = core.constrain(spec, core.unconstrain(spec, params))
        plain = Spec((1, 0, 1))
        return (
            core.stderr(spec, again, y, exog[:60], cov_type="sandwich", gaps=True),
            core.forecast(spec, params, y, 4, exog[:60], exog[60:]),
            core.residuals(spec, params, y, exog[:60]),
            core.bootstrap(spec, params, key, 60, 2, "css", exog[:60]).params,
            jax.grad(lambda params: core.loglik(spec, params, y, exog[:60]))(params),
            core.stderr(plain, core.estimate(plain, y, "mom").params, y, method="mom"),
            core.estimate(Spec((3, 0, 2)), y, "uls").params,
            core.estimate(Spec((2, 0, 2)), y, "mom").params,
        )

    key = jax.random.key(0)
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        shapes = jax.eval_shape(everything, Y.astype(dtype), key)
    assert {leaf.dtype for leaf in jax.tree.leaves(shapes)} == {np.dtype(dtype)}


@pytest.mark.parametrize(
    "spec",
    [Spec((2, 0, 3), (1, 0, 1, 4), exog=1), Spec((3, 0, 0), fixed={"ar2": 0.3, "mean": 1.0})],
    ids=str,
)
def test_any_vector_is_an_admissible_model_and_maps_back(spec):
    free = 2 * np.random.default_rng(3).normal(size=(50, len(spec.names)))

    def there_and_back(x):
        params = core.constrain(spec, x)
        return params, core.unconstrain(spec, params)

    params, back = jax.jit(jax.vmap(there_and_back))(free)
    np.testing.assert_allclose(back, free, rtol=1e-5, atol=1e-6)
    assert (params.sigma2 > 0).all()
    for own in map(Params._make, zip(*map(np.asarray, params), strict=True)):
        for polynomial in dense.polynomials(spec, own):
            assert np.abs(np.roots(polynomial)).max(initial=0) < 1
        if spec.fixed:
            assert (own.ar[1], own.mean) == (0.3, 1.0)
