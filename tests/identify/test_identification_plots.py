"""The correlogram and extended autocorrelation plots draw the numbers that they are given."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from jarma import acf, eacf, pacf
from jarma.datasets import sunspots


@pytest.fixture(autouse=True)
def figures():
    plt.switch_backend("Agg")
    yield
    plt.close("all")


@pytest.mark.parametrize("function", [acf, pacf])
def test_stems_and_band(function):
    result, (_, ax) = function(sunspots(), 15), plt.subplots()
    assert result.plot(ax=ax) is ax
    band, stems = ax.collections
    assert_allclose([stem[1] for stem in stems.get_segments()], np.c_[result.lags, result][1:])
    assert band.get_paths()[0].vertices[:, 1].max() == result.upper.max()


def test_the_extended_table():
    result = eacf(sunspots(), 3, 4)
    symbols = [text.get_text() for text in result.plot().texts]
    assert symbols == np.where(result.significant, "x", "o").ravel().tolist()


@pytest.mark.parametrize("function", [acf, pacf, eacf])
def test_names_are_not_read_as_mathematics(function):
    ax = function(pd.Series(sunspots(), name="$x_$")).plot()
    ax.figure.canvas.draw()
    assert ax.get_title().endswith(r"\$x_\$")
