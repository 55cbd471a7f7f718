"""The examples run as a user runs them, and the benchmarks score fits correctly."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import dense
import numpy as np
import pytest
from shared_files import shared_path

from jarma.core import Spec

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


def run_example(name, *arguments, status=0):
    command = [sys.executable, "-Xutf8", EXAMPLES / name, *arguments]
    done = subprocess.run(command, capture_output=True, encoding="utf-8")
    assert done.returncode == status, done.stderr
    return done.stderr if status else done.stdout


def numbers_in(text):
    return np.array([float(number) for number in re.findall(r"-?\d+\.\d+(?:e-?\d+)?", text)])


def test_quickstart_compares_and_bootstraps():
    output = run_example("quickstart.py")
    assert "1,000 replicates, 0 failed" in output
    assert not re.search(r"\bnan\b", output, re.IGNORECASE)
    estimate, stderr, boot, lower, upper = numbers_in(output.split("97.5%")[-1]).reshape(4, 5).T
    np.testing.assert_allclose(boot, stderr, rtol=0.15)
    assert np.all((lower < estimate) & (estimate < upper))


def test_inside_jit_fits_and_bootstraps():
    output = run_example("inside_jit.py")
    assert "CONVERGED; 200 replicates, 0 failed" in output
    estimate, stderr, boot = numbers_in(output).reshape(3, 3).T
    # R's arima(Nile / 100, c(1, 0, 0)).
    np.testing.assert_allclose(estimate, [0.5063, 9.1956, 2.1125], rtol=1e-3)
    np.testing.assert_allclose(stderr[:2], [0.0867, 0.2914], rtol=1e-2)
    np.testing.assert_allclose(boot, stderr, rtol=0.2)


def test_the_method_from_scratch_agrees_with_fit():
    estimate, fitted, stderr, reported, boot = numbers_in(run_example("method.py")).reshape(4, 5).T
    np.testing.assert_allclose([estimate, stderr], [fitted, reported], atol=2e-4)
    # The large-sample errors of an ARMA(1,1). 200 replicates estimate one to about 5%.
    phi, theta = estimate[:2]
    expected = np.sqrt((1 - estimate[:2] ** 2) / 300) * (1 + phi * theta) / (phi + theta)
    np.testing.assert_allclose(boot[:2], expected, rtol=0.15)


def test_textbook_tables_are_complete():
    files = shared_path("data/hare.csv"), shared_path("data/oil.price.csv")
    hare, oil = run_example("textbook_tables.py", *files).split("IMA(1,1) for")
    expected = {
        hare: {
            "ar1": [1.1177, 1.3631, 1.3514],
            "ar2": [-0.5187, -0.7792, -0.7763],
            "mean": [5.819, 5.7086, 5.7134],
            "sigma2": [1.9694, 1.2249, 1.2226],
        },
        oil: {"ma1": [-0.2221, -0.2731, -0.2956], "sigma2": [0.006825, 0.006731, 0.006689]},
    }
    for table, rows in expected.items():
        assert not re.search(r"\bnan\b|no solution|\?", table, re.IGNORECASE)
        for name, values in rows.items():
            cells = numbers_in(re.search(rf"^\s*{name}\s.*", table, re.MULTILINE)[0])
            estimates, stderrs = cells.reshape(3, 2).T
            np.testing.assert_allclose(estimates, values, rtol=1e-3)
            assert np.all(stderrs > 0)


@pytest.mark.parametrize(
    ("content", "message"),
    [("", "header line"), ("y\n1\nx\n", "needs a number"), ("y\n1\n-2\n", "above 0")],
)
def test_textbook_tables_explain_a_bad_file(tmp_path, content, message):
    path = tmp_path / "series.csv"
    path.write_text(content)
    assert message in run_example("textbook_tables.py", path, path, status=2)


def test_benchmarks_list_their_parts():
    assert "choose from speed" in run_example("benchmarks/run.py", "unknown", status=2)


@pytest.mark.parametrize("n", [80, 2100], ids=["dense", "banded"])
@pytest.mark.parametrize(
    "spec",
    [Spec((2, 0, 2)), Spec((3, 0, 0)), Spec((3, 1, 1)), Spec((0, 1, 1), (0, 1, 1, 12))],
    ids=str,
)
def test_the_benchmarks_score_by_the_exact_likelihood(spec, n):
    scorer = runpy.run_path(str(EXAMPLES / "benchmarks" / "likelihood.py"))
    rng = np.random.default_rng(0)
    params = dense.random_params(rng, spec)._replace(sigma2=1.0)
    y = dense.draw(rng, spec, params, n)
    squares, _, count = dense.terms(spec, params, y)
    expected = dense.loglik(spec, params._replace(sigma2=squares / count), y)
    model = scorer["Model"](spec.order, spec.seasonal)
    found = scorer["loglik"](model, scorer["as_estimates"](params), y)
    assert found == pytest.approx(expected, rel=1e-9)
