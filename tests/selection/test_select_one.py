"""`select`. Nearly all cases share the limits (2, 2), and so one compiled program."""

import itertools
import pickle

import dense
import numpy as np
import pytest
from scipy import optimize

import jarma
from jarma.core import Params, Spec

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

Y = dense.arma(1, 120, ar=[1.1, -0.5], mean=10)
NOISE = np.random.default_rng(0).normal(size=120)


def select(y, **options):
    return jarma.select(y, 2, 2, **options)


def chosen(selection):
    row = selection.to_frame().iloc[0]
    return row.p, row.d, row.q, row["mean"]


def assert_nested_models_are_no_likelier(frame, keys=("p", "q", "mean")):
    frame = frame.dropna()
    orders, loglik = frame[list(keys)].to_numpy(int), frame.loglik.to_numpy()
    nested = (orders[:, None] <= orders).all(2)
    assert (loglik[:, None] <= loglik)[nested].all()


def test_finds_the_true_order_and_lists_every_candidate():
    selection = select(Y)
    frame = selection.to_frame()
    assert chosen(selection) == (2, 0, 0, True)
    listed = sorted(zip(frame.p, frame.q, frame["mean"], strict=True))
    assert listed == list(itertools.product(range(3), range(3), (False, True)))
    assert frame[frame.set_aside == ""].aicc.is_monotonic_increasing


def test_best_is_the_fit_in_the_table():
    selection = select(Y)
    best, row = selection.best, selection.to_frame().iloc[0]
    assert best.loglik == row.loglik
    assert (best.aic, best.aicc, best.bic) == pytest.approx((row.aic, row.aicc, row.bic))
    assert best.loglik == pytest.approx(dense.loglik(Spec((2, 0, 0)), best.params, Y))


@pytest.mark.parametrize(("p", "q"), [(1, 0), (0, 1), (1, 1)])
def test_table_holds_the_maximum_of_the_dense_likelihood(p, q):
    def loss(v):
        params = Params(np.tanh(v[:p]), np.tanh(v[p:-2]), mean=v[-2], sigma2=np.exp(v[-1]))
        return -dense.loglik(Spec((p, 0, q)), params, Y)

    peak = optimize.minimize(loss, [0.3] * (p + q) + [10, 0])
    row = select(Y).to_frame().query("p == @p and q == @q and mean").iloc[0]
    assert row.loglik == pytest.approx(-peak.fun, abs=1e-4)
    assert row.bic == pytest.approx(2 * peak.fun + (p + q + 2) * np.log(120), abs=1e-3)


@pytest.mark.filterwarnings("ignore::jarma.FitWarning")
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("d", [0, 1])
def test_adding_a_term_never_lowers_the_likelihood(seed, d):
    y = dense.arma(seed, 40, ar=[0.3], mean=seed)
    assert_nested_models_are_no_likelier(select(y, d=d).to_frame())


@pytest.mark.parametrize("criterion", ["aic", "aicc", "bic"])
def test_the_winner_has_the_lowest_criterion(criterion):
    frame = select(NOISE, criterion=criterion).to_frame()
    assert frame[criterion].iloc[0] == frame[frame.set_aside == ""][criterion].min()


@pytest.mark.parametrize(("scale", "level"), [(1e-12, 0), (1e12, 0), (1, 1e9)])
def test_units_and_level_do_not_matter(scale, level):
    plain, moved = select(Y), select(level + scale * Y)
    assert chosen(moved) == chosen(plain)
    assert moved.best.loglik == pytest.approx(plain.best.loglik - 120 * np.log(scale), abs=1e-4)


def test_differences_and_the_drift():
    assert chosen(select(np.cumsum(1 + NOISE))) == (0, 1, 0, True)
    frame = select(np.cumsum(np.cumsum(NOISE)), d=2).to_frame()
    assert len(frame) == 9
    assert not frame["mean"].any()
    assert select(NOISE, mean=True).to_frame()["mean"].all()


