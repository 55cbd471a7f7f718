"""Named columns, blank and old rows, and results that line up with the caller's rows."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from data_support import (
    dated,
    kinds,
    noise,
    read_panel,
    read_series,
    restored,
)
from numpy.testing import assert_array_equal

import jarma
from jarma import FitWarning

pytestmark = pytest.mark.filterwarnings("ignore::jarma.FitWarning")

DAYS = pd.date_range("2023-01-01", periods=50)
Y, X = noise(50), noise(50, 1)
LIBRARIES = [pd.DataFrame, pl.DataFrame, pa.table]


@pytest.mark.parametrize("make", LIBRARIES)
def test_named_columns_among_others(make):
    frame = make({"made": DAYS.to_numpy(), "n": np.arange(50)[::-1], "sales": Y, "price": X})
    series = restored(read_series(frame[10:], "price", time_col="n", target_col="sales"))
    assert_array_equal(series.values, Y[10:][::-1])
    longer = series.append(frame[:10])
    assert_array_equal(longer.values, Y[::-1])
    assert_array_equal(longer.exog[:, 0], X[::-1])
    for option in ("time_col", "target_col"):
        with pytest.raises(ValueError, match=f"{option} names the column 'dya'"):
            read_series(frame, **{option: "dya"})
    with pytest.raises(ValueError, match="';' as its separator"):
        read_series(make({"n;sales": ["1;2"]}), target_col="sales")


def test_an_index_named_as_the_time_column_holds_times():
    y = pd.Series([4.0, 1, 2], pd.Index([1994, 1991, 1992], name="year"))
    series = read_series(y, time_col="year")
    assert_array_equal(series.values, [1, 2, np.nan, 4])
    assert series.fit.augment(y)["residual"].tolist() == [4, 1, 2]


@pytest.mark.parametrize("make", LIBRARIES)
def test_augment_keeps_the_callers_rows(make):
    rows = np.random.default_rng(0).permutation(50)
    frame = make({"ds": DAYS.to_numpy()[rows], "y": Y[rows]})
    series = read_series(frame[:45])
    wider = series.fit.augment(frame)
    assert type(wider) is type(frame) and len(frame.columns) == 2
    assert_array_equal(wider["residual"], np.r_[Y[rows[:45]], [np.nan] * 5])
    with pytest.raises(ValueError, match="Keep the column or index 'ds'"):
        series.fit.augment(make({"y": Y}))


@pytest.mark.parametrize("index", [DAYS, np.arange(50) * 3, [f"r{i}" for i in range(50)]])
def test_augment_matches_a_pandas_index(index):
    series, shuffled = read_series(pd.Series(Y, index)), pd.Series(Y, index, name="y")[::-2]
    wider = series.fit.augment(shuffled)
    pd.testing.assert_series_equal(wider["residual"], shuffled, check_names=False)


def test_blank_rows_at_the_end_are_announced():
    y = dated(DAYS).mask(DAYS >= "2023-02-15")
    (note,) = restored(read_series(y)).notes
    assert all(part in note for part in ("5 rows", "2023-02-20", "2023-02-15"))
    with pytest.warns(FitWarning, match="Series b: The last 5 rows"):
        assert read_panel({"a": dated(DAYS), "b": y, "c": y * np.nan}).notes == {1: (note,)}
    assert read_series(y).append([1.0]).notes == ()


def test_rows_with_nothing_in_them_are_dropped():
    frame = pd.DataFrame({"unique_id": "a", "ds": DAYS.astype(str), "y": Y, "x": X})
    spaced = frame.reindex([*range(20), -1, *range(20, 50), -2])
    for series in (read_series(spaced, "x"), read_panel(spaced, "x").series(0)):
        assert_array_equal(np.c_[series.values, series.exog], np.c_[Y, X])
        assert_array_equal(series.fit.augment(spaced)["residual"], spaced.y)


def test_the_bad_cell_is_named_and_not_the_first():
    cells = [f"{value:.3f}" for value in Y]
    cells[41] = "n.a."
    frame = pl.DataFrame({"unique_id": ["a"] * 50, "y": cells})
    for read in (
        lambda: read_series(pd.Series(cells)),
        lambda: read_series(np.array(cells)),
        lambda: read_series(Y, {"price": cells}),
        lambda: read_panel(frame),
        lambda: read_panel(np.array([cells])),
    ):
        with pytest.raises(ValueError, match=r"'n\.a\.' at .*41"):
            read()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (Y[:40], Y),
        (Y[:40], Y[:40]),
        (Y[:40], Y[30:]),
        (pd.Series(Y)[:40], pd.Series(Y)[39:]),
        (pl.Series(Y[:40].round()), pl.Series(Y.round())),
        (dated(DAYS)[:40].drop(DAYS[7]), np.delete(Y, 7)),
        (dated(DAYS)[:40], dated(DAYS)),
    ],
)
def test_old_rows_are_refused_as_new(old, new):
    with pytest.raises(ValueError, match="only later"):
        read_series(old).append(new)
    with pytest.raises(ValueError, match=r"Series 'a'.*only later"):
        read_panel({"a": old}).append({"a": new})


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (pd.Series(Y[:40]), pd.Series(Y[40:])),
        (np.zeros(9), np.zeros(12)),
        (np.r_[Y[:30].round(), 0, 0, 0], np.zeros(5)),
        (np.resize([1.0, 2, 3, 4], 40), np.resize([1.0, 2, 3, 4], 30)),
    ],
)
def test_new_rows_that_look_like_old_ones(old, new):
    assert_array_equal(read_series(old).append(new).values, np.r_[old, new])


def test_a_regressor_that_is_not_given_at_a_gap_is_told_from_a_zero():
    y, x = [1, np.nan, np.nan, np.nan, 2], [1, np.nan, 0.0, -0.0, 0.0]
    for series in (read_series(y, x).append([3], [1]), read_panel([y], [x]).series(0)):
        assert np.flatnonzero(np.isnan(restored(series).exog)).tolist() == [1]


def test_a_lagged_regressor_leaves_out_the_first_rows():
    x = pd.DataFrame({"one": pd.Series(X).shift(1), "two": pd.Series(X).shift(2)})
    frame = x.assign(unique_id="a", y=Y)
    for series in (
        restored(read_series(Y, x)),
        restored(read_panel(frame, ["one", "two"])).series(0),
        read_panel(np.array([Y, Y]), x).series(1),
        read_panel([Y], [x]).series(0),
    ):
        assert_array_equal(series.values, [np.nan, np.nan, *Y[2:]])
        assert_array_equal(series.exog[2:], x[2:])
        assert kinds(series.notes) == ["lagged"] and "first 2 values" in series.notes[0]
    for bad, where in [(x.assign(one=np.nan), 2), (x.mask(x == X[20]), 21), (x[::-1].values, 48)]:
        with pytest.raises(ValueError, match=f"missing or not finite at position {where}"):
            read_series(Y, bad)
    with pytest.raises(ValueError, match="'one' is missing"):
        read_series(Y, x).append([1.0], x[:1].to_numpy())


@pytest.mark.parametrize("x", [X, X > 1, np.arange(50) % 7 == 0, np.arange(50)])
def test_future_regressors_that_begin_with_the_past(x):
    series, panel = read_series(Y[:45], x[:45]), read_panel(np.array([Y[:45]] * 2), x[:45])
    assert_array_equal(series.future_exog(x, 3)[:, 0], x[45:48])
    for given in (x, [x, x[45:]], np.array([x, x])[..., None]):
        assert_array_equal(panel.future_exog(given, 3)[..., 0], [x[45:48]] * 2)
    for data in (series, panel):
        with pytest.raises(ValueError, match="first 45, which repeat the past"):
            data.future_exog(x[:45], 3)


def test_other_pasts_before_the_future():
    assert_array_equal(read_series(Y[:45], X[:45]).future_exog(X[35:], 3)[:, 0], X[45:48])
    kept = np.delete(np.arange(45), 7)[::-1]
    series = read_series(dated(DAYS).iloc[kept], X[kept])
    assert_array_equal(series.future_exog(np.r_[X[kept], X[45:]], 3)[:, 0], X[45:48])
    months = np.eye(12)[np.arange(24) % 12]
    assert_array_equal(read_series(Y[:24], months).future_exog(months, 24), months)


def test_future_regressors_as_a_row_or_under_another_name():
    x = pd.DataFrame({"price": X, "rain": Y}, DAYS)
    series = read_series(dated(DAYS[:45]), x)
    assert_array_equal(series.future_exog(x.iloc[45][::-1], 1), x[45:46])
    with pytest.raises(ValueError, match="no row for 2023-02-15"):
        series.future_exog(x.iloc[46], 1)
    series = read_series(dated(DAYS[:45]), x.price)
    with pytest.warns(FitWarning, match="'rain'.*'price'"):
        series.future_exog(x.rain, 1)
    with warnings.catch_warnings(action="error"):
        assert_array_equal(series.future_exog(x.price.rename(None), 1), [[X[45]]])


def test_the_origin_of_a_forecast():
    times = pd.bdate_range("2023-01-02", periods=50, tz="Asia/Tokyo").delete(21)
    fit, plain = read_series(dated(times)).fit, read_series(Y).fit
    for label in (times[20], "2023-01-30", times[20].date(), np.datetime64("2023-01-30")):
        assert list(fit.forecast(30, origin=label).mean.index[:28]) == list(times[21:])
    assert [plain.forecast(1, origin=label).to_frame()["ds"][0] for label in (3, -1)] == [4, 50]
    for data, label in [(fit, "2023-01-31"), (fit, 3), (plain, 50)]:
        with pytest.raises(ValueError, match="not in the series"):
            data.forecast(1, origin=label)


def test_what_actually_happened():
    def errors(past, actual):
        """The forecasts are 0, so these are the sizes of the values that happened."""
        return read_series(past).fit.forecast(3).accuracy(actual, "step")["mae"]

    y = dated(DAYS)
    assert_array_equal(errors(y[:45], y.drop(DAYS[46])), np.abs([Y[45], np.nan, Y[47]]))
    for actual in (Y, Y[48:], pd.Series(Y)[40:]):
        assert_array_equal(errors(pd.Series(Y[:48]), actual), np.abs([*Y[48:], np.nan]))
    with pytest.raises(ValueError, match="starts at 2023-02-15"):
        errors(y[:45], y[:45])


def test_one_series_or_many():
    y = np.ones(5)  # A constant needs no search.
    long = pd.DataFrame({"unique_id": "a", "y": y})
    ones = [y, list(y), y[:, None], [[1], [1]], [None, 1], pd.Series(y), long[["y"]]]
    manys = [np.ones((2, 3)), [y], [[1, 1]], {"a": y}, [pl.Series(y)], long, pl.LazyFrame(long)]
    assert [np.ndim(jarma.forecast(data, 1).mean) for data in ones + manys] == [1] * 7 + [2] * 7
    for data, error in [([], ValueError), ("text", TypeError)]:
        with pytest.raises(error):
            jarma.forecast(data, 1)
