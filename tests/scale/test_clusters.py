"""A real cluster of worker processes on loopback, and the pools of `concurrent.futures`."""

import multiprocessing
import os
import threading
from concurrent.futures import (
    BrokenExecutor,
    CancelledError,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from contextlib import contextmanager
from functools import partial

import optax
import pytest
from scale_support import (
    GUARD_SECONDS,
    ORDER,
    assert_close,
    assert_same_frame,
    batch,
    long_frame,
)

import jarma
from jarma._runtime import programs

dask = pytest.importorskip("dask")
dd = pytest.importorskip("dask.dataframe")
distributed = pytest.importorskip("distributed")

SPAWN = multiprocessing.get_context("spawn")
# Each takes an executor, makes two blocks for two workers, and returns its numbers.
WORK = {
    "fit_many": lambda on: jarma.fit_many(long_frame(), ORDER, executor=on).params,
    "select_many": lambda on: jarma.select_many(batch(60), 1, 0, d=0, executor=on).best.params,
    "bootstrap": lambda on: jarma.fit(batch()[0], ORDER).bootstrap(70, executor=on).replicates,
}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    # By default a cluster gives up on a killed worker's place if it is empty 15 seconds later, as
    # it can be on a slow machine, or when a later test has just killed the replacement.
    patience = dask.config.set({"distributed.deploy.lost-worker-timeout": "1 day"})
    with (
        patience,
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            memory_limit=0,
            local_directory=tmp_path_factory.mktemp("dask"),
        ) as running,
    ):
        yield running


@pytest.fixture
def client(cluster):
    with distributed.Client(cluster, set_as_default=False) as connected:
        connected.wait_for_workers(2, timeout=GUARD_SECONDS)
        yield connected


class BlockCounter(distributed.WorkerPlugin):
    """Leaves a file for each block that starts. The worker that starts block `fatal` dies."""

    name = "blocks"

    def __init__(self, folder, fatal):
        self.folder, self.fatal = folder, fatal

    def transition(self, key, start, finish, **_):
        if finish != "executing" or "jarma_block" not in str(key):
            return
        for number in range(10_000):
            try:
                (self.folder / str(number)).touch(exist_ok=False)
            except FileExistsError:
                continue
            if number == self.fatal:
                os._exit(1)
            return


@contextmanager
def counting(client, folder, fatal=None):
    client.register_plugin(BlockCounter(folder, fatal))
    try:
        yield lambda: len(list(folder.iterdir()))
    finally:
        client.wait_for_workers(2, timeout=GUARD_SECONDS)
        client.unregister_worker_plugin("blocks")


def test_fit_many_and_later_work_run_on_the_workers(client, tmp_path):
    expected = jarma.fit_many(batch(), ORDER)
    with counting(client, tmp_path) as blocks:
        fits = jarma.fit_many(batch(), ORDER, executor=client)
        assert blocks() == 2
        assert_close((fits.params, fits.stderr), (expected.params, expected.stderr))
        assert blocks() == 4
    client.close()
    assert_close(fits.forecast(3).mean, expected.forecast(3).mean)
    with pytest.raises(ValueError, match="client is closed"):
        jarma.fit_many(batch(), ORDER, executor=client)


def later_work(boot):
    return boot.conf_int(kind="studentized"), boot.forecast(3).lower


def test_a_bootstrap_and_later_work_run_on_the_workers(client, tmp_path):
    fit = jarma.fit(batch()[0], ORDER)
    expected = fit.bootstrap(70, seed=1)
    with counting(client, tmp_path) as blocks:
        found = fit.bootstrap(70, seed=1, executor=client)
        assert blocks() == 2
        found.conf_int(kind="studentized")
        assert blocks() == 4
        assert_close(later_work(found), later_work(expected))
        assert blocks() == 5
    client.close()
    assert_close((found.replicates, later_work(found)), (expected.replicates, later_work(expected)))


def test_select_many(client):
    frame = long_frame(60)
    expected = jarma.select_many(frame, 1, 0, d=0, period=1).to_frame()
    for data in frame, dd.from_pandas(frame, npartitions=3):
        found = jarma.select_many(data, 1, 0, d=0, period=1, executor=client)
        assert_same_frame(found.to_frame(), expected)


def test_a_frame_outlives_its_client(client, tmp_path, capsys):
    frame = long_frame()
    expected = jarma.fit_many(frame, ORDER)
    with counting(client, tmp_path) as blocks:
        data = dd.from_pandas(frame, npartitions=3)
        fits = jarma.fit_many(data, ORDER, executor=client, progress=True)
        assert blocks() == 3
    assert "/70" in capsys.readouterr().err
    assert_close(fits["s23"].params, expected["s23"].params)
    client.close()
    assert_same_frame(fits.to_frame(), expected.to_frame())


