"""What jarma takes from `jax.experimental` only saves time, so it works if that goes away."""

import sys

import numpy as np
from scale_support import batch, in_new_process


def without_experimental_modules():
    """A fit from a fresh import of jarma, to which those modules are missing."""
    for name in "xla_metadata", "serialize_executable":
        sys.modules[f"jax.experimental.{name}"] = None
        vars(sys.modules["jax.experimental"]).pop(name, None)
    for name in [name for name in sys.modules if name.partition(".")[0] == "jarma"]:
        del sys.modules[name]
    import jarma

    return jarma.fit(batch()[0], (1, 0, 0), method="css", starts=1).params.ar


def test_a_fit_needs_no_experimental_module(tmp_path):
    found = in_new_process(without_experimental_modules, JARMA_CACHE_DIR=str(tmp_path))
    y = batch()[0]
    np.testing.assert_allclose(found, np.polyfit(y[:-1], y[1:], 1)[:1], atol=1e-6)
    assert not list(tmp_path.glob("*.program"))
