"""Small programs written against 2e42b52. `2e42b52/` holds what each of them gave there."""

import inspect
from functools import cache

import jax
import numpy as np
import pandas as pd
import polars as pl
import surface
from snapshots import describe, interface, refusal, signature

import jarma
from jarma import core
from jarma.datasets import co2, nile, sunspots

ORDER, AR1, LEVELS = (1, 0, 1), (1, 0, 0), [0.8, 0.95]
MONTHS = pd.date_range("2001-01-01", periods=112, freq="MS", name="ds").as_unit("ns")
Y = pd.Series(nile(), MONTHS[:100], name="y")
GAPPED = Y.mask(np.isin(np.arange(100), [17, 18, 60]))
X = pd.DataFrame({"x": np.cos(np.arange(112.0) ** 2)}, MONTHS)
LONG = pd.concat(
    [Y.reset_index().assign(unique_id="a"), (Y[:90] / 2).reset_index().assign(unique_id="b")],
    ignore_index=True,
).join(X, on="ds")
PLAIN = LONG.drop(columns="x")
PAST, NEW = (PLAIN[keep].copy() for keep in (PLAIN.ds < "2008-01-01", PLAIN.ds >= "2008-01-01"))


def described(**values):
    return {name: describe(own) for name, own in values.items()}


def framed(**results):
    """Each result with its frame."""
    return described(
        **results, **{f"{name} frame": own.to_frame() for name, own in results.items()}
    )


@cache
def fit():
    return jarma.fit(Y, ORDER)


@cache
def regression():
    return jarma.fit(Y, AR1, exog=X[:100])


@cache
def fits():
    return jarma.fit_many(PLAIN, ORDER)


def exports():
    found = {}
    for module in (jarma, core, jarma.datasets):
        for name in module.__all__:
            own = getattr(module, name)
            called = inspect.isfunction(own) or name in ("Spec", "Params", "Estimate")
            found[f"{module.__name__}.{name}"] = signature(own) if called else True
    return found | {
        "statuses": {status.name: status.value for status in jarma.Status},
        "warning": {own.__name__: True for own in jarma.FitWarning.__mro__},
    }


def datasets():
    return {
        own.__name__: described(plain=own(), dated=own(dated=True).reset_index(drop=True))
        | {"times": describe([str(time) for time in own(dated=True).index[[0, -1]]])}
        for own in (co2, nile, sunspots)
    }


def interfaces():
    results = surface.results() | {
        "params": fit().params,
        "summary": fit().summary(),
        "dated fit": fit(),
        "dated fits": fits(),
        "dated forecast": fit().forecast(3, LEVELS),
        "dated forecasts": fits().forecast(3, LEVELS),
        "filled": fit().fill_gaps(),
        "batch diagnostics": fits().diagnostics(),
        "model acf": fit().acf(3),
        "impulse response": fit().impulse_response(3),
        "bootstrap forecast": surface.results()["bootstrap"].forecast(3),
        "backtest": jarma.backtest(Y, 3, ORDER, 2),
        "pacf": jarma.pacf(Y),
        "kpss": jarma.kpss(Y),
    }
    return {name: interface(own) for name, own in results.items()}


def automatic_forecasts():
    """Their attributes and columns alone: the numbers are free to improve."""
    one, many = jarma.forecast(Y, 3, period=1), jarma.forecast(PLAIN, 3, period=1)
    return {
        "one": interface(one),
        "many": interface(many),
        "accuracy of one": describe(one.accuracy([800.0, 900, 850]), valued=False),
    }


def core_functions():
    spec, y, key = core.Spec(ORDER), nile(), jax.random.key(0)
    with jax.enable_x64():
        params = jarma.Params(*map(jax.numpy.asarray, fit().params))._replace(
            ar=np.array([0.8]), ma=np.array([-0.5]), mean=920.0, sigma2=2e4
        )
        of_data = (core.css, core.conditional_loglik, core.uss, core.loglik, core.residuals)
        return described(
            **{own.__name__: jax.jit(own, static_argnums=0)(spec, params, y) for own in of_data},
            forecast=core.forecast(spec, params, y, 3),
            simulate=core.simulate(spec, params, key, 5),
            unconstrain=core.unconstrain(spec, params),
            constrain=core.constrain(spec, np.array([0.5, -0.2, 1.0, 0.3])),
        )


def one_series():
    return framed(fit=fit(), diagnostics=fit().diagnostics()) | described(
        conf_int=fit().conf_int(0.9),
        augment=fit().augment(Y[::-1].reset_index()),
        paths=fit().paths(3, 4, seed=1),
    )


def forecasts_of_one_series():
    return framed(
        plain=fit().forecast(3),
        levels=fit().forecast(3, LEVELS),
        origin=fit().forecast(3, origin="2007-06-01"),
        calibrated=fit().forecast(3, calibrate=True),
    ) | described(
        accuracy=fit().forecast(3).accuracy([800.0, 900, 850]),
        by_step=fit().forecast(3, LEVELS).accuracy([800.0, 900, 850], "step"),
    )