def test_a_frame_runs_on_the_default_client(cluster, tmp_path):
    frame = long_frame()
    with distributed.Client(cluster) as client, counting(client, tmp_path) as blocks:
        fits = jarma.fit_many(dd.from_pandas(frame, npartitions=3), ORDER)
        assert blocks() >= 3
    assert_close(fits.params, jarma.fit_many(frame, ORDER).params)


def test_a_persisted_frame_goes_with_its_client(client):
    frame = long_frame()
    fits = jarma.fit_many(client.persist(dd.from_pandas(frame, npartitions=3)), ORDER)
    client.close()
    assert_close(fits.params, jarma.fit_many(frame, ORDER).params)
    with pytest.raises(RuntimeError, match="persisted through a client that is now closed"):
        fits.forecast(3)


def fit_partitions(executor):
    data = dd.from_pandas(long_frame(), npartitions=5) if executor else long_frame()
    return jarma.fit_many(data, ORDER, executor=executor).params


@pytest.mark.parametrize(
    ("work", "planned"),
    [*((work, 2) for work in WORK.values()), (fit_partitions, 5)],
    ids=[*WORK, "a Dask frame"],
)
def test_a_worker_killed_midway_changes_nothing(client, tmp_path, work, planned):
    before = set(client.nthreads())
    with counting(client, tmp_path, fatal=planned // 2) as blocks:
        found = work(client)
        assert blocks() > planned
    assert len(before - set(client.nthreads())) == 1
    assert_close(found, work(None))


def outcome(work, executor):
    """The error that the work raises. It runs on a thread of its own, so that a hang fails."""
    errors = []

    def run():
        try:
            work(executor)
        except Exception as error:
            errors.append(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    thread.join(GUARD_SECONDS)
    assert errors, "The work is still waiting." if thread.is_alive() else "The work succeeded."
    return errors[0]


class DyingPool(ProcessPoolExecutor):
    """Its process dies on taking up any job."""

    def submit(self, *_):
        return super().submit(os._exit, 1)


@pytest.mark.parametrize("name", WORK)
def test_a_pool_whose_process_dies_is_an_error(name):
    with DyingPool(1, SPAWN) as pool:
        assert isinstance(outcome(WORK[name], pool), BrokenExecutor)


class ClosingPool(ThreadPoolExecutor):
    """Its one thread is busy, and it shuts down with the first job still in its queue."""

    def submit(self, *job):
        released = threading.Event()
        super().submit(released.wait, GUARD_SECONDS)
        future = super().submit(*job)
        self.shutdown(wait=False, cancel_futures=True)
        released.set()
        return future


@pytest.mark.parametrize("work", [*WORK.values(), fit_partitions], ids=[*WORK, "a Dask frame"])
def test_a_pool_that_cancels_its_futures_is_an_error(work):
    assert isinstance(outcome(work, ClosingPool(1)), CancelledError)


def test_a_thread_pool():
    fit = jarma.fit(batch()[0], ORDER)
    with ThreadPoolExecutor(3) as pool:
        fits = jarma.fit_many(batch(), ORDER, executor=pool)
        boot = fit.bootstrap(70, seed=1, executor=pool)
    assert_close(fits.stderr, jarma.fit_many(batch(), ORDER).stderr)
    assert_close(boot.replicates, fit.bootstrap(70, seed=1).replicates)


def test_later_work_on_a_bootstrap_uses_its_pool_while_that_is_open(monkeypatch):
    fit, threads, check = jarma.fit(batch()[0], ORDER), set(), programs._check_cancelled
    expected = later_work(fit.bootstrap(70))

    def watched():
        threads.add(threading.current_thread().name)
        check()

    monkeypatch.setattr(programs, "_check_cancelled", watched)
    with ThreadPoolExecutor(1, "given") as pool:
        first, second = fit.bootstrap(70, executor=pool), fit.bootstrap(70, executor=pool)
        for work in partial(first.conf_int, kind="studentized"), partial(first.forecast, 3):
            threads.clear()
            work()
            assert "given_0" in threads
    assert_close([later_work(first), later_work(second)], [expected] * 2)


def test_a_pool_of_spawned_processes():
    frame = long_frame()
    expected = jarma.fit_many(frame, ORDER, method="mom").params
    with ProcessPoolExecutor(1, SPAWN) as pool:
        for data in frame, dd.from_pandas(frame, npartitions=2).map_partitions(lambda part: part):
            assert_close(jarma.fit_many(data, ORDER, method="mom", executor=pool).params, expected)
        with pytest.raises(TypeError, match="Leave optimizer out"):
            jarma.fit_many(frame, ORDER, optimizer=optax.adam(0.1), executor=pool)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_forking_pool_is_refused():
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("fork"))
    with pool, pytest.raises(ValueError, match="spawn"):
        jarma.fit_many(batch(), ORDER, executor=pool)


@pytest.mark.parametrize("executor", ["dask", 4, ThreadPoolExecutor])
def test_what_is_no_executor_is_refused(executor):
    with pytest.raises(TypeError, match="executor must be"):
        jarma.fit_many(batch(), ORDER, executor=executor)
