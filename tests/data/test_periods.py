"""Periods as people type them, and a property test over calendars and ways to write them."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from data_support import (
    kinds,
    long_frame,
    next_times,
    noise,
    part_of,
    read_panel,
    read_series,
    restored,
    suggested_season,
)
from numpy.testing import assert_array_equal

import jarma

pytestmark = pytest.mark.filterwarnings("ignore::jarma.FitWarning")

MONTHS = pd.date_range("2019-03-01", periods=41, freq="MS")
WEEKS = pd.date_range("2020-06-01", periods=41, freq="7D")  # 2020 has a week 53
QUARTERS = pd.date_range("2015-04-01", periods=41, freq="QS")
DAYS = pd.date_range("2023-12-10", periods=41)
HOURS = pd.date_range("2023-12-31", periods=41, freq="h")


def written(times, pattern):
    return [time.strftime(pattern.replace("%q", str(time.quarter))) for time in times]


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("cell", [int, float, str])
@pytest.mark.parametrize(
    ("times", "pattern"),
    [
        *[(MONTHS, "%Y%m"), (WEEKS, "%G%V"), (DAYS, "%Y%m%d"), (HOURS, "%Y%m%d%H")],
        *[(QUARTERS, "%Y%q"), (QUARTERS, "%Y0%q"), (QUARTERS, "%Y%m")],
    ],
)
def test_whole_numbers_that_stand_for_periods(times, pattern, cell, make):
    cells, y = [cell(text) for text in written(times, pattern)], noise(41)
    frame = make({"ds": cells[:9] + cells[10:38], "y": np.delete(y[:38], 9)})
    series = restored(read_series(frame))
    assert_array_equal(series.values, np.where(np.arange(38) == 9, np.nan, y[:38]))
    assert kinds(series.notes) == ["periods", "gaps"]
    future = series.fit.forecast(3).to_frame()
    assert list(future["ds"]) == [int(number) for number in cells[38:]]
    later = make({"ds": cells[39:], "y": y[39:]})
    assert_array_equal(series.append(later).values[38:], [np.nan, *y[39:]])
    origin = cells[12] if cell is str else int(cells[12])
    assert series.fit.forecast(1, origin=origin).to_frame()["ds"][0] == int(cells[13])


@pytest.mark.parametrize(
    ("times", "pattern"),
    [
        *((MONTHS, p) for p in ("%b %Y", "%B %Y", "%b-%Y", "%Y %b", "%YM%m", "%m/%Y")),
        *((QUARTERS, p) for p in ("%YQ%q", "Q%q %Y", "%Y-q%q")),
        *((WEEKS, p) for p in ("%G-W%V", "%GW%V", "%G-W%V-1")),
        *((DAYS, p) for p in ("%d %b %Y", "%B %d, %Y", "%Y.%m.%d")),
    ],
)
def test_text_that_names_periods(times, pattern):
    y = pd.Series(noise(40), written(times[:40], pattern))
    series = restored(read_series(y[::-1]))
    assert kinds(series.notes) == ["periods", "sorted"]
    pd.testing.assert_series_equal(series.fit.residuals, y)
    assert next_times(series, 1) == [times[40]]
    for origin in (y.index[3], times[3]):
        assert series.fit.forecast(1, origin=origin).mean.index[0] == times[4]


@pytest.mark.parametrize(
    "first", [1, 1950, 10_000, 20_001, 100_001, 199_990, 200_001, 20_210_120, 1_700_000_000]
)
def test_counters_and_years_stay_as_they_are(first):
    series = read_series(pd.DataFrame({"ds": first + np.arange(60), "y": noise(60)}))
    assert series.notes == () and next_times(series, 1) == [first + 60]


def test_freq_chooses_between_months_weeks_and_a_counter():
    frame = pd.DataFrame({"ds": 202101 + np.arange(12), "y": noise(12)})
    for freq, following in [(None, 202201), ("ME", 202201), ("W-SUN", 202113), (1, 202113)]:
        series = read_series(frame, freq=freq)
        assert series.fit.forecast(1).to_frame()["ds"][0] == following
    assert "freq='W'" in read_series(frame).notes[0]


def test_a_panel_reads_its_numbers_one_way():
    weeks = pd.Series(noise(41), map(int, written(WEEKS, "%G%V")))
    frame = long_frame(early=weeks.loc[202101:202110], all=weeks)
    assert suggested_season(frame, jarma.select_many) == 52
    assert read_panel(frame).fit.forecast(1).to_frame()["ds"].tolist() == [202111, 202111]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([202011, 202012, 202013, 202101], "202013 is not a year and a month"),
        ([*range(202140, 202154), 202201], "202153.*ISO weeks"),
        ([*range(20210220, 20210231), 20210301], "20210229"),
        (["Jan-21", "Feb-21"], "'Jan-21' at row 0, which is ambiguous"),
        (["Jan 2021", "Feb 2021", "Total"], "'Total' at row 2"),
    ],
)
def test_periods_that_cannot_be_read(cells, message):
    with pytest.raises(ValueError, match=message):
        read_series(pd.DataFrame({"ds": cells, "y": 1.0}))


def draw_calendar(rng):
    """Times, the period that fits them, and the patterns that can write them."""
    start = pd.Timestamp("2015-01-05") + pd.Timedelta(weeks=int(rng.integers(400)))
    zone = rng.choice([None, "Europe/London", "America/Chicago"])
    days, hours = pd.date_range(start, periods=130), pd.date_range(start, None, 600, "h", zone)
    weekdays = np.sort(rng.permutation(7)[: rng.integers(3, 7)])
    opening = range(rng.integers(5, 10), rng.integers(15, 21))
    by_day = ["%Y-%m-%d", "%Y%m%d", "%d %b %Y", "%Y/%m/%d", "%d/%m/%Y"]
    by_hour = ["%Y-%m-%d %H:%M%z"]
    return [
        (pd.date_range(start, None, 60, "MS"), 12, ["%Y%m", "%b %Y", "%YM%m", "%Y-%m", *by_day]),
        (pd.date_range(start, None, 60, "BME"), 12, by_day),
        (pd.date_range(start, None, 40, "QS"), 4, ["%YQ%q", "Q%q %Y", "%Y%q", *by_day]),
        (pd.date_range(start, None, 120, "7D"), 52, ["%G%V", "%G-W%V", *by_day]),
        (days, 7, by_day),
        (part_of(days, range(5)), 5, by_day),
        (part_of(days, weekdays), len(weekdays), by_day),
        (hours[:200], 24, by_hour),
        (part_of(hours, weekdays, opening), len(opening), by_hour),
    ][rng.integers(9)]


@pytest.mark.parametrize("seed", range(8))
def test_any_calendar_written_any_way_reads_as_the_plain_array(seed):
    rng = np.random.default_rng(seed)
    for _ in range(12):
        times, period, patterns = draw_calendar(rng)
        plain = rng.standard_normal(len(times))
        plain[1:-1][rng.random(len(times) - 2) < rng.choice([0, 0.05, 0.2])] = np.nan
        rows = rng.permutation(np.flatnonzero(~np.isnan(plain)))
        pattern = rng.choice([None, *patterns])
        cells = times[rows] if pattern is None else written(times[rows], pattern)
        if pattern is not None and cells[0].isdigit():
            cells = [int(cell) for cell in cells]
        frame = pd.DataFrame({"ds": cells, "y": plain[rows]})
        frame = pl.from_pandas(frame) if rng.random() < 0.5 else frame
        if pattern == "%d/%m/%Y":
            with pytest.raises(ValueError, match="ambiguous"):
                read_series(frame, period=period)
            continue
        series = restored(read_series(frame, period=period))
        assert_array_equal(series.values, plain, err_msg=f"{times[:9]} as {pattern}")
        assert_array_equal(series.fit.augment(frame)["residual"], frame["y"])
