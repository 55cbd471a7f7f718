"""Saved files and pickles."""

import io
import json
import os
import pickle
import stat
import tracemalloc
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
        archive.writestr("meta.json", json.dumps({"format": "jarma", "version": 4}))
    with pytest.raises(ValueError, match=r"version 4.*Upgrade jarma"):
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


def repack(path, changes, compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()} | changes
    with zipfile.ZipFile(path, "w", compression) as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def declaring(shape):
    header = io.BytesIO()
    description = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(header, description)
    return header.getvalue()


@pytest.mark.parametrize(
    ("member", "shape", "zeros"),
    [
        ("data/values.npy", (10**12,), 0),
        ("estimates/status.npy", (10**12, 0), 0),
        ("data/timelines.npy", (10**9, 0), 0),
        ("data/values.npy", (4 * 10**6,), 32 * 10**6),
    ],
)
def test_a_declared_size_is_checked_before_anything_is_allocated(saved, member, shape, zeros):
    repack(saved, {member: declaring(shape) + bytes(zeros)}, zipfile.ZIP_DEFLATED)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"damaged.*declares"):
            jarma.load(saved)
        assert tracemalloc.get_traced_memory()[1] < 10**6
    finally:
        tracemalloc.stop()


def test_a_compressed_file_opens_and_other_members_are_not_read(fit, saved):
    extras = {"data/extra.npy": declaring((10**12,)), "README": b"not an array"}
    repack(saved, extras, zipfile.ZIP_DEFLATED)
    assert jarma.load(saved).summary() == fit.summary()


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs POSIX files")
def test_save_replaces_only_regular_files(fit, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "link").symlink_to(tmp_path / "pipe")
    for path in (tmp_path / "pipe", tmp_path / "link", tmp_path):
        with pytest.raises(OSError, match="not a regular file"):
            fit.save(path)
    assert (tmp_path / "pipe").is_fifo() and len(list(tmp_path.iterdir())) == 2


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_the_draft_is_as_private_as_the_file(fit, saved, monkeypatch):
    modes = []
    saved.chmod(0o600)
    monkeypatch.setattr(os, "fsync", lambda number: modes.append(os.fstat(number).st_mode))
    fit.save(saved)
    assert [stat.S_IMODE(mode) for mode in (*modes, saved.stat().st_mode)] == [0o600, 0o600]


@pytest.mark.parametrize("name", ["fit.jarma", "fits.jarma", "selected.jarma"])
def test_a_version_1_file_is_saved_again_as_version_2_with_nothing_lost(name, tmp_path):
    old = jarma.load(VERSION_1 / name)
    old.save(tmp_path / name)
    with np.load(tmp_path / name) as new, np.load(VERSION_1 / name) as first:
        assert json.loads(new["meta.json"])["version"] == 2
        for key in (key for key in first if key.startswith("estimates/") or key == "data/values"):
            np.testing.assert_array_equal(new[key], first[key])
    again = jarma.load(tmp_path / name)
    assert again.summary() == old.summary()
    assert again.forecast(2).to_frame().equals(old.forecast(2).to_frame())
