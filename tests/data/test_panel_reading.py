"""Every form of batch reads as its series would alone, and a bad series spoils only itself."""

import datetime as dt
import tracemalloc

import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from data_support import (
    WHITE_NOISE,
    kinds,
    read_panel,
    read_series,
)
from numpy.testing import assert_array_equal

import jarma

pytestmark = pytest.mark.filterwarnings("ignore::jarma.FitWarning")

LIBRARIES = {"pandas": pd.DataFrame, "polars": pl.DataFrame, "pyarrow": pa.table}
Y = np.arange(12.0).reshape(3, 4)
X = np.arange(24.0).reshape(3, 4, 2)


@pytest.fixture(params=LIBRARIES)
def make(request):
    return LIBRARIES[request.param]


def months(*numbers):
    return [dt.date(2020, number, 1) for number in numbers]


def long_columns(**changes):
    columns = {
        "unique_id": list("bbbaaaa"),
        "ds": months(1, 2, 3, 5, 1, 2, 4),
        "y": [1.0, 2, 3, 50, 10, 20, 40],
        "price": [0.1, 0.2, 0.3, 5, 1, 2, 4.0],
        "comment": list("ignored"),
    }
    return columns | changes


def everything(panel):
    """The (series, time) values and (series, time, regressor) regressors, padded with NaN."""
    lengths = panel.lengths
    values = np.full((len(panel), lengths.max()), np.nan)
    exog = np.full((*values.shape, len(panel.exog_names)), np.nan)
    for i in np.flatnonzero(lengths):
        series = panel.series(i)
        values[i, : lengths[i]], exog[i, : lengths[i]] = series.values, series.exog
    return values, exog


@pytest.mark.parametrize(
    "convert",
    [
        np.array,
        np.asfortranarray,
        jnp.asarray,
        lambda y: jnp.asarray(y, jnp.bfloat16),
        lambda y: y.astype(np.uint8),
        lambda y: y.astype(object),
        np.ma.array,
        np.ndarray.tolist,
        list,
        iter,
        lambda y: [pl.Series(row) for row in y],
    ],
)
def test_arrays_and_lists(convert):
    panel = read_panel(convert(Y))
    values, exog = everything(panel)
    assert_array_equal(values, Y, strict=True)
    assert exog.shape == (3, 4, 0)
    assert panel.ids == (0, 1, 2) and panel.faults == {}


def test_masked_entries_are_gaps():
    values, _ = everything(read_panel(np.ma.masked_equal(Y.astype(int), 5)))
    assert_array_equal(values, np.where(Y == 5, np.nan, Y))


@pytest.mark.parametrize("form", [np.asarray, list])
def test_the_panel_and_the_callers_data_are_independent(form):
    y, x = Y.copy(), X.copy()
    y[0, 0] = x[0, 0] = np.nan
    panel = read_panel(form(y), form(x))
    assert np.isnan(x[0, 0]).all()
    y[:], x[:] = -1, -1
    assert_array_equal(everything(panel)[0][1:], Y[1:])
    assert_array_equal(everything(panel)[1][1:], X[1:])


def test_an_array_is_copied_once_and_shared_regressors_are_not_repeated():
    y, x = np.ones((20_000, 100), dtype=np.float32), np.ones((100, 3))
    tracemalloc.start()
    # The name is found to be wrong only after reading, which stops the work there.
    with pytest.raises(ValueError, match="x4"):
        jarma.fit_many(y, **WHITE_NOISE, exog=x, fixed={"x4": 0})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.1 * 8 * y.size


def test_a_bad_row_of_a_large_array_is_found():
    y = np.zeros((1000, 100))
    y[777, 5] = -np.inf
    panel = read_panel(y)
    assert list(panel.faults) == [777] and "position 5" in panel.faults[777]
    assert panel.fit.nobs.sum() == 99_900


def test_bad_items_spoil_only_themselves():
    twice = pd.Series([1.0, 2], pd.to_datetime(["2020-01-01"] * 2))
    items = [Y[0], np.array([]), np.array([1, np.inf]), [1, "1,5"], twice, None, Y, [1j], Y[1]]
    panel = read_panel(items)
    assert panel.lengths.tolist() == [4, 0, 0, 0, 0, 0, 0, 0, 4]
    assert list(panel.faults) == [1, 2, 3, 4, 5, 6, 7] and "has 0" in panel.faults[1]
    assert "position 1" in panel.faults[2] and "'1,5'" in panel.faults[3]
    assert "duplicate date 2020-01-01" in panel.faults[4]
    assert panel.series(3).notes == (f"The series could not be used. {panel.faults[3]}",)
    assert_array_equal(panel.series(-1).values, Y[1])
    assert len(items[3]) == 2


