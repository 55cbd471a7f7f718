"""Spread blocks of work over threads, an executor or a Dask graph.

Each way has a progress bar and a prompt Ctrl-C. Dask is imported only once a graph exists.
"""

import contextlib
import os
import pickle
import shutil
import sys
import tempfile
import threading
import weakref
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import jax

from .programs import default_device, worker

# It is told the position of each job that finishes.
Done = Callable[[int], Any]

_QUIET_SECONDS = 2.0
_REMOTE_WINDOW = 256
_BAR_LOCK = threading.RLock()


class Executor(Protocol):
    """A `concurrent.futures` executor or a Dask client."""

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any: ...


def is_dask_client(executor: Any) -> bool:
    return hasattr(executor, "get_executor") and hasattr(executor, "nthreads")


def is_open(client: Any) -> bool:
    return client.status not in ("closing", "closed")


def core_count() -> int:
    """How many threads should run blocks."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def idle_cores() -> int:
    """How many cores this thread may use: all of them, unless it is itself one of the workers."""
    return 1 if getattr(worker, "cancelled", None) else core_count()


def _check_executor(executor: Any) -> None:
    """Refuse an executor that cannot run jarma's work."""
    if isinstance(executor, type) or not hasattr(executor, "submit"):
        raise TypeError(
            "executor must be a dask.distributed.Client or a concurrent.futures.Executor; "
            f'got {executor!r}. Dask installs with: pip install "jarma[dask]"'
        )
    if is_dask_client(executor) and not is_open(executor):
        raise ValueError("The Dask client is closed. Pass an open one, or leave executor out.")
    if is_dask_client(executor) and executor.asynchronous:
        raise ValueError("The Dask client is asynchronous. Make one with asynchronous=False.")
    context = getattr(executor, "_mp_context", None)
    if context is not None and context.get_start_method() == "fork":
        raise ValueError(
            "This pool forks its processes, and JAX can deadlock in a forked process. Make it with "
            'ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")).'
        )


@dataclass(frozen=True)
class Workers:
    """Where work runs, and whether it shows a bar.

    Attributes:
        executor: A Dask client or a `concurrent.futures` executor; None for this process's threads.
        progress: Whether to show a bar. With None, long work shows one if someone is watching.
    """

    executor: Any = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        if self.executor is not None:
            _check_executor(self.executor)

    @property
    def count(self) -> int:
        """How many jobs can run at once."""
        if is_dask_client(self.executor):
            return max(sum(self.executor.nthreads().values()), 1)
        return getattr(self.executor, "_max_workers", None) or core_count()


QUIET = Workers(progress=False)


class LastExecutor:
    """The executor that made a result, for later work on it, for as long as it takes work.

    This neither keeps the executor alive nor pickles it.
    """

    def __init__(self, executor: Any = None) -> None:
        self._reference = weakref.ref(executor) if hasattr(executor, "__weakref__") else None

    def __reduce__(self) -> tuple[Any, ...]:
        return LastExecutor, ()

    def get(self) -> Any:
        if self._reference is None or (executor := self._reference()) is None:
            return None
        if is_dask_client(executor):
            return executor if is_open(executor) else None
        with contextlib.suppress(RuntimeError):
            executor.submit(int)  # a pool has no public flag, but refuses work once it is shut
            return executor
        return None


class _Cancellation(threading.Event):
    """Stops work between chunks in this process, and carries the caller's default device.

    Another process gets one that is never set, and keeps its own device.
    """

    def __init__(self, remote: bool = False) -> None:
        super().__init__()
        self.device = None if remote else default_device()

    def __reduce__(self) -> tuple:
        return _Cancellation, (True,)


def _jarma_block(cancelled: _Cancellation, work: Callable[..., Any], *job: Any) -> Any:
    """Run a job on a thread that may be someone else's. Dask's dashboard shows this name."""
    before, worker.cancelled = getattr(worker, "cancelled", None), cancelled
    try:
        with jax.default_device(cancelled.device or default_device()):
            return work(*job)
    finally:
        worker.cancelled = before


def _require_pickle(job: Any) -> None:
    try:
        pickle.dumps(job)
    except (AttributeError, TypeError, pickle.PicklingError) as error:
        raise TypeError(
            "The work cannot be pickled for a process pool, as happens with an optax optimizer. "
            "Leave optimizer out, or run on threads or on a Dask client."
        ) from error


@contextlib.contextmanager
def _progress(sizes: Sequence[int], unit: str, progress: bool | None) -> Iterator[Done | None]:
    """Show a bar if one is wanted, and give the function that advances it."""
    watched = getattr(sys.stderr, "isatty", lambda: False)() or "ipykernel" in sys.modules
    if not (watched and len(sizes) > 1 if progress is None else progress):
        yield None
        return
    from tqdm import tqdm

    # tqdm's own lock is one of multiprocessing's, and making that fixes the start method.
    bar, delay = type("Bar", (tqdm,), {"_lock": _BAR_LOCK}), 0 if progress else _QUIET_SECONDS
    with bar(total=sum(sizes), unit=f" {unit}", delay=delay, leave=False) as shown:
        yield lambda i: shown.update(sizes[i])


