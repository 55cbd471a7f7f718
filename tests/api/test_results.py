"""What results show, and how names and dates carry through."""

import subprocess
import sys

import dense
import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest

import jarma

ORDER = (1, 0, 1)
Y = dense.arma(0, 100, [0.6], [0.3], 5)
DATES = pd.date_range("2010-01-01", periods=102, freq="MS")


def run_python(code, *arguments):
    done = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_results_are_float64_numpy_and_jax_is_left_alone():
    fit = jarma.fit(Y.astype(np.float32), ORDER)
    for leaf in jax.tree.leaves((fit.params, fit.stderr, fit.cov, fit.residuals)):
        assert isinstance(leaf, np.ndarray | np.float64)
        assert leaf.dtype == np.float64
    assert not jax.config.jax_enable_x64


def test_the_callers_jax_context_does_not_matter():
    expected = jarma.fit(Y, ORDER).params.ar[0]
    with jax.transfer_guard("disallow"), jax.disable_jit():
        assert jarma.fit(Y, ORDER).params.ar[0] == expected
    assert jax.jit(lambda a: a * jarma.fit(Y, ORDER).params.ar[0])(1.0) == pytest.approx(expected)


def test_importing_loads_no_extra():
    heavy = "{'pandas', 'polars', 'matplotlib', 'dask', 'tqdm', 'scipy.signal'}"
    code = f"import jarma, sys; print({heavy} & set(sys.modules))"
    assert run_python(code) == "set()\n"


def test_the_summary_prints_the_equation_and_the_textbook_sign():
    fit = jarma.fit(dense.arma(0, 100, [0.6], [0.7], 5), ORDER)
    (phi,), (theta,), mean = fit.params.ar, fit.params.ma, fit.params.mean
    equation = f"(1 - {phi:.4f} B)(y[t] - {mean:.3f}) = (1 + {theta:.4f} B) e[t]"
    plus, minus = fit.summary(), fit.summary(ma_sign="minus")
    assert equation in plus
    assert equation in minus
    assert f"-{theta:.4f}" in minus
    assert f"-{theta:.4f}" not in plus
    assert plus.isascii()
    assert "<table" in plus._repr_html_()
    assert fit.intercept == pytest.approx(mean * (1 - phi))
    assert fit.roots.ar == pytest.approx([1 / phi])


def test_other_peaks_are_local_maxima():
    y = np.random.default_rng(2).normal(size=120)
    with pytest.warns(jarma.FitWarning):
        fit = jarma.fit(y, ORDER)
    assert fit.peaks
    for params, loglik in fit.peaks:
        assert loglik == pytest.approx(dense.loglik(fit.spec, params, y), abs=1e-6)
        for move in (-1e-4, 1e-4):
            assert (
                dense.loglik(fit.spec, params._replace(ar=params.ar + move), y)
                < loglik
                < fit.loglik
            )


def test_compare_fills_every_cell_or_says_why_not():
    table = jarma.compare(Y, ORDER)
    assert list(table) == ["mom", "css", "uls", "ml"]
    assert table.to_frame().notna().all().all()
    assert table.to_frame().css_stderr[0] == jarma.fit(Y, ORDER, method="css").stderr.ar[0]
    persistent = dense.arma(0, 100, [0.9])
    assert "no solution" in repr(jarma.compare(persistent, (0, 0, 1), methods=["mom", "ml"]))
    gapped = jarma.compare(np.r_[Y[:50], np.nan, Y[50:]], ORDER, methods=["css", "ml"])
    assert list(gapped) == ["ml"]
    assert "css is left out" in repr(gapped)


def test_pandas_dates_carry_through_and_an_absent_month_is_a_gap():
    y = pd.Series(Y, DATES[:100], name="sales").drop(DATES[40])[::-1]
    fit = jarma.fit(y, ORDER)
    assert fit.loglik == jarma.fit(np.where(np.arange(100) == 40, np.nan, Y), ORDER).loglik
    assert fit.residuals.index.equals(DATES[:100])
    assert fit.forecast(2).mean.index.equals(DATES[100:])
    assert fit.forecast(1).mean.index.freq == DATES.freq
    assert list(fit.forecast(2).to_frame().columns) == ["mean", "stderr", "lower", "upper"]
    assert "for sales" in fit.summary()
    assert any("absent month" in note for note in fit.notes)


@pytest.mark.parametrize("library", [pd, pl])
def test_a_long_frame_is_answered_in_kind(library):
    x = np.random.default_rng(0).normal(size=(2, 52))
    columns = {"unique_id": np.repeat(["a", "b"], 52), "ds": np.tile(DATES[:52], 2), "x": x.ravel()}
    past = np.tile(np.arange(52) < 50, 2)
    frame = library.DataFrame({k: v[past] for k, v in columns.items()} | {"y": Y})
    future = library.DataFrame({k: v[~past] for k, v in columns.items()})
    fits = jarma.fit_many(frame, (1, 0, 0), exog=["x"])
    table, forecast = fits.to_frame(), fits.forecast(2, exog=future).to_frame()
    assert type(table) is type(forecast) is type(fits["b"].to_frame()) is library.DataFrame
    assert list(forecast["ds"]) == list(future["ds"])
    solo = jarma.fit(Y[50:], (1, 0, 0), exog=x[1, :50])
    assert table["x_stderr"][1] == pytest.approx(solo.stderr.exog[0])
    np.testing.assert_allclose(forecast["mean"][2:], solo.forecast(2, exog=x[1, 50:]).mean)
    with pytest.raises(ValueError, match="'x'"):
        fits.forecast(2)


def test_an_empty_batch():
    fits = jarma.fit_many([], ORDER)
    assert fits.params.ar.shape == fits.stderr.ar.shape == (0, 1)
    assert fits.forecast(2).mean.shape == (0, 2)
    assert "0 series" in repr(fits)
