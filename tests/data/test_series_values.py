"""Whatever holds numbers becomes float64 with NaN gaps; anything else is a clear error."""

import subprocess
import sys
from decimal import Decimal
from fractions import Fraction

import jax.numpy as jnp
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

Y = [3, 1, 200]
GAPPED = [None, 1, None, 2, None]


@pytest.mark.parametrize(
    "y",
    [
        Y,
        tuple(Y),
        *(np.array(Y, dtype) for dtype in ("uint8", "uint64", ">i2", "f2", "f4", "g", object)),
        np.array(Y)[:, None],
        [[value] for value in Y],
        np.broadcast_to(np.array(Y, float), 3),
        [Decimal(3), Fraction(1), np.int16(200)],
        jnp.array(Y, jnp.bfloat16),
        list(jnp.array(Y)),
        *(
            pd.Series(Y, dtype=dtype)
            for dtype in ("UInt8", "Float32", "category", "int64[pyarrow]")
        ),
        pd.Series(Y, dtype="Sparse[int]"),
        pd.Series(map(Decimal, Y)),
        pd.Index(Y),
        pd.array(Y),
        pd.DataFrame({"sales": Y}),
        *(pl.Series(Y).cast(dtype) for dtype in (pl.UInt8, pl.Int128, pl.Decimal(8, 2))),
        pl.LazyFrame({"sales": Y}),
        pa.array(Y),
        pa.array(Y).dictionary_encode(),
        pa.array(map(Decimal, Y)),
        pa.chunked_array([Y[:1], Y[1:]]),
        pa.record_batch({"sales": Y}),
    ],
)
def test_other_dtypes(y):
    assert_array_equal(read_series(y).values, np.array(Y, float), strict=True)


@pytest.mark.parametrize("wrap", [list, np.array, pd.Series, pd.array, pl.Series, pa.array])
def test_booleans(wrap):
    assert read_series(wrap([True, False])).values.tolist() == [1, 0]


@pytest.mark.parametrize(
    "y",
    [
        GAPPED,
        [np.nan, 1, pd.NA, 2, Decimal("NaN")],
        np.ma.masked_equal([0, 1, 0, 2, 0], 0),
        np.ma.masked_invalid([np.inf, 1, np.nan, 2, np.inf]),
        list(np.ma.masked_equal([0, 1, 0, 2, 0], 0)),
        *(pd.Series(GAPPED, dtype=t) for t in ("Int8", "double[pyarrow]", "category", object)),
        pl.Series(GAPPED),
        pa.array(GAPPED),
    ],
)
def test_gaps_are_never_closed_up(y):
    assert_array_equal(read_series(y).values, [np.nan, 1, np.nan, 2, np.nan])


def test_the_callers_data_is_not_shared():
    y, x = np.array([1, np.nan, 3]), np.array([2, np.nan, 4])
    series = read_series(y, x)
    assert np.isnan(x[1])
    y[:], x[:] = -1, -1
    series = restored(series)
    assert_array_equal(np.c_[series.values, series.exog], [[1, 2], [np.nan, np.nan], [3, 4]])


@pytest.mark.parametrize(
    ("y", "error", "message"),
    [
        ([1, np.inf, -np.inf], ValueError, "infinite.*position 1"),
        ([1, 10**400], ValueError, "too large.*position 1"),
        (np.array([1, 2, 3j]), ValueError, "complex.*position 2"),
        ([1, "1,5"], ValueError, "'1,5' at position 1"),
        (pd.Series([1, "1,5"], index=["a", "b"]), ValueError, r"position 1 \(b\)"),
        (pd.Series(["1.5"]), ValueError, "text"),
        (pl.Series([None, "1,5"]), ValueError, "'1,5' at position 1"),
        (pa.array(["1,5"]), ValueError, "'1,5' at position 0"),
        (np.arange(2).astype("datetime64[D]"), ValueError, "datetime64 at position 0"),
        (np.arange(2).astype("timedelta64[s]"), ValueError, "timedelta64 at position 0"),
        (np.ones((3, 2)), ValueError, "fit_many"),
        ([[1, 2], [3]], ValueError, "fit_many"),
        (pd.DataFrame({"a": [1.5, 2], "b": [3.5, 4]}), ValueError, "fit_many"),
        (pl.DataFrame({"unique_id": ["a", "b"], "y": [1, 2]}), ValueError, "2 ids.*fit_many"),
        ({"a": [1, 2]}, TypeError, "fit_many"),
        ({1, 2}, TypeError, "not set"),
        ("1 2 3", TypeError, "not str"),
        (3.0, TypeError, "not 3.0"),
        (None, TypeError, "not None"),
    ],
)
def test_not_numbers(y, error, message):
    with pytest.raises(error, match=message):
        read_series(y)


@pytest.mark.parametrize("name", ["<script>", "$x_1$"])
@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
def test_names_are_kept_as_typed(make, name):
    series = read_series(make({name: Y}), make({name * 2: Y}), names=[name * 2])
    assert series.exog_names == (name * 2,)
    assert f"Forecast of {name}," in str(series.fit.forecast(1, exog=[1]))


@pytest.mark.parametrize(
    "y", [np.array([5.0, 6]), pd.Series([5.0, 6], ["a", "b"]), pl.Series([5.0, 6])]
)
def test_results_go_back_in_the_callers_type(y):
    wrapped = read_series(y).fit.residuals
    assert type(wrapped) is type(y) and list(wrapped) == [5, 6]
    assert not isinstance(y, pd.Series) or wrapped.index.equals(y.index)


def test_arrays_need_no_frame_library(tmp_path):
    code = (
        "import sys, jarma; model = {'order': (0, 0, 0), 'fixed': {'x1': 0}};"
        "jarma.fit([1, 1], exog=[3, 4], **model);"
        "jarma.fit_many({'a': [1, 1]}, exog=[[3, 4]], **model).save(sys.argv[1]);"
        "assert not {'pandas', 'polars', 'pyarrow'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path / "fits"], check=True)
