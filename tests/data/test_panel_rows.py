"""New rows for a batch, ids of several columns, and per-time arrays in the caller's kind."""

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from data_support import (
    WHITE_NOISE,
    dated,
    long_frame,
    noise,
    read_panel,
    restored,
)
from numpy.testing import assert_allclose, assert_array_equal

import jarma

pytestmark = pytest.mark.filterwarnings("ignore::jarma.FitWarning")

DAYS = pd.date_range("2023-01-01", periods=30)
SERIES = {"a": dated(DAYS), "b": dated(DAYS[5:].delete([3, 20]), 1), "c": dated(DAYS[:20], 2)}
FRAME = long_frame(**SERIES).assign(x=noise(73, 3))
OLD, NEW = FRAME[FRAME.ds < DAYS[24]], FRAME[FRAME.ds >= DAYS[24]]


@pytest.fixture(params=[pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
def make(request):
    return lambda frame: request.param(frame.reset_index(drop=True))


def as_dict(frame):
    return nw.from_native(frame).to_dict(as_series=False)


def times_of(series):
    frame = series.fit.fill_gaps().to_frame()
    first, times = next(iter(as_dict(frame).items()))
    return list(frame.index) if first == "mean" else times


def assert_same(left, right):
    assert left.ids == right.ids
    for i in range(len(left)):
        one, other = left.series(i), right.series(i)
        assert_array_equal(one.values, other.values)
        assert_array_equal(one.exog, other.exog)
        assert_array_equal(times_of(one), times_of(other))


def test_appending_gives_what_reading_all_would(make):
    names = {"unique_id": "shop", "ds": "day", "y": "sold"}
    options = {"id_col": "shop", "time_col": "day", "target_col": "sold"}
    old, new, whole = (make(part.rename(columns=names)) for part in (OLD, NEW[::-1], FRAME))
    panel, expected = restored(read_panel(old, "x", **options)), read_panel(whole, "x", **options)
    for exog in (None, ["x"], make(NEW.rename(columns=names).drop(columns="sold"))):
        assert_same(panel.append(new, exog), expected)
    assert panel.lengths.tolist() == [24, 19, 20]
    assert_same(panel.append(new[:0]), panel)


def test_appending_in_other_forms():
    panel = read_panel(OLD)
    assert_same(panel.append({key: y[DAYS[24] :] for key, y in SERIES.items()}), read_panel(FRAME))
    for new in ({"c": 7.0}, [[], [], [7.0]], pd.DataFrame({"unique_id": ["c"], "y": [7.0]})):
        longer = panel.append(new)
        assert longer.lengths.tolist() == [24, 19, 21] and longer.series(2).values[-1] == 7
        assert longer.series(2).fit.residuals.index[-1] == DAYS[20]
    y, x = noise(24).reshape(3, 8), noise(8, 1)
    assert_same(read_panel(y[:, :6], x[:6]).append(y[:, 6:], x[6:]), read_panel(y, x))


@pytest.mark.parametrize(
    ("new", "message"),
    [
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
    assert panel.ids == ((3, "a"), (7, "a"), (3, "c")) and panel.fit[7, "a"].nobs == 18
    expected = {"store": [3, 7, 3], "unique_id": ["a", "a", "c"], "nobs": [30, 23, 20]}
    found = as_dict(panel.append(new).fit.to_frame())
    assert {name: found[name] for name in expected} == expected
    two = read_panel(make(frame.loc[OLD.index[:-20]]), "x", id_col=["store", "unique_id"])
    assert_array_equal(two.future_exog(new, 1).ravel(), NEW.x[NEW.ds == DAYS[24]])
    with pytest.raises(ValueError, match="no id column 'region'"):
        read_panel(old, id_col=["store", "region"])


def test_ids_that_are_string_views():
    table = pa.table({"unique_id": pa.array([*"bbaa"], pa.string_view()), "y": [1, 2, 3, 4]})
    for frame in (table, table.to_pandas(types_mapper=pd.ArrowDtype)):
        assert read_panel(frame).ids == ("b", "a")
        assert len(read_panel(frame).fit.to_frame()) == 2
    assert read_panel(table).fit.to_frame()["unique_id"].equals(table["unique_id"][1:3])


def test_augment_keeps_the_callers_rows(make):
    shuffled = FRAME.sample(frac=1, random_state=0)
    panel = read_panel(make(OLD[OLD.unique_id != "c"]))
    fitted = shuffled.y.where((shuffled.ds < DAYS[24]) & (shuffled.unique_id != "c"))
    assert_array_equal(panel.fit.augment(make(shuffled))["residual"], fitted)
    undated = make(shuffled.drop(columns="ds"))
    panel = read_panel(undated)
    assert_array_equal(panel.fit.augment(undated)["residual"], shuffled.y)


def test_augment_keeps_a_pandas_index_and_a_dict():
    frame = FRAME[::-1].set_index(["unique_id", "ds"])
    panel = read_panel(frame)
    wider = panel.fit.augment(frame)
    pd.testing.assert_frame_equal(wider, frame.assign(fitted=0.0, residual=frame.y))
    panel = read_panel(SERIES)
    assert_array_equal(panel.fit.augment(SERIES)["b"].residual, SERIES["b"])


def test_per_time_arrays_go_back_as_the_batch_came():
    def again(data):
        return restored(read_panel(data)).fit.residuals

    assert_array_equal(again(np.eye(3)), np.eye(3), strict=True)
    assert [list(row) for row in again([[1, 2, 3], [4, 5]])] == [[1, 2, 3], [4, 5]]
    pd.testing.assert_series_equal(again(SERIES)["b"], SERIES["b"].asfreq("D").rename("b"))
    expected = FRAME.drop(columns="x").rename(columns={"y": "residual"})
    pd.testing.assert_frame_equal(again(FRAME).dropna(ignore_index=True), expected)


def test_a_backtest_has_the_times_and_cutoffs_of_each_series(make):
    found = as_dict(jarma.backtest(make(FRAME), 1, **WHITE_NOISE, windows=1).to_frame())
    assert found["unique_id"] == ["a", "b", "c"]
    assert (found["ds"], found["cutoff"]) == (list(DAYS[[29, 29, 19]]), list(DAYS[[28, 28, 18]]))
    plain = jarma.backtest(noise(24).reshape(2, 12), 1, **WHITE_NOISE, windows=1).to_frame()
    assert plain[["unique_id", "ds", "cutoff"]].to_numpy().tolist() == [[0, 11, 10], [1, 11, 10]]


def test_what_actually_happened(make):
    def assert_scored(data, actual, expected):
        """The forecasts are 0, so each error is the value that happened."""
        forecasts = read_panel(data).fit.forecast(np.shape(expected)[1])
        for by, axis in [("step", 0), ("series", 1)]:
            mae = pd.DataFrame(np.abs(expected)).mean(axis=axis)
            assert_allclose(forecasts.accuracy(actual, by)["mae"], mae, rtol=1e-12)

    for actual in (make(FRAME), make(NEW[::-1]), SERIES):
        assert_scored(OLD, actual, [y.reindex(DAYS[24:27]) for y in SERIES.values()])
    y = noise(24).reshape(2, 12)
    for actual in (y, y[:, 10:]):
        assert_scored(y[:, :10], actual, y[:, 10:])


@pytest.mark.parametrize("exog", [[], ["x"]])
def test_fourier_terms_follow_the_regressors_and_begin_with_each_series(exog):
    fixed = dict.fromkeys(exog, 1) | {"sin1_7": 1, "cos1_7": 0}
    fits = jarma.fit_many(FRAME, **WHITE_NOISE, exog=exog or None, fourier={7: 1}, fixed=fixed)
    assert fits.spec.exog == (*exog, "sin1_7", "cos1_7")
    own = FRAME[FRAME.unique_id == "b"].set_index("ds").x.asfreq("D") * len(exog)
    assert_allclose(fits["b"].fitted, own + np.sin(2 * np.pi * np.arange(25) / 7), atol=1e-12)


@pytest.mark.parametrize(
    ("old", "new", "offset"),
    [(DAYS[5:9], DAYS[20:], 15), (DAYS[5:9], DAYS, -5), (DAYS, DAYS[7::7], 0)],
)
def test_fourier_terms_keep_their_phase_on_another_series_of_the_same_calendar(old, new, offset):
    options = {"fourier": {11: 1}, "fixed": {"sin1_11": 1, "cos1_11": 0}}
    fitted = jarma.fit(dated(old), **WHITE_NOISE, **options).apply(dated(new)).fitted
    assert_allclose(fitted, np.sin(2 * np.pi * (offset + np.arange(len(new))) / 11), atol=1e-12)
