"""Data and checks that the scaling tests share with their child processes."""

import os
import pickle
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import jax
import numpy as np

from jarma._runtime import disk_cache, programs

ORDER = (1, 0, 0)
GUARD_SECONDS = 300  # only so that a hang fails instead of blocking the suite


def batch(count=70, length=40):
    values = np.random.default_rng(0).standard_normal((count, length))
    for t in range(1, length):
        values[:, t] += 0.5 * values[:, t - 1]
    return 3 + values


def long_frame(count=70, length=40):
    """Sorted by id and date, with unequal lengths. The ids are not in alphabetical order."""
    import pandas as pd  # most child processes do without it

    frame = pd.DataFrame(
        {
            "unique_id": np.repeat([f"s{i}" for i in range(count)], length),
            "ds": np.tile(pd.date_range("2020-01-01", periods=length, freq="MS"), count),
            "y": batch(count, length).ravel(),
        }
    )
    series, time = np.divmod(np.arange(len(frame)), length)
    return frame[time < length - series % 3].reset_index(drop=True)


def assert_close(found, expected):
    for own, other in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(own, other, rtol=1e-6, atol=1e-8)


def assert_same_frame(found, expected):
    import pandas as pd

    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-6, atol=1e-8)


def child(code, **variables):
    """The arguments of `subprocess.run` or `Popen` for some code that can import this module."""
    here = Path(__file__).parent
    path = os.pathsep.join([str(here), str(here.parents[1]), os.environ.get("PYTHONPATH", "")])
    environment = os.environ | {"PYTHONPATH": path} | variables
    return {"args": [sys.executable, "-c", code], "env": environment, "text": True}


def in_new_process(function, *arguments, **variables):
    """What a module's function returns in a new process with these environment variables."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "result")
        code = (
            f"import pathlib, pickle; from {function.__module__} import {function.__name__} as f\n"
            f"pathlib.Path({str(path)!r}).write_bytes(pickle.dumps(f(*{arguments!r})))"
        )
        options = child(code, **variables)
        done = subprocess.run(**options, capture_output=True, timeout=GUARD_SECONDS)
        assert done.returncode == 0, done.stderr
        return pickle.loads(path.read_bytes())


def session_folder(tmp_path_factory):
    """A temporary folder that all of xdist's workers see."""
    own = tmp_path_factory.getbasetemp()
    return own.parent if "PYTEST_XDIST_WORKER" in os.environ else own


def once(tmp_path_factory, name, make):
    """What `make()` returns. Under xdist, one worker runs it for all."""
    if sys.platform == "win32":
        return make()
    import fcntl

    with open(session_folder(tmp_path_factory) / f"{name}.pickle", "a+b") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        file.seek(0)
        if not (saved := file.read()):
            file.write(saved := pickle.dumps(make()))
    return pickle.loads(saved)


def finish_background_work():
    """Wait for the programs that are being made ready beside others."""
    threads = programs._background._max_workers
    meeting = threading.Barrier(threads)
    for future in [programs._background.submit(meeting.wait) for _ in range(threads)]:
        future.result()


class Tally:
    """The programs that a process has had XLA compile, whoever asked, and those that it loaded.

    Attributes:
        compiled: The name of each function compiled.
        loaded: The name of each file read from jarma's disk cache.
    """

    def __init__(self):
        self.compiled, self.loaded = [], []

    def _hear(self, event, _, fun_name=None, **__):
        if event == "/jax/core/compile/backend_compile_duration":
            self.compiled.append(fun_name)

    def _load(self, path, devices):
        if (program := self._real_load(path, devices)) is not None:
            self.loaded.append(path.name)
        return program

    def __enter__(self):
        jax.monitoring.register_event_duration_secs_listener(self._hear)
        self._real_load, disk_cache.load = disk_cache.load, self._load
        return self

    def __exit__(self, *_):
        finish_background_work()
        disk_cache.load = self._real_load
        jax.monitoring.unregister_event_duration_listener(self._hear)
