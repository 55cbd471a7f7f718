"""Spread blocks of work over threads or an executor, with a progress bar and a prompt Ctrl-C."""

from __future__ import annotations

import os
import pickle
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, wait
from functools import partial
from typing import Any

import jax

from jarma._types import Executor

from .devices import default_device, on_cpu
from .programs import worker
from .schedulers import Scheduler, is_dask_client, is_open, task

_QUIET_SECONDS = 2.0
_REMOTE_WINDOW = 256
_BAR_LOCK = threading.RLock()


def core_count() -> int:
    if not on_cpu():
        return 2  # one thread prepares a block while the device works on another
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def check_executor(executor: Any) -> None:
    if executor is None:
        return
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


def worker_count(executor: Any) -> int:
    if is_dask_client(executor):
        return max(sum(executor.nthreads().values()), 1)
    return getattr(executor, "_max_workers", None) or core_count()


class _Control(threading.Event):
    """Stops work between chunks in this process, and carries the caller's default device.

    Another process gets one that is never set, and keeps its own device.
    """

    def __init__(self, remote: bool = False) -> None:
        super().__init__()
        self.device = None if remote else default_device()

    def __reduce__(self) -> tuple:
        return _Control, (True,)


def _jarma_block(cancelled: _Control, work: Callable[..., Any], *job: Any) -> Any:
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


def _bar(total: int, unit: str, progress: bool | None) -> Any:
    if progress is None:
        terminal = getattr(sys.stderr, "isatty", lambda: False)()
        if not (terminal or "ipykernel" in sys.modules):
            return None
    elif not progress:
        return None
    from tqdm import tqdm

    # tqdm's own lock is one of multiprocessing's, and making that fixes the start method.
    bar = type("Bar", (tqdm,), {"_lock": _BAR_LOCK})
    return bar(total=total, unit=f" {unit}", delay=0 if progress else _QUIET_SECONDS, leave=False)


def _submitted(
    pool: Any, work: Callable[..., Any], jobs: Iterable[Any], window: int
) -> Iterator[Any]:
    """Results in order. Only `window` jobs exist at once, which bounds the memory."""
    pending: deque[Any] = deque()
    cancelled = _Control()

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


def _threaded(work: Callable[..., Any], jobs: Iterable[Any]) -> Iterator[Any]:
    threads = core_count()
    pool = ThreadPoolExecutor(threads, "jarma")
    try:
        yield from _submitted(pool, work, jobs, 4 * threads)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def run_jobs(
    work: Callable[..., Any],
    jobs: Iterable[tuple[Any, ...]],
    sizes: Sequence[int],
    *,
    executor: Executor | None = None,
    progress: bool | None = None,
    unit: str = "series",
) -> Iterator[Any]:
    """Yield `work(*job)` for each job in order. `sizes` are their shares of the progress bar."""
    results: Any
    if executor is not None:
        pool: Any = executor
        pool = pool.get_executor(pure=False) if is_dask_client(pool) else pool
        results = _submitted(pool, work, jobs, max(_REMOTE_WINDOW, 2 * worker_count(executor)))
    elif len(sizes) == 1:
        results = (work(*job) for job in jobs)
    else:
        results = _threaded(work, jobs)
    bar = _bar(sum(sizes), unit, progress) if len(sizes) > 1 or progress else None
    try:
        for size, result in zip(sizes, results, strict=True):
            if bar is not None:
                bar.update(size)
            yield result
    finally:
        results.close()
        if bar is not None:
            bar.close()


def run_graph(
    scheduler: Scheduler,
    jobs: Iterable[tuple[Callable[..., Any], Any]],
    sizes: Sequence[int],
    *,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> list[Any]:
    """`work(piece)` for each job, as one Dask graph. Each piece is delayed, and computed once."""
    cancelled, bar = _Control(), _bar(sum(sizes), "series", progress)
    done = None if bar is None else lambda i: bar.update(sizes[i])
    try:
        tasks = [task(_jarma_block, cancelled, work, on=[piece]) for work, piece in jobs]
        return scheduler.run(tasks, executor, done)
    finally:
        cancelled.set()
        if bar is not None:
            bar.close()
