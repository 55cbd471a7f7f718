"""The starts at notches, and the narrow peaks that they are for."""

import dense
import numpy as np
import pytest

import jarma

pytestmark = pytest.mark.filterwarnings("ignore::jarma.FitWarning")

N = 200
Z = np.random.default_rng(0).normal(size=N)
Z /= np.sqrt(np.mean(Z**2))


def test_padding_does_not_move_the_peak_that_is_found():
    alone, padded = jarma.fit(Z, (2, 0, 2)), jarma.fit_many([Z, np.r_[Z, Z[::-1]]], (2, 0, 2))
    assert padded.loglik[0] == pytest.approx(alone.loglik, abs=1e-4)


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
