"""Rows and times that are easy to misread: each is read rightly, or the doubt is named."""

import io
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from data_support import (
    WHITE_NOISE,
    dated,
    long_frame,
    next_times,
    noise,
    read_panel,
    read_series,
    restored,
)
from numpy.testing import assert_allclose

import jarma

pytestmark = pytest.mark.filterwarnings("ignore::jarma.FitWarning")


def said(view):
    return " ".join(view.notes)


def test_labels_that_skip_ahead_are_refused_and_a_fresh_index_goes_by_position():
    y = pd.Series(noise(41), range(1980, 2021))
    series = read_series(y.loc[:2014])
    with pytest.raises(ValueError, match=r"label 2018.*goes on with 2015"):
        series.append(y.loc[2018:])
    with pytest.raises(ValueError, match=r"pass revise=True"):
        series.append(y.loc[2010:2011] + 1)
    fresh = y.loc[2015:].reset_index(drop=True)
    for longer in series.append(y.loc[2015:]), series.append(fresh[:2]).append(fresh[2:]):
        assert_allclose(longer.values, y)
        assert next_times(longer, 1) == [2021]


def test_regressors_and_actual_values_with_later_labels_are_not_renumbered():
    x, y = pd.DataFrame({"price": noise(120, 1)}), pd.Series(noise(120))
    series = read_series(y[:100], x[:100])
    with pytest.raises(ValueError, match="no row for 100"):
        series.future_exog(x[110:115], 5)
    assert_allclose(series.future_exog(x[110:115].reset_index(drop=True), 5), x[110:115])
    ahead = series.fit.forecast(5, exog=x[100:])
    with pytest.raises(ValueError, match="no value for any period"):
        ahead.accuracy(y[110:115])
    assert_allclose(ahead.accuracy(y[103:]).mae, y[103:105].abs().mean())


@pytest.mark.parametrize("index", [pd.date_range("2020-01-01", periods=24, freq="MS"), range(24)])
def test_late_values_fill_blank_rows(index):
    y = pd.Series(noise(24), index)
    blank = y.where(np.arange(24) < 20)
    assert_allclose(read_series(blank).append(y[20:22]).values, y.where(np.arange(24) < 22))


def test_a_late_value_for_an_absent_period_brings_its_regressor():
    days = pd.date_range("2024-01-01", periods=30)
    frame = pd.DataFrame({"ds": days, "y": noise(30), "x": noise(30, 1)})
    filled = read_series(frame[:25].drop(7), ["x"]).append(frame.loc[[7, *range(25, 30)]])
    assert_allclose(np.c_[filled.values, filled.exog], frame[["y", "x"]])
    assert not filled.notes


