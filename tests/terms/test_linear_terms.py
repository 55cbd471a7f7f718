"""Each linear term against columns that are built by hand, and against R and X-13."""

import datetime as dt
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from dateutil.easter import easter
from term_support import airline, columns, dated, matches, noise, reference, table

import jarma
from jarma import terms

WHITE = (0, 0, 0)
MONTHS = pd.date_range("2015-01-01", periods=60, freq="MS")
DAYS = pd.date_range("2020-01-01", "2021-12-20")


def test_the_ozone_step_matches_r():
    data = table("ozone")
    step = terms.step("1960-01", name="step1960")
    fit = jarma.fit(
        data.y, (0, 0, 1), seasonal=(0, 1, 1, 12), exog=data[["summer", "winter"]], terms=[step]
    )
    matches(fit, reference("ozone"), loglik=0.02)


def test_trading_days_and_easter_match_x13():
    y = dated(np.log(table("series_g").y), "1949-01-01")
    fit = airline(y, terms=[terms.trading_days(), terms.easter(8)])
    matches(fit, reference("airline_calendar"))


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        (terms.pulse("2016-03-01"), lambda k: k == 0),
        (terms.pulse(pd.Period("2016-03"), decay=0.5), lambda k: (k >= 0) * 0.5 ** abs(k)),
        (terms.step(dt.date(2016, 3, 1)), lambda k: k >= 0),
        (terms.step("2016-03"), lambda k: k >= 0),
        (terms.ramp(np.datetime64("2016-03-01")), lambda k: np.maximum(k, 0)),
        (terms.ramp(pd.Timestamp("2016-03-01"), "2020-03-01"), lambda k: np.clip(k, 0, 48)),
    ],
)
def test_an_event_has_its_shape_in_the_past_and_the_future(term, expected):
    np.testing.assert_allclose(columns(term, MONTHS, 6)[:, 0], expected(np.arange(66) - 14))


def test_a_time_is_a_position_or_a_label_without_dates():
    y = noise(40)
    by_position = jarma.fit(y, WHITE, terms=terms.step(10))
    by_label = jarma.fit(pd.Series(y, range(1980, 2020)), WHITE, terms=[terms.step(1990)])
    assert by_position.coef["step_10"] == pytest.approx(y[10:].mean() - y[:10].mean())
    assert by_label.coef["step_1990"] == pytest.approx(by_position.coef["step_10"])


def test_easter_is_the_share_of_its_days_in_each_period():
    months = pd.date_range("1900-01-01", periods=200 * 12, freq="MS")
    expected = pd.Series(0.0, months)
    for year in range(1900, 2100):
        for k in range(1, 9):
            expected[pd.Timestamp(easter(year) - dt.timedelta(k)).replace(day=1)] += 1 / 8
    np.testing.assert_allclose(columns(terms.easter(), months[:700], 1700)[:, 0], expected)


def test_trading_days_count_each_weekday_less_the_sundays():
    ends = MONTHS + pd.offsets.MonthEnd()
    days = pd.date_range(MONTHS[0], ends[-1])
    counts = pd.crosstab(days.to_period("M"), days.day_of_week).to_numpy()
    found = columns(terms.trading_days(each=True), ends)
    np.testing.assert_allclose(found, counts[:, :6] - counts[:, 6:], atol=1e-12)


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2021-07-01", periods=400, freq="h", tz="Pacific/Auckland"),
        pd.date_range("2021-06-01", periods=60),
        pd.date_range("2021-01-04", periods=60, freq="W-MON"),
        pd.bdate_range("2021-06-01", periods=60),
    ],
    ids=["hours", "days", "weeks", "business days"],
)
def test_a_holiday_marks_the_hours_the_day_or_the_week_that_has_it(index):
    day, local = pd.Timestamp("2021-07-07"), index.tz_localize(None)
    width = pd.Timedelta(days=7 if index.freqstr == "W-MON" else 1)
    expected = (local.normalize() <= day) & (day < local.normalize() + width)
    np.testing.assert_allclose(columns(terms.holidays({"fair": [day]}), index)[:, 0], expected)


def test_the_days_beside_a_holiday_have_effects_of_their_own():
    term = terms.holidays({"fair": ["2020-05-10", "2021-12-25"]}, before=1, after=2)
    assert term.names == ("fair-1", "fair", "fair+1", "fair+2")
    first = DAYS.get_loc("2020-05-09")
    np.testing.assert_allclose(columns(term, DAYS, 10)[first : first + 4], np.eye(4), atol=1e-12)


