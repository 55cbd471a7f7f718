"""The functions of a model are run and differentiated in NumPy, so that none has to compile."""

import jax
import numpy as np
import pytest
from scale_support import Tally, assert_close

import jarma
from jarma._api.uncertainty import derived


@pytest.fixture(scope="module")
def fit():
    params = jarma.Params(ar=[0.5, 0.1], ma=[0.4], seasonal_ar=[0.6], seasonal_ma=[0.3])
    y = jarma.simulate((2, 1, 1), params, 300, seasonal=(1, 0, 1, 4))
    return jarma.fit(y, (2, 1, 1), seasonal=(1, 0, 1, 4), fixed={"ar2": 0.1})


@pytest.mark.parametrize("name", ["acf", "impulse_response", "spectral_density"])
def test_the_complex_step_agrees_with_automatic_differentiation(fit, name, monkeypatch):
    found = getattr(fit, name)()
    assert 0 < found.stderr.max() < np.inf
    monkeypatch.setattr(
        derived, "analytic_delta", lambda state, fn, *_: derived.delta(state, jax.jit(fn))
    )
    expected = getattr(fit, name)()
    assert_close((found.value, found.stderr), (expected.value, expected.stderr))


def test_a_long_recursion_is_compiled_and_begins_like_a_short_one(fit):
    short = fit.acf(40)
    with Tally() as tally:
        long = fit.acf(10_000)
    assert tally.compiled
    assert_close((long.value[:41], long.stderr[:41]), (short.value, short.stderr))
    assert np.isfinite(long.stderr).all()
