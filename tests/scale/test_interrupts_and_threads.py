"""Ctrl-C, calls from several threads, and the progress bar."""

import multiprocessing
import signal
import subprocess
import sys
import threading
from concurrent.futures import CancelledError, ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scale_support import GUARD_SECONDS, ORDER, batch, child, in_new_process, long_frame

import jarma
from jarma._runtime import jobs, programs

# Each chunk is slowed down so that the work would outlast the guard on any machine.
ENDLESS = """
import os, signal, time
import jarma, optax
from jarma._runtime import programs
from scale_support import ORDER, batch

signal.signal(signal.SIGINT, signal.default_int_handler)
{setup}
fetch = programs._fetch

def slowed(*arguments):
    os.write(1, b"working\\n")
    found = fetch(*arguments)
    time.sleep(1)
    return found

programs._fetch = slowed
{call}
"""
CALLS = {
    "fit_many": ("data = batch(500_000, 10)", "jarma.fit_many(data, ORDER, method='mom')"),
    "bootstrap": ("fit = jarma.fit(batch()[0], ORDER, method='mom')", "fit.bootstrap(10**7)"),
    # This is one call of XLA's, which would run for days.
    "one long fit": (
        "y, options = batch(1, 20_000)[0], dict(starts=1, max_steps=10**9, method='css')",
        "jarma.fit(y, (0, 0, 1), optimizer=optax.sgd(1e-10), **options)",
    ),
}


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("name", CALLS)
def test_ctrl_c_ends_long_work_cleanly(name):
    setup, call = CALLS[name]
    options = child(ENDLESS.format(setup=setup, call=call))
    with subprocess.Popen(**options, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        guard = threading.Timer(GUARD_SECONDS, process.kill)
        guard.start()
        try:
            assert process.stdout.readline() == "working\n", process.stderr.read()
            process.send_signal(signal.SIGINT)
            errors = process.communicate()[1]
        finally:
            guard.cancel()
            process.kill()
    assert process.returncode == -signal.SIGINT
    assert errors.count("Traceback") == 1
    assert errors.splitlines()[-1] == "KeyboardInterrupt"


def double(x):
    return 2 * x


@pytest.mark.parametrize("where", ["own threads", "the caller's threads", "a Dask graph"])
def test_an_interrupt_stops_the_blocks_that_are_running(where, monkeypatch):
    monkeypatch.setattr(jobs, "core_count", lambda: 2)
    running, stopped = threading.Event(), threading.Event()

    def work(interrupts):
        if interrupts:
            running.wait(GUARD_SECONDS)
            raise KeyboardInterrupt
        running.set()
        programs.worker.cancelled.wait(GUARD_SECONDS)
        try:
            programs.run_chunks([programs.Call(double, (), (np.ones(1),))], False)
        except CancelledError:
            stopped.set()

    with ThreadPoolExecutor(2) as pool, pytest.raises(KeyboardInterrupt):
        if where == "a Dask graph":
            scheduler = jobs.Scheduler(pytest.importorskip("dask").delayed(0), None)
            jobs.run_graph(scheduler, [(work, True), (work, False)], [1, 1], jobs.Workers(pool))
        else:
            executor = None if where == "own threads" else pool
            list(jobs.run_jobs(work, [(True,), (False,)], [1, 1], jobs.Workers(executor)))
    assert stopped.wait(GUARD_SECONDS)


def test_calls_from_several_threads_give_the_serial_results():
    data, setting = batch(), jax.config.jax_enable_x64
    shared = jarma.fit(data[0], ORDER)
    calls = [
        lambda: jarma.fit(data[1], ORDER).params,
        lambda: jarma.fit_many(data, ORDER).stderr,
        lambda: shared.bootstrap(70, seed=1).replicates,
    ] * 2
    together = threading.Barrier(len(calls))

    def run(call, x64):
        with jax.enable_x64(x64):
            together.wait(GUARD_SECONDS)
            return call(), jnp.result_type(float) == np.float64

    choices = [False, True] * 3
    with ThreadPoolExecutor(len(calls)) as pool:
        found, settings = zip(*pool.map(run, calls, choices), strict=True)
    jax.tree.map(np.testing.assert_array_equal, list(found), [call() for call in calls])
    assert list(settings) == choices
    assert jax.config.jax_enable_x64 == setting


@pytest.mark.parametrize(
    ("progress", "terminal", "shown"),
    [(None, False, False), (None, True, True), (True, False, True), (False, True, False)],
)
def test_the_progress_bar(progress, terminal, shown, capsys, monkeypatch):
    fit = jarma.fit(batch()[0], ORDER)
    monkeypatch.setattr(jobs, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(jobs, "core_count", lambda: 2)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    jarma.fit_many(batch(), ORDER, progress=progress)
    fit.bootstrap(70, progress=progress)
    out, err = capsys.readouterr()
    assert out == ""
    assert ("series" in err and "replicates" in err) if shown else err == ""


def fit_with_a_bar():
    """The start method of `multiprocessing` afterwards, and the packages that were imported."""
    with pytest.warns(jarma.FitWarning):
        jarma.fit_many(long_frame().assign(y=1.0), ORDER, progress=True)
    return multiprocessing.get_start_method(allow_none=True), set(sys.modules)


def test_a_bar_leaves_the_start_method_open_and_dask_is_not_imported_for_other_data():
    start_method, modules = in_new_process(fit_with_a_bar)
    assert start_method is None
    assert modules & {"tqdm", "dask", "distributed"} == {"tqdm"}
