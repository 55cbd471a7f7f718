"""A batch does what each of its fits does."""

import dense
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jarma

pytestmark = pytest.mark.filterwarnings("ignore::jarma.FitWarning")

ORDER = (1, 0, 1)
WHOLE = {key: dense.arma(i, 100 - 9 * i, [0.6], [0.3], mean=20) for i, key in enumerate("abc")}
WHOLE["b"][30] = np.nan
OLD = {key: y[:-6] for key, y in WHOLE.items()} | {"short": np.ones(1)}
NEW = {key: WHOLE[key][-6:] for key in "ca"}
ORDERS = {"a": ORDER, "b": (0, 1, 1), "c": (1, 0, 0), "short": ORDER}
SEASONS = {"b": (1, 0, 0, 4), "c": (1, 0, 0, 7)}


@pytest.fixture(scope="module", params=["one order", "an order each", "selected and loaded"])
def fits(request, tmp_path_factory):
    if request.param == "one order":
        return jarma.fit_many(OLD, ORDER, boxcox=0)
    if request.param == "an order each":
        return jarma.fit_many(OLD, ORDERS, seasonal=SEASONS)
    path = tmp_path_factory.mktemp("batch") / "selected"
    jarma.select_many(OLD, 1, 1).best.save(path)
    return jarma.load(path)


def assert_same(batch, solos, rtol=1e-6):
    """The batch's own arrays hold the numbers of these single fits."""
    ahead = batch.forecast(3)
    for i, solo in enumerate(solos):
        assert_allclose([batch.loglik[i], batch.aicc[i]], [solo.loglik, solo.aicc], rtol)
        assert_allclose(ahead.upper[i], solo.forecast(3).upper, rtol)
        assert_allclose(batch.stderr.sigma2[i], solo.stderr.sigma2, 10 * rtol)
        assert batch.nobs[i] == solo.nobs


def test_an_order_for_each_series_gives_the_single_fits():
    fits = jarma.fit_many(OLD, ORDERS, seasonal=SEASONS, fixed={"ma1": 0.2})
    solos = [
        jarma.fit(
            OLD[k], ORDERS[k], seasonal=SEASONS.get(k), fixed={} if k == "c" else {"ma1": 0.2}
        )
        for k in "abc"
    ]
    assert_same(fits, solos, 1e-5)
    assert [fits[key].spec for key in "abc"] == [solo.spec for solo in solos]
    assert fits.coef["ma1"][:3].tolist() == [0.2, 0.2, 0]
    assert fits.to_frame()["period"].tolist() == [0, 4, 7, 0]
    assert list(fits.errors) == ["short"]


@pytest.mark.parametrize(
    ("orders", "words"),
    [
        ({"a": ORDER}, "no entry.*'b'"),
        (ORDERS | {"z": ORDER}, "'z'"),
        (ORDERS | {"c": (1,)}, "c: order"),
    ],
)
def test_a_mistake_in_the_orders_names_the_series(orders, words):
    with pytest.raises(ValueError, match=words):
        jarma.fit_many(OLD, orders)


def test_update_is_that_of_each_fit_and_survives_saving(fits, tmp_path):
    updated = fits.update(NEW)
    solos = [fits[key].update(NEW[key]) if key in NEW else fits[key] for key in "abc"]
    updated.save(tmp_path / "updated")
    for batch in (updated, jarma.load(tmp_path / "updated")):
        assert_same(batch, solos)
        assert_array_equal(batch.params.ar, fits.params.ar)
        assert batch["a"].notes == solos[0].notes
    assert updated.loglik[1] == fits.loglik[1]


def test_refit_is_that_of_each_fit(fits):
    refitted = fits.refit(NEW)
    assert_same(refitted, [fits[key].refit(NEW.get(key)) for key in "abc"], 1e-5)
    assert list(refitted.errors) == ["short"]


@pytest.mark.filterwarnings("ignore:1 series had no model")
def test_a_refit_rescues_a_short_series(fits):
    assert not fits.refit({"short": WHOLE["a"]}).errors


def test_a_new_id_is_listed_by_an_update(fits):
    with pytest.warns(jarma.FitWarning):
        assert "stranger" in fits.update({"stranger": [1.0]}).errors


def test_a_new_value_that_cannot_be_logged_costs_only_its_series():
    fits = jarma.fit_many(OLD, ORDER, boxcox=0)
    with pytest.warns(jarma.FitWarning, match="INVALID_INPUT"):
        updated = fits.update({"a": [-1.0], "c": [20.0]})
    assert "boxcox" in updated.errors["a"]
    assert np.isfinite(updated.forecast(1).mean[:, 0]).tolist() == [False, True, True, False]


def test_fitted_values_and_residuals_are_those_of_each_fit(fits):
    solos = {key: fits.update({})[key] for key in "abc"}
    for key, solo in solos.items():
        assert_allclose(fits.fitted[key], solo.fitted)
        assert_allclose(fits.residuals[key], solo.residuals, atol=1e-10)


@pytest.mark.parametrize("lags", [None, 8])
def test_diagnostics_are_those_of_each_fit(fits, lags):
    checks = fits.diagnostics(lags)
    frame = checks.to_frame().set_index("unique_id")
    for i, key in enumerate("abc"):
        solo = fits[key].diagnostics(lags)
        for test, statistic, df, pvalue in solo.to_frame().itertuples(index=False):
            row = frame.loc[key, [f"{test}_statistic", f"{test}_df", f"{test}_pvalue"]]
            assert_allclose(row.astype(float), [statistic, df, pvalue], 1e-7)
        assert (checks.nobs[i], checks.outliers[i]) == (solo.nobs, len(solo.outliers))
    assert np.isnan(checks.ljung_box.pvalue[3]) and "4 series" in str(checks)


def test_a_member_has_exactly_what_the_batch_has_computed():
    fits = jarma.fit_many(OLD, ORDER)
    stderr, fitted = fits.stderr, fits.fitted
    assert fits["b"].stderr.ar == stderr.ar[1] and "ARIMA" in fits["b"].summary()
    assert_array_equal(fits["b"].fitted, fitted["b"])


def test_a_useless_regressor_is_held_at_zero_until_it_has_a_use(tmp_path):
    promotion = (np.arange(100) % 9 == 0).astype(float)
    exog = {
        "a": pd.DataFrame({"promotion": promotion[:94]}),
        "c": pd.DataFrame({"promotion": np.zeros(76)}),
    }
    jarma.fit_many({key: OLD[key] for key in exog}, ORDER, exog=exog).save(tmp_path / "fits")
    fits, plain = jarma.load(tmp_path / "fits"), jarma.fit(OLD["c"], ORDER)
    fits["c"].save(tmp_path / "fit")
    assert_allclose([fits.aic[1], fits.refit().aic[1]], plain.aic)
    assert fits.stderr.exog[1] == 0 and list(fits.notes) == ["c"] and "promotion" in str(fits)
    for member in (fits["c"], fits["c"].refit(), jarma.load(tmp_path / "fit").refit()):
        assert member.names == plain.names and member.spec.fixed == (("promotion", 0),)
        assert_allclose(member.aic, plain.aic)
        assert any("promotion" in note for note in member.notes)
    assert "promotion" in fits["c"].refit(NEW["c"], promotion[:6]).names
    with pytest.raises(ValueError, match="promotion"):
        jarma.fit(OLD["c"], ORDER, exog=exog["c"])
