"""Covariances, the delta method, profiles and influence."""

import dense
import jax.numpy as jnp
import numpy as np
import pytest
from parameter_vectors import as_params, is_free
from scipy import optimize, signal, stats
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.arima_process import arma_acf, arma_pacf

import jarma
from jarma import Params

pytestmark = pytest.mark.filterwarnings("ignore::jarma.FitWarning")

ORDER = (1, 0, 1)
Y = dense.arma(0, 100, [0.6], [0.3], 5)
CYCLE = dense.arma(1, 100, [1.3, -0.7])


@pytest.fixture(scope="module")
def fit():
    return jarma.fit(Y, ORDER)


@pytest.mark.parametrize(
    ("ours", "theirs"), [("hessian", "approx"), ("opg", "opg"), ("sandwich", "robust_approx")]
)
def test_covariances_reproduce_statsmodels(ours, theirs):
    fit = jarma.fit(Y, ORDER, cov_type=ours)
    order = [2, 0, 1, 3]
    expected = ARIMA(Y, order=ORDER).smooth(np.hstack(fit.params)[order], cov_type=theirs)
    np.testing.assert_allclose(fit.cov[np.ix_(order, order)], expected.cov_params(), atol=1e-6)
    assert ours in fit.summary().lower()


def test_the_covariance_of_a_long_seasonal_fit_inverts_the_dense_curvature():
    """Its Hessian is taken a row at a time, and leaves out the rows of fixed and unused slots."""
    x = np.random.default_rng(2).normal(size=850)
    y = dense.arma(2, 850, [0.5], [0, 0, 0, 0.4], 5) + x
    fit = jarma.fit(y, (2, 0, 0), seasonal=(0, 0, 1, 4), exog=x, fixed={"ar2": 0.1})
    estimates = np.array([fit.coef[name] for name in fit.names])

    def height(move):
        ar, sma, mean, effect, sigma2 = estimates + move
        params = Params([ar, 0.1], [], [], [sma], mean, [effect], sigma2)
        return dense.loglik(fit.spec, params, y, x)

    # Along any direction, the second difference is minus the quadratic form of the information.
    for move in 1e-3 * np.random.default_rng(3).normal(size=(4, 5)):
        fall = 2 * height(0) - height(move) - height(-move)
        assert move @ np.linalg.solve(fit.cov, move) == pytest.approx(fall, rel=1e-4)


def test_the_css_sandwich_of_an_autoregression_is_whites():
    fit = jarma.fit(Y, (1, 0, 0), method="css", cov_type="sandwich")
    x = np.column_stack([Y[:-1], np.ones(99)])
    weights = np.linalg.pinv(x) * (Y[1:] - x @ np.linalg.lstsq(x, Y[1:])[0])
    assert fit.stderr.ar[0] == pytest.approx(np.linalg.norm(weights[0]), rel=1e-5)


def test_moment_errors_of_an_ar1_are_the_textbook_ones():
    fit = jarma.fit(Y, (1, 0, 0), method="mom")
    phi, sigma2 = fit.params.ar[0], fit.params.sigma2
    variances = np.array([1 - phi**2, sigma2 / (1 - phi) ** 2, 2 * sigma2**2]) / 100
    np.testing.assert_allclose(np.diag(fit.cov), variances)


@pytest.mark.parametrize("method", ["mom", "css", "uls", "ml"])
def test_reported_errors_match_the_spread_of_the_estimates(method):
    data = signal.lfilter([1, 0.3], [1, -0.6], np.random.default_rng(0).normal(size=(2000, 1100)))
    fits = jarma.fit_many(data[:, 100:], ORDER, method=method, starts=1)
    estimates, stderr = (np.column_stack(p)[fits.converged] for p in (fits.params, fits.stderr))
    assert fits.converged.mean() > 0.99
    np.testing.assert_allclose(stderr.mean(0), estimates.std(0), rtol=0.07)


def test_an_undetermined_coefficient_gets_an_infinite_error_and_a_note():
    y = np.where(np.arange(100) % 2, np.nan, Y)
    fit = jarma.fit(y, (0, 0, 1))
    assert fit.stderr.ma[0] == np.inf
    assert np.isfinite(fit.stderr.mean)
    assert any("not positive definite" in note for note in fit.notes)
    assert fit.delta(lambda p: jnp.array([p.ma[0], p.mean])).stderr.tolist() == [
        np.inf,
        fit.stderr.mean,
    ]


def test_delta_of_a_scalar_and_a_vector(fit):
    intercept = fit.delta(lambda p: p.mean * (1 - p.ar[0]))
    gradient = np.array([-fit.params.mean, 0, 1 - fit.params.ar[0], 0])
    assert intercept.value == pytest.approx(fit.intercept)
    assert intercept.stderr == pytest.approx(np.sqrt(gradient @ fit.cov @ gradient))
    both = fit.delta(lambda p: [p.ar[0], p.ma[0]])
    np.testing.assert_allclose(both.cov, fit.cov[:2, :2])
    np.testing.assert_allclose(both.conf_int(0.8)[0], np.hstack(fit.conf_int(0.8)[0])[:2])
    with pytest.raises(TypeError, match=r"jax\.numpy"):
        fit.delta(lambda p: np.sqrt(p.sigma2))


