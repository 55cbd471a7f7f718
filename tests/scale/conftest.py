import os

import pytest
from scale_support import session_folder


@pytest.fixture(scope="session")
def shared_cache(tmp_path_factory):
    """The disk cache that these tests share with all the processes that they start."""
    named = os.environ.get("JARMA_CACHE_DIR")
    return named or str(session_folder(tmp_path_factory) / "programs")


@pytest.fixture(scope="module", autouse=True)
def _use_the_shared_cache(shared_cache):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JARMA_CACHE_DIR", shared_cache)
        yield
