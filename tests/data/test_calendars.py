"""Parts of the week or day, declared frequencies, and calendars that a panel shares."""

import datetime as dt
import json
import time

import dateutil.tz
import numpy as np
import pandas as pd
import polars as pl
import pytest
from data_support import (
    SeriesView,
    dated,
    kinds,
    load_members,
    long_frame,
    next_times,
    noise,
    part_of,
    read_panel,
    read_series,
    restored,
    saved_members,
    suggested_season,
)
from numpy.testing import assert_array_equal

import jarma

pytestmark = pytest.mark.filterwarnings("ignore::jarma.FitWarning")

DAYS = pd.date_range("2023-01-02", periods=140)
HALF_HOURS = pd.date_range("2023-03-13", "2023-04-15", freq="30min")
PARIS_HOURS = pd.date_range("2023-03-13", "2023-04-15", freq="h", tz="Europe/Paris")
SYDNEY_DAYS = pd.date_range("2023-02-05 09:00", periods=140, tz="Australia/Sydney")
OPEN = part_of(HALF_HOURS, range(5), range(8, 18))
# Each grid, with the period that fits it.
PARTS = {
    "Monday to Saturday": (part_of(DAYS, range(6)), 6),
    "Sunday to Thursday": (part_of(DAYS, [6, 0, 1, 2, 3]), 5),
    "three days": (part_of(DAYS, [0, 2, 4]), 3),
    "weekends": (part_of(DAYS, [5, 6]), 2),
    "half-hours on weekdays": (OPEN, 20),
    "a short Saturday": (OPEN.union(part_of(HALF_HOURS, [5], range(8, 12))), 108),
    "a lunch break": (part_of(PARIS_HOURS, range(6), [9, 10, 11, 14, 15, 16]), 6),
    "nights": (part_of(PARIS_HOURS, hours=[21, 22, 23, 0]), 4),
    "all day on weekdays": (part_of(PARIS_HOURS, range(5)), 24),
    "days with a change of clocks": (part_of(SYDNEY_DAYS, [6, 0, 1, 2, 3, 4]), 6),
}


@pytest.mark.parametrize("name", PARTS)
def test_the_grid_is_the_days_and_hours_that_occur(name):
    times, period = PARTS[name]
    held_out = len(times) // 4
    y = dated(times[:-held_out])
    for given in (period, None, "auto"):
        series = restored(read_series(y, period=given))
        assert_array_equal(series.values, y)
        assert next_times(series, held_out) == list(times[-held_out:])
        assert kinds(series.notes) == ["grid"]
    assert suggested_season(y) == period
    gapped = read_series(y.drop(y.index[[7, 12]]), period=period)
    assert_array_equal(gapped.values, y.mask(np.isin(np.arange(len(y)), [7, 12])))
    assert list(gapped.fit.residuals.index) == list(y.index)


@pytest.mark.parametrize(
    ("times", "period", "freq"),
    [
        (part_of(DAYS, range(6)), 7, "D"),
        (part_of(DAYS, range(5)), 14, "D"),
        (part_of(DAYS, [0, 2, 4]), 5, "B"),
        (OPEN, 48, "30min"),
        (OPEN, 336, "30min"),
        (part_of(PARIS_HOURS, hours=range(6, 18)), 24, "h"),
    ],
)
def test_a_period_that_fits_the_full_calendar_chooses_it(times, period, freq):
    y = dated(times)
    seasonal, declared = read_series(y, period=period), read_series(y, freq=freq)
    for series in seasonal, declared:
        assert_array_equal(series.values, y.asfreq(freq))
    assert kinds(declared.notes) == ["gaps"]
    assert kinds(seasonal.notes) == ["gaps"] + ["clocks"] * (times.tz is not None)


