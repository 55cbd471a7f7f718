"""The search for outliers, the components of a series, and cross-correlations."""

import numpy as np
import pandas as pd
import pytest
from term_support import airline, dated, noise, reference, table

import jarma
from jarma import terms
from jarma.datasets import nile

DECAYS = {"pulse": 0.0, "step": 1.0, "decay": 0.7}
PLANTED = [(20, "pulse"), (55, "step"), (90, "decay")]


def with_outliers(seed, finds=PLANTED, size=9):
    y = 50 + jarma.simulate((1, 0, 0), jarma.Params(ar=[0.5]), 120, seed=seed)
    for at, kind in finds:
        y[at:] += size * DECAYS[kind] ** np.arange(120 - at)
    return y


def listed(frame):
    return list(zip(frame.ds, frame.kind, strict=True))


@pytest.mark.parametrize("name", ["nile_outliers", "airmiles_outliers"])
def test_the_clear_finds_of_tsoutliers_are_found(name):
    if name == "nile_outliers":
        fit = jarma.fit(nile(), (0, 0, 0), outliers=True)
    else:
        fit = airline(table("airmiles").y.to_numpy(), boxcox=0, outliers=True)
    found = fit.outliers.set_index(["ds", "kind"])
    (clear,) = (find for find in reference(name)["found"] if abs(find[3]) > 5)
    row = found.loc[clear[0], clear[1]]
    assert abs(row.effect - clear[2]) < row.stderr


def test_the_finds_are_fitted_as_the_same_terms_would_be():
    y = with_outliers(5)
    fit = jarma.fit(y, (1, 0, 0), outliers=True)
    assert listed(fit.outliers) == PLANTED
    named = [terms.pulse(20), terms.step(55), terms.pulse(90, 0.7, "decay_90")]
    expected = jarma.fit(y, (1, 0, 0), terms=named)
    assert fit.coef == pytest.approx(expected.coef, rel=1e-5)
    np.testing.assert_allclose(fit.outliers.stderr, expected.stderr.exog, rtol=1e-4)
    np.testing.assert_allclose(fit.forecast(3).upper, expected.forecast(3).upper, rtol=1e-5)
    assert "do not allow for the search" in " ".join(fit.summary().split())


@pytest.mark.parametrize("method", ["css", "uls"])
def test_the_finds_do_not_depend_on_the_method_or_the_units(method):
    fit = jarma.fit(1e9 * with_outliers(5), (1, 0, 0), method=method, outliers=True)
    assert listed(fit.outliers) == PLANTED


def test_the_search_sees_past_gaps_and_regressors():
    x = noise(120, 5)
    y = with_outliers(1) + 30 * x
    y[[0, 1, 21, 70, 71, 119]] = np.nan
    assert listed(jarma.fit(y, (1, 0, 0), exog=x, outliers=True).outliers) == PLANTED


def test_an_odd_last_value_is_a_pulse():
    fit = jarma.fit(with_outliers(2, [(119, "step")]), (1, 0, 0), outliers=True)
    assert listed(fit.outliers) == [(119, "pulse")]


def test_a_spike_in_a_constant_series_is_its_only_outlier():
    y = np.r_[np.full(30, 4.0), 9, np.full(19, 4.0)]
    with pytest.warns(jarma.FitWarning, match="exactly"):
        assert listed(jarma.fit(y, (1, 0, 0), outliers=True).outliers) == [(30, "pulse")]


def test_each_series_of_a_batch_has_its_own_finds(tmp_path):
    data = {
        "three": dated(with_outliers(5), "2010-01-01"),
        "none": dated(with_outliers(3, []), "2011-01-01"),
        "one": dated(with_outliers(4, PLANTED[1:2])[:100], "2012-01-01"),
        "empty": dated(np.full(5, np.nan), "2012-01-01"),
    }
    with pytest.warns(jarma.FitWarning, match="INVALID_INPUT"):
        jarma.fit_many(data, (1, 0, 0), outliers=True).save(tmp_path / "fits")
    fits = jarma.load(tmp_path / "fits")
    assert fits.outliers.unique_id.tolist() == ["three"] * 3 + ["one"]
    assert fits.outliers.ds.iloc[-1] == pd.Timestamp("2016-08-01")
    assert list(fits.notes) == ["empty"]
    for i, name in enumerate(["three", "none", "one"]):
        alone = jarma.fit(data[name], (1, 0, 0), outliers=True)
        assert fits[name].coef == pytest.approx(alone.coef, rel=1e-5)
        assert fits.aic[i] == pytest.approx(alone.aic)
        np.testing.assert_allclose(fits.forecast(2).mean[i], alone.forecast(2).mean, rtol=1e-6)


def test_an_update_keeps_the_finds_and_a_refit_searches_again(tmp_path):
    y = with_outliers(5)
    jarma.fit(y[:80], (1, 0, 0), outliers=True).save(tmp_path / "fit")
    fit = jarma.load(tmp_path / "fit")
    assert listed(fit.update(y[80:]).outliers) == PLANTED[:2]
    assert listed(fit.refit(y[80:]).outliers) == PLANTED
    fits = jarma.fit_many([y[:80]], (1, 0, 0), outliers=True)
    assert listed(fits.refit([y[80:]]).outliers) == PLANTED


def test_compare_and_the_searches_find_outliers():
    y = with_outliers(5)
    assert listed(jarma.compare(y, (1, 0, 0), outliers=True)["css"].outliers) == PLANTED
    assert listed(jarma.select(y, 1, 1, d=0, outliers=True).best.outliers) == PLANTED
    best = jarma.select_many([y, with_outliers(3, [])], 1, 1, d=0, outliers=True).best
    assert listed(best.outliers) == PLANTED
    assert best[1].spec.exog == ()


