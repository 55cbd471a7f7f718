"""Dask frames on Dask's own local schedulers."""

import gc
import pickle
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scale_support import ORDER, assert_close, assert_same_frame, long_frame

import jarma

dd = pytest.importorskip("dask.dataframe")


def split(frame, partitions=4):
    return dd.from_pandas(frame.reset_index(drop=True), npartitions=partitions)


def from_parts(parts):
    return dd.from_map(lambda i: parts[i], range(len(parts)), meta=parts[0].iloc[:0])


LAYOUTS = {
    "by id, cut inside series": lambda frame: frame,
    "by date": lambda frame: frame.sort_values("ds", kind="stable"),
    "at random": lambda frame: frame.sample(frac=1, random_state=0),
    "integer ids": lambda frame: frame.assign(unique_id=-frame.unique_id.factorize()[0]),
    "categorical ids": lambda frame: frame.astype({"unique_id": "category"}),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_layout_gives_the_results_of_pandas(layout):
    frame = LAYOUTS[layout](long_frame())
    found, expected = jarma.fit_many(split(frame), ORDER), jarma.fit_many(frame, ORDER)
    assert found.ids == expected.ids
    assert_same_frame(found.to_frame(), expected.to_frame())
    assert_same_frame(found.forecast(3).to_frame(), expected.forecast(3).to_frame())


def test_rows_without_times_keep_their_order_across_partitions():
    frame = long_frame().sort_values("ds", kind="stable").drop(columns="ds")
    found = jarma.fit_many(split(frame), ORDER, time_col=None)
    assert_close(found.params, jarma.fit_many(frame, ORDER, time_col=None).params)


@pytest.mark.parametrize("arrange", ["set_index", "shuffle"])
def test_a_frame_that_dask_has_rearranged(arrange):
    frame = long_frame()
    found = jarma.fit_many(getattr(split(frame), arrange)("unique_id"), ORDER).to_frame()
    expected = jarma.fit_many(frame, ORDER).to_frame()
    assert_same_frame(*(f.sort_values("unique_id", ignore_index=True) for f in (found, expected)))


def test_empty_partitions_and_an_empty_frame():
    frame = long_frame()
    none = frame.iloc[:0]
    found = jarma.fit_many(from_parts([none, frame[:500], none, none, frame[500:], none]), ORDER)
    assert_close(found.params, jarma.fit_many(frame, ORDER).params)
    assert len(jarma.fit_many(from_parts([none, none]), ORDER).to_frame()) == 0


def test_regressors_by_name_with_a_future_in_a_dask_frame():
    frame = long_frame()
    frame["price"] = np.random.default_rng(1).standard_normal(len(frame))
    frame["y"] += 2 * frame.price
    future = frame.groupby("unique_id").tail(2).drop(columns="y")
    past = frame.drop(future.index)
    found = jarma.fit_many(split(past), (0, 0, 0), exog=["price"])
    expected = jarma.fit_many(past, (0, 0, 0), exog=["price"])
    assert found.names == expected.names
    assert_close(found.params, expected.params)
    assert_close(found.forecast(2, exog=split(future)).mean, expected.forecast(2, exog=future).mean)


def test_a_bad_series_is_reported_by_its_row_in_the_whole_frame():
    frame = long_frame()
    frame.loc[2000, "y"] = np.inf
    with pytest.warns(jarma.FitWarning, match="row 2000 of the frame"):
        fits = jarma.fit_many(split(frame), ORDER)
    assert list(fits.errors) == [frame.unique_id[2000]]
    assert fits.converged.sum() == len(fits) - 1


def test_a_series_with_bad_dates_gets_a_status():
    frame = long_frame()
    frame["ds"] = frame.ds.astype(str).mask(frame.index == 2000, "soon")
    with pytest.warns(jarma.FitWarning, match="soon"):
        fits = jarma.fit_many(split(frame), ORDER)
    assert list(fits.errors) == [frame.unique_id[2000]]
    assert fits.status[~fits.converged].tolist() == [jarma.Status.INVALID_INPUT]


def test_each_partition_is_computed_once_and_kept_in_files_that_go_with_the_fits(
    tmp_path, monkeypatch
):
    frame, reads = long_frame(), []
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))

    def read(i):
        reads.append(i)
        return frame[700 * i : 700 * (i + 1)]

    fits = jarma.fit_many(dd.from_map(read, range(4), meta=frame.iloc[:0]), ORDER)
    fits.forecast(2)
    last = fits["s69"]
    np.testing.assert_allclose(last.fitted + last.residuals, frame.y[frame.unique_id == "s69"])
    assert [fit.fitted.name for fit in fits] == list(fits.ids)
    assert sorted(reads) == [0, 1, 2, 3]
    assert len(list(tmp_path.glob("jarma-*/*"))) == 4
    del fits, last
    gc.collect()
    assert not list(tmp_path.glob("jarma-*"))


def read(frame, **options):
    """Fits whose fitted values are the price, and whose residuals are the rest of the series."""
    with warnings.catch_warnings(action="ignore", category=jarma.FitWarning):
        return jarma.fit_many(
            frame, (0, 0, 0), mean=False, exog=["price"], fixed={"price": 1}, **options
        )