def test_warns_of_too_many_and_too_few_differences():
    with pytest.warns(jarma.FitWarning, match="one difference too many"):
        frame = select(NOISE, d=1).to_frame()
    assert "unit circle" in frame.query("p == 0 and q == 1 and mean").set_aside.item()
    with pytest.warns(jarma.FitWarning, match="Try d=1"):
        select(np.cumsum(1 + NOISE), d=0)


def test_cancelling_roots_are_set_aside():
    frames = (select(dense.arma(seed, 100), d=0).to_frame() for seed in range(4))
    assert any((frame.set_aside == "cancelling roots").any() for frame in frames)


def test_a_short_series_lists_what_it_cannot_support():
    frame = select([3, 1, 4, 1, 5, 9], d=0).to_frame()
    row = frame.query("p == 2 and q == 1 and mean").iloc[0]
    assert len(frame) == 18
    assert row.aicc == np.inf
    assert np.isfinite(row.aic)
    assert "AICc is infinite" in row.set_aside


@pytest.mark.parametrize(
    ("y", "expected"),
    [(np.full(30, 7.0), (0, 0, 0, True)), (2 + 0.1 * np.arange(30), (0, 1, 0, True))],
)
def test_no_variation(y, expected):
    with pytest.warns(jarma.FitWarning, match="exactly"):
        selection = select(y)
    assert chosen(selection) == expected
    assert selection.best.status == jarma.Status.DEGENERATE
    assert selection.best.params.sigma2 == 0
    assert "chosen" in repr(selection)


def test_gaps_regressors_and_logs():
    x = np.random.default_rng(2).normal(size=(120, 1))
    logs = 5 + 0.1 * (dense.arma(3, 120, ar=[0.5]) + 3 * x[:, 0])
    logs[[7, 50]] = np.nan
    best = jarma.select(np.exp(logs), 1, 0, d=0, exog=x, boxcox=0).best
    assert best.params.exog == pytest.approx([0.3], abs=0.03)
    assert best.loglik == pytest.approx(dense.loglik(Spec((1, 0, 0), exog=1), best.params, logs, x))


def test_seasonal_orders():
    spec = Spec((1, 0, 0), (0, 1, 1, 4))
    y = dense.draw(np.random.default_rng(4), spec, Params([0.6], seasonal_ma=[-0.5]), 120)
    selection = jarma.select(y, 2, 0, d=0, period=4, criterion="bic")
    assert repr(selection).startswith("ARIMA(1,0,0)(0,1,1)[4], chosen by BIC")
    assert selection.best.loglik == pytest.approx(dense.loglik(spec, selection.best.params, y))
    keys = "p", "q", "seasonal_p", "seasonal_q", "mean"
    assert_nested_models_are_no_likelier(selection.to_frame(), keys)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ([], {}, "at least 4 observations; the series has 0"),
        ([1, 2, 4], {}, "at least 4 observations; the series has 3"),
        (Y, {"criterion": "hqic"}, "'aic', 'aicc', 'bic'"),
        (Y, {"max_p": -1}, "max_p must be a whole number"),
        (Y, {"max_q": 10_000}, "limit on max_q is 20"),
        (Y, {"seasonal_d": 1}, "needs a period"),
        (Y, {"boxcox": "auto"}, "None or a number"),
        (NOISE, {"boxcox": 0}, "only values above 0"),
    ],
)
def test_errors_name_the_cause(y, options, message):
    with pytest.raises(ValueError, match=message):
        jarma.select(y, **options)


def test_report_plot_and_pickle():
    from matplotlib.figure import Figure

    selection = select(Y)
    assert "ARIMA(2,0,0) with a mean, chosen by AICc" in selection._repr_html_()
    assert selection.summary(rows=3).count("ARIMA(") == 4
    assert repr(pickle.loads(pickle.dumps(selection))) == repr(selection)
    ax = Figure().add_subplot()
    assert selection.plot(ax=ax) is ax
    cells = {text.get_position(): text.get_text() for text in ax.texts}
    assert len(cells) == 9
    assert cells[0, 2] == "0.0"
