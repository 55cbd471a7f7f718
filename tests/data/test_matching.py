"""Rows that say when they are from are matched by that, wherever they say it."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from data_support import kinds, long_frame, noise, read_panel, read_series, restored
from numpy.testing import assert_allclose, assert_array_equal

import jarma
from jarma import FitWarning

pytestmark = pytest.mark.filterwarnings("ignore::jarma.FitWarning")

MONTHS = pd.date_range("2016-01-01", periods=48, freq="MS")
DAYS = pd.date_range("2021-12-10", periods=48)
NUMBERS = 100 * MONTHS.year.to_numpy() + MONTHS.month.to_numpy()
QUARTERS = pd.period_range("2005Q1", periods=48, freq="Q")
Y, X = noise(48), noise(48, 1)


@pytest.mark.parametrize(
    "labels",
    [
        *(MONTHS.strftime(form) for form in ("%Y%m", "%Y%m%d", "%m.%Y", "%Y.%m", "%Y_%m", "%Y %m")),
        *(DAYS.strftime(form) for form in ("%a %d %b %Y", "%A, %B %d, %Y", "%d-%b-%Y 09:30")),
        *(DAYS.strftime(form) for form in ("%Y%m%dT%H%M%S", "%Y-%m-%d %H:%M:%S UTC", "%Y%j")),
        *(QUARTERS.strftime(form) for form in ("%qQ%Y", "%Y Qtr %q")),
        pd.period_range("2021-01-04", periods=48, freq="W").astype(str),
    ],
    ids=lambda labels: labels[0],
)
def test_an_index_of_text_is_sorted_and_filled(labels):
    series = read_series(pd.Series(Y, labels).drop(labels[7])[::-1])
    assert_array_equal(series.values, np.where(np.arange(48) == 7, np.nan, Y))
    assert {"sorted", "gaps"} <= set(kinds(series.notes))


def test_an_index_of_digits_comes_back_as_it_was_typed():
    y = pd.Series(Y, NUMBERS.astype(str))
    pd.testing.assert_series_equal(restored(read_series(y[::-1])).fit.residuals, y)


@pytest.mark.parametrize(
    "labels",
    [
        *(MONTHS.strftime(form) for form in ("%b%y", "%B-%y", "%m/%y")),
        *(DAYS.strftime(form) for form in ("%b %d", "%m/%d", "%d/%m")),
        *(QUARTERS.strftime(form) for form in ("Q%q %y", "%qQ%y")),
        pd.Index([f"{year}/{(year + 1) % 100:02}" for year in range(1970, 2018)]),
    ],
    ids=lambda labels: labels[0],
)
def test_an_ambiguous_index_is_taken_only_if_it_counts_on(labels):
    y = pd.Series(Y, labels)
    pd.testing.assert_series_equal(read_series(y).fit.residuals, y)
    for other in (y[::-1], y.drop(labels[11])):
        with pytest.raises(ValueError, match="ambiguous"):
            read_series(other)


@pytest.mark.parametrize("form", ["{}{:02}", "{}-W{:02}"])
def test_week_53_is_no_gap_where_every_year_has_52_weeks(form):
    weeks = [form.format(year, week) for year in (2020, 2021) for week in range(1, 53)]
    y = pd.Series(noise(104), weeks)
    assert_array_equal(read_series(y, period=52).values, y)
    assert len(read_series(y, freq="W").values) == 105
    assert read_panel(long_frame(a=y, b=y.drop(weeks[9]))).lengths.tolist() == [104, 104]
    whole = pd.concat([y, pd.Series([0.0], [form.format(2020, 53)])])
    assert read_panel(long_frame(a=y, b=whole)).lengths.tolist() == [105, 105]


@pytest.mark.parametrize("form", ["{:.4f}", "20{:05.2f}"])
def test_decimals_with_a_bad_cell_are_not_taken_for_months(form):
    cells = [form.format(5 + value) for value in Y[:-1]] + ["n.a."]
    with pytest.raises(ValueError, match=r"'n\.a\.' at position 47"):
        read_series(pd.DataFrame({"day": DAYS, "sales": cells}))


@pytest.mark.parametrize(
    "labels",
    [
        np.arange(2000, 2012, 0.25),
        [f"FY{year}" for year in range(1970, 2018)],
        pd.timedelta_range(0, periods=48, freq="h"),
        pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.month]),
    ],
)
def test_labels_that_run_backwards_get_a_note(labels):
    y = pd.Series(Y, labels)
    assert (kinds(read_series(y).notes), kinds(read_series(y[::-1]).notes)) == ([], ["labels"])


def test_an_integer_index_of_periods_is_doubted():
    y = pd.Series(Y, NUMBERS)[::-1]
    (note,) = read_series(y).notes
    assert "YYYYMM" in note and "freq=" in note
    with pytest.warns(FitWarning, match="YYYYMM"):
        read_series(y)
    assert_array_equal(read_series(y, freq="MS").values, Y)
    assert not read_series(pd.Series(Y, 200_001 + np.arange(48))).notes


@pytest.mark.parametrize("library", [pd, pl])
def test_a_column_of_periods_is_the_time_under_any_name(library):
    frame = library.DataFrame({"y": Y[::-1], "cost": X, "Monat": NUMBERS[::-1]})
    assert_array_equal(read_series(frame, target_col="y").values, Y)


def test_rows_are_not_taken_in_order_against_an_unused_column():
    frame = pd.DataFrame({"year": MONTHS.year, "month": MONTHS.month, "y": Y})
    assert_array_equal(read_series(frame, target_col="y").values, Y)
    with pytest.raises(ValueError, match="'year' goes back in time"):
        read_series(frame[::-1], target_col="y")
    with pytest.raises(ValueError, match="with its months"):
        read_series(frame.sort_values(["year", "y"]), target_col="y")
    with pytest.warns(FitWarning, match="skip some periods"):
        read_series(frame.drop(5), target_col="y")
    y = pd.Series(Y, NUMBERS)
    long = long_frame(a=y, b=y).rename(columns={"ds": "month"})
    assert read_panel(long).lengths.tolist() == [48, 48]
    with pytest.raises(ValueError, match="'month' goes back in time"):
        read_panel(long[::-1])
    assert_array_equal(read_panel(long[::-1], time_col=None).series(0).values, Y[::-1])


@pytest.mark.parametrize("times", [MONTHS, NUMBERS, np.arange(1970, 2018)])
@pytest.mark.parametrize(
    "recast",
    [
        lambda frame: frame.to_dict("list"),
        lambda frame: frame.set_index("when"),
        lambda frame: frame.set_index("when").x,
        lambda frame: frame.assign(shop="a").set_index(["shop", "when"]),
        lambda frame: frame.assign(shop="a").set_index(["when", "shop"]),
    ],
)
def test_future_regressors_are_matched_by_their_times(times, recast):
    frame = pd.DataFrame({"when": times, "y": Y, "x": X})
    series = read_series(frame[:40], ["x"], time_col="when")
    assert_array_equal(series.future_exog(recast(frame[::-1]), 2).ravel(), X[40:42])
    with pytest.raises(ValueError, match="no row for"):
        series.future_exog(recast(frame[43:]), 2)


def test_an_unnamed_index_of_periods_places_new_rows_and_row_numbers_do_not():
    frame = pd.DataFrame({"ds": NUMBERS, "y": Y})
    series = read_series(frame[:40])
    assert_array_equal(series.append(pd.Series(Y, NUMBERS)[41:43]).values[40:], [np.nan, *Y[41:43]])
    assert_array_equal(series.append(frame.y[40:]).values, Y)


@pytest.mark.parametrize("times", [MONTHS, NUMBERS])
def test_one_row_of_a_frame_is_one_observation(times):
    frame = pd.DataFrame({"ds": times, "y": Y, "x": X})
    longer = read_series(frame[:40], ["x"]).append(frame.iloc[40])
    assert_array_equal(longer.values, Y[:41])
    assert_array_equal(longer.exog[:, 0], X[:41])


@pytest.mark.parametrize(
    "again",
    [np.float32, lambda x: x.round(3), lambda x: np.where(np.isin(np.arange(48), [3, 39]), 0, x)],
    ids=["float32", "rounded", "revised"],
)
def test_the_past_is_recognised_after_rounding_or_a_revision(again):
    with pytest.raises(ValueError, match="repeats 40"):
        read_series(Y[:40]).append(again(Y))
    with pytest.raises(ValueError, match="repeats 40"):
        read_panel([Y[:40]]).append([again(Y)])
    assert_allclose(read_series(Y[:40], X[:40]).future_exog(again(X), 8)[:, 0], X[40:], atol=1e-3)


def test_the_same_new_values_twice_get_a_warning():
    longer = read_series(Y[:40]).append(Y[40:])
    with pytest.warns(FitWarning, match="already has"):
        assert len(longer.append(Y[40:]).values) == 56


def test_new_rows_of_a_batch_as_one_row_or_under_another_time_column():
    y = pd.Series(Y, MONTHS)
    panel, new = read_panel(long_frame(a=y[:40], b=y[:40])), long_frame(b=y[41:])
    assert panel.append(new.iloc[0]).lengths.tolist() == [40, 42]
    assert panel.append(new.rename(columns={"ds": "month"})).lengths.tolist() == [40, 48]


def test_dates_that_all_repeat_point_to_the_ids():
    frame = pd.DataFrame({"ds": MONTHS.repeat(2), "y": 1.0})
    with pytest.raises(ValueError, match=r"duplicate date.*id_col="):
        read_series(frame)
    with pytest.raises(ValueError, match=r"aggregate them\.$"):
        read_series(frame.iloc[[0, *range(1, 96, 2)]])


def test_a_wave_that_comes_round_again_is_not_the_past():
    wave = np.sin(2 * np.pi * np.arange(96) / 12 + 0.1)
    assert_array_equal(read_series(Y, wave[:48]).future_exog(wave[48:], 48)[:, 0], wave[48:])


def test_augment_refuses_other_series_and_warns_if_nothing_matches():
    y = pd.Series(Y, MONTHS)
    frame = long_frame(a=y, b=y)
    fits = read_panel(frame).fit
    with pytest.raises(ValueError, match="several rows for 2016-01-01"):
        fits["a"].augment(frame)
    with pytest.warns(FitWarning, match="No row"):
        assert fits["a"].augment(y.shift(1, "D")).fitted.isna().all()
    with pytest.warns(FitWarning, match="No row"):
        fits.augment(long_frame(A=y))


def test_a_series_under_an_index_of_ids_and_times_is_a_batch():
    y = pd.Series(Y, MONTHS)
    stacked = long_frame(a=y, b=2 * y).set_index(["unique_id", "ds"]).y.rename("sales")
    assert len(jarma.forecast(0 * stacked, 1, period=1).mean) == 2
    assert isinstance(jarma.forecast(0 * stacked["a"], 1, period=1).mean, pd.Series)
    assert_array_equal(read_panel(stacked[::-1]).series(0).values, 2 * Y)


@pytest.mark.parametrize("read", [read_series, read_panel])
def test_a_file_that_was_read_with_the_wrong_separator(read):
    commas = pd.read_csv(io.StringIO("day;sales\n2021-01-10;15,72\n2021-01-11;14,37\n"))
    for frame in (commas, pl.read_csv(b"day;sales\n2021-01-10;15\n")):
        with pytest.raises(ValueError, match="with ';' as its separator"):
            read(frame)
    assert_array_equal(read_series(pd.DataFrame({"sales; net": Y})).values, Y)


def test_columns_are_named_one_at_a_time_by_any_label():
    frame = pd.DataFrame({0: "a", 1: MONTHS, 2: Y})
    panel = read_panel(frame[::-1], id_col=0, time_col=1, target_col=2)
    assert_array_equal(panel.series(0).values, Y)
    for read in (read_series, read_panel):
        with pytest.raises(TypeError, match="time_col must name one column"):
            read(frame, time_col=["year", "month"])
    with pytest.raises(ValueError, match="holds columns and not series"):
        read_panel({"ds": MONTHS, "y": Y})