def assert_read_alike(found, expected):
    assert (found.ids, found.errors, found.notes) == (expected.ids, expected.errors, expected.notes)
    assert_same_frame(found.fitted, expected.fitted)
    assert_same_frame(found.residuals, expected.residuals)
    assert_same_frame(*(fits.forecast(2, exog=np.ones(2)).to_frame() for fits in (found, expected)))


def awkward_frame():
    """Weekly series: full, sparse, short, blank at the end, coarser, and with a lagged price."""
    weeks, rng = pd.date_range("2020-06-01", periods=60, freq="7D"), np.random.default_rng(0)
    times = [weeks, weeks[rng.random(60) < 0.3], weeks[32:42], weeks, weeks[::2], weeks]
    frame = pd.concat(
        [pd.DataFrame({"store": k % 2, "item": f"i{k}", "ds": ds}) for k, ds in enumerate(times)],
        ignore_index=True,
    )
    frame[["y", "price"]] = rng.standard_normal((len(frame), 2))
    frame.loc[(frame.item == "i3") & (frame.ds > weeks[56]), "y"] = np.nan
    frame.loc[(frame.item == "i5") & (frame.ds < weeks[2]), "price"] = np.nan
    return frame


SPELLINGS = {
    "dates": lambda ds: ds,
    "weeks as numbers": lambda ds: ds.dt.strftime("%G%V").astype(int),
    "one series of bad text": lambda ds: ds.astype(str).mask(ds.index < 60, "soon"),
    "a missing category": lambda ds: ds.astype(str).mask(ds.index == 70).astype("category"),
    "a repeated date": lambda ds: ds.mask(ds.index == 3, ds[4]),
}


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_calendars_faults_and_notes_are_those_of_pandas(spelling, shuffled):
    frame = awkward_frame()
    frame["ds"] = SPELLINGS[spelling](frame.ds)
    frame = frame.sample(frac=1, random_state=0, ignore_index=True) if shuffled else frame
    ids = ["store", "item"]
    assert_read_alike(read(split(frame, 6), id_col=ids), read(frame, id_col=ids))


@pytest.mark.filterwarnings("ignore::jarma.FitWarning")
def test_new_rows_results_and_actual_values_of_a_partitioned_batch():
    frame = awkward_frame()
    old, new = frame[frame.ds < "2021-06-01"], frame[frame.ds >= "2021-06-01"]
    found, expected = read(split(old), id_col="item"), read(old, id_col="item")
    assert_read_alike(found.update(split(new)), expected.update(new))
    scores = [fits.forecast(3, exog=np.ones(3)).accuracy(frame) for fits in (found, expected)]
    assert_same_frame(*scores)
    undated = [np.r_[fit.fitted.fillna(0), 1.0, 2.0] for fit in expected]
    np.testing.assert_allclose(found.forecast(2, exog=undated).mean, [[1, 2]] * 6)
    wider = found.augment(split(old)).compute()
    np.testing.assert_allclose(wider.residual, old.y - old.price)


def test_files_and_pickles_outlive_the_source(tmp_path):
    frame, source = long_frame(), tmp_path / "source"
    split(frame).to_parquet(source)
    fits = jarma.fit_many(dd.read_parquet(source), ORDER)
    fits.save(tmp_path / "fits")
    pickled = pickle.dumps(fits)
    for part in source.iterdir():
        part.unlink()
    expected = jarma.fit_many(frame, ORDER).forecast(3).to_frame()
    for copy in jarma.load(tmp_path / "fits"), pickle.loads(pickled):
        assert_same_frame(copy.forecast(3).to_frame(), expected)


@pytest.mark.parametrize(
    ("column", "value"), [("y", 0.0), ("unique_id", "new"), ("ds", pd.Timestamp("1999-01-01"))]
)
def test_a_source_that_changed_is_an_error_once_it_must_be_read_again(
    column, value, tmp_path, monkeypatch
):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    frame = long_frame()
    parts = [frame[:1000].copy(), frame[1000:].copy()]
    fits = jarma.fit_many(from_parts(parts), ORDER)
    before = fits.forecast(2).mean
    parts[1].loc[1500, column] = value
    assert_close(fits.forecast(2).mean, before)
    for kept in tmp_path.glob("jarma-*/*"):
        kept.unlink()
    with pytest.raises(RuntimeError, match="no longer gives the rows"):
        fits.forecast(3)


def test_a_thread_pool_and_the_progress_bar(capsys):
    frame = long_frame()
    with ThreadPoolExecutor(2) as pool:
        fits = jarma.fit_many(split(frame), ORDER, executor=pool, progress=True)
    assert "/70" in capsys.readouterr().err
    assert_close(fits.stderr, jarma.fit_many(frame, ORDER).stderr)


def test_bad_input_names_the_cure():
    frame = long_frame()
    with pytest.raises(ValueError, match="id_col="):
        jarma.fit_many(split(frame.rename(columns={"unique_id": "shop"})), ORDER)
    with pytest.raises(ValueError, match="no column 'price'"):
        jarma.fit_many(split(frame), ORDER, exog="price")
    with pytest.raises(TypeError, match="names of its columns"):
        jarma.fit_many(split(frame), ORDER, exog=pd.DataFrame({"price": range(40)}))
    with pytest.raises(ValueError, match="a row with no id"):
        jarma.fit_many(split(frame.assign(unique_id=frame.unique_id.shift())), ORDER)
