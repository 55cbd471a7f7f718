"""Dates are sorted, completed and continued, and survive saving."""

import datetime as dt
import pickle

import narwhals as nw
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from data_support import (
    kinds,
    load_members,
    next_times,
    read_series,
    restored,
    saved_members,
    without_last_row,
)
from numpy.testing import assert_array_equal

pytestmark = pytest.mark.filterwarnings("ignore::jarma.FitWarning")

FREQUENCIES = ["s", "15min", "h", "D", "2D", "B", "W-WED", "2W", "MS", "ME", "BMS", "BME"]
FREQUENCIES += ["QS", "QE-NOV", "YS", "YE"]
CALENDARS = [pd.date_range("2019-12-30", periods=24, freq=freq) for freq in FREQUENCIES]
CALENDARS += [
    pd.period_range("2019-12", periods=24, freq=freq) for freq in ("h", "D", "W", "M", "Q", "Y")
]
CALENDARS += [
    pd.date_range("2021-03-27 05:00", periods=24, freq="h", tz="Europe/Paris"),
    pd.date_range("2021-10-30 12:00", periods=24, freq="h", tz="Europe/Paris"),
    pd.date_range("2021-02-21 09:00", periods=24, freq="D", tz="America/New_York"),
    pd.date_range("2021-01-01", periods=24, freq="MS", tz="Australia/Sydney"),
    pd.date_range("2021-01-01", periods=24, freq="D", tz="+05:30"),
    pd.date_range("1700-01-01", periods=24, freq="YS", unit="s"),
    pd.date_range("2021-01-15", periods=24, freq=pd.DateOffset(months=1)),
]
calendars = pytest.mark.parametrize("index", CALENDARS, ids=lambda i: f"{i.freqstr}-{i.dtype}")


def on(*dates):
    return pd.Series(np.arange(len(dates), dtype=float), pd.to_datetime(dates))


@calendars
def test_forecasts_continue_the_calendar(index):
    series = read_series(pd.Series(0.0, index[:20]))
    assert series.notes == ()
    for copy in (series, restored(series), pickle.loads(pickle.dumps(series))):
        assert next_times(copy, 4) == list(index[20:])


@calendars
def test_newest_first_with_an_absent_period(index):
    y = pd.Series(np.arange(24.0), index)
    series = read_series(y.drop(index[7]).iloc[::-1])
    assert series.notes[0].startswith("Dates were sorted.")
    if index.freqstr == "B":
        assert len(series.values) == 23 and "irregular" in series.notes[1]
    else:
        assert_array_equal(series.values, y.where(y != 7))
        assert list(series.fit.residuals.index) == list(index)
        assert series.notes[1].startswith("1 absent")


def test_trading_days_are_taken_in_order():
    series = read_series(on("2020-12-22", "2020-12-23", "2020-12-24", "2020-12-28", "2020-12-31"))
    assert series.values.tolist() == [0, 1, 2, 3, 4]
    assert kinds(series.notes) == ["order"]
    assert next_times(series, 2) == [pd.Timestamp("2021-01-01"), pd.Timestamp("2021-01-04")]


def test_a_stray_date_does_not_make_a_series_of_gaps():
    assert len(read_series(on("1970-01-01", "2020-01-01", "2020-01-02", "2020-01-03")).values) == 4


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
@pytest.mark.parametrize(
    ("times", "following"),
    [
        ([dt.date(2020, m, 1) for m in (4, 1, 2)], dt.date(2020, 5, 1)),
        ([dt.datetime(2020, 1, 1, h) for h in (4, 1, 2)], dt.datetime(2020, 1, 1, 5)),
        (
            [dt.datetime(2020, 1, d, tzinfo=dt.UTC) for d in (4, 1, 2)],
            dt.datetime(2020, 1, 5, tzinfo=dt.UTC),
        ),
        (["2020-04", "2020-01", "2020-02"], dt.datetime(2020, 5, 1)),
        (["2020/1/4", "2020/1/1", "2020/1/2"], dt.datetime(2020, 1, 5)),
        (["2020Q4", "2020Q1", "2020Q2"], dt.datetime(2021, 1, 1)),
        ([1994, 1991, 1992], 1995),
        ([1994.0, 1991.0, 1992.0], 1995),
    ],
)
def test_time_columns(make, times, following):
    frame = make({"ds": times, "y": [4, 1, 2]})
    series = restored(read_series(frame))
    assert_array_equal(series.values, [1, 2, np.nan, 4])
    future = series.fit.forecast(1).to_frame()
    assert type(future) is type(frame)
    assert nw.from_native(future).select("ds", "mean").rows() == [(following, 0)]