def new_data_for_one_series():
    early = jarma.fit(Y[:90], ORDER)
    results = {
        "update": early.update(Y[90:]),
        "update by a number": early.update(900.0),
        "update after a gap": early.update(Y[92:]),
        "refit": early.refit(Y[90:]),
        "apply": early.apply(Y[10:] + 50),
    }
    ahead = {f"{name} forecast": own.forecast(3).to_frame() for name, own in results.items()}
    return described(**results, **ahead) | framed(filled=early.apply(GAPPED).fill_gaps())


def regressors_of_one_series():
    return framed(
        fit=regression(),
        forecast=regression().forecast(3, exog=X[100:103]),
        origin=regression().forecast(3, origin="2007-06-01"),
        updated=regression().update([800.0], X[100:101]).forecast(3, exog=X[101:104]),
    ) | described(paths=regression().paths(3, 4, X[100:103], seed=1))


def fourier_terms():
    one, many = jarma.fit(Y[:90], AR1, fourier={12: 1}), jarma.fit_many(PAST, AR1, fourier={12: 1})
    return framed(
        fit=one,
        forecast=one.forecast(3),
        origin=one.forecast(3, origin="2007-06-01"),
        updated=one.update(Y[90:]).forecast(3),
        refitted=one.refit(Y[90:]).forecast(3),
        applied=one.apply(Y[5:]).forecast(3),
        applied_without_dates=one.apply(nile()[5:]).forecast(3),
        fits=many,
        forecasts=many.update(NEW).forecast(3),
        member=many["b"].forecast(3),
        backtest=jarma.backtest(Y, 3, AR1, 2, history=80, fourier={12: 1}),
    )


def box_cox():
    one, many = jarma.fit(Y, ORDER, boxcox=0), jarma.fit_many(PLAIN, ORDER, boxcox=0.5)
    return framed(
        fit=one,
        median=one.forecast(3),
        mean=one.forecast(3, bias_adjust=True),
        filled=one.apply(GAPPED).fill_gaps(),
        fits=many,
        forecasts=many.forecast(3, bias_adjust=True),
    ) | described(paths=one.paths(3, 4, seed=1))


def batches():
    early, actual = jarma.fit_many(PAST, ORDER), NEW.groupby("unique_id").head(3)
    return framed(
        fits=fits(),
        member=fits()["b"],
        diagnostics=fits().diagnostics(),
        forecasts=fits().forecast(3),
        levels=fits().forecast(3, LEVELS),
        calibrated=fits().forecast(3, calibrate=True),
        update=early.update(NEW),
        updated=early.update(NEW).forecast(3),
        refit=early.refit(NEW),
    ) | described(
        conf_int=fits().conf_int(0.9),
        augment=fits().augment(PLAIN[::-1]),
        **{f"accuracy by {by}": early.forecast(3).accuracy(actual, by) for by in ("series", None)},
    )


def regressors_of_batches():
    many = jarma.fit_many(LONG, AR1, exog=["x"])
    future = pd.concat([X[100:103].assign(unique_id="a"), X[90:93].assign(unique_id="b")])
    return framed(fits=many, forecasts=many.forecast(3, exog=future.reset_index()))


def containers():
    polars = pl.from_pandas(PLAIN).with_columns(pl.col("ds").cast(pl.Date))
    ones = {
        "array": nile(),
        "polars series": pl.Series("flow", nile()),
        "polars frame": polars.filter(unique_id="a").drop("unique_id"),
        "periods": Y.to_period("M"),
    }
    manys = {
        "matrix": np.stack([nile(), nile()[::-1]]),
        "list": [nile(), [1.0]],
        "dict": {("a", 1): Y, ("b", 2): Y[:90]},
        "polars long": polars,
    }
    results = {name: jarma.fit(own, ORDER) for name, own in ones.items()}
    results |= {name: jarma.fit_many(own, ORDER) for name, own in manys.items()}
    return {
        name: framed(forecast=own.forecast(3)) | described(fitted=own.fitted, frame=own.to_frame())
        for name, own in results.items()
    }


def backtests():
    many = jarma.backtest(PLAIN, 3, ORDER, 2, level=LEVELS)
    return framed(
        one=jarma.backtest(Y, 3, ORDER, 2),
        held=jarma.backtest(Y, 3, ORDER, 2, stride=1, refit=False),
        many=many,
    ) | described(**{f"accuracy by {by}": many.accuracy(by) for by in ("series", "step", None)})


def selections():
    one, many = jarma.select(Y, 1, 1, d=0), jarma.select_many(PLAIN, 1, 1, d=0)
    return framed(one=one, many=many, forecasts=many.best.forecast(3), best=many.best)


