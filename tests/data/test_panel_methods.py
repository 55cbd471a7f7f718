"""Look-up, frames, future regressors and saving of a batch."""

import datetime as dt
import pickle

import narwhals as nw
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from data_support import (
    load_members,
    read_panel,
    restored,
    saved_members,
    without_last_row,
)
from numpy.testing import assert_array_equal

pytestmark = pytest.mark.filterwarnings("ignore::jarma.FitWarning")

LIBRARIES = {"pandas": pd.DataFrame, "polars": pl.DataFrame, "pyarrow": pa.table}


@pytest.fixture(params=LIBRARIES)
def make(request):
    return LIBRARIES[request.param]


def months(*numbers):
    return [dt.date(2020, number, 1) for number in numbers]


def shops(make):
    """Shop "b" ends in March, "a" in May after an absent month, and "bad" cannot be read."""
    columns = {
        "unique_id": ["b", "b", "b", "bad", "a", "a", "a"],
        "ds": months(1, 2, 3, 1, 2, 3, 5),
        "y": [1.0, 2, 3, np.inf, 20, 30, 50.0],
        "price": np.arange(7.0),
    }
    return read_panel(make(columns), "price")


def as_dict(frame):
    return nw.from_native(frame).to_dict(as_series=False)


def assert_same(left, right):
    assert (left.ids, left.faults, left.notes) == (right.ids, right.faults, right.notes)
    assert type(left.fit.to_frame()) is type(right.fit.to_frame())
    for i in set(range(len(left))) - set(left.faults):
        a, b = left.series(i), right.series(i)
        assert_array_equal(a.values, b.values)
        assert_array_equal(a.exog, b.exog)
        assert (a.notes, a.exog_names) == (b.notes, b.exog_names)
        # The text of a forecast has the name of the series and its next times.
        exog = np.ones(2) if a.exog_names else None
        assert str(a.fit.forecast(2, exog=exog)) == str(b.fit.forecast(2, exog=exog))


@pytest.mark.parametrize("seed", range(5))
def test_ragged_series_keep_their_own_rows(seed):
    rng = np.random.default_rng(seed)
    ys = [rng.normal(size=n) for n in rng.integers(0, 9, 12)]
    xs = [rng.normal(size=(len(y), 2)) for y in ys]
    panel = read_panel(ys, xs)
    assert list(panel.faults) == [i for i, y in enumerate(ys) if len(y) < 2]
    for i in set(range(12)) - set(panel.faults):
        assert_array_equal(panel.fit.residuals[i], ys[i])
        assert_array_equal(panel.series(i).exog, xs[i])


def test_writing_into_a_result_leaves_the_series_as_it_was():
    fits = read_panel([[1, 2], []]).fit
    fits.residuals[0][:] = 0
    fits[0].residuals[:] = 0
    fits[0].fill_gaps().mean[:] = 0
    assert fits[0].residuals.tolist() == fits.refit().residuals[0].tolist() == [1, 2]


def test_positions_and_ids():
    first, second = [1, 2], [3, 4]
    plain, named = read_panel([first, second]).fit, read_panel({"a": first, ("b", 1): second}).fit
    numbered = read_panel({10: first, 0: second}).fit
    for fit in (plain[-1], named[np.int64(1)], named["b", 1], numbered[0]):
        assert fit.residuals.tolist() == second
    with pytest.raises(IndexError, match="position 2 among 2"):
        named[2]
    for fits, key in [(plain, "a"), (named, "c"), (named, ["a"]), (numbered, 1), (numbered, -1)]:
        with pytest.raises(KeyError, match="id"):
            fits[key]


def test_frames_are_of_the_callers_kind(make):
    frame = shops(make).fit.to_frame()
    assert type(frame) is type(make({}))
    assert next(iter(as_dict(frame).items())) == ("unique_id", ["b", "bad", "a"])
    assert as_dict(frame)["nobs"] == [3, 0, 3]


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"unique_id": pd.Categorical(["b", "a"]), "y": [1, 2]}),
        pd.DataFrame({"unique_id": np.int16([5, 3]), "y": [1, 2]}),
        pl.DataFrame({"unique_id": pl.Series(["b", "a"], dtype=pl.Categorical), "y": [1, 2]}),
        pl.DataFrame({"unique_id": np.uint8([5, 3]), "y": [1, 2]}),
        pa.table({"unique_id": pa.array(["b", "a"]).dictionary_encode(), "y": [1, 2]}),
    ],
)
def test_the_id_column_keeps_its_type(frame):
    given = nw.from_native(frame)
    fits = pickle.loads(pickle.dumps(read_panel(given[[0, 0, 1, 1]].to_native()).fit))
    assert nw.from_native(fits.to_frame()).schema["unique_id"] == given.schema["unique_id"]
    assert as_dict(fits.to_frame())["unique_id"] == as_dict(frame)["unique_id"]


