"""Several devices, which JAX can make out of the CPU in a fresh process."""

import pickle
import subprocess

import jax
import pytest
from scale_support import GUARD_SECONDS, ORDER, assert_close, batch, child

import jarma
from jarma._engine import blocks
from jarma._parallel import programs

DEVICES = 3


def results():
    fits = jarma.fit_many(batch(), ORDER)
    forecasts = fits.forecast(3)
    boot = fits[0].bootstrap(70, seed=1)
    return {
        "estimates": (fits.params, fits.loglik, fits.status),
        "stderr": fits.stderr,
        "forecasts": (forecasts.mean, forecasts.stderr),
        "replicates": (boot.replicates, boot.status),
    }


def watched_results():
    """The results, and for each kernel the most devices that held distinct parts of its output."""
    spread, build = {}, programs._program

    def watched(kernel, *static, **options):
        def run(*arguments):
            found = build(kernel, *static, **options)(*arguments)
            shards = jax.tree.leaves(found)[0].addressable_shards
            parts = len({shard.index[0].start for shard in shards})
            spread[kernel.__name__] = max(parts, spread.get(kernel.__name__, 0))
            return found

        return run

    programs._program = watched
    return results(), spread


@pytest.fixture(scope="module")
def sharded(tmp_path_factory):
    path = tmp_path_factory.mktemp("devices") / "results"
    code = f"""
import pathlib, pickle, test_devices
pathlib.Path({str(path)!r}).write_bytes(pickle.dumps(test_devices.watched_results()))
"""
    options = child(code, JAX_PLATFORMS="cpu", JAX_NUM_CPU_DEVICES=str(DEVICES))
    done = subprocess.run(**options, capture_output=True, timeout=GUARD_SECONDS)
    assert done.returncode == 0, done.stderr
    return pickle.loads(path.read_bytes())


def test_results_and_replicates_do_not_depend_on_the_devices(sharded):
    assert_close(sharded[0], results())


def test_every_kernel_is_spread_over_all_the_devices(sharded):
    spread = sharded[1]
    assert {"descend_many", "hessian", "predict", "replicate"} <= set(spread)
    assert {name for name, parts in spread.items() if parts != DEVICES} <= {"to_coordinates"}


def test_an_accelerator_gets_larger_chunks_within_a_bound_on_memory(monkeypatch):
    lanes, size = programs.lanes_for(300, True), blocks.block_size(10**6, 100, 1, True, None)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert programs.lanes_for(300, True) >= 64 * lanes
    assert blocks.block_size(10**6, 100, 1, True, None) >= 8 * size
    assert programs.lanes_for(10**6, True) * 10**6 <= 2**25