def test_a_dict_of_dated_series_reads_as_each_would_alone():
    index = pd.DatetimeIndex(months(4, 1, 2), name="month")
    data = {"a": pd.Series([4.0, 1, 2], index), "b": pd.Series([8.0, 2, 4], index)}
    panel = read_panel(data)
    assert panel.ids == ("a", "b")
    for i, (key, y) in enumerate(data.items()):
        inside, alone = panel.series(i), read_series(y.rename(key))
        assert inside.notes == alone.notes
        pd.testing.assert_series_equal(inside.fit.residuals, alone.fit.residuals)


def test_a_long_frame_is_sorted_and_completed(make):
    panel = read_panel(make(long_columns()), "price")
    values, exog = everything(panel)
    assert panel.ids == ("b", "a") and panel.exog_names == ("price",)
    assert_array_equal(values, [[1, 2, 3, np.nan, np.nan], [10, 20, np.nan, 40, 50]])
    assert_array_equal(exog[..., 0], [[0.1, 0.2, 0.3, np.nan, np.nan], [1, 2, np.nan, 4, 5]])
    assert panel.series(0).notes == ()
    assert kinds(panel.notes[1]) == ["sorted", "gaps"] and list(panel.notes) == [1]
    assert panel.series(1).notes[1].startswith("1 absent month is treated as a gap.")
    assert "Forecast of a," in str(panel.fit["a"].forecast(1, exog=[1]))


def test_a_shuffled_long_frame_reads_as_its_series_would_alone():
    rng = np.random.default_rng(0)
    ids, days = np.divmod(rng.permutation(600)[:500], 20)
    frame = pd.DataFrame({"unique_id": ids, "ds": np.datetime64("2021-01-01") + days})
    frame[["y", "x"]] = rng.normal(size=(500, 2))
    panel = read_panel(frame, ["x"])
    for key, rows in frame.groupby("unique_id"):
        inside, alone = panel.series(panel.ids.index(key)), read_series(rows, "x")
        assert_array_equal(inside.values, alone.values)
        assert_array_equal(inside.exog, alone.exog)
        assert (inside.fit.fitted.name, inside.notes) == (alone.fit.fitted.name, alone.notes)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": [1.0, np.inf, 3, 50, 10, 20, 40]}, "infinite.*row 1"),
        ({"ds": months(1, 2, 2, 5, 1, 2, 4)}, "duplicate date 2020-02-01"),
        ({"ds": [None, *months(2, 3, 5, 1, 2, 4)]}, "missing date at row 0"),
        ({"ds": ["soon", *map(str, months(2, 3, 5, 1, 2, 4))]}, "'soon' at row 0"),
        ({"price": [0.1, None, 0.3, 5, 1, 2, 4]}, "'price'.*2020-02-01"),
        ({"price": [0.1, np.inf, 0.3, 5, 1, 2, 4]}, "'price' is infinite"),
    ],
)
def test_a_bad_series_of_a_long_frame_spoils_only_itself(make, change, message):
    panel = read_panel(make(long_columns(**change)), "price")
    assert list(panel.faults) == [0] and panel.lengths.tolist() == [0, 5]
    assert pd.Series(panel.faults[0]).str.contains(message).all()
    assert_array_equal(panel.series(1).exog[:, 0], [1, 2, np.nan, 4, 5])


def test_a_long_frame_without_times_keeps_its_order(make):
    panel = read_panel(make({"unique_id": [7, 3, 7, 3], "y": [4, 3, 2, 1]}))
    assert_array_equal(everything(panel)[0], [[4, 2], [3, 1]])


def test_columns_of_other_names(make):
    frame = make({"shop": ["a", "a"], "day": months(2, 1), "sold": [2, 1]})
    names = {"id_col": "shop", "target_col": "sold"}
    assert read_panel(frame, time_col="day", **names).series(0).values.tolist() == [1, 2]
    assert read_panel(frame, time_col=None, **names).series(0).values.tolist() == [2, 1]
    with pytest.raises(ValueError, match="time_col='day'"):
        read_panel(frame, **names)
    with pytest.raises(ValueError, match="no column 'dya'"):
        read_panel(frame, time_col="dya", **names)


@pytest.mark.parametrize("levels", [["unique_id"], ["ds"], ["unique_id", "ds"]])
def test_ids_and_times_in_a_pandas_index(levels):
    panel = read_panel(pd.DataFrame(long_columns()).set_index(levels))
    assert panel.lengths.tolist() == [3, 5]


def test_empty_batches(make):
    assert len(read_panel([])) == len(read_panel({})) == len(read_panel(np.empty((0, 5)))) == 0
    assert len(read_panel(make(long_columns())[:0], "price")) == 0


