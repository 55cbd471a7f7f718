"""A batch whose series come, go and are restated. A fresh fit of the same rows is the reference."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import jarma
from jarma import Status, terms

AR1 = (1, 0, 0)
DATES = pd.date_range("2020-01-01", periods=60, freq="MS")


def shops(names="abc"):
    rng, parts = np.random.default_rng(0), []
    for name in names:
        price, noise = rng.standard_normal((2, len(DATES)))
        for t in range(1, len(noise)):
            noise[t] += 0.5 * noise[t - 1]
        columns = {"unique_id": name, "ds": DATES, "y": 50 - price + noise, "price": price}
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=2e-4, atol=2e-5)


def same_fits(found, expected, **future):
    assert list(found.ids) == list(expected.ids)
    pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame(), rtol=2e-4, atol=2e-5)
    ahead = (each.forecast(2, **future).to_frame() for each in (found, expected))
    pd.testing.assert_frame_equal(*ahead, rtol=2e-4)


def reopened(fits, tmp_path):
    fits.save(tmp_path / "fits.jarma")
    return jarma.load(tmp_path / "fits.jarma")


def test_refit_fits_a_new_series():
    rows = shops()
    known = (rows.unique_id != "c") & (rows.ds < DATES[50])
    same_fits(jarma.fit_many(rows[known], AR1).refit(rows[~known]), jarma.fit_many(rows, AR1))


def test_update_lists_a_new_series_and_keeps_its_rows_for_a_refit(tmp_path):
    rows = shops()
    known = (rows.unique_id != "c") & (rows.ds < DATES[50])
    fits = jarma.fit_many(rows[known], AR1)
    with pytest.warns(jarma.FitWarning, match="Series c"):
        updated = reopened(fits.update(rows[~known]), tmp_path)
    assert list(updated.errors) == ["c"] and "refit" in updated.errors["c"]
    ahead = updated.forecast(2)
    assert list(ahead.errors) == ["c"] and np.isnan(ahead.mean[2]).all()
    close(ahead.mean[:2], fits.update(rows[~known & (rows.unique_id != "c")]).forecast(2).mean)
    same_fits(updated.refit(), jarma.fit_many(rows, AR1))


def test_a_new_series_among_several_models_takes_the_commonest():
    rows = shops("abcd")
    new = rows.unique_id == "d"
    fits = jarma.fit_many(rows[~new], {"a": (0, 0, 1), "b": AR1, "c": AR1})
    with pytest.warns(UserWarning, match="commonest"):
        refitted = fits.refit(rows[new])
    assert [refitted[name].spec.order for name in "abcd"] == [(0, 0, 1), AR1, AR1, AR1]
    close(refitted["d"].loglik, jarma.fit(rows[new].y.to_numpy(), AR1).loglik)


def test_a_late_value_fills_its_gap():
    y = shops("a").set_index("ds").y
    fit = jarma.fit(y.drop(DATES[[30, 57]]), AR1)
    updated = fit.update(y.iloc[[30, 57]])
    assert updated.nobs == 60 and updated.stderr.ar == fit.stderr.ar
    close(updated.loglik, fit.apply(y).loglik)
    close(fit.refit(y.iloc[[30, 57]]).loglik, jarma.fit(y, AR1).loglik)


def test_a_changed_value_needs_revise(tmp_path):
    rows = shops()
    fits = jarma.fit_many(rows, AR1)
    restated = rows.iloc[[119]].assign(y=55.0)
    for call in (fits.update, fits.refit):
        with pytest.raises(ValueError, match="revise=True"):
            call(restated)
    rows.loc[119, "y"] = 55.0
    same_fits(fits.refit(restated, revise=True), jarma.fit_many(rows, AR1))
    applied = fits["b"].apply(rows[rows.unique_id == "b"].set_index("ds").y)
    updated = fits.update(restated, revise=True)
    for each in (updated, reopened(updated, tmp_path), pickle.loads(pickle.dumps(updated))):
        pd.testing.assert_frame_equal(
            each.to_frame().filter(like="ar1"), fits.to_frame().filter(like="ar1")
        )
        close(each.forecast(2).mean[1], applied.forecast(2).mean)
        close(each["b"].loglik, applied.loglik)
        close(each["b"].stderr.ar, fits["b"].stderr.ar)


def test_a_revised_single_fit_keeps_its_errors_in_a_file(tmp_path):
    y = shops("a").set_index("ds").y
    fit = jarma.fit(y, AR1)
    revised = reopened(fit.update(y.iloc[[20]] + 9, revise=True), tmp_path)
    close(revised.stderr.ar, fit.stderr.ar)
    close(revised.loglik, fit.apply(y + 9 * (y.index == DATES[20])).loglik)


@pytest.mark.parametrize("verb", ["update", "refit"])
def test_a_revision_mends_a_zero_under_logs(verb):
    rows = shops()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fits = jarma.fit_many(rows.assign(y=rows.y.where(rows.index != 70, 0)), AR1, boxcox=0)
    assert fits.status[1] == Status.INVALID_INPUT
    mended = getattr(fits, verb)(rows.iloc[[70]], revise=True)
    assert not mended.errors
    same_fits(mended, jarma.fit_many(rows, AR1, boxcox=0))


def test_one_series_missing_regressors_cost_the_others_nothing():
    rows = shops()
    past = rows.ds < DATES[58]
    fits = jarma.fit_many(rows[past], AR1, exog=["price"])
    whole = fits.forecast(2, exog=rows[~past])
    with pytest.warns(UserWarning, match="1 of 3 series lack future regressors"):
        ahead = fits.forecast(2, exog=rows[~past & (rows.unique_id != "b")])
    assert list(ahead.errors) == ["b"] and not whole.errors
    assert np.isnan(ahead.mean[1]).all() and np.isnan(ahead.upper[1]).all()
    close(ahead.mean[[0, 2]], whole.mean[[0, 2]])


OPTIONS = {
    "plain": {},
    "terms": {"terms": [terms.holidays("US"), terms.step("2022-01-01")], "boxcox": 0},
    "outliers": {"outliers": True},
}


@pytest.mark.parametrize("case", OPTIONS)
def test_subset_and_concat_give_what_a_fit_of_those_series_does(case, tmp_path):
    rows, options = shops("abcd"), OPTIONS[case]
    rows.loc[[80, 95, 200], "y"] += 12

    def fit(names):
        chosen = pd.concat([rows[rows.unique_id == name] for name in names])
        return jarma.fit_many(chosen, AR1, **options)

    whole = fit("abcd")
    assert list(whole.subset(np.array([False, True, False, True])).ids) == ["b", "d"]
    part, expected = whole.subset(["d", "b"]), fit("db")
    same_fits(part, expected)
    same_fits(part.refit(), expected)
    joined = jarma.concat([fit("a"), whole.subset(["b", "c"]), fit("d")])
    for each in (joined, reopened(joined, tmp_path), joined.refit()):
        same_fits(each, whole)
    assert joined["b"].spec == whole["b"].spec


def test_batches_of_different_orders_can_be_joined(tmp_path):
    rows = shops()
    orders = {"a": AR1, "b": AR1, "c": (0, 1, 1)}
    first = jarma.fit_many(rows[rows.unique_id != "c"], AR1)
    joined = jarma.concat([first, jarma.fit_many(rows[rows.unique_id == "c"], (0, 1, 1))])
    for each in (joined, reopened(joined, tmp_path), joined.refit()):
        same_fits(each, jarma.fit_many(rows, orders))
    again = jarma.concat([joined.subset(["b"]), first.subset(["a"])])
    close(again.forecast(2).mean, first.forecast(2).mean[::-1])


def test_subsets_and_joins_that_make_no_sense_are_refused():
    rows = shops()
    fits = jarma.fit_many(rows, AR1)
    logs = jarma.fit_many(rows.assign(unique_id=rows.unique_id.str.upper()), AR1, boxcox=0)
    with pytest.raises(KeyError, match="z"):
        fits.subset(["z"])
    for call, text in [
        (lambda: fits.subset([]), "at least one"),
        (lambda: fits.subset(["a", "a"]), "only once"),
        (lambda: jarma.concat([fits, fits.subset(["a"])]), "'a'"),
        (lambda: jarma.concat([fits, logs]), "boxcox"),
    ]:
        with pytest.raises(ValueError, match=text):
            call()
    with pytest.raises((TypeError, ValueError), match="results of fit_many"):
        jarma.concat([fits["a"]])


def test_a_dask_batch_changes_as_one_in_memory_does():
    dd = pytest.importorskip("dask.dataframe")
    rows = shops("abcd")
    known = (rows.unique_id != "c") & (rows.ds < DATES[50])
    found = jarma.fit_many(dd.from_pandas(rows[known], npartitions=2), AR1)
    expected = jarma.fit_many(rows[known], AR1)
    later = rows[rows.ds >= DATES[45]].assign(y=lambda frame: frame.y + 1)
    found, expected = (each.refit(later, revise=True) for each in (found, expected))
    same_fits(found, expected)
    same_fits(found.subset(["d", "a"]), expected.subset(["d", "a"]))
    same_fits(jarma.concat([found.subset(["a", "b"]), expected.subset(["d", "c"])]), expected)


def test_the_plot_of_a_batch_has_one_legend_inside_its_figure():
    plt = pytest.importorskip("matplotlib.pyplot")
    figure = jarma.fit_many(shops(), AR1).forecast(6).plot()
    figure.canvas.draw()
    assert not any(ax.get_legend() for ax in figure.axes)
    (legend,) = figure.legends
    for box in (legend.get_window_extent(), *(ax.get_tightbbox() for ax in figure.axes)):
        assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max)
    plt.close(figure)


def test_ids_that_come_back_as_text_are_not_taken_for_new_series():
    values = np.random.default_rng(0).normal(size=(2, 30))
    fits = jarma.fit_many({101: values[0], 102: values[1]}, (1, 0, 0))
    with pytest.raises(ValueError, match="has the id 101, not '101'"):
        fits.refit({"101": [0.5], "102": [0.1]})
