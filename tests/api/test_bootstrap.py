"""The bootstrap, and simulation."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import dense
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg

import jarma
from jarma import Params
from jarma.core import Spec

pytestmark = pytest.mark.filterwarnings("ignore::jarma.FitWarning", "error::RuntimeWarning")

ORDER = (1, 0, 1)
Y = dense.arma(0, 100, [0.6], [0.3], 5)


@pytest.fixture(scope="module")
def fit():
    return jarma.fit(Y, ORDER)


@pytest.fixture(scope="module")
def boot(fit):
    return fit.bootstrap(999)


def series_of(boot, count):
    # No public result holds the series that the replicates were fitted to.
    from jarma._engine.resampling import draw

    return draw(boot._plan, 0, count).values


@pytest.mark.parametrize(
    ("method", "kind"),
    [(method, "parametric") for method in ("mom", "css", "uls", "ml")]
    + [("ml", kind) for kind in ("residual", "wild", "block")],
)
def test_on_a_long_series_it_agrees_with_the_reported_errors(method, kind):
    fit = jarma.fit(dense.arma(2, 1000, [0.6], [0.3]), ORDER, method=method)
    boot = fit.bootstrap(1500, kind=kind)
    ratios = np.hstack(boot.stderr) / np.hstack(fit.stderr)
    assert np.abs(ratios - 1).max() < (0.1 if kind in ("parametric", "residual") else 0.3)
    assert boot.failed <= 15 * (method == "mom")


def test_replicates_are_the_fits_of_their_series(boot):
    for i, y in enumerate(series_of(boot, 3)):
        solo = jarma.fit(y[:100], ORDER)
        found = np.column_stack(boot.replicates)[i]
        np.testing.assert_allclose(found, np.hstack(solo.params), atol=1e-5)
        np.testing.assert_allclose(boot._replicate_stderr[i], np.hstack(solo.stderr), rtol=1e-4)


def test_a_seed_fixes_each_replicate_whatever_the_count(fit, boot):
    np.testing.assert_allclose(fit.bootstrap(7).replicates.ar, boot.replicates.ar[:7], atol=1e-7)
    assert np.abs(fit.bootstrap(7, seed=1).replicates.ar - boot.replicates.ar[:7]).min() > 1e-5


@pytest.mark.parametrize("conditional", [False, True])
def test_the_start_has_the_right_law(fit, conditional):
    paths = series_of(fit.bootstrap(2, conditional=conditional), 20_000)[:, :4]
    covariance = fit.params.sigma2 * linalg.toeplitz(dense.autocovariances(fit.spec, fit.params, 4))
    weights = conditional * covariance[0] / covariance[0, 0]
    mean = fit.params.mean + weights * (Y[0] - fit.params.mean)
    np.testing.assert_allclose(paths.mean(0), mean, atol=0.04)
    np.testing.assert_allclose(
        np.cov(paths.T), covariance - np.outer(weights, covariance[0]), atol=0.06
    )


def test_residual_and_block_draws_come_from_the_data():
    fit = jarma.fit(Y, (1, 0, 0), method="css")
    path = series_of(fit.bootstrap(2, kind="residual", conditional=True), 1)[0, :100]
    errors = dense.conditional_errors(fit.spec, fit.params, path)[1:]
    assert path[0] == pytest.approx(Y[0])
    assert np.abs(errors[:, None] - fit.residuals[1:]).min(1).max() < 1e-6
    path = series_of(fit.bootstrap(2, kind="block", block_length=10), 1)[0, :100]
    origins = np.abs(path[:, None] - Y).argmin(1).reshape(10, 10)
    assert (np.diff(origins) % 100 == 1).all()


@pytest.mark.parametrize("kind", ["parametric", "wild"])
def test_seasons_regressors_fixed_terms_gaps_and_logs_together(kind):
    rng, spec = np.random.default_rng(0), Spec((1, 1, 0), (0, 1, 1, 4), exog=2)
    exog = rng.normal(size=(120, 2))
    y = dense.draw(rng, spec, Params([0.5], [], [], [-0.5], 0, [1, 2], 1), 120, exog)
    y[[20, 21, 60]] = np.nan
    options = {"seasonal": spec.seasonal, "exog": exog, "boxcox": 0, "fixed": {"x2": 0.02}}
    fit = jarma.fit(np.exp(y / 100), spec.order, **options)
    boot = fit.bootstrap(60, kind=kind, conditional=True)
    np.testing.assert_array_equal(np.isnan(series_of(boot, 1)[0, :120]), np.isnan(y))
    assert (boot.failed, boot.stderr.exog[1]) == (0, 0)
    assert (np.abs(np.hstack(boot.bias)) <= np.hstack(fit.stderr)).all()
    np.testing.assert_allclose(np.hstack(boot.stderr), np.hstack(fit.stderr), rtol=0.5)


def test_the_three_intervals_and_the_bias(fit, boot):
    values, estimate = np.sort(boot.replicates.ar[:, 0]), fit.params.ar[0]
    t = np.sort((boot.replicates.ar[:, 0] - estimate) / boot._replicate_stderr[:, 0])
    expected = {
        "percentile": values[[49, 949]],
        "basic": 2 * estimate - values[[949, 49]],
        "studentized": estimate - fit.stderr.ar[0] * t[[949, 49]],
    }
    for kind, ends in expected.items():
        np.testing.assert_allclose([end.ar[0] for end in boot.conf_int(0.9, kind)], ends)
    assert boot.bias.ar[0] == pytest.approx(values.mean() - estimate)
    assert boot.corrected.ar[0] > estimate


def test_apply_takes_jax_and_plain_functions(fit, boot):
    for fn in (lambda p: jnp.sqrt(p.sigma2), lambda p: float(p.sigma2) ** 0.5):
        found = boot.apply(fn)
        np.testing.assert_allclose(found, np.sqrt(boot.replicates.sigma2))
        assert found.value == pytest.approx(fit.params.sigma2**0.5)
        assert found.stderr == pytest.approx(np.std(found.replicates, ddof=1))


def test_failures_are_counted_and_kept():
    fit = jarma.fit(dense.arma(4, 100, ma=[0.4]), (0, 0, 1), method="mom")
    with pytest.warns(jarma.FitWarning, match="of 200 replicates failed"):
        boot = fit.bootstrap(200)
    missing = np.isnan(boot.replicates.ma[:, 0])
    assert 0 < boot.failed == missing.sum() == (boot.status == jarma.Status.NO_SOLUTION).sum()
    assert np.isfinite(boot.stderr.ma[0])
    assert boot.apply(lambda p: p.ma[0]).failed == boot.failed
    assert f"{boot.failed} failed" in " ".join(repr(pickle.loads(pickle.dumps(boot))).split())


def test_the_forecast_of_a_normal_sample_is_students():
    from scipy import stats

    y = Y[:12]
    forecast = jarma.fit(y, (0, 0, 0)).bootstrap(10_000).forecast(1)
    margin = stats.t.ppf(0.975, 11) * y.std(ddof=1) * np.sqrt(1 + 1 / 12)
    assert forecast.upper[0] - y.mean() == pytest.approx(margin, rel=0.02)
    assert y.mean() - forecast.lower[0] == pytest.approx(margin, rel=0.02)


@pytest.mark.parametrize("kind", ["parametric", "residual"])
def test_forecast_intervals_are_wider_than_the_plug_in_ones(fit, kind):
    plain, wide = fit.forecast(5), fit.bootstrap(999, kind=kind).forecast(5)
    np.testing.assert_array_equal(wide.mean, plain.mean)
    assert (wide.stderr > plain.stderr).all()
    assert 1 < np.mean((wide.upper - wide.lower) / (plain.upper - plain.lower)) < 1.15


def test_simulate_has_the_moments_of_the_model():
    spec, params = Spec((1, 1, 0), (0, 0, 1, 4)), Params([0.9], [], [], [0.5], 0.3, sigma2=2)
    y = jarma.simulate(spec.order, params, 7, seasonal=spec.seasonal, count=40_000)
    w = np.diff(y, prepend=0)
    np.testing.assert_allclose(w.mean(0), 0.3, atol=0.08)
    expected = 2 * linalg.toeplitz(dense.autocovariances(spec, params, 7))
    np.testing.assert_allclose(np.cov(w.T), expected, rtol=0.03)
    np.testing.assert_allclose(jarma.simulate(spec.order, params, 7, seasonal=spec.seasonal), y[0])


@pytest.mark.parametrize(
    ("params", "message"),
    [
        (Params([1.0]), "unit circle"),
        (Params(), "has 0 values"),
        (Params([0], sigma2=-1), "sigma2"),
    ],
)
def test_simulate_refuses_what_is_no_model(params, message):
    with pytest.raises(ValueError, match=message):
        jarma.simulate((1, 0, 0), params, 10)


def test_residuals_far_from_zero_do_not_inflate_the_forecast():
    fit = jarma.fit(Y + 10, (0, 0, 0), mean=False)
    forecast = fit.bootstrap(200, kind="residual").forecast(1)
    assert forecast.stderr == pytest.approx(fit.forecast(1).stderr, rel=0.05)


def test_blocks_need_whole_differences():
    fit = jarma.fit(np.where(np.arange(100) % 2, np.nan, Y), (0, 1, 0))
    with pytest.raises(ValueError, match="too few whole differences"):
        fit.bootstrap(kind="block")


def overwrite(params):
    params.ar[0] = 2 * params.ar[0]
    return params.ar[0]


@pytest.mark.parametrize(
    "fn",
    [
        lambda p: p.ar[p.ar > 0].sum(),
        lambda p: np.abs(np.roots(np.r_[1, p.ma])).max(),
        lambda p: len({round(p.mean)}) * p.sigma2.item(),
        lambda p: p.ar.tobytes()[0],
        overwrite,
    ],
)
def test_apply_takes_any_numpy_function(boot, fn):
    before = boot.replicates.ar.copy()
    rows = [jarma.Params(*(field[i].copy() for field in boot.replicates)) for i in range(len(boot))]
    np.testing.assert_allclose(boot.apply(fn).replicates, [fn(row) for row in rows])
    np.testing.assert_array_equal(boot.replicates.ar, before)


def test_apply_refuses_a_function_whose_shape_varies(fit, boot):
    with pytest.raises(ValueError, match="same number of values"):
        boot.apply(lambda p: p.ar[p.ar > fit.params.ar[0]])


class Pickling(ThreadPoolExecutor):
    """A pool that counts its jobs, and passes each through pickle as a process pool would."""

    jobs = 0

    def submit(self, fn):
        self.jobs += fn is not int
        return super().submit(pickle.loads(pickle.dumps(fn)))


def test_later_work_runs_on_the_executor_while_it_is_open(fit):
    with Pickling(1) as pool:
        first, second = (fit.bootstrap(70, executor=pool) for _ in range(2))
        counts = [pool.jobs]
        lower = first.conf_int(kind="studentized")[0]
        counts.append(pool.jobs)
        upper = first.forecast(2).upper
        assert counts[0] < counts[1] < pool.jobs
    for local in (second, pickle.loads(pickle.dumps(first))):
        np.testing.assert_allclose(local.conf_int(kind="studentized")[0].ar, lower.ar)
        np.testing.assert_allclose(local.forecast(2).upper, upper)


@pytest.mark.parametrize(
    ("ar", "n", "kind", "advice"),
    [
        (0.97, 120, "percentile", "calibrated"),
        (0.4, 60, "percentile", "studentized"),
        (0.4, 60, "studentized", None),
        (0.4, 120, "percentile", None),
    ],
)
def test_the_summary_says_when_another_interval_is_better(ar, n, kind, advice):
    text = jarma.fit(dense.arma(1, n, [ar]), (1, 0, 0)).bootstrap(20).summary(kind=kind)
    assert "Prefer" not in text if advice is None else f'kind="{advice}"' in text
