"""Terms with parameters of their own, against R and against the dense covariance matrix."""

import dense
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, signal
from shared_files import reference_lines, shared_series

import jarma
from jarma import terms
from jarma.core import Params, Spec

N, AT = 120, 50
SINCE = np.arange(N + 6) - AT
X = np.random.default_rng(0).normal(3, 1, (N + 6, 2))
NOISE = dense.arma(1, N, [0.5], mean=10.0)
SLUMP = [terms.pulse(AT, decay="fit", name="slump")]
TRANSFER = [terms.transfer("x1", delay=1, numerator=1)]


def slump(effect, decay):
    return effect * (SINCE >= 0) * decay ** np.maximum(SINCE, 0)


def transferred(x2, w0, w1, delta):
    """By a plain filter, after a long spell at the first value."""
    before = np.r_[np.full(2000, X[0, 0]), X[:, 0]]
    return x2 * X[:, 1] + signal.lfilter([0, w0, w1], [1, -delta], before)[2000:]


Y = NOISE + slump(-8, 0.8)[:N]
DRIVEN = NOISE + transferred(1.0, 2.0, -0.5, 0.7)[:N]


def dense_loglik(mean, y, order=(1, 0, 0)):
    """The likelihood of [ar1, the mean if there is one, the arguments of `mean`, sigma2]."""
    spec = Spec(order)

    def loglik(v):
        params = Params(v[:1], mean=v[1] * spec.mean, sigma2=v[-1])
        return dense.loglik(spec, params, y - mean(*v[1 + spec.mean : -1])[:N])

    return loglik


def assert_at_the_peak(fit, loglik):
    """The estimates zero the gradient of `loglik`, and their covariance inverts its Hessian."""
    at = np.array([fit.coef[name] for name in fit.names])
    steps = 1e-3 * np.diag(np.sqrt(np.diag(fit.cov)))

    def change(function, step):
        return lambda v: (function(v + step) - function(v - step)) / 2

    np.testing.assert_allclose([change(loglik, a)(at) for a in steps], 0, atol=1e-6)
    hessian = np.array([[change(change(loglik, a), b)(at) for a in steps] for b in steps])
    expected = steps @ np.linalg.inv(-hessian) @ steps
    np.testing.assert_allclose(np.diag(fit.cov), np.diag(expected), rtol=5e-3)


@pytest.fixture(scope="module")
def decayed():
    return jarma.fit(Y, (1, 0, 0), terms=SLUMP)


@pytest.fixture(scope="module")
def driven():
    return jarma.fit(DRIVEN, (1, 0, 0), exog=X[:N], terms=TRANSFER)


def assert_matches_reference(fit, key):
    (line,) = (own for own in reference_lines("terms.jsonl") if own["id"] == key)
    errors = dict(zip(fit.names, np.sqrt(np.diag(fit.cov)), strict=True))
    assert {name: fit.coef[name] for name in line["coef"]} == pytest.approx(line["coef"], rel=2e-3)
    assert {name: errors[name] for name in line["stderr"]} == pytest.approx(
        line["stderr"], rel=0.01
    )
    assert fit.loglik == pytest.approx(line["loglik"], abs=0.002)


def test_the_slump_in_air_miles_matches_r():
    pulses = {"Dec96": 11, "Jan97": 12, "Dec02": 83, "attack": 68}
    parts = [terms.pulse(at, name=name) for name, at in pulses.items()]
    parts.append(terms.pulse(68, decay="fit", name="slump"))
    y = shared_series("airmiles")
    fit = jarma.fit(y, (0, 1, 1), seasonal=(0, 1, 1, 12), boxcox=0, terms=parts)
    assert_matches_reference(fit, "airmiles")


