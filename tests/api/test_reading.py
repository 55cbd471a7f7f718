"""Every function reads dates by the same options, and says what it made of them."""

from functools import partial

import dense
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jarma

pytestmark = pytest.mark.filterwarnings("ignore:3 absent business days")
ORDER = (1, 0, 0)
Y = dense.arma(0, 100, [0.6])
DAYS = pd.bdate_range("2023-01-02", periods=100)
HOLIDAYS = [11, 35, 62]
FRAME = pd.DataFrame({"booked": DAYS[::-1], "day": DAYS, "cost": 1.0, "sales": Y})
OPTIONS = {"time_col": "day", "target_col": "sales", "freq": "B"}
CALLS = {
    "fit": lambda y, **k: jarma.fit(y, ORDER, **k).loglik,
    "apply": lambda y, **k: jarma.fit(Y, ORDER).apply(y, **k).loglik,
    "compare": lambda y, **k: jarma.compare(y, ORDER, methods="ml", **k)["ml"].loglik,
    "select": lambda y, **k: jarma.select(y, 1, 0, d=0, period=1, **k).best.loglik,
    "subsets": lambda y, **k: jarma.subsets(y, 2, 0, **k).best.loglik,
    "acf": lambda y, **k: jarma.acf(y, **k).values,
    "pacf": lambda y, **k: jarma.pacf(y, **k).values,
    "adf": lambda y, **k: jarma.adf(y, **k).statistic,
    "kpss": lambda y, **k: jarma.kpss(y, **k).statistic,
    "differences": lambda y, **k: tuple(jarma.differences(y, **k)),
}
WITH_GAPS = np.where(np.isin(np.arange(100), HOLIDAYS), np.nan, Y)


@pytest.mark.parametrize("name", CALLS)
def test_named_columns_on_a_named_calendar(name):
    assert_allclose(CALLS[name](FRAME.drop(HOLIDAYS)[::-1], **OPTIONS), CALLS[name](WITH_GAPS))


def test_eacf_sees_the_gaps_of_a_named_calendar():
    with pytest.raises(ValueError, match="position 11"):
        jarma.eacf(FRAME.drop(HOLIDAYS), **OPTIONS)


@pytest.mark.parametrize(
    "options", [{"seasonal": (1, 0, 0, 5)}, {"fourier": {5: 1}}, {"fourier": {21.7: 1}}]
)
def test_a_season_makes_holidays_gaps(options):
    dated = pd.Series(WITH_GAPS, DAYS).dropna()
    expected = jarma.fit(WITH_GAPS, ORDER, **options).loglik
    assert_allclose(jarma.fit(dated, ORDER, **options).loglik, expected)
    with pytest.warns(jarma.FitWarning, match="gaps"):
        assert_allclose(jarma.fit_many([dated], ORDER, **options).loglik, expected)


def test_augment_lines_up_with_the_rows_as_given():
    frame = FRAME.drop(HOLIDAYS).sample(frac=1, random_state=0)
    fit, plain = jarma.fit(frame, ORDER, **OPTIONS), jarma.fit(WITH_GAPS, ORDER)
    wider = fit.augment(frame)
    assert wider.index.equals(frame.index) and "augment" in fit.summary()
    assert_allclose(wider.fitted, plain.fitted[frame.index])
    assert_allclose(wider.residual, plain.residuals[frame.index])


def test_a_batch_reports_its_readings_once_and_augments():
    parts = [FRAME.drop(HOLIDAYS * (item != "c")).assign(store=1, item=item) for item in "abc"]
    frame = pd.concat(parts).sample(frac=1, random_state=0)
    with pytest.warns(jarma.FitWarning, match="1 more.*3 absent") as said:
        fits = jarma.fit_many(frame, ORDER, id_col=["store", "item"], **OPTIONS)
    assert len(said) == 1 and "3 absent" in fits.summary()
    assert ["absent" in " ".join(fits.notes[1, item]) for item in "abc"] == [True, True, False]
    wider = fits.augment(frame)
    rows = wider[wider["item"] == "b"]
    assert_allclose(rows.fitted, jarma.fit(WITH_GAPS, ORDER).fitted[rows.index], atol=1e-6)
    assert list(fits.residuals) == ["store", "item", "day", "residual"]


