"""The former home of these names."""

from .jobs import LastExecutor as LastClient  # noqa: F401
from .jobs import Scheduler, is_dask_client, is_open, task  # noqa: F401
