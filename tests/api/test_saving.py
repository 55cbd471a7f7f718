"""Saved files and pickles."""

import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import optax
import pandas as pd
import pytest

import jarma
from jarma.datasets import nile

pytestmark = pytest.mark.filterwarnings("ignore::jarma.FitWarning")

ORDER = (1, 0, 1)
# Written once by the first release. Never write these again: they stand for users' files.
VERSION_1 = Path(__file__).parent / "version_1"


@pytest.fixture(scope="module")
def fit():
    y = pd.Series(nile(), pd.date_range("2001-01-01", periods=100, freq="MS", tz="UTC"), name="x")
    return jarma.fit(y[:90], ORDER, boxcox=0.5, fixed={"mean": 58}).update(y[90:])


@pytest.fixture
def saved(fit, tmp_path):
    fit.save(tmp_path / "fit.jarma")
    return tmp_path / "fit.jarma"


def test_a_loaded_or_unpickled_fit_is_the_same(fit, saved):
    for copy in (jarma.load(saved), pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_frame_equal(
            copy.forecast(5).to_frame(), fit.forecast(5).to_frame(), check_exact=True
        )
        pd.testing.assert_series_equal(copy.residuals, fit.residuals)
        assert copy.summary() == fit.summary()
    assert [path.name for path in saved.parent.iterdir()] == ["fit.jarma"]


def test_a_batch_keeps_its_ids_and_faults(tmp_path):
    fits = jarma.fit_many({"a": nile(), ("b", 1): nile()[:70], "short": [1.0]}, ORDER)
    fits.save(tmp_path / "fits")
    for copy in (jarma.load(tmp_path / "fits"), pickle.loads(pickle.dumps(fits))):
        pd.testing.assert_frame_equal(copy.to_frame(), fits.to_frame(), check_exact=True)
        np.testing.assert_array_equal(copy.forecast(3).upper, fits.forecast(3).upper)
        assert copy.errors == fits.errors
        assert copy["b", 1].nobs == 70


@pytest.mark.parametrize("optimizer", [optax.lbfgs(), optax.adam(0.03)], ids=["lbfgs", "adam"])
def test_another_optimiser_reaches_the_same_optimum_and_pickles(optimizer):
    fit = pickle.loads(pickle.dumps(jarma.fit(nile(), ORDER, optimizer=optimizer, starts=1)))
    assert fit.status == jarma.Status.CONVERGED
    np.testing.assert_allclose(
        np.hstack(fit.params), np.hstack(jarma.fit(nile(), ORDER).params), 1e-5
    )


def test_version_1_files_open():
    expected = json.loads((VERSION_1 / "expected.json").read_text())
    for name, values in expected.items():
        result = jarma.load(VERSION_1 / name)
        np.testing.assert_allclose(result.forecast(2).mean, values["forecast"], rtol=1e-9)
        np.testing.assert_allclose(result.stderr.sigma2, values["stderr"], rtol=1e-6)
        assert str(result.forecast(2).to_frame().reset_index().ds.iloc[0]) == values["next"]


def test_damage_is_an_error_or_changes_nothing(fit, saved):
    whole = saved.read_bytes()
    for content in (b"", whole[: len(whole) // 2], pickle.dumps(fit)):
        saved.write_bytes(content)
        with pytest.raises(ValueError, match="damaged"):
            jarma.load(saved)
    for position in range(0, len(whole), 41):
        saved.write_bytes(whole[:position] + bytes([whole[position] ^ 5]) + whole[position + 1 :])
        try:
            copy = jarma.load(saved)
        except ValueError as error:
            assert "damaged" in str(error)
        else:
            assert copy.summary() == fit.summary()


def test_a_newer_version_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "new", "w") as archive:
        archive.writestr("meta.json", json.dumps({"format": "jarma", "version": 2}))
    with pytest.raises(ValueError, match=r"version 2.*Upgrade jarma"):
        jarma.load(tmp_path / "new")


def test_a_failed_save_leaves_the_old_file(fit, saved, monkeypatch):
    def fail(*_, **__):
        raise OSError("disk full")

    before = saved.read_bytes()
    monkeypatch.setattr(np.lib.format, "write_array", fail)
    with pytest.raises(OSError, match="disk full"):
        fit.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]