def test_the_searches_say_when_the_dates_suggest_a_season(recwarn):
    y = pd.Series(Y, pd.date_range("2010", periods=100, freq="MS"))
    for search, data in ((jarma.select, y), (jarma.select_many, [y])):
        with pytest.warns(jarma.FitWarning, match="period=12"):
            assert "period=12" in str(search(data, 1, 0, d=0))
        assert not search(data, 1, 0, d=0, period=1).notes
    assert not [w for w in recwarn if w.category is jarma.FitWarning]


@pytest.mark.parametrize("name", ["acf", "pacf", "adf", "kpss", "differences"])
def test_a_statistic_warns_of_the_gaps_that_it_was_given(name):
    with pytest.warns(jarma.FitWarning, match="3 absent business days"):
        CALLS[name](FRAME.drop(HOLIDAYS), **OPTIONS)


def test_a_backtest_takes_the_default_column_names_among_others():
    frame = pd.DataFrame({"ds": DAYS, "booked": DAYS[::-1], "y": Y, "cost": 1.0})
    test = jarma.backtest(frame, 2, ORDER, windows=2, time_col="ds", target_col="y")
    assert_allclose(test.mean, jarma.backtest(Y, 2, ORDER, windows=2).mean)


def test_a_backtest_notes_its_readings_but_no_forecast_origin():
    padded = pd.Series(np.r_[Y[:96], [np.nan] * 4], DAYS)
    with pytest.warns(jarma.FitWarning) as said:
        test = jarma.backtest({"a": padded, "b": padded.drop(DAYS[HOLIDAYS])}, 2, ORDER, windows=2)
    assert len(said) == 1 and "forecast starts" not in str(said[0].message)
    assert list(test.notes) == ["b"] and "3 absent" in test.notes["b"][0]
    assert "Series b: 3 absent" in test.summary()


@pytest.mark.parametrize(
    ("origin", "following"),
    [("2023-02", "2023-03-01"), ("2023-02-01", "2023-02-02"), ("2023", "2023-05-22")],
)
def test_a_month_or_a_year_as_origin_includes_all_of_it(origin, following):
    ahead = jarma.fit(pd.Series(Y, DAYS), ORDER).forecast(1, origin=origin).mean
    assert ahead.index[0] == pd.Timestamp(following) and ahead.index.freqstr == "B"


def test_a_day_as_origin_includes_all_of_it():
    fit = jarma.fit(pd.Series(Y, pd.date_range("2023-01-01", periods=100, freq="h")), ORDER)
    assert fit.forecast(1, origin="2023-01-02").mean.index[0] == pd.Timestamp("2023-01-03")
    midnight = pd.Timestamp("2023-01-02")
    assert fit.forecast(1, origin=midnight).mean.index[0] == pd.Timestamp("2023-01-02 01:00")


def test_a_period_of_one_series_that_suits_another_calendar_is_refused():
    data = dict.fromkeys("ab", pd.Series(Y, DAYS.tolist()))
    seasonal = {"a": (0, 1, 0, 5), "b": (0, 1, 0, 7)}
    for call in (jarma.fit_many, partial(jarma.backtest, steps=1)):
        with pytest.raises(ValueError, match=r"Series 'b'.*period 7.*freq="):
            call(data, order=ORDER, seasonal=seasonal)


def test_a_forecast_says_that_blank_rows_moved_its_origin():
    fit = jarma.fit(pd.Series(np.r_[Y[:96], [np.nan] * 4], DAYS), ORDER)
    assert "The last 4 rows have no value" in str(fit.forecast(2))
    assert not fit.forecast(2, origin=DAYS[95]).notes


def test_a_method_that_takes_no_gaps_says_where_they_came_from():
    with pytest.raises(ValueError, match=r'method="ml".*3 absent business days'):
        jarma.fit(FRAME.drop(HOLIDAYS), ORDER, method="css", **OPTIONS)
