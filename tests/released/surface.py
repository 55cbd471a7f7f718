"""Describe the public surface of jarma, and the numbers from a spread of fits.

`released.json` holds this description of the released package. Later releases may add to it, but
must not change it.
"""

import inspect
import json
import warnings
import zipfile
from functools import cache

import numpy as np

import jarma
from jarma.datasets import co2, nile, sunspots


def parameters(function):
    """The name, kind and default of each parameter."""
    return [
        [own.name, own.kind.name, "" if own.default is own.empty else repr(own.default)]
        for own in inspect.signature(function).parameters.values()
    ]


def functions():
    modules = jarma, jarma.core, jarma.datasets
    exported = {f"{m.__name__}.{name}": getattr(m, name) for m in modules for name in m.__all__}
    constructed = "jarma.core.Spec", "jarma.core.Params", "jarma.core.Estimate"
    return {
        name: parameters(own) if inspect.isfunction(own) or name in constructed else None
        for name, own in exported.items()
    }


@cache
def results():
    """One result of each class."""
    y = nile()
    fit, fits = jarma.fit(y, (1, 0, 1)), jarma.fit_many([y, y[:80]], (1, 0, 1))
    boot, diagnostics = fit.bootstrap(20), fit.diagnostics()
    return {
        "fit": fit,
        "spec": fit.spec,
        "roots": fit.roots,
        "fits": fits,
        "forecast": fit.forecast(2),
        "forecasts": fits.forecast(2),
        "bootstrap": boot,
        "replicated": boot.apply(lambda p: p.mean),
        "derived": fit.delta(lambda p: p.mean),
        "profile": fit.profile("mean"),
        "influence": fit.influence(),
        "diagnostics": diagnostics,
        "comparison": jarma.compare(y, (1, 0, 1)),
        "selection": jarma.select(y, 1, 1, d=0),
        "selections": jarma.select_many([y, y[:80]], 1, 1, d=0),
        "subsets": jarma.subsets(y, 2, 1),
        "acf": jarma.acf(y),
        "eacf": jarma.eacf(y),
        "adf": jarma.adf(y),
        "differences": jarma.differences(y),
    }


def members(result):
    """The public attributes, with the parameters of those that are methods."""
    kind = type(result)
    names = [name for name in dir(result) if not name.startswith("_")]
    names += [name for name in ("__len__", "__getitem__", "__iter__") if name in dir(kind)]
    names += [name for name in ("__array__", "_repr_html_") if name in dir(kind)]
    return {
        name: parameters(getattr(result, name))
        if name[0] != "_" and inspect.isfunction(inspect.getattr_static(kind, name, None))
        else None
        for name in names
    }


def columns():
    framed = {name: own for name, own in results().items() if hasattr(own, "to_frame")}
    return {name: list(map(str, own.to_frame().columns)) for name, own in framed.items()}


def saved_fields(result, path):
    result.save(path)
    with zipfile.ZipFile(path) as archive:
        meta = json.loads(archive.read("meta.json"))
        nested = [f"{key}.{inner}" for key in ("model", "options", "data") for inner in meta[key]]
        return sorted([*archive.namelist(), *meta, *nested])


def _with_gaps(y):
    y = y.copy()
    y[[0, 17, 18, 60]] = np.nan
    return y


_STEP = np.arange(112) >= 28
_AIRLINE = {"order": (0, 1, 1), "seasonal": (0, 1, 1, 12)}
MODELS = {
    "ml": (nile(), {"order": (1, 0, 1)}),
    "css": (nile(), {"order": (1, 0, 1), "method": "css"}),
    "uls": (nile(), {"order": (1, 0, 1), "method": "uls"}),
    "mom": (nile(), {"order": (1, 0, 1), "method": "mom"}),
    "sandwich": (nile(), {"order": (1, 0, 1), "cov_type": "sandwich"}),
    "drift": (nile(), {"order": (0, 1, 1), "mean": True}),
    "gaps": (_with_gaps(nile()), {"order": (0, 1, 1)}),
    "regressor": (nile(), {"order": (1, 0, 0), "exog": _STEP[:100]}),
    "fixed": (sunspots(), {"order": (3, 0, 0), "fixed": {"ar2": -0.4}, "boxcox": 0.5}),
    "airline": (co2()[-144:], _AIRLINE),
    "airline with gaps": (co2()[:144], _AIRLINE),
}


def numbers(name):
    y, options = MODELS[name]
    with warnings.catch_warnings(action="ignore"):
        fit = jarma.fit(y, **options)
    ahead = fit.forecast(3, exog=_STEP[100:] if "exog" in options else None)
    return {
        "params": np.hstack(fit.params).tolist(),
        "stderr": np.hstack(fit.stderr).tolist(),
        "criteria": [fit.loglik, fit.aic, fit.aicc, fit.bic, fit.nobs, int(fit.status)],
        "residuals": fit.residuals[-3:].tolist(),
        "forecast": [*ahead.mean, *ahead.stderr],
    }


def seeded_draws():
    fit = results()["fit"]
    return {
        "simulate": jarma.simulate((1, 1, 1), jarma.Params([0.5], [0.2]), 50, seed=3)[-3:].tolist(),
        **{
            kind: fit.bootstrap(4, kind, seed=1).replicates.mean.tolist()
            for kind in ("parametric", "residual", "wild", "block")
        },
    }