@pytest.mark.parametrize("dtype", ["timestamp[us][pyarrow]", "date32[pyarrow]", "category"])
def test_other_pandas_date_dtypes(dtype):
    times = pd.Series(pd.to_datetime(["2020-01-04", "2020-01-01", "2020-01-02"])).astype(dtype)
    series = read_series(pd.DataFrame({"when": times, "y": [4, 1, 2]}))
    assert_array_equal(series.values, [1, 2, np.nan, 4])


def test_an_index_of_id_and_date():
    y = on("2020-01-02", "2020-01-01")
    assert read_series(pd.concat({"a": y})).values.tolist() == [1, 0]
    with pytest.raises(ValueError, match="fit_many"):
        read_series(pd.concat({"a": y, "b": y}))


def test_integer_labels_are_not_times():
    series = read_series(pd.Series([1.0, 2, 3], [5, 2, 9]))
    assert series.values.tolist() == [1, 2, 3] and "not increasing" in series.notes[0]
    assert next_times(read_series(pd.Series(0.0, [1990, 1995])), 1) == [2000]


def test_other_labels_survive_saving():
    y = pd.Series([1.0, 2], pd.Index(["a", "b"], name="batch"), name="yield")
    pd.testing.assert_series_equal(restored(read_series(y)).fit.residuals, y)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (pd.to_datetime(["2020-01-01", "2020-01-01"]), "duplicate date 2020-01-01"),
        (pd.to_datetime(["2020-01-01", None]), "missing"),
        (["01/02/2020", "01/03/2020"], "ambiguous"),
        (["2020-02-28", "2020-02-30"], "'2020-02-30'"),
        (["2020-01-01T00:00Z", "2020-01-02T00:00"], "with and without a time zone"),
    ],
)
def test_bad_dates(times, message):
    for y in (pd.Series([1, 2], times), pd.DataFrame({"ds": times, "y": [1, 2]})):
        with pytest.raises(ValueError, match=message):
            read_series(y)


def test_the_end_of_representable_time():
    series = read_series(pd.Series(0.0, pd.date_range("2000", periods=3, freq="YS", unit="ns")))
    with pytest.raises(ValueError, match="coarser unit"):
        next_times(series, 500)


def test_appending():
    series = read_series(on("2020-01-01", "2020-02-01"))
    assert_array_equal(series.append(on("2020-04-01")).values, [0, 1, np.nan, 0])
    assert next_times(series.append(7).append([8]), 1) == [pd.Timestamp("2020-05-01")]
    assert len(series.append([]).values) == len(series.values) == 2
    short = series.map(lambda fit: fit.apply(on("2020-01-01"))).append(on("2020-02-01"))
    assert next_times(short, 1) == [pd.Timestamp("2020-03-01")]
    for date, message in [("2020-02-01", "only later"), ("2020-03-02", "off the series' calendar")]:
        with pytest.raises(ValueError, match=message):
            series.append(on(date))


def test_a_file_with_too_few_values_is_refused():
    members, name = saved_members(read_series([1, 2, 3]).fit), "data/values.npy"
    with pytest.raises(ValueError, match="damaged"):
        load_members(members | {name: without_last_row(members[name])})
