"""What the adapters' tests share: the rule for a missing library, data and child processes."""

import contextlib
import importlib
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[2]
# Only a deadlock takes this long, even on a busy machine that has to compile.
HANG_SECONDS = 240


def require(library):
    """Import the library, or skip. With JARMA_REQUIRE_ADAPTERS set, its absence is a failure."""
    if os.environ.get("JARMA_REQUIRE_ADAPTERS"):
        return importlib.import_module(library)
    return pytest.importorskip(library, reason=f'needs pip install "jarma[{library}]"')


def sales_and_price(length, seed=0):
    """A positive series with a season of 4 and AR(1) errors, and the regressor that moves it."""
    rng = np.random.default_rng(seed)
    price, errors = rng.normal(size=(2, length))
    for t in range(1, length):
        errors[t] += 0.6 * errors[t - 1]
    return 50 + np.resize([6, -2, -5, 1], length) - 2 * price + errors, price


def run_python(*arguments):
    """What a new interpreter prints. If it hangs, it is ended with all its workers."""
    paths = [str(ROOT), *filter(None, [os.environ.get("PYTHONPATH")])]
    with subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as child:
        try:
            # This also waits for every process that the child leaves behind with its output open.
            printed, complaints = child.communicate(timeout=HANG_SECONDS)
        except BaseException:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(child.pid, signal.SIGKILL)
            raise
    assert child.returncode == 0, complaints
    return printed