def test_holidays_are_gaps_only_with_a_season():
    y = dated(pd.bdate_range("2023-01-02", periods=100))
    traded = y.drop(y.index[[10, 35, 69]])
    for options in ({"period": 5}, {"period": "auto"}, {"freq": "B"}):
        assert_array_equal(read_series(traded, **options).values, traded.reindex(y.index))
    series = read_series(traded)
    assert_array_equal(series.values, traded)
    assert "freq='B'" in series.notes[0] and suggested_season(traded) == 5
    with pytest.warns(jarma.FitWarning, match="freq='B'"):
        read_panel([traded])


def test_a_sparse_series_keeps_the_phase_of_its_season():
    y = dated(DAYS)[noise(140, 1) > 0.6]
    assert_array_equal(read_series(y, period=7).values, y.asfreq("D"))
    assert kinds(read_series(y).notes) == ["order"]


@pytest.mark.parametrize(("freq", "period"), [("W-FRI", 52), ("ME", 12), ("SMS", 24)])
def test_dates_that_move_a_little_keep_their_phase(freq, period):
    times = pd.date_range("2020-01-01", periods=60, freq=freq)
    y = dated(times - pd.to_timedelta((np.arange(60) % 9 == 4).astype(int), "D"))
    given = y.drop(y.index[20])
    assert_array_equal(read_series(given, period=period).values, given.reindex(y.index))
    assert_array_equal(read_series(given).values, given)


def test_a_period_that_suits_no_grid_is_not_passed_over():
    six_days = part_of(DAYS, range(6))
    with pytest.raises(ValueError, match="2023-01-08 is a Sunday"):
        read_series(dated(six_days.union(DAYS[6:7])), period=6)
    with pytest.raises(ValueError, match="2023-03-13 18:00 is not"):
        read_series(dated(OPEN.union(HALF_HOURS[36:37])), period=20)
    assert "doubt" in kinds(read_series(dated(DAYS)[noise(140) > -0.7], period=6).notes)


def test_a_period_that_counts_the_rows_of_each_day_or_year():
    months = pd.date_range("2015", periods=96, freq="MS")
    in_utc = part_of(PARIS_HOURS, hours=range(8, 18)).tz_convert("UTC")
    for times, period in [(months[months.month.isin([5, 6, 7, 8])], 4), (in_utc, 10)]:
        series = read_series(dated(times), period=period)
        assert len(series.values) == len(times) and kinds(series.notes) == ["order"]


def test_an_index_that_a_change_of_zone_moved_off_its_frequency():
    times = pd.date_range("2023-03-01", periods=61, tz="UTC").tz_convert("Europe/Paris")
    assert next_times(read_series(pd.Series(0.0, times[:60])), 1) == [times[60]]


def test_a_gap_in_three_centuries_of_nanoseconds():
    years = pd.date_range("1700", periods=309, freq="YS", unit="ns")
    assert len(read_series(pd.Series(0.0, years.delete(5))).values) == 309


HOLIDAYS = ["2020-01-20", "2020-02-17", "2020-03-26"]
OFFSETS = [
    *("SMS", "SME", "bh", "WOM-2TUE", "2W-THU", "BQE", "2B", "36h", "QS-FEB"),
    pd.offsets.FY5253(weekday=5, startingMonth=1),
    pd.offsets.FY5253Quarter(weekday=5, startingMonth=1, variation="last"),
    pd.offsets.CustomBusinessDay(holidays=HOLIDAYS, weekmask="Sun Mon Tue Wed Thu"),
    pd.offsets.CustomBusinessDay(calendar=np.busdaycalendar("1111110", HOLIDAYS)),
    pd.offsets.CustomBusinessHour(start=["08:30", "14:00"], end=["12:30", "17:00"]),
    pd.DateOffset(days=10),
]


