"""Data and checks that the scaling tests share with their child processes."""

import os
import sys
from pathlib import Path

import jax
import numpy as np
import pandas as pd

ORDER = (1, 0, 0)
GUARD_SECONDS = 300  # only so that a hang fails instead of blocking the suite


def batch(count=70, length=40):
    values = np.random.default_rng(0).standard_normal((count, length))
    for t in range(1, length):
        values[:, t] += 0.5 * values[:, t - 1]
    return 3 + values


def long_frame(count=70, length=40):
    """Sorted by id and date, with unequal lengths. The ids are not in alphabetical order."""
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
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-6, atol=1e-8)


def child_variables():
    """What lets a child process share this one's compiled programs."""
    folder = jax.config.jax_compilation_cache_dir
    if not folder:
        return {}
    return {"JAX_COMPILATION_CACHE_DIR": folder, "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}


def child(code, **variables):
    """The arguments of `subprocess.run` or `Popen` for some code that can import this module."""
    here = Path(__file__).parent
    path = os.pathsep.join([str(here), str(here.parents[1]), os.environ.get("PYTHONPATH", "")])
    environment = os.environ | child_variables() | {"PYTHONPATH": path} | variables
    return {"args": [sys.executable, "-c", code], "env": environment, "text": True}
