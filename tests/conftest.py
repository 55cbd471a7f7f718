"""How the tests compile, and where they keep the programs: never in the user's own cache."""

import os
import tempfile
from importlib import metadata

import pytest


def pytest_configure(config):
    """One folder for the run, which xdist's workers and all child processes inherit.

    Each program is then compiled once for them all. An edit of the source empties that cache in
    effect, but not JAX's own. So if `JAX_COMPILATION_CACHE_DIR` is set, the tests use that alone.
    """
    folder = tempfile.TemporaryDirectory(prefix="jarma-tests-", ignore_cleanup_errors=True)
    patch = pytest.MonkeyPatch()
    config.add_cleanup(folder.cleanup)
    config.add_cleanup(patch.undo)
    patch.setenv("JARMA_CACHE_DIR", os.environ.get("JARMA_CACHE_DIR") or folder.name)
    if os.environ.get("JAX_COMPILATION_CACHE_DIR"):
        patch.setenv("JARMA_DISK_CACHE", "0")
    # The engine compiles with this option. It lets the tests' own `jit` compile a third sooner too.
    # Later versions of JAX lack it, and abort on an unknown flag.
    if metadata.version("jaxlib").startswith("0.10.") and "XLA_FLAGS" not in os.environ:
        patch.setenv("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")
