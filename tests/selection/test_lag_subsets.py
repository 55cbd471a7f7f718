"""`subsets`. The searches share one compiled program."""

import dense
import numpy as np
import pytest

import jarma
from jarma.core import Spec

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def series(seed):
    return dense.arma(seed, 240, ar=[0] * 11 + [0.8], ma=[0] * 11 + [0.7])


@pytest.fixture(scope="module")
def found():
    return jarma.subsets(series(2), 14, 14)


def test_the_best_model_holds_both_true_lags():
    names = [set(jarma.subsets(series(seed), 14, 14).best.names) for seed in range(10)]
    assert sum({"ar12", "ma12"} <= own for own in names) >= 9


def test_best_is_the_first_row_with_the_other_lags_at_zero(found):
    best, frame = found.best, found.to_frame()
    assert best.names == ("ar12", "ma12", "mean", "sigma2")
    assert not best.params.ar[:11].any()
    assert best.loglik == pytest.approx(dense.loglik(Spec((12, 0, 12)), best.params, series(2)))
    assert best.bic == pytest.approx(frame.bic.iloc[0])
    assert frame.ar12.iloc[0]
    assert frame[frame.set_aside == ""].bic.is_monotonic_increasing


def test_units_do_not_matter(found):
    assert jarma.subsets(1e9 + 1e3 * series(2), 14, 14).best.names == found.best.names


def test_no_variation():
    with pytest.warns(jarma.FitWarning, match="exactly"):
        best = jarma.subsets(np.full(240, 7.0), 14, 14).best
    assert best.status == jarma.Status.DEGENERATE
    assert best.params.mean == 7


@pytest.mark.parametrize(
    ("length", "limit", "message"),
    [(15, 14, "at least 20 observations"), (240, 0, "no lags"), (240, 10_000, "limit on max_p")],
)
def test_errors_name_the_cause(length, limit, message):
    with pytest.raises(ValueError, match=message):
        jarma.subsets(series(0)[:length], limit, limit)


def test_report_and_plot(found):
    from matplotlib.figure import Figure

    assert "AR lags" in repr(found)
    ax = found.plot(Figure().add_subplot(), rows=5)
    shades = ax.collections[0].get_array()
    assert shades.shape == (5, 28)
    assert np.flatnonzero(shades[0] > 0.1).tolist() == [11, 25]
