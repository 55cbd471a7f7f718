"""Keep JAX out of forked processes, by handing their calls to a new interpreter.

A fork copies JAX's thread pools without their threads, so a computation in the child of a process
that has used JAX waits for ever. StatsForecast forks its workers, and so does sktime's
"multiprocessing" backend. Raising an error there would not do, since StatsForecast answers an error
by quietly using its fallback model. JAX has no public way to tell whether it has started, so every
forked process is treated alike.
"""

import contextlib
import functools
import os
import signal
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable
from multiprocessing.connection import Connection, Pipe
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_SERVE = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import serve; serve(sys.argv[1])"


class _Deputy:
    """The interpreter that works for one forked process. It starts with the first call."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._running: tuple[subprocess.Popen[bytes], Connection] | None = None

    @staticmethod
    def _start() -> tuple[subprocess.Popen[bytes], Connection]:
        # The workers of a pool may not have children of multiprocessing's, hence a subprocess.
        near_end, far_end = Pipe()
        with far_end:
            descriptor = far_end.fileno()
            command = [sys.executable, "-c", _SERVE, str(descriptor), *map(str, sys.path)]
            process = subprocess.Popen(command, stdin=subprocess.DEVNULL, pass_fds=[descriptor])
        return process, near_end

    def call(self, function: Callable[..., Result], args: tuple, kwargs: dict[str, Any]) -> Result:
        """The function's result. Its warnings and its error are raised again here."""
        with self._lock:
            process, pipe = self._running or self._start()
            # After an interrupted call a stale answer could arrive, so that pipe is not used again.
            self._running = None
            try:
                pipe.send((function, args, kwargs))
                result, error, cautions = pipe.recv()
            except (EOFError, ConnectionError) as cause:
                raise RuntimeError(
                    "JAX cannot run in a forked worker, and the process that jarma started in its "
                    f"place ended with the code {process.wait()}. Run without workers (n_jobs=1)."
                ) from cause
            self._running = process, pipe
        for caution in cautions:
            warnings.warn(caution, stacklevel=3)
        if error is not None:
            raise error
        return result


_deputy: _Deputy | None = None  # None unless this process was forked


def _after_fork() -> None:
    global _deputy
    _deputy = _Deputy()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def fork_safe(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Let a module's function use JAX in any process. Its arguments and result must pickle."""

    @functools.wraps(function)
    def guarded(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        if _deputy is None:
            return function(*args, **kwargs)
        return _deputy.call(guarded, args, kwargs)

    return guarded


def serve(descriptor: str) -> None:
    """Answer the calls that come through a pipe, until the process at its other end is gone."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for that process to report
    with Connection(int(descriptor)) as pipe, contextlib.suppress(EOFError, ConnectionError):
        while True:
            function, args, kwargs = pipe.recv()
            result = error = None
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                try:
                    result = function(*args, **kwargs)
                except Exception as raised:
                    error = raised
            pipe.send((result, error, [caution.message for caution in caught]))
