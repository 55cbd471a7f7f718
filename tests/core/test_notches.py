"""The starts at notches, and the narrow peaks that they are for."""

import dense
import numpy as np
import pytest

import jarma
from jarma.core import Params, Spec
from jarma.core._fitting.starts import _gains, _highest_notches

pytestmark = pytest.mark.filterwarnings("ignore::jarma.FitWarning")

N = 200
Z = np.random.default_rng(0).normal(size=N)
Z /= np.sqrt(np.mean(Z**2))


def test_the_closed_form_is_near_the_dense_likelihood_of_a_notch():
    gain, a, b = _gains(Z, np.array([float(N)]), 1024)
    white = dense.loglik(Spec((0, 0, 0)), Params(mean=0.0, sigma2=1.0), Z)
    for j in (*np.argsort(-gain)[:3], 100, 300):
        ma_root = np.exp(2j * np.pi * j / 1024)
        ar_root = (1 - a[j] - 1j * b[j]) * ma_root
        ar, ma = [2 * ar_root.real, -(abs(ar_root) ** 2)], [-2 * ma_root.real, 1]
        notch = Params(np.array(ar), np.array(ma), mean=0.0, sigma2=1.0)
        # It leaves out how the notch and its conjugate act on each other.
        assert gain[j] == pytest.approx(dense.loglik(Spec((2, 0, 2)), notch, Z) - white, rel=0.15)


def test_padding_does_not_move_the_notches():
    n = np.array([float(N)])
    alone, padded = _highest_notches(Z, n), _highest_notches(np.pad(Z, (0, 900)), n)
    np.testing.assert_allclose(padded, alone, rtol=1e-12)


@pytest.mark.parametrize(
    ("ar", "ma", "order"), [([0.8], [-0.7], (1, 0, 1)), ([1.2, -0.7], [-1.1, 0.6], (2, 0, 2))]
)
def test_the_default_search_matches_many_starts_where_roots_nearly_cancel(ar, ma, order):
    series = [dense.arma(seed, 200, ar, ma) for seed in range(12)]
    one, default, many = (jarma.fit_many(series, order, starts=n).loglik for n in (1, None, 256))
    assert (one < many - 0.01).any()
    assert (default > many - 0.01).all()


def test_a_clear_series_gets_one_start_and_a_doubtful_one_more():
    clear, doubtful = dense.arma(0, 500, [0.6], [0.3]), Z
    assert jarma.fit(clear, (1, 0, 1)).starts == 1
    assert jarma.fit(doubtful, (1, 0, 1)).starts == 16
    assert jarma.fit(clear, (1, 0, 1), starts=7).starts == 7
