import pytest

import jarma


@pytest.fixture(scope="session", autouse=True)
def shared_programs(tmp_path_factory, request):
    """Compiling is most of the suite's time, so its processes share what they compile."""
    folder = tmp_path_factory.getbasetemp()
    parallel = hasattr(request.config, "workerinput")
    jarma.enable_disk_cache((folder.parent if parallel else folder) / "programs")