@pytest.fixture(scope="module")
def christmas():
    y = 100 + noise(len(DAYS)) - 30 * ((DAYS.month == 12) & (DAYS.day == 25))
    return jarma.fit(pd.Series(y, DAYS), WHITE, terms=[terms.holidays("US")])


def test_public_holidays_know_their_future(christmas):
    assert christmas.coef["Christmas Day"] == pytest.approx(-30, abs=3)
    ahead = christmas.forecast(30 * 365).mean
    # In 2021 the day is observed on the Friday before. 2045 lies beyond the dates that are kept.
    assert (ahead[["2021-12-24", "2021-12-25", "2045-12-25"]] < 75).all()
    assert (ahead[["2021-12-23", "2021-12-26", "2045-12-26"]] > 95).all()


def test_a_saved_fit_keeps_its_holidays_without_the_package(christmas, tmp_path, monkeypatch):
    christmas.save(tmp_path / "fit")
    expected = christmas.forecast(400).mean
    monkeypatch.setitem(__import__("sys").modules, "holidays", None)
    pd.testing.assert_series_equal(jarma.load(tmp_path / "fit").forecast(400).mean, expected)
    with pytest.raises(ImportError, match=r"jarma\[holidays\]"):
        terms.holidays("US")


TERMS = [terms.step("2017-01-01", name="law"), terms.easter(), terms.fourier(12, 1)]
Y = pd.Series(50 + noise(60) + 8 * (MONTHS >= "2017"), MONTHS)


@pytest.fixture(scope="module")
def by_hand():
    """The columns of `TERMS` over 66 months, as a frame of regressors."""
    months = pd.date_range(MONTHS[0], periods=66, freq="MS")
    t = 2 * np.pi * np.arange(66) / 12
    shares = columns(terms.easter(), MONTHS, 6)[:, 0]
    values = {"law": months >= "2017", "easter": shares, "sin1_12": np.sin(t), "cos1_12": np.cos(t)}
    return pd.DataFrame(values, months).astype(float)


def test_terms_follow_a_fit_through_its_routine(by_hand, tmp_path):
    ours = jarma.fit(Y[:50], (1, 0, 0), terms=TERMS)
    plain = jarma.fit(Y[:50], (1, 0, 0), exog=by_hand)
    ours.save(tmp_path / "fit")
    pairs = [
        (jarma.load(tmp_path / "fit"), plain),
        (pickle.loads(pickle.dumps(ours)), plain),
        (ours.update(Y[50:]), plain.update(Y[50:], by_hand)),
        (ours.refit(Y[50:]), plain.refit(Y[50:], by_hand)),
        (ours.apply(Y[31:]), plain.apply(Y[31:], by_hand)),
    ]
    for own, expected in pairs:
        assert own.coef == pytest.approx(expected.coef, rel=1e-5)
        ahead = expected.forecast(6, exog=by_hand).to_frame()
        pd.testing.assert_frame_equal(own.forecast(6).to_frame(), ahead, rtol=1e-5)
    earlier = plain.forecast(6, origin="2016-10-01").mean
    np.testing.assert_allclose(ours.forecast(6, origin="2016-10-01").mean, earlier, rtol=1e-5)
    np.testing.assert_allclose(
        ours.bootstrap(20).stderr.exog, plain.bootstrap(20).stderr.exog, 1e-4
    )


def test_each_series_of_a_batch_has_the_terms_at_its_own_dates(tmp_path):
    data = {"whole": Y, "late": Y[10:55], "before": Y[:20]}
    fits = jarma.fit_many(data, (1, 0, 0), terms=TERMS)
    fits.save(tmp_path / "fits")
    for i, name in enumerate(["whole", "late"]):
        alone = jarma.fit(data[name], (1, 0, 0), terms=TERMS)
        assert fits[name].coef == pytest.approx(alone.coef, rel=1e-4)
        ahead = jarma.load(tmp_path / "fits").forecast(4).mean[i]
        np.testing.assert_allclose(ahead, alone.forecast(4).mean, rtol=1e-5)
    assert fits["before"].coef["law"] == 0
    assert "Held at 0" in fits.notes["before"][0]


