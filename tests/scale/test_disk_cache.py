"""What the disk cache keeps and finds, on a kernel that compiles in milliseconds."""

import errno
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import optax
import pytest
from scale_support import (
    GUARD_SECONDS,
    ORDER,
    Tally,
    batch,
    child,
    finish_background_work,
    in_new_process,
)

import jarma
from jarma._runtime import disk_cache, programs
from jarma.core._recursion.arrays import monic

# It waits between importing jarma and using it.
FILLER = """
import sys, numpy as np
from jarma._runtime.programs import Call, run_chunks
from jarma.core._recursion.arrays import monic
print("imported", flush=True)
sys.stdin.read()
print({run_chunks([Call(monic, (), (np.ones(n),))], False)[0].sum() - n for n in range(1, 9)}.pop())
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """An empty cache, in a process that has no programs. It gets its own back afterwards."""
    finish_background_work()  # earlier tests may have left it compiling
    monkeypatch.setenv("JARMA_CACHE_DIR", str(tmp_path / "programs"))
    monkeypatch.delenv("JARMA_DISK_CACHE", raising=False)
    monkeypatch.setattr(disk_cache, "_chosen", [])
    monkeypatch.setattr(programs, "_slot", programs._slot.__wrapped__)
    return tmp_path / "programs"


@pytest.fixture
def package(tmp_path):
    """A copy of jarma's source."""
    unwanted = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(Path(jarma.__file__).parent, tmp_path / "site/jarma", ignore=unwanted)


def is_loaded(length=1):
    """Run the kernel, and say whether its program came from the disk."""
    with Tally() as tally:
        [found] = programs.run_chunks([programs.Call(monic, (), (np.full(length, 2.0),))], False)
    assert found.tolist() == [1] + [2] * length
    assert ("jit(monic)" in tally.compiled) != bool(tally.loaded)
    return bool(tally.loaded)


def fill_twice(folder):
    for _ in range(2):
        shutil.rmtree(folder, ignore_errors=True)
        jax.clear_caches()
        programs._slot.cache_clear()
        programs.run_chunks([programs.Call(monic, (), (np.ones(1),))], False)


@pytest.mark.skipif(sys.platform != "linux", reason="The folder is named as on Linux.")
def test_it_is_on_by_default_in_a_private_folder(tmp_path, monkeypatch):
    monkeypatch.delenv("JARMA_CACHE_DIR")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert [is_loaded(), is_loaded()] == [False, True]
    [entry] = (tmp_path / "jarma").iterdir()
    assert [own.stat().st_mode & 0o777 for own in (entry.parent, entry)] == [0o700, 0o600]


def test_a_variable_or_a_function_turns_it_off(folder, monkeypatch):
    monkeypatch.setenv("JARMA_DISK_CACHE", "0")
    assert [is_loaded(), is_loaded(), folder.exists()] == [False, False, False]
    jarma.enable_disk_cache()
    assert [is_loaded(), is_loaded()] == [False, True]
    jarma.disable_disk_cache()
    assert [is_loaded(), is_loaded(2), len(list(folder.iterdir()))] == [False, False, 1]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such permissions.")
def test_what_others_own_or_can_write_to_is_ignored(folder, monkeypatch):
    is_loaded()
    [entry] = folder.iterdir()
    entry.chmod(0o620)
    assert [is_loaded(), is_loaded()] == [False, True]
    for mode in 0o720, 0o702:
        folder.chmod(mode)
        assert [is_loaded(), is_loaded(2), list(folder.iterdir())] == [False, False, [entry]]
    folder.chmod(0o755)
    assert is_loaded()
    monkeypatch.setattr(os, "geteuid", lambda: folder.stat().st_uid + 1)
    assert not is_loaded()


def test_only_its_own_least_recently_used_entries_are_removed(folder, monkeypatch):
    assert [is_loaded(2), is_loaded(3)] == [False, False]
    limit = 1.3 * sum(entry.stat().st_size for entry in folder.iterdir())
    monkeypatch.setattr(disk_cache, "_MOST_BYTES", limit)
    (theirs := folder / "theirs.program").write_bytes(bytes(10**6))
    for file in folder.iterdir():
        os.utime(file, (0, 0))
    assert [is_loaded(2), is_loaded(4)] == [True, False]
    assert [is_loaded(2), is_loaded(4), is_loaded(3), theirs.exists()] == [True, True, False, True]


def test_a_full_disk_only_costs_time(folder, monkeypatch, capfd):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    assert [is_loaded(), is_loaded(), list(folder.iterdir())] == [False, False, []]
    assert capfd.readouterr() == ("", "")