@pytest.mark.parametrize("zone", [None, "America/New_York"])
@pytest.mark.parametrize("freq", OFFSETS, ids=str)
def test_a_declared_frequency_is_obeyed(freq, zone):
    times = pd.date_range("2020-01-01", periods=66, freq=freq, tz=zone)
    y = pd.Series(noise(66), times)
    on_index = restored(read_series(y[:56][::-1], period=7))
    assert_array_equal(on_index.values, y[:56])
    as_option = restored(read_series(y[:56].drop(times[[3, 30]]), freq=freq))
    assert np.flatnonzero(np.isnan(as_option.values)).tolist() == [3, 30]
    for series in (on_index, as_option):
        assert list(series.fit.residuals.index) == list(times[:56])
        assert next_times(series, 10) == list(times[56:])
        assert_array_equal(series.append(y[58:]).values[56:], [np.nan, np.nan, *y[58:]])


@pytest.mark.parametrize(
    ("freq", "alias"),
    [
        *[("1d", "D"), ("1w", "W-WED"), ("W", "W-WED"), ("1mo", "ME"), ("3mo", "QS")],
        *[("1q", "QE"), ("1y", "YS"), ("30m", "30min"), ("1h30m", "90min"), ("10ms", "10ms")],
        *[(dt.timedelta(hours=6), "6h"), (np.timedelta64(2, "D"), "2D")],
    ],
)
def test_other_ways_to_write_a_frequency(freq, alias):
    times = pd.date_range("2020-01-01", periods=8, freq=alias, unit="us").to_numpy()
    series = read_series(pl.DataFrame({"ds": times[[0, 2, 6]], "y": [1, 2, 3]}), freq=freq)
    assert_array_equal(series.values, [1, np.nan, 2, np.nan, np.nan, np.nan, 3])
    assert next_times(series, 1) == [pd.Timestamp(times[7])]


@pytest.mark.parametrize(
    ("y", "freq", "message"),
    [
        (dated(DAYS), "B", "2023-01-07 is not on the grid of freq='B'"),
        (dated(DAYS), "MS", "2023-01-02 is not on the grid"),
        (dated(DAYS[::7]), "W-TUE", "2023-01-02 is not on the grid"),
        (dated(DAYS), "SMS", "2023-01-02 is not on the grid"),
        (dated(DAYS), "1ms", "would leave"),
        (dated(DAYS), 1, "the times are dates"),
        (dated(DAYS), "monthly", "pandas alias"),
        (dated(DAYS), "0d", "pandas alias"),
        (noise(9), "D", "no dates"),
        (pd.Series(noise(9)), "D", "plain numbers"),
    ],
)
def test_a_frequency_that_does_not_fit(y, freq, message):
    with pytest.raises(ValueError, match=message):
        read_series(y, freq=freq)
    with pytest.raises(ValueError, match=message):
        read_panel([y, y], freq=freq)


@pytest.mark.parametrize(
    ("freq", "season"),
    [
        ("MS", 12),
        ("QE", 4),
        ("D", 7),
        ("B", 5),
        ("h", 24),
        ("W", 52),
        ("SMS", 24),
        ("YS", None),
        ("bh", 8),
        ("C", 5),
    ],
)
def test_the_season_that_dates_suggest(freq, season):
    y = pd.Series(noise(30), pd.date_range("2020-01-01", periods=30, freq=freq))
    assert suggested_season(y) == season
    assert suggested_season([y, noise(30)], jarma.select_many) == season


def test_the_first_format_called_business_days_weekdays():
    members = saved_members(read_series(dated(pd.bdate_range("2023-01-02", periods=10))).fit)
    meta = json.loads(members["meta.json"])
    calendar = {"unit": "weekday", "step": 1, "time_of_day": 0, "day_of_month": 1, "regular": True}
    meta["data"]["axes"][0]["calendar"] = calendar
    loaded = load_members(members | {"meta.json": json.dumps(meta)})
    assert next_times(SeriesView(loaded), 1) == [pd.Timestamp("2023-01-16")]


def test_periods_with_a_multiple():
    periods = pd.period_range("2020-01-01", periods=9, freq="10ms")
    series = read_series(pd.Series(0.0, periods[:8].delete(3)))
    assert len(series.values) == 8 and next_times(series, 1) == [periods[8]]


