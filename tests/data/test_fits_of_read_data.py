"""Through the public functions, dated and untidy data fits as the plain array does."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from data_support import long_frame, noise, part_of
from numpy.testing import assert_allclose

import jarma

pytestmark = pytest.mark.filterwarnings("ignore::jarma.FitWarning")
AR1 = (1, 0, 0)
DAYS = pd.date_range("2022-05-02", periods=140)
Y, X = np.convolve(noise(90), [1, 0.5], "same"), noise(90, 1)


def assert_same(found, expected):
    assert_allclose(found, expected, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(
    "times",
    [
        part_of(DAYS, range(5)),
        part_of(DAYS, [6, 0, 1, 2, 3]),
        part_of(pd.date_range("2022-03-20", None, 480, "h", "Europe/Rome"), hours=range(9, 14)),
    ],
)
def test_a_season_keeps_its_phase_across_absent_rows(times, tmp_path):
    model, absent = {"order": AR1, "seasonal": (1, 0, 0, 5)}, np.isin(np.arange(90), [11, 47, 48])
    fit = jarma.fit(pd.Series(Y, times[:90])[~absent][::-1], **model)
    plain = jarma.fit(np.where(absent, np.nan, Y), **model)
    assert_same(fit.loglik, plain.loglik)
    fit.save(tmp_path / "fit")
    loaded = jarma.load(tmp_path / "fit")
    assert loaded.notes == fit.notes
    assert list(loaded.forecast(7).mean.index) == list(times[90:97])
    assert_same(loaded.forecast(7).mean, plain.forecast(7).mean)


def test_declared_and_typed_periods():
    plain, months = jarma.fit(Y, AR1), pd.date_range("2010", periods=90, freq="MS")
    for data in (
        pd.Series(Y, pd.date_range("2010", periods=90, freq="SMS")),
        pd.Series(Y, months.strftime("%B %Y"))[::-1],
        pl.DataFrame({"month": 100 * months.year.values + months.month.values, "sales": Y}),
    ):
        assert_same(jarma.fit(data, AR1).forecast(2).mean, plain.forecast(2).mean)


def test_a_batch_tells_of_its_sparse_series():
    full = pd.Series(Y, DAYS[:90])
    sparse = full.where(X > 0.2)
    frame = long_frame(full=full, sparse=sparse.dropna()).assign(store=1)
    with pytest.warns(jarma.FitWarning, match="gaps") as warned:
        fits = jarma.fit_many(frame, AR1, id_col=["store", "unique_id"])
    assert len(warned) == 1 and "gaps" in str(fits.summary())
    alone = jarma.fit(sparse.to_numpy(), AR1)
    assert_same(fits[1, "sparse"].loglik, alone.loglik)
    assert_same(fits.augment(frame[::-1]).fitted[::-1][90:], alone.fitted[X > 0.2])


def test_lagged_and_future_regressors():
    x = pd.DataFrame({"lagged": pd.Series(X).shift(3)})
    fit, cut = jarma.fit(Y[:85], AR1, exog=x[:85]), jarma.fit(Y[3:85], AR1, exog=x[3:85])
    assert_same(fit.loglik, cut.loglik)
    expected = cut.forecast(1, exog=x[85:]).mean
    for future in (x, x.to_numpy(), x.iloc[85]):
        assert_same(fit.forecast(1, exog=future).mean, expected)


def test_rows_in_and_rows_out():
    frame = pd.DataFrame({"ds": DAYS[:90], "y": Y}).sample(frac=1, random_state=1)
    plain = jarma.fit(Y, AR1)
    assert_same(jarma.fit(frame, AR1).augment(frame).residual, plain.residuals[frame.index])
    with pytest.raises(ValueError, match="only later"):
        plain.update(np.r_[Y, 1.0])
    blank = jarma.fit(pd.Series(Y, DAYS[:90]).reindex(DAYS[:95]), AR1)
    assert any("forecast starts after that, at 2022-08-05" in note for note in blank.notes)