def _submitted(
    pool: Any, work: Callable[..., Any], jobs: Iterable[Any], window: int
) -> Iterator[Any]:
    """Results in order. Only `window` jobs exist at once, which bounds the memory."""
    pending: deque[Any] = deque()
    cancelled = _Cancellation()

    def oldest() -> Any:
        # Waiting in slices lets Ctrl-C through on every platform.
        # Only `done` knows of a future that the executor cancelled as it shut down.
        while not pending[0].done():
            wait([pending[0]], timeout=0.2)
        return pending.popleft().result()

    try:
        for i, job in enumerate(jobs):
            # As one callable, since Dask would take the named tuples among the arguments apart.
            run = partial(_jarma_block, cancelled, work, *job)
            if i == 0 and isinstance(pool, ProcessPoolExecutor):
                _require_pickle(run)
            pending.append(pool.submit(run))
            if len(pending) >= window:
                yield oldest()
        while pending:
            yield oldest()
    finally:
        for future in pending:
            future.cancel()
        cancelled.set()


def run_jobs(
    work: Callable, jobs: Iterable[tuple], sizes: list[int], workers: Workers, unit: str = "series"
) -> Iterator[Any]:
    """Yield `work(*job)` for each job in order. `sizes` are their shares of the progress bar."""
    with contextlib.ExitStack() as stack:
        results: Any = (work(*job) for job in jobs)
        if (executor := workers.executor) is not None:
            pool = executor.get_executor(pure=False) if is_dask_client(executor) else executor
            results = _submitted(pool, work, jobs, max(_REMOTE_WINDOW, 2 * workers.count))
        elif len(sizes) > 1:
            pool = ThreadPoolExecutor(core_count(), "jarma")
            stack.callback(pool.shutdown, wait=False, cancel_futures=True)
            results = _submitted(pool, work, jobs, 4 * core_count())
        stack.callback(results.close)
        done = stack.enter_context(_progress(sizes, unit, workers.progress))
        for i, result in enumerate(results):
            if done is not None:
                done(i)
            yield result


def task(function: Callable[..., Any], *constants: Any, on: Sequence[Any]) -> Any:
    """A delayed `function(*constants, *on)`. Dask neither hashes nor unpacks the constants."""
    from dask import delayed

    return delayed(partial(function, *constants), pure=False, traverse=False)(*on)


def _on_cluster(client: Any, tasks: Sequence[Any], done: Done | None) -> list[Any]:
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


def _spill(path: Path, summarise: Callable[[Any], Any], result: Any) -> Any:
    """Write a result to a file, which exists only if it is whole, and return its summary."""
    with contextlib.suppress(OSError, pickle.PicklingError):
        path.with_suffix(".part").write_bytes(pickle.dumps(result, pickle.HIGHEST_PROTOCOL))
        path.with_suffix(".part").rename(path)
    return summarise(result)


def _unspill(path: Path) -> Any:
    return pickle.loads(path.read_bytes())


class Scheduler:
    """Runs tasks on the partitions of one frame, now and after the first executor has gone."""

    def __init__(self, frame: Any, executor: Any) -> None:
        self._last = LastExecutor(executor)
        distributed = sys.modules.get("distributed")
        persisted = distributed.futures_of(frame) if distributed else []
        self._holder = persisted[0].client if persisted else None
        self._files: dict[Any, Path] = {}  # of the kept results, by the key of their task
        self._release: Callable[[], Any] = list

    def keep(self, tasks: Sequence[Any], summarise: Callable[[Any], Any], executor: Any) -> list:
        """Compute delayed tasks, keep their results in place of earlier ones, and summarise each.

        A cluster keeps them on its workers. Any other scheduler keeps them in temporary files, so
        that they need not fit in memory. A result that is lost is simply computed again.
        """
        import dask

        files: dict[Any, Path] = {}
        if is_dask_client(client := self._choose(executor)):
            release = client.persist(list(tasks)).clear  # they last as long as this list has them
            summaries = [task(summarise, on=[own]) for own in tasks]
        else:
            folder = tempfile.mkdtemp(prefix="jarma-", dir=dask.config.get("temporary-directory"))
            release = weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
            files = {own.key: Path(folder, str(i)) for i, own in enumerate(tasks)}
            summaries = [task(_spill, files[own.key], summarise, on=[own]) for own in tasks]
        results = self.run(summaries, executor)
        self._release()
        self._files, self._release = files, release
        return results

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

    def run(self, tasks: Sequence[Any], executor: Any = None, done: Done | None = None) -> list:
        """The results of delayed tasks."""
        from dask.delayed import Delayed, delayed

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
        whole = delayed(list)(list(tasks))
        kept = {
            key: (partial(_unspill, path),) for key, path in self._files.items() if path.exists()
        }
        return Delayed(whole.key, {**whole.dask, **kept}).compute(**options)


def run_graph(scheduler: Scheduler, jobs: Iterable, sizes: list[int], workers: Workers) -> list:
    """`work(piece)` for each (work, piece), as one Dask graph. A piece is delayed, and run once."""
    cancelled = _Cancellation()
    tasks = [task(_jarma_block, cancelled, work, on=[piece]) for work, piece in jobs]
    try:
        with _progress(sizes, "series", workers.progress) as done:
            return scheduler.run(tasks, workers.executor, done)
    finally:
        cancelled.set()
