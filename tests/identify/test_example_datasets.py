"""The bundled series equal their sources in statsmodels, and the docstring examples hold."""

import doctest
import inspect

import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels import datasets as sources

import jarma
from jarma import datasets


@pytest.mark.parametrize(("name", "column"), [("sunspots", "SUNACTIVITY"), ("nile", "volume")])
def test_yearly_series(name, column):
    source, ours = getattr(sources, name).load_pandas().data, getattr(datasets, name)(dated=True)
    assert_array_equal(ours, source[column])
    assert_array_equal(ours.index.year, source.iloc[:, 0])


@pytest.mark.parametrize(("name", "column"), [("gdp", "realgdp"), ("unemployment", "unemp")])
def test_quarterly_series(name, column):
    source, ours = sources.macrodata.load_pandas().data, getattr(datasets, name)(dated=True)
    assert_array_equal(ours, source[column])
    assert_array_equal([ours.index.year, ours.index.quarter], [source.year, source.quarter])


def test_co2_is_the_monthly_mean():
    source = sources.co2.load_pandas().data["co2"].resample("MS").mean()
    ours = datasets.co2(dated=True)
    assert_allclose(ours, source, atol=6e-4)
    assert list(ours.index) == list(source.index) and ours.isna().sum() == 5


@pytest.mark.parametrize("name", datasets.__all__)
def test_dated_and_plain_series_agree(name):
    load = getattr(datasets, name)
    fit = jarma.fit(load(dated=True), (0, 0, 0), mean=False)
    assert_array_equal(fit.residuals, load())
    assert (fit.residuals.name, fit.notes) == (name, ())


@pytest.mark.filterwarnings("ignore::jarma.FitWarning")
@pytest.mark.parametrize("name", ["datasets", "acf", "differences", "eacf", "kpss"])
def test_docstring_examples(name):
    failed, attempted = doctest.testmod(inspect.getmodule(getattr(jarma, name)))
    assert attempted and not failed
