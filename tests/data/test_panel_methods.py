"""Blocks, look-up, frames, future regressors and saving of a Panel."""

import datetime as dt
import json
import pickle

import narwhals as nw
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from jarma._data import Panel, read_panel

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
    assert (left.ids, left.faults, left.backend) == (right.ids, right.faults, right.backend)
    for i in range(len(left)):
        a, b = left.series(i), right.series(i)
        assert_array_equal(a.values, b.values)
        assert_array_equal(a.exog, b.exog)
        assert_array_equal(a.timeline.future(2), b.timeline.future(2))
        assert (a.name, a.notes, a.exog_names) == (b.name, b.notes, b.exog_names)


@pytest.mark.parametrize("seed", range(5))
def test_blocks_of_ragged_series(seed):
    rng = np.random.default_rng(seed)
    ys = [rng.normal(size=n) for n in rng.integers(0, 9, 12)]
    xs = [rng.normal(size=(len(y), 2)) for y in ys]
    rows = np.append(rng.integers(0, 12, 20), 11)
    values, exog = read_panel(ys, xs).block(rows, 10)
    for j, i in enumerate(rows):
        lacking = 10 - len(ys[i])
        assert_array_equal(values[j], np.pad(ys[i], (0, lacking), constant_values=np.nan))
        assert_array_equal(exog[j], np.pad(xs[i], ((0, lacking), (0, 0))))


def test_blocks_are_fresh_and_never_cut_short():
    panel = read_panel([[1, 2], []])
    panel.block([0], 2)[0][:] = 0
    panel.series(0).values[:] = 0
    assert panel.block([0], 2)[0].tolist() == [[1, 2]]
    assert np.isnan(panel.block([1], 3)[0]).all() and panel.block([], 3)[0].shape == (0, 3)
    with pytest.raises(ValueError, match="width of 1"):
        panel.block([0], 1)
    with pytest.raises(ValueError, match="read-only"):
        pickle.loads(pickle.dumps(panel)).values.flat[0] = 5


def test_positions_and_ids():
    plain, named = read_panel([[1], [2]]), read_panel({"a": [1], ("b", 1): [2]})
    numbered = read_panel({10: [1], 0: [2]})
    assert plain.position(-1) == named.position(np.int64(1)) == named.position(("b", 1)) == 1
    assert numbered.position(0) == 1
    with pytest.raises(IndexError, match="position 2 among 2"):
        named.position(2)
    for panel, key in [(plain, "a"), (named, "c"), (named, ["a"]), (numbered, 1), (numbered, -1)]:
        with pytest.raises(KeyError, match="id"):
            panel.position(key)


def test_take_and_concat_undo_each_other(make):
    panel = shops(make)
    taken = panel.take([2, 1])
    assert taken.ids == ("a", "bad") and list(taken.faults) == [1]
    assert len(taken.values.flat) == 4 and len(taken.axes.timelines) == 1
    parts = [panel.take([0]), panel.take([]), panel.take([1, 2])]
    assert_same(Panel.concat(parts), panel)


def test_frames_are_of_the_callers_kind(make):
    panel = shops(make)
    frame = panel.frame({"aic": np.arange(3.0)})
    assert type(frame) is type(make({}))
    assert list(as_dict(frame).items()) == [("unique_id", ["b", "bad", "a"]), ("aic", [0, 1, 2])]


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
    result = pickle.loads(pickle.dumps(read_panel(frame))).frame({"y": np.array([1, 2])})
    assert nw.from_native(result).schema == nw.from_native(frame).schema
    assert as_dict(result) == as_dict(frame)


def test_the_future_frame_continues_each_calendar(make):
    found = as_dict(shops(make).future_frame({"mean": np.arange(6.0).reshape(3, 2)}))
    assert list(found) == ["unique_id", "ds", "mean"]
    assert found["unique_id"] == ["b", "b", "bad", "bad", "a", "a"]
    assert found["ds"][:2] + found["ds"][4:] == months(4, 5, 6, 7)
    assert pd.isna(found["ds"][2]) and found["mean"] == list(range(6))


def test_the_future_frame_of_unlike_times():
    def future(*data):
        return as_dict(read_panel(data).future_frame({"mean": np.zeros((2, 1))}))

    days = pd.Series([1, 2], pd.date_range("2020-01-01", periods=2, unit="s"))
    hours = pd.Series([1, 2], pd.date_range("2020-01-01", periods=2, freq="h", unit="ns"))
    assert future([1, 2, 3], pd.Series([1, 2], [1990, 1991]))["ds"] == [3, 1992]
    assert future(days, hours)["ds"] == [dt.datetime(2020, 1, 3), dt.datetime(2020, 1, 1, 2)]
    assert future(days, [1, 2])["step"] == [1, 1]


def test_future_regressors_of_every_form(make):
    panel = shops(make)
    expected = np.array([[4.0, 5], [0, 0], [6, 7]])[..., None]
    long = {"unique_id": list("aabbb"), "ds": months(7, 6, 5, 4, 6), "price": [7, 6, 5, 4, 6]}
    forms = [
        np.where(expected, expected, np.nan),
        [[4, 5], None, [6, 7, 8]],
        {"a": [6, 7], "b": [4, 5]},
        make(long | {"comment": list("extra")}),
        make({"ds": months(4, 5, 6, 7), "price": [4, 5, 6, 7]}),
    ]
    for exog in forms:
        assert_array_equal(panel.future_exog(exog, 2), expected)
    for shared in (np.array([8, 9]), {"price": [8, 9]}, make({"price": [8, 9]})):
        assert panel.future_exog(shared, 2)[..., 0].tolist() == [[8, 9], [0, 0], [8, 9]]
    assert read_panel([[1]]).future_exog(None, 3).shape == (1, 3, 0)


@pytest.mark.parametrize(
    ("exog", "message"),
    [
        (None, "'price'"),
        (pd.DataFrame({"unique_id": ["a"], "cost": [1]}), "no column 'price'"),
        (pd.DataFrame({"ds": months(4, 5, 6), "price": 1}), "Series 'a'.*2020-07-01"),
        ({"b": [1, 2]}, "Series 'a'.*nothing"),
        (np.ones((3, 1, 1)), "1 future rows"),
        (np.ones((3, 2, 2)), "2 columns"),
        (np.array([1, np.nan]), "'price'.*step 2"),
    ],
)
def test_bad_future_regressors(exog, message):
    with pytest.raises(ValueError, match=message):
        shops(pd.DataFrame).future_exog(exog, 2)


def test_state_and_pickle_round_trips(make, tmp_path):
    odd_ids = {(1, "a"): [1], dt.date(2020, 1, 1): [2, 3], 4: [np.inf]}
    for panel in (shops(make), read_panel(np.eye(3), np.arange(3)), read_panel(odd_ids)):
        meta, arrays = panel.to_state()
        np.savez(tmp_path / "panel.npz", **arrays)
        with np.load(tmp_path / "panel.npz", allow_pickle=False) as saved:
            assert_same(Panel.from_state(json.loads(json.dumps(meta)), saved), panel)
        assert_same(pickle.loads(pickle.dumps(panel)), panel)


@pytest.mark.parametrize("name", list(shops(pd.DataFrame).to_state()[1]))
def test_a_damaged_state_is_refused(name):
    meta, arrays = shops(pd.DataFrame).to_state()
    with pytest.raises(ValueError, match="damaged"):
        Panel.from_state(meta, arrays | {name: arrays[name][:-1]})
