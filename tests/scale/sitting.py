"""One person's work on one everyday model after another. Each step returns its numbers."""

import warnings
from functools import partial

import numpy as np
from scale_support import Tally, batch

import jarma

REGRESSORS = np.random.default_rng(1).standard_normal((720, 4))


def series(length, period=1):
    return batch(1, length)[0] + np.resize(np.arange(period), length)


def look_at(order, length, seasonal=None, regressors=0, **options):
    past, future = (REGRESSORS[:length, :regressors], REGRESSORS[length:, :regressors][:12])
    if not regressors:
        past = future = None
    y = series(length, seasonal[3] if seasonal else 1)
    fit = jarma.fit(y, order, seasonal=seasonal, exog=past, **options)
    assert "sigma2" in str(fit.summary())
    ahead = fit.forecast(12, exog=future)
    return fit.params, fit.stderr, fit.loglik, ahead.mean, ahead.stderr


def plain():
    return jarma.fit(series(90), (2, 0, 1))


def seasonal():
    return jarma.fit(series(70, 4), (1, 0, 0), seasonal=(0, 1, 1, 4))


def compare(fit, length, **options):
    found = jarma.compare(series(length), fit, **options)
    assert "sigma2" in str(found.summary())
    return [(found[method].params, found[method].stderr) for method in found]


def bootstrap(make, count):
    boot = make().bootstrap(count)
    return boot.replicates, boot.conf_int(kind="studentized")


def functions_of_the_model():
    fit = jarma.fit(np.sin(np.arange(80)) + series(80) / 9, (2, 0, 1), seasonal=(1, 0, 0, 4))
    found = fit.acf(), fit.impulse_response(30), fit.spectral_density(), fit.quasi_period()
    return [(own.value, own.stderr) for own in found], jarma.arma_acf(fit.params, period=4)


def diagnostics():
    fit = seasonal()
    assert "Ljung" in str(fit.diagnostics())
    return fit.residuals


def winners():
    data = [series(50 + 9 * i, 1 + i % 4).cumsum() if i % 2 else series(50 + i) for i in range(12)]
    best = jarma.select_many(data, 2, 2, period=4).best
    assert len({fit.spec for fit in best}) > 3
    return best.to_frame().select_dtypes("number").to_numpy(), [fit.fitted for fit in best]


# Each may need programs that nothing before it did.
OPENING = {
    "a plain model": partial(look_at, (1, 0, 1), 100),
    "a seasonal model": partial(look_at, (0, 1, 1), 96, (0, 1, 1, 12)),
    "the first compare": partial(compare, (1, 0, 0), 60),
    "the first bootstrap": partial(bootstrap, partial(jarma.fit, series(50), (1, 0, 0)), 20),
    "the first diagnostics": diagnostics,
}
LATER = {
    "white noise": partial(look_at, (0, 0, 0), 25),
    "(3,1,3)": partial(look_at, (3, 1, 3), 200),
    "(0,2,2)": partial(look_at, (0, 2, 2), 61),
    "a drift": partial(look_at, (1, 1, 0), 333, mean=True),
    "two years of days": partial(look_at, (2, 0, 0), 700),
    "one regressor": partial(look_at, (1, 0, 2), 120, regressors=1),
    "period 4": partial(look_at, (2, 0, 0), 60, (1, 1, 0, 4)),
    "period 7 and four regressors": partial(look_at, (1, 0, 1), 365, (0, 1, 1, 7), 4),
    "period 12 and every term": partial(look_at, (3, 1, 3), 144, (1, 1, 1, 12), starts=2),
    "a seasonal difference alone": partial(look_at, (1, 0, 0), 80, (0, 1, 0, 12)),
    "a fixed zero": partial(look_at, (3, 0, 0), 100, fixed={"ar2": 0}),
    "a fixed value": partial(look_at, (2, 0, 1), 100, fixed={"ar1": 0.3, "mean": 3}),
    "least squares": partial(look_at, (1, 0, 1), 100, method="css"),
    "Box-Cox": partial(look_at, (0, 1, 1), 60, boxcox=1),
    "compare": partial(compare, (2, 1, 1), 150),
    "compare with a season": partial(compare, (1, 0, 0), 80, seasonal=(0, 0, 1, 7)),
    "profile": lambda: [plain().profile(name).conf_int() for name in ("ar1", "mean", "sigma2")],
    "profile with a season": lambda: seasonal().profile("sma1").conf_int(),
    "update": lambda: seasonal().update([3.0, 4.0]).forecast(3).mean,
    "refit": lambda: plain().refit([3.0, 4.0]).stderr,
    "a step": partial(look_at, (1, 0, 0), 90, terms=[jarma.terms.step(40)]),
    "functions of the model": functions_of_the_model,
    "bootstrap": partial(bootstrap, plain, 30),
    "bootstrap with a season": partial(bootstrap, seasonal, 99),
    "simulate": partial(jarma.simulate, (1, 1, 0), jarma.Params(ar=[0.6]), 77),
    "select": lambda: jarma.select(series(60), 2, 2).best.stderr,
    "the winners of select_many": winners,
    "a small batch": lambda: jarma.fit_many(batch(9), (0, 1, 2)).stderr,
}
STEPS = OPENING | LATER


def fit_one_model():
    return jarma.fit(series(40), (1, 0, 0)).loglik


def run(names):
    """The numbers of each step, and the programs that it compiled and loaded."""
    numbers, compiled, loaded = {}, {}, {}
    for name in names:
        with Tally() as tally, warnings.catch_warnings(action="ignore", category=jarma.FitWarning):
            numbers[name] = STEPS[name]()
        compiled[name], loaded[name] = tally.compiled, tally.loaded
    return numbers, compiled, loaded
