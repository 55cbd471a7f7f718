"""Series, reference lines and views that the tests of terms share."""

import json

import numpy as np
import pandas as pd
import pytest
from shared_files import shared_path

import jarma


def noise(n, seed=0):
    return np.random.default_rng(seed).standard_normal(n)


def dated(values, start):
    return pd.Series(np.asarray(values), pd.date_range(start, periods=len(values), freq="MS"))


def table(name):
    frame = pd.read_csv(shared_path(f"data/{name}.csv"))
    return frame.set_index(pd.to_datetime(frame.t)) if "t" in frame else frame


def reference(name):
    lines = shared_path("reference/terms.jsonl").read_text().splitlines()
    return next(line for line in map(json.loads, lines) if line["id"] == name)


def airline(y, **options):
    return jarma.fit(y, (0, 1, 1), seasonal=(0, 1, 1, 12), **options)


def matches(fit, line, loglik=0.002):
    """The tolerances are those that come with the reference file."""
    stderr = dict(zip(fit.names, np.sqrt(np.diag(fit.cov)), strict=True))
    assert {name: fit.coef[name] for name in line["coef"]} == pytest.approx(line["coef"], rel=2e-3)
    for name, expected in line.get("stderr", {}).items():
        assert stderr[name] == pytest.approx(expected, rel=0.01)
    assert fit.loglik == pytest.approx(line["loglik"], abs=loglik)


def columns(term, index, steps=0):
    """(time, name): a term's regressors, as the predictions of white noise with one effect at 1."""
    y, found = pd.Series(noise(len(index)), index), []
    for name in term.names:
        fixed = {other: float(other == name) for other in term.names}
        fit = jarma.fit(y, (0, 0, 0), mean=False, terms=[term], fixed=fixed)
        found.append(np.r_[fit.fitted, fit.forecast(steps).mean if steps else []])
    return np.transpose(found)
