"""Spread blocks of work over threads or an executor, with a progress bar and a prompt Ctrl-C."""

from __future__ import annotations

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

from .programs import on_cpu, worker

_QUIET_SECONDS = 2.0
_REMOTE_WINDOW = 256


def core_count() -> int:
    if not on_cpu():
        return 2  # one thread prepares a block while the device works on another
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def is_dask_client(executor: Any) -> bool:
    return hasattr(executor, "get_executor") and hasattr(executor, "nthreads")


def check_executor(executor: Any) -> None:
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(
            "executor must be a dask.distributed.Client or a concurrent.futures.Executor; "
            f'got {executor!r}. Dask installs with: pip install "jarma[dask]"'
        )


def worker_count(executor: Any) -> int:
    check_executor(executor)
    return max(sum(executor.nthreads().values()), 1) if is_dask_client(executor) else core_count()


def _bar(total: int, unit: str, progress: bool | None) -> Any:
    if progress is None:
        terminal = getattr(sys.stderr, "isatty", lambda: False)()
        if not (terminal or "ipykernel" in sys.modules):
            return None
    elif not progress:
        return None
    from tqdm import tqdm

    return tqdm(total=total, unit=f" {unit}", delay=0 if progress else _QUIET_SECONDS, leave=False)


def _submitted(
    pool: Any, work: Callable[..., Any], jobs: Iterable[Any], window: int
) -> Iterator[Any]:
    """Results in order. Only `window` jobs exist at once, which bounds the memory."""
    pending: deque[Any] = deque()

    def oldest() -> Any:
        # Waiting in slices lets Ctrl-C through on every platform.
        while not wait([pending[0]], timeout=0.2).done:
            pass
        return pending.popleft().result()

    try:
        for job in jobs:
            pending.append(pool.submit(work, *job))
            if len(pending) >= window:
                yield oldest()
        while pending:
            yield oldest()
    finally:
        for future in pending:
            future.cancel()


def _threaded(work: Callable[..., Any], jobs: Iterable[Any]) -> Iterator[Any]:
    cancelled, threads = threading.Event(), core_count()
    pool = ThreadPoolExecutor(threads, "jarma", setattr, (worker, "cancelled", cancelled))
    try:
        yield from _submitted(pool, work, jobs, 4 * threads)
    finally:
        cancelled.set()
        pool.shutdown(wait=False, cancel_futures=True)


def run_jobs(
    work: Callable[..., Any],
    jobs: Iterable[tuple[Any, ...]],
    sizes: Sequence[int],
    *,
    executor: Any = None,
    progress: bool | None = None,
    unit: str = "series",
) -> Iterator[Any]:
    """Yield `work(*job)` for each job in order. `sizes` are their shares of the progress bar."""
    results: Any
    if executor is not None:
        pool = executor.get_executor(pure=False) if is_dask_client(executor) else executor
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
