"""A regressor with no effect to estimate is an error in one fit, and held at 0 everywhere else."""

import dense
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jarma

AR1, T = (1, 0, 0), np.arange(96)
Y, OTHER = dense.arma(0, 96, [0.6]), dense.arma(1, 96, [0.6])
PRICE = np.random.default_rng(2).normal(size=96)


@pytest.mark.parametrize(
    ("column", "model"),
    [
        (np.sin(np.pi * T), {}),
        (np.cos(np.pi * (T + 0.5)), {"order": (1, 1, 0)}),
        (np.sin(2 * np.pi * T / 12), {"seasonal": (0, 1, 0, 12)}),
        (np.sin(2 * np.pi * (2015 + T / 12)), {"seasonal": (0, 1, 0, 12)}),
        (np.sin(T) ** 2 + np.cos(T) ** 2, {"order": (1, 1, 0)}),
        (0.1 * T, {"order": (1, 2, 0)}),
        (2000 + T / 12, {"order": (1, 1, 0), "mean": True}),
        (1.8 * PRICE + 32, {}),
    ],
)
def test_one_fit_names_a_column_that_leaves_only_rounding(column, model):
    with pytest.raises(ValueError, match=r"The regressor 'idle'.*Drop"):
        jarma.fit(Y, **{"order": AR1} | model, exog={"price": PRICE, "idle": column})


def test_a_batch_holds_it_at_zero_in_that_series_alone():
    exog = {"a": {"promotion": T % 9 == 0}, "b": {"promotion": np.sin(np.pi * T)}}
    fits = jarma.fit_many({"a": Y, "b": OTHER}, AR1, exog=exog)
    alone = jarma.fit(Y, AR1, exog=exog["a"]), jarma.fit(OTHER, AR1)
    assert_allclose(fits.loglik, [fit.loglik for fit in alone], rtol=1e-8)
    assert fits.params.exog[1, 0] == 0
    assert list(fits.notes) == ["b"] and "'promotion'" in fits.notes["b"][0]


def test_a_backtest_holds_it_at_zero_until_it_has_a_use():
    test = jarma.backtest(Y, 4, AR1, windows=3, exog={"opened": T >= 90})
    assert_allclose(test.mean[0, :2], jarma.backtest(Y, 4, AR1, windows=3).mean[0, :2], atol=1e-6)
    (note,) = test.notes[0]
    assert "position 83" in note and "'opened'" in note and note.endswith(": 2.")
    assert "'opened'" in test.summary()


def test_a_search_holds_one_of_a_full_set_of_dummies():
    days = pd.get_dummies(T % 7, prefix="day")
    best = jarma.select(Y + 3, 1, 0, d=0, exog=days).best
    assert best.converged and best.spec.order == AR1
    assert_allclose(best.loglik, jarma.fit(Y + 3, AR1, exog=days.iloc[:, :6]).loglik, rtol=1e-8)


def test_a_search_holds_what_its_own_differences_remove():
    y = Y + np.resize(20 * PRICE[:12], 96)
    options = {"period": 12, "max_seasonal_p": 0, "max_seasonal_q": 0}
    best = jarma.select(y, 1, 0, exog={"december": T % 12 == 11}, **options).best
    assert best.converged and best.spec.seasonal[1] == 1
    assert best.coef["december"] == 0 and any("'december'" in note for note in best.notes)