def test_the_gas_furnace_matches_r():
    x, y = shared_series("series_j", "x"), shared_series("series_j")
    term = terms.transfer("x", delay=3, numerator=2, denominator=1, initial=0)
    fit = jarma.fit(y, (2, 0, 0), exog={"x": x - x.mean()}, terms=[term])
    assert_matches_reference(fit, "series_j")
    assert "(-0.5317 - 0.3797 B - 0.5171 B^2)/(1 - 0.5494 B) x[t-3]" in fit.summary()


def test_a_transfer_function_takes_the_place_of_its_regressor(driven):
    assert driven.names == ("ar1", "mean", "x2", "x1.w0", "x1.w1", "x1.delta1", "sigma2")
    assert_at_the_peak(driven, dense_loglik(transferred, DRIVEN))
    effect, noise = transferred(*driven.params.exog), driven.params._replace(exog=[])
    mean, stderr = dense.forecast(Spec((1, 0, 0)), noise, DRIVEN - effect[:N], 6)
    ahead = driven.forecast(6, exog=X[N:])
    np.testing.assert_allclose([ahead.mean, ahead.stderr], [mean + effect[N:], stderr])
    np.testing.assert_allclose(driven.fitted + driven.residuals, DRIVEN)
    later = driven.update(ahead.mean[:2], exog=X[N : N + 2]).forecast(4, exog=X[N + 2 :])
    np.testing.assert_allclose(later.mean, ahead.mean[2:])
    assert list(driven.components())[-3:] == ["x2", "x1", "base"]


def test_gaps_differences_and_a_fixed_effect():
    y = np.where(np.isin(np.arange(N), [0, 1, 30, AT + 1]), np.nan, NOISE.cumsum() - 10 * SINCE[:N])
    y += slump(-8, 0.8)[:N]
    fit = jarma.fit(y, (1, 1, 0), terms=SLUMP, fixed={"slump": -8})
    assert_at_the_peak(fit, dense_loglik(lambda decay: slump(-8, decay), y, (1, 1, 0)))


@pytest.mark.parametrize("method", ["css", "uls"])
def test_least_squares_minimise_their_own_sums(method):
    def squares(v):
        given = Spec((1, 0, 0)), Params(v[:1], mean=v[1]), Y - slump(*v[2:])[:N]
        errors = dense.conditional_errors(*given)
        return N / 2 * np.log(errors @ errors if method == "css" else dense.terms(*given)[0])

    fit = jarma.fit(Y, (1, 0, 0), terms=SLUMP, method=method)
    best = optimize.minimize(squares, [0.5, 10, -8, 0.8])
    np.testing.assert_allclose(list(fit.coef.values())[:-1], best.x, atol=1e-3)


def test_a_fixed_decay_is_a_linear_term_and_the_profile_is_made_of_those(decayed):
    assert_at_the_peak(decayed, dense_loglik(slump, Y))
    for end in decayed.profile("slump.decay").conf_int():
        linear = jarma.fit(Y, (1, 0, 0), terms=[terms.pulse(AT, decay=end)])
        held = jarma.fit(Y, (1, 0, 0), terms=SLUMP, fixed={"slump.decay": end})
        assert 2 * (decayed.loglik - linear.loglik) == pytest.approx(3.8415, abs=2e-3)
        assert held.loglik == pytest.approx(linear.loglik)
    for name in ("slump", "ar1"):
        held = jarma.fit(
            Y, (1, 0, 0), terms=SLUMP, fixed={name: decayed.profile(name).conf_int()[0]}
        )
        assert 2 * (decayed.loglik - held.loglik) == pytest.approx(3.8415, abs=2e-3)


def test_the_bootstrap_and_the_sandwich_agree_with_the_hessian(driven):
    boot = driven.bootstrap(60)
    assert not boot.failed
    np.testing.assert_allclose(boot.stderr.exog, driven.stderr.exog, rtol=0.3)
    robust = jarma.fit(DRIVEN, (1, 0, 0), exog=X[:N], terms=TRANSFER, cov_type="sandwich")
    np.testing.assert_allclose(robust.stderr.exog, driven.stderr.exog, rtol=0.3)


