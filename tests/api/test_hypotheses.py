"""The likelihood-ratio and Wald tests, tables of models, and bands for curves."""

import dense
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal, stats

import jarma
from jarma import terms

pytestmark = pytest.mark.filterwarnings("error::jarma.FitWarning")

RNG = np.random.default_rng(0)
Y, NOISE, X = dense.arma(0, 100, [0.6], [], 20), RNG.normal(size=100), RNG.normal(size=(100, 2))
GAPPY = np.where(np.isin(np.arange(100), [0, 1, 30, 31, 99]), np.nan, Y)
SLUMP = GAPPY - 6 * np.r_[np.zeros(50), 0.8 ** np.arange(50)]
AR1, AR2 = {"order": (1, 0, 0)}, {"order": (2, 0, 0)}


def pulse(decay):
    return AR1 | {"terms": [terms.pulse(50, decay=decay, name="slump")]}


@pytest.mark.parametrize(
    ("y", "small", "large", "df"),
    [
        (Y, AR1, {"order": (3, 0, 0)}, 2),
        (GAPPY, AR1 | {"boxcox": 0}, AR2 | {"boxcox": 0}, 1),
        (Y, AR2 | {"fixed": {"ar2": 0.1, "mean": 20.0}}, AR2, 2),
        (Y, AR1, {"order": (3, 0, 0), "fixed": {"ar2": 0}}, 1),
        (Y, AR1 | {"exog": X[:, 1]}, AR1 | {"exog": X}, 1),
        (
            GAPPY,
            {"order": (1, 1, 0), "mean": True},
            {"order": (2, 1, 0), "exog": np.arange(100)},
            1,
        ),
        (SLUMP, pulse(0.7), pulse("fit"), 1),
        (SLUMP, pulse(0), pulse("fit"), 1),
        (SLUMP, pulse("fit"), pulse("fit") | AR2, 1),
    ],
)
def test_nested_models(y, small, large, df):
    small, large = jarma.fit(y, **small), jarma.fit(y, **large)
    test = jarma.lr_test(small, large)
    assert (test.statistic, test.df) == (2 * (large.loglik - small.loglik), df)
    assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, df))
    assert not test.notes
    with pytest.raises(ValueError, match="nested"):
        jarma.lr_test(large, small)


@pytest.mark.parametrize(
    ("small", "large", "message"),
    [
        (AR1, {"order": (0, 0, 2)}, "no room for ar1"),
        (AR1, AR1, "more parameters"),
        (AR1, {"order": (3, 0, 0), "fixed": {"ar2": 0.1}}, "no room for ar2"),
        (AR1, {"order": (3, 0, 0), "mean": False}, "its mean"),
        (AR1 | {"exog": X[:, 0]}, AR2 | {"exog": X[:, 1]}, "regressors"),
        (pulse(0.7), pulse(0.5) | AR2, "terms"),
        (AR1, {"order": (2, 1, 0)}, "differences"),
        (AR1, AR2 | {"boxcox": 0}, "Box-Cox"),
        (AR1, AR2 | {"y": GAPPY}, "data"),
        (AR1, AR2 | {"method": "css"}, 'method="ml"'),
    ],
)
def test_models_that_cannot_be_tested(small, large, message):
    with pytest.raises(ValueError, match=message):
        jarma.lr_test(jarma.fit(Y, **small), jarma.fit(**{"y": Y} | large))


def test_an_update_is_not_at_its_maximum():
    small, large = (jarma.fit(Y[:90], **own).update(Y[90:]) for own in (AR1, AR2))
    with pytest.raises(ValueError, match="refit"):
        jarma.lr_test(small, large)


@pytest.mark.filterwarnings("ignore::jarma.FitWarning")
@pytest.mark.parametrize(
    ("y", "small", "large", "message"),
    [
        (Y, {"order": (0, 0, 0)}, {"order": (1, 0, 1)}, "cancel"),
        (Y, {"order": (0, 1, 1), "fixed": {"ma1": -1}}, {"order": (0, 1, 1)}, "boundary"),
        (SLUMP, AR1, pulse("fit"), "slump.decay is not determined"),
    ],
)
def test_the_chi_squared_law_is_doubted(y, small, large, message):
    small, large = jarma.fit(y, **small), jarma.fit(y, **large)
    with pytest.warns(jarma.FitWarning, match=f"{message}.*replicates="):
        assert message in jarma.lr_test(small, large).notes[0]
    test = jarma.lr_test(small, large, 9)
    assert test.p_value == 0.1 and "9 replicates; 0 others" in str(test)


@pytest.mark.parametrize(
    ("y", "small", "large"),
    [
        (GAPPY, AR1 | {"boxcox": 0}, AR1 | {"boxcox": 0, "exog": X[:, 0]}),
        (SLUMP, pulse(0.7), pulse("fit")),
    ],
)
def test_in_a_regular_case_the_bootstrap_agrees_with_chi_squared(y, small, large):
    small, large = jarma.fit(y, **small), jarma.fit(y, **large)
    drawn = jarma.lr_test(small, large, 60).p_value
    assert drawn == pytest.approx(jarma.lr_test(small, large).p_value, abs=0.2)  # 3 std. errors


