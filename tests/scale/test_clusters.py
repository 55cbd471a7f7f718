"""A real cluster of worker processes on loopback, and the pools of `concurrent.futures`."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager

import optax
import pytest
from scale_support import (
    GUARD_SECONDS,
    ORDER,
    assert_close,
    assert_same_frame,
    batch,
    child_variables,
    long_frame,
)

import jarma

dd = pytest.importorskip("dask.dataframe")
distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        memory_limit=0,
        local_directory=tmp_path_factory.mktemp("dask"),
        env=child_variables(),
    ) as running:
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


def test_bootstrap(client, tmp_path):
    fit = jarma.fit(batch()[0], ORDER)
    with counting(client, tmp_path) as blocks:
        found = fit.bootstrap(70, seed=1, executor=client)
        assert blocks() == 2
    assert_close(found.replicates, fit.bootstrap(70, seed=1).replicates)


def test_select_many(client):
    frame = long_frame()
    expected = jarma.select_many(frame, 1, 0, d=0).to_frame()
    for data in frame, dd.from_pandas(frame, npartitions=3):
        found = jarma.select_many(data, 1, 0, d=0, executor=client)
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


@pytest.mark.parametrize(("partitions", "planned"), [(None, 2), (5, 5)])
def test_a_worker_killed_midway_changes_nothing(client, tmp_path, partitions, planned):
    frame = long_frame()
    data = dd.from_pandas(frame, npartitions=partitions) if partitions else frame
    before = set(client.nthreads())
    with counting(client, tmp_path, fatal=planned // 2) as blocks:
        fits = jarma.fit_many(data, ORDER, executor=client)
        assert blocks() > planned
    assert len(before - set(client.nthreads())) == 1
    assert_close(fits.params, jarma.fit_many(frame, ORDER).params)


def test_a_thread_pool():
    fit = jarma.fit(batch()[0], ORDER)
    with ThreadPoolExecutor(3) as pool:
        fits = jarma.fit_many(batch(), ORDER, executor=pool)
        boot = fit.bootstrap(70, seed=1, executor=pool)
    assert_close(fits.stderr, jarma.fit_many(batch(), ORDER).stderr)
    assert_close(boot.replicates, fit.bootstrap(70, seed=1).replicates)


def test_a_pool_of_spawned_processes(monkeypatch):
    for name, value in child_variables().items():
        monkeypatch.setenv(name, value)
    frame = long_frame()
    expected = jarma.fit_many(frame, ORDER, method="mom").params
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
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
