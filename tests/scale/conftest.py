import pytest


@pytest.fixture(scope="module", autouse=True)
def _with_the_disk_cache():
    """Some of these tests count on the cache, even in a run that has turned it off."""
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("JARMA_DISK_CACHE", raising=False)
        yield