@pytest.mark.parametrize(
    ("data", "exog", "error", "message"),
    [
        (Y[0], None, ValueError, r"jarma\.fit.*\[y\]"),
        ([1, 2, 3], None, ValueError, r"jarma\.fit"),
        (pd.Series(Y[0]), None, ValueError, "one column"),
        (pd.DataFrame(Y), None, ValueError, "wide"),
        (X, None, ValueError, "Reshape"),
        (long_columns(), None, ValueError, "columns and not series"),
        (Y * 1j, None, ValueError, "complex"),
        (Y.astype(str), None, ValueError, "text"),
        ("sales.csv", None, TypeError, "not str"),
        (None, None, TypeError, "not NoneType"),
        (pd.DataFrame(long_columns()).drop(columns="y"), None, ValueError, "no column 'y'"),
        (pl.DataFrame(long_columns(y=list("1234567"))), None, ValueError, "'y' holds the text"),
        (pd.DataFrame(long_columns(ds=["01/02/2020"] * 7)), None, ValueError, "ambiguous"),
        (pl.DataFrame(long_columns(unique_id=[*"bbbaaa", None])), None, ValueError, "row 6"),
        (pd.DataFrame(long_columns()), "cost", ValueError, "no column 'cost'"),
        (pd.DataFrame(long_columns()), "y", ValueError, "the series itself"),
        (Y, "price", ValueError, "not a frame"),
        (Y, X[:2], ValueError, "there are 3 series"),
        (Y, X[:, :3], ValueError, "have 4 values"),
        (Y, Y, ValueError, "have 4 values"),
        (Y, list(X[:2]), ValueError, "list of 2 entries"),
        (Y, {"price": Y[0]}, ValueError, "none of the series' ids"),
        (list(Y), X[0, :3], ValueError, "suits no series"),
    ],
)
def test_faults_of_the_whole_input(data, exog, error, message):
    with pytest.raises(error, match=message):
        read_panel(data, exog)


@pytest.mark.parametrize("data", [Y, list(Y)], ids=["array", "list"])
@pytest.mark.parametrize("form", [np.array, jnp.asarray, list, lambda x: dict(enumerate(x))])
def test_regressors_for_each_series(data, form):
    x = X.copy()
    x[1, 2, 1] = np.nan
    panel = read_panel(data, form(x))
    assert panel.exog_names == ("x1", "x2")
    assert list(panel.faults) == [1]
    assert "'x2' is missing or not finite at position 2" in panel.faults[1]
    assert_array_equal(everything(panel)[1], X * [[[1]], [[np.nan]], [[1]]])


@pytest.mark.parametrize("data", [Y, list(Y)], ids=["array", "list"])
def test_shared_regressors(data, make):
    panel = read_panel(data, make({"a": X[0, :, 0], "b": X[0, :, 1]}))
    assert panel.exog_names == ("a", "b")
    assert_array_equal(everything(panel)[1], [X[0]] * 3)


def test_a_shared_regressor_may_be_missing_only_at_a_gap():
    panel = read_panel(np.array([[1, np.nan, 3], [1, 2, 3]]), np.array([5, np.nan, 7]))
    assert list(panel.faults) == [1]
    assert_array_equal(panel.series(0).exog, [[5], [np.nan], [7]])


def test_shared_regressors_are_matched_by_date(make):
    shared = make({"ds": months(6, 5, 4, 3, 2, 1), "month": [6, 5, 4, 3, 2, 1]})
    panel = read_panel(make(long_columns()), shared)
    assert_array_equal(everything(panel)[1][..., 0], [[1, 2, 3, np.nan, np.nan], [1, 2, 3, 4, 5]])


def test_regressors_in_a_long_frame_of_their_own(make):
    columns = long_columns()
    own = make({name: columns[name][::-1] for name in ("unique_id", "ds", "price")})
    apart, together = read_panel(make(columns), own), read_panel(make(columns), "price")
    assert_array_equal(everything(apart)[1], everything(together)[1])


def test_one_odd_entry_does_not_set_the_names():
    good = pd.DataFrame(X[0], columns=["a", "b"])
    data = dict.fromkeys("pqrst", Y[0])
    panel = read_panel(data, {"p": good[["a"]], "q": good, "r": good, "s": good[["b", "a"]]})
    assert panel.exog_names == ("a", "b") and list(panel.faults) == [0, 4]
    assert "no column 'b'" in panel.faults[0]
    assert_array_equal(panel.series(3).exog, X[0])


def test_columns_picked_from_a_dict_of_frames(make):
    frame = make({"day": months(2, 1), "sold": [2, 1], "price": [20, 10], "other": [0, 0]})
    values, exog = everything(read_panel({"a": frame}, "price", time_col="day", target_col="sold"))
    assert values.tolist() == [[1, 2]] and exog.tolist() == [[[10], [20]]]
