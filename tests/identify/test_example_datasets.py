"""The bundled series equal their sources in statsmodels, and the docstring examples hold."""

import doctest
import importlib

import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels import datasets as sources

from jarma import datasets
from jarma._data import read_series


@pytest.mark.parametrize(("name", "column"), [("sunspots", "SUNACTIVITY"), ("nile", "volume")])
def test_yearly_series(name, column):
    source, ours = getattr(sources, name).load_pandas().data, getattr(datasets, name)(dated=True)
    assert_array_equal(ours, source[column])
    assert_array_equal(ours.index.year, source.iloc[:, 0])


def test_co2_is_the_monthly_mean():
    source = sources.co2.load_pandas().data["co2"].resample("MS").mean()
    ours = datasets.co2(dated=True)
    assert_allclose(ours, source, atol=6e-4)
    assert list(ours.index) == list(source.index) and ours.isna().sum() == 5


@pytest.mark.parametrize("name", datasets.__all__)
def test_dated_and_plain_series_agree(name):
    load = getattr(datasets, name)
    series = read_series(load(dated=True))
    assert_array_equal(series.values, load())
    assert (series.name, series.notes) == (name, ())


@pytest.mark.filterwarnings("ignore::jarma._warnings.FitWarning")
@pytest.mark.parametrize(
    "module",
    [
        "datasets",
        *(f"_identify.{m}" for m in ("correlation", "differencing", "extended", "unit_root")),
    ],
)
def test_docstring_examples(module, monkeypatch):
    identify = importlib.import_module("jarma._identify")
    for name in ("acf", "pacf", "eacf", "kpss", "adf", "differences"):
        monkeypatch.setattr(f"jarma.{name}", getattr(identify, name), raising=False)
    failed, attempted = doctest.testmod(importlib.import_module(f"jarma.{module}"))
    assert attempted and not failed