def test_batches_and_searches_give_the_fit_of_each_series(decayed):
    with pytest.warns(jarma.FitWarning, match="BOUNDARY|INVALID"):
        fits = jarma.fit_many([Y, Y[:40], [1.0]], (1, 0, 0), terms=SLUMP)
    np.testing.assert_allclose(fits.stderr.exog[0], decayed.stderr.exog, rtol=1e-5)
    assert fits.params.exog[1].tolist() == [0, 0]
    assert fits.loglik[1] == pytest.approx(jarma.fit(Y[:40], (1, 0, 0)).loglik)
    best = jarma.select(Y, 1, 0, d=0, terms=SLUMP).best
    assert best.coef == pytest.approx(decayed.coef, rel=1e-5)


def test_the_box_cox_lambda_and_the_outlier_search_allow_for_the_decay():
    chosen = jarma.fit(np.exp(Y / 4), (1, 0, 0), terms=SLUMP, boxcox="auto")
    given = jarma.fit(np.exp(Y / 4), (1, 0, 0), terms=SLUMP, boxcox=chosen.boxcox)
    assert abs(chosen.boxcox) < 2 * chosen.boxcox_stderr
    assert chosen.coef == pytest.approx(given.coef, rel=1e-5)
    found = jarma.fit(Y + 8 * (np.arange(N) == 90), (1, 0, 0), terms=SLUMP, outliers=True)
    assert list(found.outliers["ds"]) == [90]
    assert found.coef["slump.decay"] == pytest.approx(0.8, abs=0.1)


def test_an_effect_that_lasts_is_on_the_boundary():
    with pytest.warns(jarma.FitWarning, match="slump.decay is on the boundary"):
        fit = jarma.fit(NOISE + slump(-8, 1.005)[:N], (1, 0, 0), terms=SLUMP)
    assert fit.coef["slump.decay"] == pytest.approx(1, abs=2e-4)


def test_any_function_is_fitted_and_cannot_be_saved(tmp_path):
    def curve(effect, middle, width):
        return effect / (1 + np.exp((middle - np.arange(N)) / width))

    def logistic(t, exog, middle, width):
        return 1 / (1 + jnp.exp((middle - t) / width))

    y, term = NOISE + curve(9, 70, 6), terms.function(logistic, {"middle": 50, "width": 10}, "rise")
    fit = jarma.fit(y, (1, 0, 0), terms=[term])
    assert_at_the_peak(fit, dense_loglik(curve, y))
    assert fit.coef["rise.middle"] == pytest.approx(70, abs=3)
    with pytest.raises(TypeError, match="holds a function"):
        fit.save(tmp_path / "fit.jarma")
    assert not list(tmp_path.iterdir())


def test_a_saved_fit_keeps_its_shapes(decayed, driven, tmp_path):
    for fit, exog in ((decayed, None), (driven, X[N:])):
        fit.save(tmp_path / "fit.jarma")
        again = jarma.load(tmp_path / "fit.jarma").forecast(6, exog=exog)
        np.testing.assert_array_equal(again.mean, fit.forecast(6, exog=exog).mean)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (terms.transfer("price"), "names no regressor"),
        (terms.function(lambda t, exog: np.sin(t), {}, "f"), "jax.numpy"),
        (terms.function(lambda t, exog, a: a, {"a": 1}, "f"), "a value for each t"),
        (terms.function(lambda t, exog: jnp.log(-1 - t), {}, "f"), "'f' is not finite"),
        (terms.transfer("x1"), "missing at a gap"),
    ],
)
def test_a_term_that_cannot_be_used_says_why(term, message):
    gap = np.arange(N) == 9
    with pytest.raises((TypeError, ValueError), match=message):
        jarma.fit(
            np.where(gap, np.nan, Y), (1, 0, 0), exog=np.where(gap, np.nan, X[:N, 0]), terms=[term]
        )