def test_wald_is_the_quadratic_form_in_the_free_parameters():
    fit = jarma.fit(GAPPY, (4, 0, 0), fixed={"ar2": 0}, boxcox=0.5)
    values = fit.params.ar[2:]
    expected = values @ np.linalg.solve(fit.cov[1:3, 1:3], values)
    for fn in (lambda p: p.ar[1:], lambda p: jnp.r_[p.ar[2:] * jnp.array([1, 1e9]), p.ar[3]]):
        test = fit.wald(fn)
        assert (test.statistic, test.df) == (pytest.approx(expected), 2)
        assert test.p_value == pytest.approx(stats.chi2.sf(expected, 2))
    for fn in (lambda p: p.ar[1], lambda p: p.ar[1:] - 1, lambda p: p.ma):
        with pytest.raises(ValueError, match="nothing to test"):
            fit.wald(fn)


def test_wald_of_a_fitted_decay():
    fit = jarma.fit(SLUMP, **pulse("fit"))
    z = (fit.coef["slump.decay"] - 0.7) / fit.stderr.exog[1]
    assert fit.wald(lambda p: p.exog[1] - 0.7).statistic == pytest.approx(z**2)
    with pytest.warns(jarma.FitWarning, match="decay is not determined"):
        fit.wald(lambda p: p.exog[0])


def test_a_table_lines_up_the_models():
    small = jarma.fit(SLUMP, (2, 0, 0), fixed={"ar2": 0}, method="uls", boxcox=0.5)
    large = jarma.fit(SLUMP, **pulse("fit"))
    shown = jarma.table({"small": small, "large": large})
    frame = shown.to_frame().set_index("name")
    order = ["ar1", "ar2", "mean", "slump", "slump.decay", "sigma2", "Box-Cox lambda"]
    assert list(frame.index[:7]) == order
    assert frame.large[list(large.names)].tolist() == list(large.coef.values())
    np.testing.assert_allclose(frame.large_stderr.dropna(), np.sqrt(np.diag(large.cov)))
    assert frame.small[7:].tolist() == [small.loglik, small.aic, small.bic, 95]
    assert np.isnan(frame.large["ar2"])
    assert "0 (fixed)" in str(shown) and "differ in Box-Cox" in str(shown)
    with pytest.raises(TypeError, match="titles"):
        jarma.table([small])


def test_names_stay_text():
    fit = jarma.fit(Y, (1, 0, 0), exog={"[a]_b & 5%": X[:, 0]})
    shown = jarma.table({r"<b>$\x{}": fit})
    assert r"\textless{}b\textgreater{}\$\textbackslash{}x\{\}" in shown.to_latex()
    assert r"{[}a]\_b \& 5\% & " in shown.to_latex()
    assert "&lt;b&gt;" in shown.to_html() and "<b>" not in shown.to_html()


def test_bootstrap_bands_are_the_quantiles_of_each_replicates_curve():
    fit = jarma.fit(Y, (2, 0, 0))
    boot = fit.bootstrap(39)
    ar, impulse = np.c_[np.ones(39), -boot.replicates.ar], np.eye(6)[0]
    gains = np.array([abs(signal.freqz(1, own, [0.2 * np.pi, np.pi])[1]) ** 2 for own in ar])
    for band, curves in (
        (boot.impulse_response(5), np.array([signal.lfilter([1], own, impulse) for own in ar])),
        (boot.spectral_density([0.1, 0.5]), boot.replicates.sigma2[:, None] * gains),
    ):
        frame = band.to_frame()
        np.testing.assert_allclose([frame.lower, frame.upper], [curves.min(0), curves.max(0)])
    np.testing.assert_allclose(band.value, fit.spectral_density([0.1, 0.5]).value)
    assert band.plot().get_yscale() == "log"


def test_correlation_bands_stay_within_one():
    lower, upper = jarma.fit(NOISE.cumsum(), (1, 0, 0)).acf(100).conf_int(0.999)
    assert upper[1:].max() == 1 and lower.min() >= -1


def test_box_cox_is_advised_only_for_positive_data():
    y = NOISE * np.exp(np.linspace(0, 3, 100))
    assert "Box-Cox" not in str(jarma.fit(y, (0, 0, 0)).diagnostics())
    assert "Box-Cox" in str(jarma.fit(y + 100, (0, 0, 0)).diagnostics())


def test_the_band_of_a_decaying_effect_is_the_delta_method():
    fit = jarma.fit(SLUMP, **pulse("fit"))
    expected = fit.delta(lambda p: p.exog[0] * p.exog[1] ** jnp.arange(1, 10))
    np.testing.assert_allclose(fit.effect("slump").stderr[51:60], expected.stderr)


def test_a_plain_regressor_is_nested_in_its_transfer_function():
    y = GAPPY + signal.lfilter([2], [1, -0.5], X[:, 0])
    given = {"order": (1, 1, 0), "exog": {"x": X[:, 0]}}
    small, large = jarma.fit(y, **given), jarma.fit(y, **given, terms=[terms.transfer("x")])
    test = jarma.lr_test(small, large, 9)
    assert (test.df, test.p_value) == (1, 0.1)


def test_outliers_that_a_search_found_are_doubted():
    y = Y + 9 * np.eye(100)[40]
    small, large = jarma.fit(y, **AR1), jarma.fit(y, **AR1, outliers=True)
    with pytest.warns(jarma.FitWarning, match=r"picked for their size.*for\.$"):
        jarma.lr_test(small, large)
    assert "picked" in jarma.lr_test(small, large, 9).notes[1]
