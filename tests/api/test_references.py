"""Published tables and R's fits, at the tolerances that come with them."""

import dense
import numpy as np
import pytest
from parameter_vectors import vector_names
from shared_files import reference_lines, shared_path, shared_series

import jarma

pytestmark = pytest.mark.filterwarnings("ignore::jarma.FitWarning")


def named(fit, params):
    return dict(zip(vector_names(fit.spec), np.hstack(params), strict=True))


def label(line):
    return line and line.get("name", f"{line['series']}-{line['order']}-{line['method']}")


def assert_close(fit, params, expected, **tolerance):
    found = named(fit, params)
    assert {name: found[name] for name in expected} == pytest.approx(expected, **tolerance)


@pytest.mark.parametrize("line", reference_lines("textbook.jsonl"), ids=label)
def test_textbook(line):
    shared_path("reference/textbook.jsonl")
    y = shared_series(line["series"], transform=line["transform"])
    fit = jarma.fit(y, line["order"], method=line["method"], mean=line["mean"])
    assert fit.status.name == line.get("status", "converged").upper()
    if not fit.converged:
        assert np.isnan(fit.params.ma).all()
        return
    assert_close(fit, fit.params, line["coef"], abs=1e-4)
    assert_close(fit, fit.stderr, line.get("stderr", {}), rel=2e-3)
    assert fit.params.sigma2 == pytest.approx(line["sigma2"], rel=1e-4)
    assert 0 < fit.stderr.sigma2 < fit.params.sigma2
    for name in {"loglik", "aic"} & set(line):
        assert getattr(fit, name) == pytest.approx(line[name], abs=1e-4)


@pytest.mark.parametrize("line", reference_lines("r_arima.jsonl"), ids=label)
def test_r_arima(line):
    shared_path("reference/r_arima.jsonl")
    y = shared_series(line["series"], transform=line["transform"])
    y[line.get("missing_at", [])] = np.nan
    exog = {name: shared_series(line["series"], name) for name in line.get("exog", [])}
    options = {name: line.get(name) for name in ("seasonal", "mean", "method", "fixed")}
    fit = jarma.fit(y, line["order"], exog=exog or None, **options)
    assert fit.status == jarma.Status.CONVERGED
    assert_close(fit, fit.params, line["coef"], abs=1e-3)
    assert_close(fit, fit.stderr, line["stderr"], rel=0.02)
    assert fit.params.sigma2 == pytest.approx(line["sigma2"], rel=1e-3)
    assert fit.loglik == pytest.approx(line["loglik"], abs=0.02)
    if "forecast" in line:
        steps, stderr = len(line["forecast"]), np.array(line["forecast_stderr"])
        future = {name: np.full(steps, x[-1]) for name, x in exog.items()}
        forecast = fit.forecast(steps, exog=future or None)
        assert (np.abs(forecast.mean - line["forecast"]) < 0.01 * stderr).all()
        np.testing.assert_allclose(forecast.stderr, stderr, rtol=0.01)


def test_the_airline_model():
    fit = jarma.fit(shared_series("series_g"), (0, 1, 1), seasonal=(0, 1, 1, 12), boxcox=0)
    assert np.hstack(fit.params[:4]) == pytest.approx([-0.40182, -0.55694], abs=1e-5)
    assert fit.loglik == pytest.approx(244.6965, abs=1e-4)


@pytest.mark.parametrize(
    ("p", "q", "most"), [(2, 1, -38.42), (3, 1, -36.90), (3, 2, -37.61), (3, 3, -36.17)]
)
def test_michigan_huron_reaches_the_highest_peaks(p, q, most):
    y = shared_series("michigan_huron")
    fit = jarma.fit(y, (p, 0, q))
    assert fit.aic <= most
    assert fit.loglik == pytest.approx(dense.loglik(fit.spec, fit.params, y), abs=1e-5)