def errors():
    ahead, after = fit().forecast, fit().update
    calls = {
        "empty": lambda: jarma.fit([], ORDER),
        "short": lambda: jarma.fit([1.0, 2.0], ORDER),
        "all gaps": lambda: jarma.fit(Y * np.nan, ORDER),
        "infinite": lambda: jarma.fit(GAPPED.fillna(np.inf), ORDER),
        "text": lambda: jarma.fit(["a", "b", "c"], ORDER),
        "matrix": lambda: jarma.fit(np.ones((3, 40)), ORDER),
        "long frame": lambda: jarma.fit(PLAIN, ORDER),
        "repeated date": lambda: jarma.fit(pd.concat([Y, Y[-1:] + 1]), ORDER),
        "order": lambda: jarma.fit(Y, (1, -1, 0)),
        "method": lambda: jarma.fit(Y, ORDER, method="best"),
        "fixed": lambda: jarma.fit(Y, ORDER, fixed={"ar2": 0}),
        "log of a negative": lambda: jarma.fit(Y - 900, ORDER, boxcox=0),
        "fourier": lambda: jarma.fit(Y, ORDER, fourier={12: 7}),
        "short exog": lambda: jarma.fit(nile(), AR1, exog=X.to_numpy()[:90]),
        "gap in exog": lambda: jarma.fit(Y, AR1, exog=X[:100].mask(GAPPED.isna(), axis=0)),
        "collinear exog": lambda: jarma.fit(Y, AR1, exog=X[:100].assign(z=2 * X.x)),
        "steps": lambda: ahead(0),
        "level": lambda: ahead(3, 95),
        "repeated level": lambda: ahead(3, [0.8, 0.8]),
        "origin": lambda: ahead(3, origin="1990-01-01"),
        "needless future exog": lambda: ahead(3, exog=X[100:103]),
        "no future exog": lambda: regression().forecast(3),
        "short future exog": lambda: regression().forecast(3, exog=X[100:102]),
        "misnamed future exog": lambda: regression().forecast(3, exog=X[100:103].add_suffix("2")),
        "update with the past": lambda: after(Y[-5:]),
        "update with infinity": lambda: after([np.inf]),
        "update off the calendar": lambda: after(pd.Series([1.0], [pd.Timestamp("2009-05-17")])),
        "update without exog": lambda: regression().update([800.0]),
        "update of a log": lambda: jarma.fit(Y, ORDER, boxcox=0).update([-1.0]),
        "apply without exog": lambda: regression().apply(Y),
        "count of paths": lambda: fit().paths(3, 0),
        "unknown id": lambda: fits()["c"],
    }
    return {name: refusal(call) for name, call in calls.items()}


def _adapter(kind, methods):
    return {name: signature(getattr(kind, name)) for name in ("__init__", *methods)}


def statsforecast_adapters():
    from jarma.adapters.statsforecast import ARIMA, AutoARIMA

    methods = ("fit", "predict", "predict_in_sample", "forecast", "forward")
    model, x = ARIMA(ORDER).fit(nile()), X.to_numpy()
    return {own.__name__: _adapter(own, methods) for own in (ARIMA, AutoARIMA)} | described(
        alias=[model.alias, AutoARIMA().alias],
        model=model.model_.params,
        predict=model.predict(3, level=[80, 95]),
        in_sample=model.predict_in_sample([95]),
        forward=model.forward(nile()[:90], 3, fitted=True),
        exog=ARIMA(AR1).forecast(nile(), 3, x[:100], x[100:103], [95]),
        fourier=ARIMA(AR1, fourier={12: 1}).forecast(nile(), 3),
        auto=AutoARIMA(max_p=1, max_q=1, d=0).forecast(nile(), 3, level=[95]),
    )


def sktime_adapters():
    from jarma.adapters.sktime import ARIMA, AutoARIMA

    y, x, steps = Y.to_period("M"), X.to_period("M"), [1, 2, 3]
    model = ARIMA(ORDER).fit(y)
    return {own.__name__: _adapter(own, ()) for own in (ARIMA, AutoARIMA)} | described(
        model=model.model_.params,
        predict=model.predict(steps),
        in_sample=model.predict([-2, -1, 0]),
        interval=model.predict_interval(steps, coverage=LEVELS),
        quantiles=model.predict_quantiles(steps, alpha=[0.1, 0.9]),
        updated=ARIMA(ORDER).fit(y[:90]).update(y[90:], update_params=False).predict(steps),
        exog=ARIMA(AR1).fit(y, x[:100]).predict(steps, x[100:103]),
        auto=AutoARIMA(max_p=1, max_q=1, d=0).fit(y).predict(steps),
    )


PROGRAMS = (
    exports,
    datasets,
    interfaces,
    automatic_forecasts,
    core_functions,
    one_series,
    forecasts_of_one_series,
    new_data_for_one_series,
    regressors_of_one_series,
    fourier_terms,
    box_cox,
    batches,
    regressors_of_batches,
    containers,
    backtests,
    selections,
    errors,
)
ADAPTERS = {"statsforecast": statsforecast_adapters, "sktime": sktime_adapters}
