"""Access to the reference material in ../shared, which is read in place."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"
TRANSFORMS = {"none": lambda y: y, "log": np.log, "sqrt": np.sqrt}


def shared_path(relative):
    """The path of a shared file. Without it the test skips, or fails where CI demands it."""
    path = SHARED / relative
    if not path.exists():
        reason = f"needs ../shared/{relative}, which is not distributed with the project"
        if os.environ.get("JARMA_REQUIRE_SHARED"):
            pytest.fail(reason)
        pytest.skip(reason)
    return path


def shared_series(name, column="y", transform="none"):
    table = np.genfromtxt(shared_path(f"data/{name}.csv"), delimiter=",", names=True)
    return TRANSFORMS[transform](np.array(table[column]))


def reference_lines(name):
    """The lines of a reference file, for parametrising; one placeholder if it is absent."""
    path = SHARED / "reference" / name
    if not path.exists():
        return [None]
    return [json.loads(line) for line in path.read_text().splitlines()]
