"""Remember the executor that a result was made on, for later work on that result."""

from __future__ import annotations

import contextlib
import weakref

from jarma._runtime.schedulers import is_dask_client, is_open
from jarma._types import Executor


class LastExecutor:
    """An executor, for as long as it takes work. This does not keep it alive, nor pickle it."""

    def __init__(self, executor: Executor | None = None) -> None:
        self._reference = None
        with contextlib.suppress(TypeError):  # None has no weak reference
            self._reference = weakref.ref(executor)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return LastExecutor, ()

    def get(self) -> Executor | None:
        executor = None if self._reference is None else self._reference()
        if executor is None or is_dask_client(executor):
            return executor if executor is not None and is_open(executor) else None
        try:
            # A pool has no public flag, but refuses work once it is shut down or broken.
            executor.submit(int)
        except RuntimeError:
            return None
        return executor