def test_the_variable_names_the_folder_and_a_folder_that_is_passed_overrules_that(folder, tmp_path):
    assert [is_loaded(), is_loaded(), is_loaded(2)] == [False, True, False]
    jarma.enable_disk_cache(tmp_path / "other")
    assert [is_loaded(), is_loaded()] == [False, True]
    assert [len(list(own.iterdir())) for own in (folder, tmp_path / "other")] == [2, 1]


DAMAGE = {
    "emptied": lambda path: path.write_bytes(b""),
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-1]),
    "altered": lambda path: path.write_bytes(path.read_bytes().replace(b"monic", b"manic")),
    "deleted": Path.unlink,
    "deleted with its folder": lambda path: shutil.rmtree(path.parent),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_entry_is_a_quiet_miss_and_is_mended(damage, folder, capfd):
    is_loaded()
    DAMAGE[damage](*folder.iterdir())
    assert [is_loaded(), is_loaded()] == [False, True]
    assert capfd.readouterr() == ("", "")


def test_a_cache_that_cannot_be_written_only_costs_time(folder):
    folder.touch()
    assert [is_loaded(), is_loaded()] == [False, False]


def test_it_works_beside_the_cache_of_jax(folder, tmp_path):
    variables = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "theirs"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    in_new_process(fill_twice, str(folder), **variables)
    assert any((tmp_path / "theirs").iterdir())
    assert is_loaded()


CHANGES = {
    "the CPU": lambda patch: patch.setattr(disk_cache, "_processor", lambda: "another"),
    "JAX": lambda patch: patch.setattr(jax, "__version__", "0"),
    "NumPy": lambda patch: patch.setattr(np, "__version__", "0"),
    "XLA's flags": lambda patch: patch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=false"),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_program_is_not_served_after_a_change_of(change, monkeypatch):
    is_loaded()
    CHANGES[change](monkeypatch)
    assert not is_loaded()


def test_the_key_covers_each_feature_of_the_cpu(monkeypatch):
    describe, features = disk_cache._processor.__wrapped__, np._core._multiarray_umath
    before = describe()
    monkeypatch.setattr(features, "__cpu_features__", features.__cpu_features__ | {"NEW": True})
    assert describe() != before


def test_the_key_covers_the_mesh():
    def device(number, kind="cpu"):
        client = jax.devices()[0].client
        return SimpleNamespace(id=number, platform="cpu", device_kind=kind, client=client)

    first, second = device(0), device(1)
    meshes = [first], [second], [first, second], [second, first], [device(0, "another")]
    assert len({disk_cache.entry((monic,), "", mesh) for mesh in meshes}) == len(meshes)


def test_the_key_covers_every_source_file(package, monkeypatch):
    monkeypatch.setattr(disk_cache, "__file__", str(package / "_runtime/disk_cache.py"))
    hashes, files = {disk_cache._source_hash()}, list(package.rglob("*.py"))
    for file in files:
        file.write_bytes(file.read_bytes() + b"\n")
        hashes.add(disk_cache._source_hash())
    assert len(hashes) == 1 + len(files) > 1


class Named(optax.GradientTransformation):
    def __repr__(self):
        return "the same for every rate"


@pytest.mark.parametrize("optimizer", [optax.sgd(0.1), Named(*optax.sgd(0.1))])
def test_a_callers_optimiser_has_no_entry(optimizer, monkeypatch):
    entries = []

    def stop(*key):
        entries.append(entry(*key))
        raise InterruptedError

    entry = disk_cache.entry
    monkeypatch.setattr(disk_cache, "entry", stop)
    for own in None, optimizer:
        with pytest.raises(InterruptedError):
            jarma.fit(batch()[0], ORDER, optimizer=own)
    assert [path is None for path in entries] == [False, True]


def test_two_processes_fill_one_cache_while_jarma_is_upgraded_under_them(package, folder):
    options = child(FILLER) | {"cwd": package.parent, "stdin": subprocess.PIPE}
    with ExitStack() as stack:
        old = [stack.enter_context(subprocess.Popen(**options, stdout=subprocess.PIPE))]
        old += [stack.enter_context(subprocess.Popen(**options, stdout=subprocess.PIPE))]
        assert [process.stdout.readline() for process in old] == ["imported\n"] * 2
        with open(package / "core/_recursion/arrays.py", "a") as source:
            source.write("\ndef monic(c):\n    return pad(c, 1, 0)\n")
        for process in old:
            process.stdin.close()
        assert [process.stdout.read() for process in old] == ["1.0\n"] * 2
    assert len(list(folder.iterdir())) == 8
    assert all(map(is_loaded, range(1, 9)))
    new = subprocess.run(**options, stdout=subprocess.PIPE, timeout=GUARD_SECONDS)
    assert new.stdout == "imported\n0.0\n"