def test_few_clean_series_have_a_find():
    clean = jarma.simulate((0, 1, 1), jarma.Params(ma=[-0.5]), 150, count=60)
    assert jarma.fit_many(clean, (0, 1, 1), outliers=True).outliers.unique_id.nunique() <= 7


@pytest.mark.parametrize("order", [(1, 0, 0), (1, 0, 1), (0, 0, 0)])
def test_the_diagnostics_see_the_shift_in_the_nile(order):
    checks = jarma.fit(nile(dated=True), order).diagnostics()
    assert list(checks.shifts.items()) == [("1899-01-01", "step")]
    assert "outliers=True" in checks.summary()


def test_box_cox_is_not_advised_for_negative_values():
    returns = noise(300) * np.linspace(1, 6, 300)
    assert "Box-Cox" not in jarma.fit(returns, (0, 0, 0)).diagnostics().summary()
    assert "Box-Cox" in jarma.fit(returns + 50, (0, 0, 0)).diagnostics().summary()


PRICE = pd.DataFrame({"price": noise(66, 1)}, pd.date_range("2015-01-01", periods=66, freq="MS"))
SALES = dated(50 + noise(60) + 8 * (np.arange(60) >= 24), "2015-01-01") - 2 * PRICE.price[:60]
PARTS = {"exog": PRICE, "terms": [terms.step("2017-01", "law"), terms.fourier(12, 1)]}


@pytest.mark.parametrize("boxcox", [None, 0, 0.5])
def test_the_components_add_up(boxcox):
    fit = jarma.fit(SALES, (1, 0, 0), boxcox=boxcox, **PARTS)
    ahead = fit.forecast(6, exog=PRICE, bias_adjust=True)
    assert list(fit.components()) == ["price", "law", "fourier_12", "base"]
    np.testing.assert_allclose(fit.components().sum(axis=1), SALES)
    np.testing.assert_allclose(ahead.components().sum(axis=1), ahead.mean)
    np.testing.assert_allclose(ahead.components().law, 8, atol=1.5)
    if boxcox is None:
        np.testing.assert_allclose(ahead.components().price, fit.coef["price"] * PRICE.price[60:])


def test_under_logs_the_base_is_the_series_over_the_factor_of_its_term():
    fit = jarma.fit(SALES, (1, 0, 0), boxcox=0, terms=PARTS["terms"][:1])
    factor = np.exp(fit.coef["law"] * (np.arange(60) >= 24))
    np.testing.assert_allclose(fit.components().base, SALES / factor)


def test_a_batch_has_the_components_of_its_fits():
    fits = jarma.fit_many({"a": SALES, "b": SALES[5:]}, (1, 0, 0), **PARTS)
    past, ahead = fits.components(), fits.forecast(2, exog=PRICE).components()
    np.testing.assert_allclose(past[past.unique_id == "b"].iloc[:, 2:], fits["b"].components())
    np.testing.assert_allclose(ahead.iloc[2:, 2:], fits["b"].forecast(2, exog=PRICE).components())


def test_an_effect_has_the_errors_of_its_coefficients_and_plots():
    fit = jarma.fit(SALES, (1, 0, 0), **PARTS)
    law, after = fit.effect("law"), np.arange(60) >= 24
    np.testing.assert_allclose(law.value, fit.coef["law"] * after)
    np.testing.assert_allclose(law.stderr, fit.stderr.exog[1] * after, rtol=1e-6)
    assert "2015-01-01" in law.summary()
    np.testing.assert_allclose(law.plot().lines[0].get_ydata(), law.value)
    for figure in fit.plot_components(), fit.forecast(6, exog=PRICE).plot_components():
        assert [ax.get_title() for ax in figure.axes] == list(fit.components())


def test_the_prewhitened_correlations_of_series_j_match_r():
    data = table("series_j")
    found = jarma.ccf(data.x, data.y, 10, prewhiten=3)
    np.testing.assert_allclose(found[:11], reference("series_j_ccf")["ccf"], atol=1e-4)
    assert np.abs(jarma.ccf(data.x, data.y).values).argmax() == 5


def test_plain_cross_correlations_match_a_loop_and_follow_the_dates():
    x, y = noise(80), noise(80, 1) + np.roll(noise(80), 2)
    found, a, b = jarma.ccf(x, y, 4, prewhiten=False), x - x.mean(), y - y.mean()
    for k in range(-4, 5):
        total = sum(b[t + k] * a[t] for t in range(80) if 0 <= t + k < 80)
        assert found[k] == pytest.approx(total / np.sqrt((a @ a) * (b @ b)))
    assert found.to_frame().lag.tolist() == list(range(-4, 5))
    assert found.plot().get_xlim() == (-5, 5)
    shifted = jarma.ccf(dated(x, "2000-01-01"), dated(y, "2000-01-01")[7:], 4)
    np.testing.assert_allclose(shifted, jarma.ccf(x[7:], y[7:], 4))
    with pytest.raises(ValueError, match="no shared dates"):
        jarma.ccf(x, y[7:])


def test_a_difference_that_select_chose_does_not_hide_the_step_of_the_nile():
    best = jarma.select(nile(dated=True), outliers=True).best
    assert best.spec.order[1] == 0
    assert best.coef["step_1899-01-01"] == pytest.approx(-248, abs=5)
