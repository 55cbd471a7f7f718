"""Several devices, which JAX can make out of the CPU in a fresh process."""

from types import SimpleNamespace

import jax
import numpy as np
import pytest
from scale_support import ORDER, Tally, assert_close, batch, in_new_process, once

import jarma
from jarma._engine import blocks
from jarma._runtime import jobs, programs

DEVICES = 3
COUNT = 1100  # enough series to be dealt out


def large_work():
    fits = jarma.fit_many(batch(COUNT), ORDER)
    forecasts = fits.forecast(3)
    boot = jarma.fit(batch()[0], ORDER, method="mom").bootstrap(COUNT, seed=1)
    return {
        "estimates": (fits.params, fits.loglik, fits.status),
        "stderr": fits.stderr,
        "forecasts": (forecasts.mean, forecasts.stderr),
        "replicates": (boot.replicates, boot.status),
    }


def draws():
    fit = jarma.fit(batch()[0], ORDER)
    boot = fit.bootstrap(20, seed=1)
    return jarma.simulate(ORDER, fit.params, 50), boot.replicates, boot.apply(lambda p: p.ar).stderr


def watched(work):
    """Its results, the devices that each kernel's output was split over, and what it compiled."""
    places, build = {}, programs.program

    def program(call, *others):
        compiled = build(call, *others)

        def run(*arguments):
            found = compiled(*arguments)
            shards = jax.tree.leaves(found)[0].addressable_shards
            parts = {shard.index[0].start: shard.device.id for shard in shards}
            places.setdefault(call.kernel.__name__, set()).update(parts.values())
            return found

        return run

    with pytest.MonkeyPatch.context() as patch, Tally() as tally:
        patch.setattr(programs, "program", program)
        return SimpleNamespace(results=work(), places=places, compiled=tally.compiled)


def in_every_setting():
    found = {"all": watched(large_work), "no mesh": watched(draws)}
    with jax.default_device(jax.devices()[1]):
        found["one"] = watched(large_work)
    with jax.set_mesh(jax.make_mesh((DEVICES,), ("theirs",))):
        programs._slot.cache_clear()
        found["all, from the disk in a mesh"] = watched(large_work)
        found["a mesh"] = watched(draws)
    return found


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    variables = {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": str(DEVICES)}
    return once(tmp_path_factory, "devices", lambda: in_new_process(in_every_setting, **variables))


def test_results_and_replicates_do_not_depend_on_the_devices(runs):
    assert_close(runs["all"].results, runs["one"].results)


def test_every_kernel_is_spread_over_all_the_devices(runs):
    kernels = "descend_many", "hessian", "predict", "replicate", "formula"
    assert runs["all"].places == {kernel: set(range(DEVICES)) for kernel in kernels}


def test_the_default_device_gets_all_the_work(runs):
    assert runs["one"].places == {kernel: {1} for kernel in runs["all"].places}


def test_programs_for_several_devices_come_back_from_the_disk(runs):
    again = runs["all, from the disk in a mesh"]
    assert (again.compiled, again.places) == ([], runs["all"].places)
    jax.tree.map(np.testing.assert_array_equal, again.results, runs["all"].results)


def test_simulate_and_bootstrap_work_inside_a_callers_mesh(runs):
    jax.tree.map(np.testing.assert_array_equal, runs["a mesh"].results, runs["no mesh"].results)
    assert_close(runs["a mesh"].results, draws())


def test_an_accelerator_gets_larger_chunks_within_a_bound_on_memory(monkeypatch):
    lanes, size = programs.lanes_for(300), blocks.block_size(10**6, 100, 1, True, jobs.QUIET)
    monkeypatch.setattr(programs, "default_device", lambda: SimpleNamespace(platform="gpu"))
    assert programs.lanes_for(300) >= 64 * lanes
    assert blocks.block_size(10**6, 100, 1, True, jobs.QUIET) >= 8 * size
    assert programs.lanes_for(10**6) * 10**6 <= 2**25


def test_small_work_stays_on_the_cpu_beside_an_accelerator(monkeypatch):
    cpus, gpus = jax.local_devices(backend="cpu"), [SimpleNamespace(platform="gpu")] * 2
    monkeypatch.setattr(jax, "local_devices", lambda backend=None: cpus if backend else gpus)
    assert programs.target_devices(large=True) == tuple(gpus)
    fit = jarma.fit(batch()[0], ORDER)  # it would fail on those stand-ins
    assert np.isfinite([fit.stderr.sigma2, *fit.forecast(2).mean]).all()
