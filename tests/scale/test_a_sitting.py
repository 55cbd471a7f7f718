"""Everyday models share a few programs, in one process and through the disk cache.

One process fits a single model into an empty cache. A second then does a whole sitting's work, and
counts for each step the programs that XLA compiled and those that were loaded.
"""

import os
import shutil
from types import SimpleNamespace

import jax
import numpy as np
import pytest
import sitting
from scale_support import in_new_process, once


@pytest.fixture(scope="module")
def second(tmp_path_factory):
    def both():
        folder = str(tmp_path_factory.mktemp("filled") / "new")
        cache = {"JARMA_CACHE_DIR": folder, "JARMA_DISK_CACHE": "1"}
        in_new_process(sitting.fit_one_model, **cache)
        found = in_new_process(sitting.run, list(sitting.STEPS), **cache)
        shutil.copytree(folder, os.environ["JARMA_CACHE_DIR"], dirs_exist_ok=True)
        return found

    numbers, compiled, loaded = once(tmp_path_factory, "sitting", both)
    return SimpleNamespace(numbers=numbers, compiled=compiled, loaded=loaded)


@pytest.mark.parametrize(("name", "count"), [("a plain model", 3), ("a seasonal model", 2)])
def test_a_cache_filled_by_one_model_serves_others(second, name, count):
    assert second.compiled[name] == []
    assert len(second.loaded[name]) == count


@pytest.mark.parametrize(
    ("name", "kernels"),
    [
        ("the first compare", ["covariance", "formula"]),
        ("the first bootstrap", ["replicate"]),
        ("the first diagnostics", ["gains_and_variances"]),
    ],
)
def test_other_work_compiles_only_what_is_its_own(second, name, kernels):
    # The lambda is the probe of the compiler's options.
    found = sorted(own for own in second.compiled[name] if own != "jit(<lambda>)")
    assert found == [f"jit({kernel})" for kernel in kernels]


@pytest.mark.parametrize("name", sitting.LATER)
def test_later_work_needs_no_new_program(second, name):
    assert (second.compiled[name], second.loaded[name]) == ([], [])


def test_the_numbers_do_not_depend_on_what_ran_before(second):
    for name, numbers in sitting.run(reversed(sitting.STEPS))[0].items():
        assert jax.tree.leaves(numbers), name
        jax.tree.map(np.testing.assert_array_equal, numbers, second.numbers[name])