def test_the_quasi_period_of_an_ar2(fit):
    cycle = jarma.fit(CYCLE, (2, 0, 0))
    expected = cycle.delta(lambda p: 2 * np.pi / jnp.arccos(p.ar[0] / (2 * jnp.sqrt(-p.ar[1]))))
    found = cycle.quasi_period()
    assert (found.value, found.stderr) == pytest.approx((expected.value, expected.stderr))
    with pytest.raises(ValueError, match="no pairs of complex roots"):
        fit.quasi_period()


def test_the_ready_made_functions(fit):
    ar, ma = dense.polynomials(fit.spec, fit.params)
    response = fit.impulse_response(5)
    np.testing.assert_allclose(response.value, signal.lfilter(ma, ar, np.eye(6)[0]))
    assert response.stderr[1] == pytest.approx(np.sqrt(fit.cov[:2, :2].sum()))
    density = fit.spectral_density()
    gain = np.abs(signal.freqz(ma, ar, np.linspace(0, np.pi, 257))[1]) ** 2
    np.testing.assert_allclose(density.value, fit.params.sigma2 * gain)
    assert (density.conf_int()[0] > 0).all()
    np.testing.assert_allclose(fit.acf(6).value, arma_acf(ar, ma, 7))
    np.testing.assert_allclose(jarma.arma_acf(fit.params, 6, partial=True), arma_pacf(ar, ma, 7))
    walk = jarma.fit(Y.cumsum(), (0, 1, 1))
    np.testing.assert_allclose(walk.impulse_response(3).value[1:], 1 + walk.params.ma[0])


@pytest.mark.parametrize("name", ["ar1", "mean", "sigma2"])
def test_a_profile_interval_ends_where_the_dense_likelihood_has_fallen(fit, name):
    slot, vector = fit.names.index(name), np.hstack(fit.params)
    lower, upper = fit.profile(name).conf_int(0.9)
    assert lower < vector[slot] < upper
    for end in (lower, upper):

        def loss(others, end=end):
            return -dense.loglik(fit.spec, as_params(fit.spec, np.insert(others, slot, end)), Y)

        best = optimize.minimize(loss, np.delete(vector, slot), method="Nelder-Mead", tol=1e-6)
        assert 2 * (fit.loglik + best.fun) == pytest.approx(stats.chi2.ppf(0.9, 1), abs=1e-3)


def test_a_profile_interval_at_the_boundary():
    y = np.random.default_rng(1).normal(size=100)
    fit = jarma.fit(y, (0, 1, 1))
    lower, upper = fit.profile("ma1").conf_int()
    squares, log_determinant, n = dense.terms(fit.spec, Params(ma=[upper]), y)
    loglik = -(n * np.log(2 * np.pi * squares / n) + n + log_determinant) / 2
    assert (fit.status, lower) == (jarma.Status.BOUNDARY, -1)
    assert 2 * (fit.loglik - loglik) == pytest.approx(3.8415, abs=1e-3)


@pytest.mark.parametrize(
    ("order", "options"),
    [(ORDER, {"method": "mom"}), (ORDER, {"method": "css"}), ((1, 1, 1), {"boxcox": 0.5})],
)
def test_influence_matches_refitting(order, options):
    y = np.r_[np.nan, Y.cumsum() if order[1] else Y]
    fit = jarma.fit(y, order, **options)
    influence = fit.influence()
    assert np.isnan(influence.values[0]).all()
    for t in (1, 40, 100):
        move = 0.01 * (np.arange(101) == t)
        up, down = (np.hstack(jarma.fit(y + m, order, **options).params) for m in (move, -move))
        expected = (up - down)[is_free(fit.spec)] / 0.02
        np.testing.assert_allclose(influence.values[t], expected, rtol=5e-3, atol=5e-5)
    assert list(influence.to_frame().columns[1:]) == list(fit.names)


def test_the_calibrated_interval_for_a_normal_mean_is_students():
    y = Y[:8]
    profile = jarma.fit(y, (0, 0, 0)).profile("mean")
    lower, upper = profile.conf_int(0.9, "calibrated", replicates=9999)
    margin = stats.t.ppf(0.95, 7) * stats.sem(y)
    assert (y.mean() - lower, upper - y.mean()) == pytest.approx((margin, margin), rel=0.03)
    assert np.ptp(profile.conf_int(0.9)) < 0.92 * (upper - lower)


def test_a_calibrated_interval_near_a_unit_root_ends_where_the_test_has_its_level():
    y = dense.arma(0, 100, [0.85])
    fit = jarma.fit(y, (1, 0, 0))
    upper = fit.profile("ar1").conf_int(0.8, "calibrated", replicates=3999)[1]
    data = [dense.arma(seed, 100, [upper]) for seed in range(2000)] + [y]
    free, held = (jarma.fit_many(data, (1, 0, 0), fixed=f).loglik for f in (None, {"ar1": upper}))
    assert np.mean(free - held > (free - held)[-1]) == pytest.approx(0.2, abs=0.03)
    with pytest.raises(ValueError, match="19 or more"):
        fit.profile("ar1").conf_int(0.95, "calibrated", replicates=10)


def test_influence_on_a_mean_through_many_gaps():
    influence = jarma.fit(np.where(np.arange(100) % 2, np.nan, Y), (0, 0, 0)).influence()
    np.testing.assert_allclose(influence["mean"][::2], 1 / 50)
