"""New rows for a panel, ids of several columns, and per-time arrays in the caller's kind."""

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from data_support import dated, long_frame, noise, restored
from numpy.testing import assert_array_equal

from jarma._data import read_panel

DAYS = pd.date_range("2023-01-01", periods=30)
SERIES = {"a": dated(DAYS), "b": dated(DAYS[5:].delete([3, 20]), 1), "c": dated(DAYS[:20], 2)}
FRAME = long_frame(**SERIES).assign(x=noise(73, 3))
OLD, NEW = FRAME[FRAME.ds < DAYS[24]], FRAME[FRAME.ds >= DAYS[24]]


@pytest.fixture(params=[pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
def make(request):
    return lambda frame: request.param(frame.reset_index(drop=True))


def as_dict(frame):
    return nw.from_native(frame).to_dict(as_series=False)


def assert_same(left, right):
    assert left.ids == right.ids
    for one, other in zip(left.each_series(), right.each_series(), strict=True):
        assert_array_equal(one.values, other.values)
        assert_array_equal(one.exog, other.exog)
        assert_array_equal(one.timeline.ticks, other.timeline.ticks)


def test_appending_gives_what_reading_all_would(make):
    names = {"unique_id": "shop", "ds": "day", "y": "sold"}
    options = {"id_col": "shop", "time_col": "day", "target_col": "sold"}
    old, new, whole = (make(part.rename(columns=names)) for part in (OLD, NEW[::-1], FRAME))
    panel, expected = restored(read_panel(old, "x", **options)), read_panel(whole, "x", **options)
    for exog in (None, ["x"], make(NEW.rename(columns=names).drop(columns="sold"))):
        assert_same(panel.append(new, exog), expected)
    assert panel.lengths.tolist() == [24, 19, 20] and panel.append(new[:0]) is panel


def test_appending_in_other_forms():
    panel = read_panel(OLD)
    assert_same(panel.append({key: y[DAYS[24] :] for key, y in SERIES.items()}), read_panel(FRAME))
    for new in ({"c": 7.0}, [[], [], [7.0]], pd.DataFrame({"unique_id": ["c"], "y": [7.0]})):
        longer = panel.append(new)
        assert longer.lengths.tolist() == [24, 19, 21] and longer.series(2).values[-1] == 7
        assert longer.series(2).timeline.past()[-1] == DAYS[20]
    y, x = noise(24).reshape(3, 8), noise(8, 1)
    assert_same(read_panel(y[:, :6], x[:6]).append(y[:, 6:], x[6:]), read_panel(y, x))


@pytest.mark.parametrize(
    ("new", "message"),
    [
        (NEW.replace({"b": "z"}), "the id 'z'"),
        (FRAME, "Series 'a'.*only later"),
        (NEW.assign(ds=NEW.ds + pd.Timedelta("1h")), "Series 'a'.*off the series' calendar"),
        (NEW.assign(x=np.nan), "Series 'a'.*'x' is missing.*2023-01-25"),
        (NEW.assign(y=np.inf), "Series 'a'.*infinite"),
        (NEW.drop(columns="x"), "the regressors 'x'"),
    ],
)
def test_new_rows_that_cannot_be_used(new, message):
    with pytest.raises(ValueError, match=message):
        read_panel(OLD, "x").append(new)


def test_ids_of_several_columns(make):
    frame = FRAME.assign(store=np.where(FRAME.unique_id == "b", 7, 3))
    frame["unique_id"] = frame.unique_id.replace({"b": "a"})
    old, new = make(frame.loc[OLD.index]), make(frame.loc[NEW.index])
    panel = restored(read_panel(old, "x", id_col=["store", "unique_id"]))
    assert panel.ids == ((3, "a"), (7, "a"), (3, "c")) and panel.position((7, "a")) == 1
    expected = {"store": [3, 7, 3], "unique_id": ["a", "a", "c"], "n": [30, 25, 20]}
    assert as_dict(panel.frame({"n": panel.append(new).lengths})) == expected
    assert_array_equal(panel.take([0, 1]).future_exog(new, 1).ravel(), NEW.x[NEW.ds == DAYS[24]])
    with pytest.raises(ValueError, match="no id column 'region'"):
        read_panel(old, id_col=["store", "region"])


def test_ids_that_are_string_views():
    table = pa.table({"unique_id": pa.array(["b", "a"], pa.string_view()), "y": [1, 2]})
    for frame in (table, table.to_pandas(types_mapper=pd.ArrowDtype)):
        assert read_panel(frame).ids == ("b", "a")
        assert len(read_panel(frame).frame({"y": np.array([1, 2])})) == 2
    assert read_panel(table).frame({"y": np.array([1, 2])}).equals(table)


def test_augment_keeps_the_callers_rows(make):
    shuffled = FRAME.sample(frac=1, random_state=0)
    panel = read_panel(make(OLD[OLD.unique_id != "c"]))
    fitted = shuffled.y.where((shuffled.ds < DAYS[24]) & (shuffled.unique_id != "c"))
    for per_time in (panel.values.flat, panel.block([0, 1], 32)[0]):
        assert_array_equal(panel.augment(make(shuffled), {"again": per_time})["again"], fitted)
    undated = make(shuffled.drop(columns="ds"))
    panel = read_panel(undated)
    assert_array_equal(panel.augment(undated, {"again": panel.values.flat})["again"], shuffled.y)


def test_augment_keeps_a_pandas_index_and_a_dict():
    frame = FRAME[::-1].set_index(["unique_id", "ds"])
    panel = read_panel(frame)
    wider = panel.augment(frame, {"again": panel.values.flat})
    pd.testing.assert_frame_equal(wider, frame.assign(again=frame.y))
    panel = read_panel(SERIES)
    assert_array_equal(panel.augment(SERIES, {"again": panel.values.flat})["b"].again, SERIES["b"])


def test_per_time_arrays_go_back_as_the_batch_came():
    def again(data):
        panel = restored(read_panel(data))
        return panel.wrap(panel.values.flat, "y")

    assert_array_equal(again(np.eye(3)), np.eye(3), strict=True)
    assert [list(row) for row in again([[1, 2], [3]])] == [[1, 2], [3]]
    pd.testing.assert_series_equal(again(SERIES)["b"], SERIES["b"].asfreq("D").rename("b"))
    pd.testing.assert_frame_equal(again(FRAME).dropna(ignore_index=True), FRAME.drop(columns="x"))


def test_a_long_frame_of_chosen_times(make):
    frame = read_panel(make(FRAME)).frame_at([1, 0], [3, 9], {"y": np.ones(2)}, cutoffs=[0, 8])
    times = {"ds": [DAYS[8], DAYS[9]], "cutoff": [DAYS[5], DAYS[8]]}
    assert as_dict(frame) == {"unique_id": ["b", "a"], **times, "y": [1, 1]}
    assert read_panel(np.eye(3)).frame_at([2], [1], {}).to_numpy().tolist() == [[2, 1]]


def test_what_actually_happened(make):
    expected = [y.reindex(DAYS[24:27]) for y in SERIES.values()]
    for actual in (make(FRAME), make(NEW[::-1]), SERIES):
        assert_array_equal(read_panel(OLD).actual(actual, 3), expected)
    y = noise(24).reshape(2, 12)
    for actual in (y, y[:, 10:]):
        assert_array_equal(read_panel(y[:, :10]).actual(actual, 2), y[:, 10:])


def test_further_regressors_by_position():
    table = noise(60).reshape(30, 2)
    for panel in (read_panel(FRAME), read_panel(FRAME, "x")):
        wider = panel.with_columns(("sin", "cos"), table).series(1)
        assert wider.exog_names == (*panel.exog_names, "sin", "cos")
        assert_array_equal(wider.exog, np.c_[panel.series(1).exog, table[:25]])


def test_the_offset_between_timelines():
    def timeline(times):
        return read_panel([dated(times)]).timeline(0)

    assert timeline(DAYS[5:9]).offset(timeline(DAYS[20:])) == 15
    assert timeline(DAYS[5:9]).offset(timeline(DAYS)) == -5
    assert timeline(DAYS).offset(timeline(DAYS[::7])) is None