def test_terms_work_on_dask_and_polars_frames():
    import dask.dataframe as dd

    rows = pd.concat(
        pd.DataFrame({"unique_id": name, "ds": own.index, "y": own.to_numpy()})
        for name, own in {"a": Y, "b": Y[10:55]}.items()
    ).reset_index(drop=True)
    expected = jarma.fit_many(rows, (1, 0, 0), terms=TERMS).forecast(3).mean
    for frame in dd.from_pandas(rows, npartitions=2), pl.from_pandas(rows):
        found = jarma.fit_many(frame, (1, 0, 0), terms=TERMS).forecast(3).mean
        np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_compare_and_the_searches_take_terms():
    assert list(jarma.compare(Y, (1, 0, 0), terms=TERMS)) == ["css", "uls", "ml"]
    best = jarma.select(Y, 1, 1, d=0, terms=TERMS).best
    assert best.coef["law"] == pytest.approx(8, abs=1)
    assert jarma.select_many([Y], 1, 1, d=0, terms=TERMS).best[0].coef == pytest.approx(best.coef)


def test_the_option_fourier_is_the_term():
    both = [terms.fourier(12, 2), terms.fourier(6, 2)]
    assert jarma.fit(Y, WHITE, terms=both).coef == jarma.fit(Y, WHITE, fourier={12: 2, 6: 2}).coef


@pytest.mark.parametrize(
    ("y", "order", "make", "message"),
    [
        (Y, WHITE, lambda: [terms.pulse("2016-03-15")], "off the series' calendar.*2016-04-01"),
        (Y, WHITE, lambda: [terms.step("2030-01-01")], "outside the series.*2019-12-01"),
        (Y, WHITE, lambda: [terms.step("2001-01-01")], "outside the series"),
        (Y, WHITE, lambda: [terms.step(5)], "numbers"),
        (Y.values, WHITE, lambda: [terms.step(60)], "outside the series"),
        (Y.values, WHITE, lambda: [terms.step("2016-01-01")], "no dates"),
        (Y.values, WHITE, lambda: [terms.easter()], "needs dates"),
        (Y.values, WHITE, lambda: [terms.holidays("US")], "needs dates"),
        (Y, WHITE, lambda: [terms.holidays("Atlantis")], "no country or region 'Atlantis'"),
        (Y, WHITE, lambda: [terms.holidays({"fair": ["01/02/2016"]})], "YYYY-MM-DD"),
        (Y, (0, 1, 0), lambda: [terms.step("2015-01-01")], "no effect of its own"),
        (Y, WHITE, lambda: [terms.easter(), terms.step("2017", "easter")], "name 'easter'"),
        (Y, WHITE, lambda: [terms.ramp("2017-01", "2016-01")], "end after it starts"),
        (Y, WHITE, lambda: [terms.pulse(-1)], "position from 0"),
        (Y, WHITE, lambda: [terms.pulse(3, decay=2)], "from -1 to 1"),
    ],
)
def test_a_term_that_cannot_be_used_gets_an_error(y, order, make, message):
    with pytest.raises(ValueError, match=message):
        jarma.fit(y, order, terms=make())


def test_columns_are_not_terms():
    with pytest.raises(TypeError, match="exog"):
        jarma.fit(Y, WHITE, terms=[np.arange(60)])


@pytest.mark.parametrize("weekday", ["FRI", "SAT", "SUN"])
def test_a_holiday_lands_in_its_week_of_a_pandas_resample(weekday):
    days = pd.date_range("2016-01-04", periods=1500)
    christmas = (days.month == 12) & (days.day == 25)
    weeks = pd.Series(noise(1500) - 60 * christmas, days).resample(f"W-{weekday}").sum()[1:-1]
    term = terms.holidays({"christmas": days[christmas]})
    for y in (weeks, weeks.to_period(f"W-{weekday}")):
        assert jarma.fit(y, (0, 0, 0), terms=[term]).coef["christmas"] == pytest.approx(-60, abs=4)


def test_a_position_that_is_another_rows_label_gets_a_warning():
    y = pd.Series(noise(200) + 8 * (np.arange(200) >= 50), range(100, 300))
    with pytest.warns(jarma.FitWarning, match="position 150.*index has 250"):
        jarma.fit(y, (0, 0, 0), terms=[terms.step(150)])
    by_label = jarma.fit(y, (0, 0, 0), terms=[terms.step(150)], freq=1)
    assert by_label.coef["step_150"] == pytest.approx(8, abs=0.5)
