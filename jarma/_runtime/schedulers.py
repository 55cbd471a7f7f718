"""Run Dask graphs where the caller would expect. Dask is imported only once one exists."""

from __future__ import annotations

import sys
import weakref
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any


def is_dask_client(executor: Any) -> bool:
    return hasattr(executor, "get_executor") and hasattr(executor, "nthreads")


def is_open(client: Any) -> bool:
    return client.status not in ("closing", "closed")


class LastClient:
    """The Dask client that made a result, for as long as it is open. A pickle forgets it."""

    def __init__(self, executor: Any = None) -> None:
        self._reference = weakref.ref(executor) if is_dask_client(executor) else None

    def __reduce__(self) -> tuple[Any, ...]:
        return LastClient, ()

    def get(self) -> Any:
        client = self._reference and self._reference()
        return client if client is not None and is_open(client) else None


def task(function: Callable[..., Any], *constants: Any, on: Sequence[Any]) -> Any:
    """A delayed `function(*constants, *on)`. Dask neither hashes nor unpacks the constants."""
    from dask import delayed

    return delayed(partial(function, *constants), pure=False, traverse=False)(*on)


def _on_cluster(client: Any, tasks: Sequence[Any], done: Callable[[int], Any] | None) -> list[Any]:
    futures, results = client.compute(list(tasks)), []
    try:
        # One at a time, since an interrupted `client.gather` logs a traceback for every future.
        for i, future in enumerate(futures):
            results.append(future.result())
            if done is not None:
                done(i)
        return results
    except BaseException:
        if is_open(client):
            client.cancel(futures)
        raise


class Scheduler:
    """Runs tasks on the partitions of one frame, now and after the first executor has gone."""

    def __init__(self, frame: Any, executor: Any) -> None:
        self._last = LastClient(executor)
        distributed = sys.modules.get("distributed")
        persisted = distributed.futures_of(frame) if distributed else []
        self._holder = persisted[0].client if persisted else None

    def _choose(self, executor: Any) -> Any:
        from dask.base import get_scheduler

        if self._holder is not None and not is_open(self._holder):
            raise RuntimeError(
                "The Dask frame was persisted through a client that is now closed, so its series "
                "are gone. Call fits.save(path) before closing it, or fit a frame that is not "
                "persisted."
            )
        if self._holder is not None and not is_dask_client(executor):
            return self._holder
        if executor is not None:
            return executor
        default = getattr(get_scheduler(), "__self__", None)
        return self._last.get() or (default if is_dask_client(default) else None)

    def run(
        self, tasks: Sequence[Any], executor: Any = None, done: Callable[[int], Any] | None = None
    ) -> list[Any]:
        """The results of delayed tasks. `done` is told the position of each that finishes."""
        import dask

        executor = self._choose(executor)
        if is_dask_client(executor):
            return _on_cluster(executor, tasks, done)
        options: dict[str, Any] = {"scheduler": executor}
        if isinstance(executor, ProcessPoolExecutor):
            # This way round, Dask sends the graph with cloudpickle, as a frame's lambdas need.
            options = {"scheduler": "processes", "pool": executor}
        if done is not None:
            positions = {own.key: i for i, own in enumerate(tasks)}

            def finished(key: Any, *_: Any) -> None:
                if key in positions:
                    done(positions[key])

            options["callbacks"] = [(None, None, None, finished, None)]
        return list(dask.compute(*tasks, **options))
