"""`select_many`."""

import dense
import numpy as np
import pytest

import jarma

pytestmark = pytest.mark.filterwarnings("ignore::jarma.FitWarning", "error::RuntimeWarning")

DATA = {
    "cycle": dense.arma(1, 120, ar=[1.1, -0.5], mean=10),
    "walk": dense.arma(2, 90, ma=[0.6]).cumsum(),
    "line": 2.0 * np.arange(30),
    "short": [1.0, 2.0],
}


@pytest.fixture(scope="module")
def chosen():
    return jarma.select_many(DATA, 2, 2)


@pytest.mark.parametrize("name", ["cycle", "walk"])
def test_each_series_gets_its_solo_choice_at_its_own_order(chosen, name):
    solo, fits, i = jarma.select(DATA[name], 2, 2).best, chosen.best, list(DATA).index(name)
    assert fits[name].spec == solo.spec
    assert fits.aicc[i] == pytest.approx(solo.aicc)
    for padded, own in zip(fits.stderr, solo.stderr, strict=True):
        np.testing.assert_allclose(
            np.trim_zeros(np.ravel(padded[i])), np.trim_zeros(np.ravel(own)), 1e-4
        )
    forecast, expected = fits.forecast(4), dense.forecast(solo.spec, solo.params, DATA[name], 4)
    np.testing.assert_allclose([forecast.mean[i], forecast.stderr[i]], expected, rtol=1e-5)


def test_bad_series_get_a_status(chosen):
    assert chosen.to_frame().status.tolist()[2:] == ["DEGENERATE", "INVALID_INPUT"]
    np.testing.assert_allclose(chosen.best.forecast(2).mean[2], [60, 62])
    assert "ARIMA(2,0,0)" in repr(chosen)


def test_the_choices_survive_saving(chosen, tmp_path):
    chosen.best.save(tmp_path / "chosen")
    copy = jarma.load(tmp_path / "chosen")
    assert copy["walk"].spec == chosen.best["walk"].spec
    np.testing.assert_array_equal(copy.forecast(3).lower, chosen.best.forecast(3).lower)
