"""Forked workers give the numbers of a single process, and never hang."""

import os
from pathlib import Path

import pytest
from adapter_tools import require, run_python

SCRIPT = Path(__file__).with_name("forked_workers.py")

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="this system does not fork")


@pytest.fixture(autouse=True)
def shared_programs(tmp_path_factory, monkeypatch):
    """Each worker would otherwise compile for itself."""
    folder = os.environ.get("JARMA_CACHE_DIR") or tmp_path_factory.getbasetemp() / "programs"
    monkeypatch.setenv("JARMA_CACHE_DIR", str(folder))


@pytest.mark.parametrize("library", ["statsforecast", "sktime"])
def test_two_workers_agree_with_one(library):
    require(library)
    assert "finished" in run_python(SCRIPT, library)


def test_warnings_errors_and_a_lost_process_reach_the_worker():
    require("statsforecast")
    assert "finished" in run_python(SCRIPT, "mishaps")
