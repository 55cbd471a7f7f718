"""Categorical regressors. With fixed effects, a fitted value or a forecast shows the level read."""

import numpy as np
import pandas as pd
import pytest
from data_support import WHITE_NOISE, load_members, noise, saved_members
from numpy.testing import assert_allclose

import jarma

EFFECTS = {"fog": 0.0, "rain": 10.0, "sun": 20.0}
FIXED = WHITE_NOISE | {"fixed": {"sky=rain": 10, "sky=sun": 20, "price": 1}}


def weather(n=40):
    sky = pd.Categorical(np.resize(["sun", "fog", "rain", "sun"], n), [*EFFECTS, "snow"])
    days = pd.date_range("2024-01-01", periods=n)
    return pd.DataFrame({"ds": days, "y": noise(n), "sky": sky, "price": noise(n, 1)})


def effect(frame):
    return frame.sky.astype(str).map(EFFECTS) + frame.price


def convert(frame, library):
    if library == "pandas":
        return frame
    table = pytest.importorskip("pyarrow").Table.from_pandas(frame, preserve_index=False)
    return table if library == "pyarrow" else pytest.importorskip("polars").from_arrow(table)


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
def test_levels_are_kept_for_forecasts_updates_files_and_other_series(library):
    frame = weather()
    fit = jarma.fit(convert(frame[:35], library), exog=["sky", "price"], **FIXED)
    assert fit.spec.exog == ("sky=rain", "sky=sun", "price")
    assert_allclose(fit.fitted, effect(frame[:35]))
    as_text = frame[35:].astype({"sky": str})
    for own in fit, load_members(saved_members(fit)):
        assert_allclose(own.forecast(2, exog=as_text[:2]).mean, effect(frame[35:37]))
        assert_allclose(own.update(convert(frame[35:], library)).fitted, effect(frame))
    sunny = frame.assign(sky=pd.Categorical(["sun"] * 40))
    assert_allclose(fit.apply(sunny).fitted, effect(sunny))
    with pytest.raises(ValueError, match="level 'snow', but the model knows only 'fog', 'rain'"):
        fit.forecast(2, exog=as_text.assign(sky="snow"))


def test_the_first_category_is_the_reference_and_text_stays_an_error():
    frame = weather()
    sky = frame.sky.cat.reorder_categories(["snow", "sun", "fog", "rain"])
    fit = jarma.fit(frame.y, (0, 0, 0), exog=sky)
    means = frame.y.groupby(sky, observed=True).mean()
    found = [fit.coef[name] for name in ("mean", "sky=fog", "sky=rain")]
    assert_allclose(found, [means.sun, means.fog - means.sun, means.rain - means.sun], atol=1e-8)
    with pytest.raises(ValueError, match="holds the text 'sun'"):
        jarma.fit(frame.y, (0, 0, 0), exog=sky.astype(str))


@pytest.mark.parametrize("form", ["long", "dict", "dask"])
def test_the_series_of_a_batch_share_the_levels_that_any_of_them_has(form):
    parts = {"a": weather(), "b": weather()}
    parts["a"]["sky"] = pd.Categorical(np.resize(["rain", "sun"], 40), list(EFFECTS))
    frame = pd.concat(parts, names=["unique_id", None]).reset_index(0).reset_index(drop=True)
    frame["sky"] = pd.Categorical(frame.sky)
    old, new = frame[frame.ds < "2024-02-08"], frame[frame.ds >= "2024-02-08"]
    data = {key: part[:38] for key, part in parts.items()} if form == "dict" else old
    if form == "dask":
        data = pytest.importorskip("dask.dataframe").from_pandas(old, npartitions=2)
    fits = jarma.fit_many(data, exog=["sky", "price"], **FIXED)
    assert_allclose(fits.forecast(2, exog=new).mean.ravel(), effect(new))
    assert_allclose(np.concatenate([fit.fitted for fit in fits.update(new)]), effect(frame))


def test_categories_that_the_rows_of_an_array_share():
    frame = weather()[["sky", "price"]]
    fits = jarma.fit_many(noise(70).reshape(2, 35), exog=frame[:35], **FIXED)
    assert_allclose(fits.forecast(5, exog=frame[35:]).mean, [effect(frame[35:])] * 2)


def test_an_arrow_dictionary_in_pandas_has_only_the_levels_that_occur():
    frame = weather()
    sky = convert(frame, "pyarrow").to_pandas(types_mapper=pd.ArrowDtype).sky
    fit = jarma.fit(frame.assign(sky=sky), exog=["sky", "price"], **FIXED)
    assert_allclose(fit.fitted, effect(frame))
