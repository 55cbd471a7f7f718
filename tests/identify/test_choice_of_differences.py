"""The choice of d and D against R's forecast package, and on awkward series."""

import numpy as np
import pytest
from shared_files import shared_series

from jarma import FitWarning, differences, select

# From forecast 8.20: ndiffs; then, for the periods 4 and 12, ndiffs after the seasonal differences,
# nsdiffs, and the seasonal strength (0 where two cycles are too few to measure it).
R_FORECAST = {
    "ar1.2.s": (1, (1, 0, 0.286715), (1, 0, 0.326465)),
    "ar1.s": (1, (1, 0, 0.262125), (1, 0, 0.322829)),
    "ar2.s": (0, (0, 0, 0.106971), (0, 0, 0.237908)),
    "arma11.s": (1, (1, 0, 0.227037), (1, 0, 0.288908)),
    "bluebird": (0, (0, 0, 0.403737), (0, 0, 0.271999)),
    "co2": (1, (1, 0, 0.172042), (0, 1, 0.990359)),
    "color": (0, (0, 0, 0.166582), (0, 0, 0.419121)),
    "explode.s": (2, (2, 0, 0.000000), (2, 0, 0.000000)),
    "hare": (0, (0, 0, 0.209692), (0, 0, 0.601643)),
    "ma1.1.s": (0, (0, 0, 0.133138), (0, 0, 0.177716)),
    "ma1.2.s": (0, (0, 0, 0.259641), (0, 0, 0.168470)),
    "ma1.3.s": (0, (0, 0, 0.127372), (0, 0, 0.281084)),
    "ma1.4.s": (0, (0, 0, 0.138857), (0, 0, 0.161895)),
    "ma2.s": (0, (0, 0, 0.093604), (0, 0, 0.156915)),
    "michigan_huron": (1, (1, 0, 0.237419), (1, 0, 0.262478)),
    "oil.price": (1, (1, 0, 0.159255), (1, 0, 0.197355)),
    "series_a": (1, (1, 0, 0.175649), (1, 0, 0.140663)),
    "series_g": (1, (1, 0, 0.257142), (1, 1, 0.940672)),
}
NOISE = np.random.default_rng(0).normal(size=240)
SEASON = np.tile(10 * np.sin(np.arange(12)), 20)


@pytest.mark.filterwarnings("ignore::jarma.FitWarning")
@pytest.mark.parametrize("name", R_FORECAST)
def test_choices_match_r(name):
    y = shared_series(name)
    plain, *seasonal = R_FORECAST[name]
    assert differences(y).d == plain
    for period, (d, seasonal_d, _) in zip((4, 12), seasonal, strict=True):
        assert tuple(differences(y, period)) == (d, seasonal_d)


@pytest.mark.parametrize("name", R_FORECAST)
def test_the_seasonal_strength_matches_r(name):
    # A public result shows only which side of the threshold the strength is on.
    from jarma._identify.differencing import seasonal_strength

    for period, (*_, strength) in zip((4, 12), R_FORECAST[name][1:], strict=True):
        assert seasonal_strength(shared_series(name), period) == pytest.approx(strength, abs=1e-5)


@pytest.mark.filterwarnings("ignore::jarma.FitWarning")
@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-12, 0), (1e12, 0), (1, 1e9)])
@pytest.mark.parametrize("gaps", [[], [0, 50, 51, 100, 239]])
def test_known_orders_in_any_units(scale, shift, gaps):
    def seen(y):
        y = scale * y + shift
        y[gaps] = np.nan
        return y

    summed = NOISE, NOISE.cumsum(), (1 + NOISE).cumsum().cumsum()
    assert [differences(seen(y)).d for y in summed] == [0, 1, 2]
    assert [differences(seen(y), 12).seasonal_d for y in (NOISE, NOISE + SEASON)] == [0, 1]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("y", "d"),
    [
        ([1], 0),
        ([7] * 30, 0),
        (0.1 * np.arange(60), 1),
        (np.eye(60)[20], 0),
        (np.where(np.arange(240) % 2, np.nan, NOISE), 0),
    ],
)
def test_awkward_series_are_handled_silently(y, d):
    y = np.array(y, dtype=float)
    assert tuple(differences(y)) == tuple(differences(y, 12)) == (d, 0)


def test_signs_of_overdifferencing():
    limits = {"max_p": 0, "max_q": 0, "max_seasonal_p": 0, "max_seasonal_q": 0, "mean": False}
    with pytest.warns(FitWarning, match="d=1 may be one difference too many"):
        select(NOISE, d=1, **limits)
    with pytest.warns(FitWarning, match="D=1"):
        select(NOISE, d=0, seasonal_d=1, period=12, **limits)
    assert select(NOISE.cumsum(), d=1, **limits).notes == ()
    with pytest.warns(FitWarning, match="with a trend"):
        assert differences(NOISE + np.linspace(0, 2, 240)).d == 1


def test_notes():
    assert "still rejects" in differences(NOISE.cumsum(), max_d=0).notes[0]
    assert "needs 25 observations" in differences(NOISE[:20], 12).notes[0]
    assert differences(SEASON, 12).notes == ("The differenced series is constant.",)
    for empty in ([], [np.nan], [np.nan] * 30):
        with pytest.raises(ValueError, match="no observations"):
            differences(empty)
    with pytest.raises(ValueError, match="period must be a whole number"):
        differences(NOISE, 0)