@pytest.mark.parametrize(
    "labels",
    [
        [*range(2000, 2020), "Total"],
        [*(f"Q{q} FY{year}" for year in range(15, 20) for q in (1, 2, 3, 4)), "Total FY19"],
        [*"Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(), "Summary"],  # noqa: SIM905
        [2018, 2019, 2020, "Total"],
        [*range(2000, 2020), "Sum 2000-2019"],
        [*["Mon", "Tue", "Wed"] * 3, "Grand total"],
    ],
)
def test_a_row_that_is_no_period_is_named(labels):
    y = pd.Series(noise(len(labels)), labels)
    with pytest.raises(ValueError, match=labels[-1]):
        read_series(y)
    assert labels[-1] in read_panel([y[:-1], y]).faults[1]


def test_a_file_with_only_a_header():
    frame = pd.read_csv(io.StringIO("ds,unique_id,y\n"))
    with pytest.warns(jarma.FitWarning, match="a header but no rows"):
        jarma.fit_many(frame, **WHITE_NOISE)
    with pytest.raises(ValueError, match="the series has 0"):
        jarma.fit(frame[["ds", "y"]], **WHITE_NOISE)


@pytest.mark.parametrize("first", ["2010Q1", "1998Q1"])
@pytest.mark.parametrize("spelling", ["Q%q FY%y", "FY%y-Q%q", "P%m/%y"])
def test_labels_newest_first_get_a_warning(spelling, first):
    y = pd.Series(noise(20), pd.period_range(first, periods=20, freq="Q").strftime(spelling))
    assert not read_series(y).notes
    with pytest.warns(jarma.FitWarning, match="not increasing"):
        jarma.fit(y[::-1], **WHITE_NOISE)
    with pytest.warns(jarma.FitWarning, match="new data is not increasing"):
        jarma.fit(y[:15], **WHITE_NOISE).update(y[15:][::-1])


def test_a_column_of_labels_is_checked_as_an_index_is():
    labels = pd.period_range("2010Q1", periods=20, freq="Q").strftime("Q%q FY%y")
    frame = pd.DataFrame({"unique_id": "a", "label": labels, "y": noise(20)})
    with pytest.warns(jarma.FitWarning, match="column 'label' is not increasing"):
        jarma.fit_many(frame[::-1], **WHITE_NOISE)
    with pytest.raises(ValueError, match="column 'label' has the label 'Total'"):
        jarma.fit(frame.replace(labels[-1], "Total"), target_col="y", **WHITE_NOISE)


@pytest.mark.parametrize("dtype", [int, float, str])
def test_an_index_of_years_of_any_dtype(dtype):
    y = pd.Series(noise(41), pd.RangeIndex(1980, 2021).astype(dtype))
    series = read_series(y.iloc[:35])
    assert_allclose(series.fit.residuals - y.iloc[:35], 0)
    assert next_times(series.append(y.iloc[35:]), 1) == [2021]
    with pytest.raises(ValueError, match=r"label 2018.*goes on with 2015"):
        series.append(y.iloc[38:])
    assert "looks like years, some absent" in said(read_series(y.drop(y.index[9])))


def test_an_index_of_years_is_matched_with_a_column_of_years():
    frame = pd.DataFrame({"year": range(1980, 2021), "y": noise(41), "x": noise(41, 1)})
    series, later = read_series(frame[:35], ["x"]), frame[38:].set_index("year")
    assert_allclose(
        series.append(later.y, later.x).values, frame.y.mask(frame.year.between(2015, 2017))
    )
    with pytest.raises(ValueError, match="no row for 2015"):
        series.future_exog(later[["x"]], 3)


def test_serial_dates_and_unix_times_with_closed_times_absent():
    serials = (
        pd.bdate_range("2023-01-02", periods=100).delete(33) - pd.Timestamp("1899-12-30")
    ).days
    seconds = (
        pd.date_range("2024-03-18", periods=160, freq="bh", tz="Europe/Paris").as_unit("s").asi8
    )
    for times, period, cycle in (serials, 5, 7), (seconds, 8, 24):
        frame = pd.DataFrame({"ds": times, "y": noise(len(times))})
        with pytest.raises(ValueError, match=f"every {cycle}, so the period {period}.*serial"):
            read_series(frame, period=period)
        assert np.isnan(read_series(frame, period=cycle).values).any()


@pytest.mark.parametrize("freq", ["MS", "D", "B", "W"])
def test_day_and_month_swapped(freq):
    meant = pd.date_range("2016-01-01", periods=366 if freq == "D" else 60, freq=freq)
    parsed = [day.replace(month=day.day, day=day.month) if day.day <= 12 else day for day in meant]
    assert "day and month were swapped" in said(read_series(dated(parsed)))
    batch = read_panel(long_frame(a=dated(parsed), b=dated(parsed)))
    assert "day and month were swapped" in said(batch.series(1))
    for times in meant[::-1], meant.delete([3, 20]), meant[:10][::-1], meant[:12].delete(4):
        assert "swapped" not in said(read_series(dated(times)))


def test_day_and_month_swapped_in_sorted_rows_and_in_new_ones():
    meant = pd.date_range("2020-01-01", periods=200)
    parsed = [day.replace(month=day.day, day=day.month) if day.day <= 12 else day for day in meant]
    assert "day and month were swapped" in said(read_series(dated(sorted(parsed))))
    longer = read_series(dated(meant[:32])).append(dated(parsed[32:37], 1))
    assert "day and month were swapped" in said(longer)


def test_leap_rows_are_judged_by_the_whole_panel_and_other_holes_stay_gaps():
    days = pd.date_range("2015-01-01", "2020-03-05")
    y = dated(days[(days.month != 2) | (days.day != 29)])
    past = y[:"2020-02-27"]
    short = read_panel(long_frame(a=past, b=past[-300:]), period=365).series(1)
    assert next_times(short, 2) == [pd.Timestamp("2020-02-28"), pd.Timestamp("2020-03-01")]
    assert_allclose(short.append(y[-1:]).values[-6:], [np.nan] * 5 + [y.iloc[-1]])
    mixed = read_panel(long_frame(a=y, b=dated(days)), period=365)
    assert mixed.lengths.tolist() == [len(days)] * 2


@pytest.mark.parametrize(("freq", "period", "last"), [("D", 365, 365), ("W-SUN", 52, 364)])
def test_the_odd_row_at_the_end_of_a_calendar_year_may_be_left_out_too(freq, period, last):
    times = pd.date_range("2015-01-01", "2019-06-30", freq=freq)
    y = dated(times[times.day_of_year <= last])
    assert_allclose(read_series(y, period=period).values, y)


def test_29_february_that_was_left_out_is_no_gap_under_the_period_365():
    days = pd.date_range("2015-01-01", "2020-02-27")
    y = dated(days[(days.month != 2) | (days.day != 29)].delete(50))
    series = restored(read_series(y, period=365))
    assert len(series.values) == len(y) + 1
    assert "29 February" in said(series)
    assert next_times(series, 2) == [pd.Timestamp("2020-02-28"), pd.Timestamp("2020-03-01")]
    assert len(read_series(y, period=7).values) == len(days)


def test_week_53_that_was_left_out_is_no_gap_under_the_period_52():
    weeks = pd.date_range("2014-01-06", "2020-12-21", freq="7D")
    y = dated(weeks[weeks.isocalendar().week != 53])
    for series in (
        read_series(y, period=52),
        read_panel(long_frame(a=y, b=y[9:]), period=52).series(0),
    ):
        assert_allclose(series.values, y)
        assert next_times(series, 1) == [pd.Timestamp("2021-01-04")]


def test_a_seasonal_fit_says_that_it_counts_rows_when_the_clocks_change():
    hours = pd.date_range("2024-03-01", "2024-04-10", freq="h", tz="Europe/Berlin")
    for y in dated(hours), dated(hours)[:"2024-03-30"]:
        assert "clocks change at 2024-03-31 03:00" in said(read_series(y, period=24))
    assert not read_series(dated(hours)).notes
    early = restored(read_series(dated(hours)[:"2024-03-20"], period=24))
    assert not early.notes
    assert "clocks change at 2024-03-31" in said(early.append(dated(hours)["2024-03-21":]))


def test_the_callers_zone_is_kept_and_has_summer_time_after_2037():
    zone = ZoneInfo("Europe/Paris")
    y = dated(pd.date_range("2040-06-01", periods=30, tz=zone))
    series, objects = read_series(y), read_series(y.set_axis(y.index.astype(object)))
    batch = read_panel({"a": y, "b": y.set_axis(y.index.as_unit("s"))})
    assert batch.fit.forecast(1).to_frame().ds.dt.tz == zone
    for view in series, restored(series), objects:
        (time,) = next_times(view, 1)
        assert (time.tz, time.isoformat()) == (zone, "2040-07-01T00:00:00+02:00")


@pytest.mark.parametrize(("freq", "other"), [("QS-FEB", "QS-JAN"), ("YE-JUN", "YE-DEC")])
def test_the_month_of_a_frequency_is_obeyed(freq, other):
    times = pd.date_range("2000-01-01", periods=21, freq=freq)
    assert next_times(read_series(dated(times[:-1]), freq=freq), 1) == [times[-1]]
    with pytest.raises(ValueError, match=f"not on the grid of freq='{other}'"):
        read_series(dated(times), freq=other)


@pytest.mark.parametrize(("freq", "later"), [("SMS", 0), ("SME", 0), ("SMS", 4)])
def test_dates_twice_a_month_go_on_that_way(freq, later):
    times = pd.date_range("2020-01-01", periods=120, freq=freq) + pd.Timedelta(days=later)
    series = restored(read_series(dated(times[:96].delete(30))))
    assert np.flatnonzero(np.isnan(series.values)).tolist() == [30]
    assert next_times(series, 24) == list(times[96:])


def test_two_days_of_the_month_that_are_close_together():
    days = pd.date_range("2020-01-01", "2021-12-31")
    times = days[days.day.isin([1, 25])]
    assert next_times(read_series(dated(times[:-6])), 6) == list(times[-6:])


def test_a_zone_given_by_name_keeps_local_midnight_after_2037():
    months = pd.date_range("2035-01-01", periods=48, freq="MS", tz="Europe/Paris")
    assert next_times(read_series(dated(months[:30])), 18) == list(months[30:])


def test_later_labels_after_an_index_with_a_dropped_row_get_a_warning():
    x, y = pd.DataFrame({"price": noise(120, 1)}), pd.Series(noise(100)).drop(4)
    with pytest.warns(jarma.FitWarning, match="labels start at 110 and the forecast at 100"):
        assert_allclose(read_series(y, x).future_exog(x[110:115], 5), x[110:115])


def test_rows_with_the_labels_of_the_past_are_not_taken_for_the_future_in_silence():
    rng = np.random.default_rng(0)
    x, y = pd.DataFrame({"price": rng.normal(size=60)}), pd.Series(rng.normal(size=50))
    with pytest.warns(jarma.FitWarning, match="labels start at 40 and the forecast at 50"):
        jarma.fit(y, (1, 0, 0), exog=x[:50]).forecast(3, exog=x[40:43])
    ahead = jarma.fit(y.set_axis(range(1966, 2016)), (1, 0, 0)).forecast(3)
    with pytest.warns(jarma.FitWarning, match="labels start at 2001 and the forecast at 2016"):
        ahead.accuracy(pd.Series([1.0, 2.0, 3.0], [2001, 2002, 2003]))