def test_a_fixed_offset_in_polars():
    frame = pl.DataFrame({"ds": [f"2020-01-0{d}T00:00+05:30" for d in (1, 2, 3)], "y": [1, 2, 3]})
    future = read_series(frame).fit.forecast(1).to_frame()
    assert future["ds"][0] == dt.datetime.fromisoformat("2020-01-04T00:00+05:30")


def test_text_whose_offset_changes_with_the_clocks():
    times = part_of(PARIS_HOURS, hours=range(8, 18))
    series = read_series(pd.Series(0.0, times[:-2].astype(str)), period=10)
    assert len(series.values) == len(times) - 2 and "sorted" not in kinds(series.notes)
    assert next_times(series, 2) == list(times[-2:])


def test_the_zone_of_the_machine(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        times = pd.date_range("2023-03-20", periods=9, tz=dateutil.tz.tzlocal())
        following = next_times(restored(read_series(dated(times[:5]))), 4)
        same = following == list(times[5:])
    time.tzset()
    assert same


def forms(**series):
    declared = {
        key: y.set_axis(pd.DatetimeIndex(y.index, freq="infer")) for key, y in series.items()
    }
    return [declared, long_frame(**series), pl.from_pandas(long_frame(**series)), series]


@pytest.mark.parametrize(
    ("times", "freq"), [(DAYS, "D"), (part_of(DAYS, range(5)), "B"), (DAYS[::7], "7D")]
)
def test_a_sparse_series_takes_the_calendar_of_its_panel(times, freq):
    full = dated(times)
    sparse, pair = full[noise(len(full), 1) > 0.5], full.iloc[[2, 4]]
    for data in forms(sparse=sparse, full=full, pair=pair):
        panel = restored(read_panel(data))
        assert_array_equal(panel.series(0).values, sparse.asfreq(freq))
        assert_array_equal(panel.series(2).values, pair.asfreq(freq))
        assert {i: kinds(notes) for i, notes in panel.notes.items()} == {0: ["gaps"], 2: ["gaps"]}


def test_series_that_are_all_sparse_show_their_calendar_together():
    items = {f"s{k}": dated(DAYS)[noise(140, k) > 0.8] for k in range(12)}
    assert suggested_season([items["s0"], items["s1"]], jarma.select_many) == 7
    mistyped = pd.concat([dated([pd.Timestamp("1923-01-05")]), items["s0"]])
    panel = read_panel(long_frame(**items, mistyped=mistyped))
    for i, y in enumerate(items.values()):
        assert_array_equal(panel.series(i).values, y.asfreq("D"))
    assert_array_equal(panel.series(-1).values, mistyped)


@pytest.mark.parametrize(
    "times", [DAYS[::7], part_of(DAYS, range(6)), pd.date_range("2023", periods=5, freq="MS")]
)
def test_a_coarser_series_keeps_its_grid(times):
    for data in forms(daily=dated(DAYS), coarse=dated(times)):
        panel = restored(read_panel(data))
        assert panel.lengths.tolist() == [140, len(times)]
        assert list(panel.notes) == [1] and "coarser" in kinds(panel.notes[1])
        assert read_panel(data, freq="D").lengths[1] == (times[-1] - times[0]).days + 1


def test_a_day_on_which_nothing_traded_is_no_gap():
    traded = dated(pd.bdate_range("2023-01-02", periods=60).delete([10, 30]))
    thin = traded.drop(traded.index[[5, 20]])
    panel = read_panel(long_frame(a=traded, thin=thin, short=traded[:9]))
    assert_array_equal(panel.series(0).values, traded)
    assert_array_equal(panel.series(1).values, thin.reindex(traded.index))


def test_a_short_series_goes_on_by_the_calendar_of_its_panel():
    y = dated(pd.bdate_range("2023-01-02", periods=60))
    assert next_times(read_panel({"a": y, "b": y[:5]}).series(1), 1) == [y.index[5]]
