"""Regressors are matched by name, date or label, and every fault names the column."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from data_support import (
    read_series,
    restored,
)
from numpy.testing import assert_array_equal

pytestmark = pytest.mark.filterwarnings("ignore::jarma.FitWarning")

DATES = pd.date_range("2020-01-01", periods=6, freq="MS")
X = pd.DataFrame({"price": np.arange(6.0), "<b>": np.arange(6.0) ** 2}, DATES)
Y = pd.Series([3.0, 1, 4, 1], DATES[:4])
COLUMNS = {"ds": DATES.to_numpy(), "price": X["price"].to_numpy(), "<b>": X["<b>"].to_numpy()}


@pytest.mark.parametrize(
    ("exog", "names"),
    [
        (X.iloc[::-1], ("price", "<b>")),
        (dict(X.items()), ("price", "<b>")),
        (pl.DataFrame(COLUMNS), ("price", "<b>")),
        (pa.table(COLUMNS), ("price", "<b>")),
        (X.to_numpy()[:4], ("x1", "x2")),
        (X.to_numpy()[:4].tolist(), ("x1", "x2")),
        (pd.DataFrame(X.to_numpy(), DATES), ("x1", "x2")),
        (X["price"], ("price",)),
        (range(4), ("x1",)),
    ],
)
def test_forms_of_regressors(exog, names):
    series = restored(read_series(Y, exog, names=names))
    assert series.exog_names == names
    assert_array_equal(series.exog, X.to_numpy()[:4, : len(names)])


def test_plain_rows_are_sorted_with_their_values():
    series = read_series(Y.iloc[[3, 0, 1]], [30, 5, 10])
    assert_array_equal(series.exog[:, 0], [5, 10, np.nan, 30])


def test_labels_are_matched():
    y, x = pd.Series([1, 2], ["a", "b"]), pd.Series([20, 10], ["b", "a"])
    assert read_series(y, x).exog[:, 0].tolist() == [10, 20]


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
def test_columns_of_the_series_own_frame(make):
    series = read_series(make(COLUMNS | {"y": np.ones(6)}), "price")
    assert series.exog_names == ("price",) and series.exog[:, 0].tolist() == list(range(6))


@pytest.mark.parametrize(
    ("exog", "message"),
    [
        (X.iloc[1:], "'price'.*no row for 2020-01-01"),
        (X.reset_index(drop=True).iloc[:4], "'price'.*not aligned"),
        (X.replace(2.0, np.nan), "'price' is missing.*2020-03-01"),
        (X.replace(9.0, np.inf), "'<b>' is infinite"),
        (X.assign(price="cheap"), "'price' holds the text"),
        (X.tz_localize("UTC"), "time zone"),
        (X[["price", "price"]], "more than one column called 'price'"),
        (pd.concat([X, X]), "duplicate date"),
        (np.ones(3), "3 rows, but the series has 4"),
        (np.ones((4, 1, 1)), "shape"),
        ({"a": [1, 2], "b": [1]}, "differ in length"),
        ("price", "not a frame"),
    ],
)
def test_bad_regressors(exog, message):
    with pytest.raises(ValueError, match=message):
        read_series(Y, exog)


@pytest.mark.parametrize(
    "exog", [X, X[["<b>", "price"]].assign(other="text"), X.to_numpy()[4:], pl.DataFrame(COLUMNS)]
)
def test_future_and_appended_regressors(exog):
    series = read_series(Y, X)
    assert_array_equal(series.future_exog(exog, 2), X.iloc[4:])
    assert_array_equal(series.append([5, 9], exog).exog, X)


@pytest.mark.parametrize(
    ("exog", "message"),
    [
        (None, "'price', '<b>'"),
        (X[["price"]], "no column '<b>'"),
        (X.iloc[:5], "no row for 2020-06-01"),
        (np.ones((1, 2)), "1 future rows"),
        (np.ones((2, 3)), "3 columns"),
        (X.replace(25.0, np.nan), "'<b>'.*step 2"),
    ],
)
def test_bad_future_regressors(exog, message):
    with pytest.raises(ValueError, match=message):
        read_series(Y, X).future_exog(exog, 2)


def test_regressors_for_a_model_without_any():
    with pytest.raises(ValueError, match="without any"):
        read_series(Y).fit.forecast(2, exog=X)