def test_the_future_frame_continues_each_calendar(make):
    (by_price,) = shops(make).probes
    found = as_dict(by_price.forecast(2, exog=np.arange(6.0).reshape(3, 2, 1)).to_frame())
    assert list(found) == ["unique_id", "ds", "mean", "stderr", "lower", "upper"]
    assert found["unique_id"] == ["b", "b", "bad", "bad", "a", "a"]
    assert found["ds"][:2] + found["ds"][4:] == months(4, 5, 6, 7)
    assert pd.isna(found["ds"][2]) and found["mean"][:2] + found["mean"][4:] == [0, 1, 4, 5]


def test_the_future_frame_of_unlike_times():
    def future(*data):
        return as_dict(read_panel(data).fit.forecast(1).to_frame())

    days = pd.Series([1, 2], pd.date_range("2020-01-01", periods=2, unit="s"))
    hours = pd.Series([1, 2], pd.date_range("2020-01-01", periods=2, freq="h", unit="ns"))
    assert future([1, 2, 3], pd.Series([1, 2], [1990, 1991]))["ds"] == [3, 1992]
    assert future(days, hours)["ds"] == [dt.datetime(2020, 1, 3), dt.datetime(2020, 1, 1, 2)]
    assert future(days, [1, 2])["step"] == [1, 1]


def test_future_regressors_of_every_form(make):
    panel = shops(make)
    expected = np.array([[4.0, 5], [np.nan, np.nan], [6, 7]])[..., None]
    long = {"unique_id": list("aabbb"), "ds": months(7, 6, 5, 4, 6), "price": [7, 6, 5, 4, 6]}
    forms = [
        expected,
        [[4, 5], None, [6, 7, 8]],
        {"a": [6, 7], "b": [4, 5]},
        make(long | {"comment": list("extra")}),
        make({"ds": months(4, 5, 6, 7), "price": [4, 5, 6, 7]}),
    ]
    for exog in forms:
        assert_array_equal(panel.future_exog(exog, 2), expected)
    for shared in (np.array([8, 9]), {"price": [8, 9]}, make({"price": [8, 9]})):
        assert_array_equal(panel.future_exog(shared, 2)[..., 0], [[8, 9], [np.nan] * 2, [8, 9]])
    assert read_panel([[1, 2]]).fit.forecast(3).mean.shape == (1, 3)


@pytest.mark.parametrize(
    ("exog", "message"),
    [
        (None, "'price'"),
        (pd.DataFrame({"unique_id": ["a"], "cost": [1]}), "no column 'price'"),
        (np.ones((3, 1, 1)), "1 future rows"),
        (np.ones((3, 2, 2)), "2 columns"),
        (np.array([1, np.nan]), "'price'.*step 2"),
    ],
)
def test_bad_future_regressors(exog, message):
    with pytest.raises(ValueError, match=message):
        shops(pd.DataFrame).future_exog(exog, 2)


@pytest.mark.parametrize(
    ("exog", "message"),
    [(pd.DataFrame({"ds": months(4, 5, 6), "price": 1}), "2020-07-01"), ({"b": [1, 2]}, "nothing")],
)
def test_future_regressors_that_suit_only_some_series(exog, message):
    assert message in shops(pd.DataFrame).fit.forecast(2, exog=exog).errors["a"]


def test_file_and_pickle_round_trips(make):
    odd_ids = {(1, "a"): [1, 2], dt.date(2020, 1, 1): [2, 3, 4], 4: [np.inf]}
    for panel in (shops(make), read_panel(np.eye(3), np.arange(3)), read_panel(odd_ids)):
        assert_same(restored(panel), panel)
        assert_same(pickle.loads(pickle.dumps(panel)), panel)


def test_a_file_with_an_array_cut_short_is_refused():
    members = saved_members(shops(pd.DataFrame).fit)
    names = [name for name in members if name.startswith("data/")]
    assert names
    for name in names:
        with pytest.raises(ValueError, match="damaged"):
            load_members(members | {name: without_last_row(members[name])})
