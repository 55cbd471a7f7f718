"""Properties that hold on any series. The examples are seeded."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jarma
from jarma import Status

pytestmark = pytest.mark.filterwarnings("ignore::jarma.FitWarning", "error::RuntimeWarning")
seeded = settings(max_examples=40, derandomize=True, deadline=None, database=None)

methods = st.sampled_from(["mom", "css", "uls", "ml"])
differences = st.integers(0, 1)
awkward = st.lists(
    st.one_of(st.integers(-2, 2), st.floats(-1e6, 1e6), st.floats(allow_nan=False)), max_size=40
)


@st.composite
def walks(draw):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    e = rng.standard_t(4, draw(st.integers(20, 120)))
    return e + draw(st.sampled_from([0, 0.3, 3])) * e.cumsum()


@seeded
@given(walks(), methods, differences, st.integers(-12, 12), st.floats(-1e3, 1e3))
def test_units_and_level_change_nothing_else(y, method, d, power, level):
    scale = 10.0**power
    plain, moved = (jarma.fit(x, (1, d, 1), method=method) for x in (y, scale * (y + level)))
    assert moved.status == plain.status
    if plain.converged:
        np.testing.assert_allclose(moved.params[:2], plain.params[:2], atol=1e-4)
        assert moved.loglik == pytest.approx(plain.loglik - plain.nobs * np.log(scale), abs=1e-4)


@seeded
@given(st.lists(walks(), min_size=1, max_size=5), methods, differences)
def test_a_batch_equals_its_solo_fits(series, method, d):
    fits = jarma.fit_many(series, (1, d, 1), method=method)
    for own, y in zip(fits, series, strict=True):
        solo = jarma.fit(y, (1, d, 1), method=method)
        assert own.status == solo.status
        np.testing.assert_allclose(own.params[:2], solo.params[:2], atol=1e-5)


@settings(seeded, max_examples=300)
@given(awkward, methods, differences)
def test_any_numbers_give_a_fit_a_status_or_a_clear_error(y, method, d):
    try:
        fit = jarma.fit(y, (1, d, 1), method=method)
    except ValueError as error:
        assert any(cause in str(error) for cause in ("at least", "Rescale", "inf"))
        return
    assert fit.status.name in fit.summary()
    if fit.status == Status.CONVERGED:
        forecast = fit.forecast(2)
        assert np.isfinite(
            np.hstack([*fit.params, fit.loglik, forecast.mean, forecast.upper])
        ).all()
        assert not np.isnan(np.hstack(fit.stderr)).any()


@seeded
@given(walks(), differences)
def test_more_starts_never_do_worse(y, d):
    assert jarma.fit(y, (1, d, 1)).loglik >= jarma.fit(y, (1, d, 1), starts=1).loglik - 1e-8
