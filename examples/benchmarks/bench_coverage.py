"""How often each kind of 95% interval holds the true AR or MA coefficient, under exact ML.

Also the size of the likelihood-ratio test where the extra terms cancel.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import jarma
from likelihood import simulate
from reporting import header, row, say, scaled

LEVEL = 0.95
SERIES = 2000
REPLICATES = 199
CALIBRATION = 39
TEST_REPLICATES = 19
CHECKED = 6
BOOTSTRAPS = ("percentile", "basic", "studentized")
INTERVALS = ("Hessian", "sandwich", "profile", "calibrated", *BOOTSTRAPS)
Bounds = tuple[np.ndarray, np.ndarray]


class Process(NamedTuple):
    name: str
    ar: tuple[float, ...] = ()
    ma: tuple[float, ...] = ()

    @property
    def order(self) -> tuple[int, int, int]:
        return len(self.ar), 0, len(self.ma)

    @property
    def truth(self) -> dict[str, float]:
        return {f"{kind}1": v for kind in ("ar", "ma") for v in getattr(self, kind)}


PROCESSES = (
    Process("AR(1)", ar=(0.5,)),
    Process("AR(1)", ar=(0.95,)),
    Process("MA(1)", ma=(-0.5,)),
    Process("MA(1)", ma=(-0.9,)),
    Process("ARMA(1,1)", ar=(0.6,), ma=(0.3,)),
)


def coefficients(params: Any) -> np.ndarray:
    return np.concatenate([params.ar, params.ma], axis=-1)


def bounds(interval: tuple[Any, Any]) -> Bounds:
    return coefficients(interval[0]), coefficients(interval[1])


def fit_all(process: Process, data: np.ndarray, **options: Any) -> Any:
    return jarma.fit_many(data, process.order, progress=False, **options)


def profile_covers(process: Process, data: np.ndarray, fits: Any) -> np.ndarray:
    """A profile interval holds a value exactly when the likelihood-ratio test accepts it."""
    held = [fit_all(process, data, fixed={k: v}).loglik for k, v in process.truth.items()]
    return 2 * (fits.loglik[:, None] - np.column_stack(held)) <= stats.chi2.ppf(LEVEL, 1)


def draw_from_fits(params: Any, n: int, seed: int, count: int = REPLICATES) -> np.ndarray:
    """`count` stationary Gaussian series from each fitted model of order at most (1,1)."""
    rng = np.random.default_rng(seed)
    phi, theta = (np.repeat(part.sum(axis=1), count) for part in (params.ar, params.ma))
    y = rng.normal(size=(n, len(phi)))
    prediction = rng.normal(size=len(phi)) * (phi + theta) / np.sqrt(1 - phi**2)
    for t in range(n):
        error = y[t].copy()
        y[t] += prediction
        prediction = phi * y[t] + theta * error
    return y.T


def calibrated_covers(process: Process, data: np.ndarray, fits: Any, seed: int) -> np.ndarray:
    """The same test, with its critical value from series drawn from the restricted fit."""
    covers = []
    for name, value in process.truth.items():
        held = fit_all(process, data, fixed={name: value})
        drawn = draw_from_fits(held.params, data.shape[1], seed, CALIBRATION)
        free, restricted = (fit_all(process, drawn, fixed=f).loglik for f in (None, {name: value}))
        ratios = (free - restricted).reshape(len(data), CALIBRATION)
        critical = np.nanquantile(ratios, LEVEL, axis=1, method="weibull")
        covers.append(fits.loglik - held.loglik <= critical)
    return np.column_stack(covers)


def batched_bootstrap(process: Process, fits: Any, n: int, seed: int) -> dict[str, Bounds]:
    """Each series' parametric bootstrap intervals, with all the replicates refitted as one batch.

    The law of the coefficients does not depend on the mean or on σ², so those are 0 and 1.
    """
    estimate, stderr = coefficients(fits.params), coefficients(fits.stderr)
    refits = fit_all(process, draw_from_fits(fits.params, n, seed), starts=1)
    shape = (len(estimate), REPLICATES, -1)
    replicates = np.where(refits.converged[:, None], coefficients(refits.params), np.nan)
    errors = replicates.reshape(shape) - estimate[:, None]
    pivots = errors / coefficients(refits.stderr).reshape(shape)

    def tails(values: np.ndarray) -> np.ndarray:
        return np.nanquantile(values, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=1, method="weibull")

    (low, high), (low_pivot, high_pivot) = tails(errors), tails(pivots)
    return {
        "percentile": (estimate + low, estimate + high),
        "basic": (estimate - high, estimate - low),
        "studentized": (estimate - high_pivot * stderr, estimate - low_pivot * stderr),
    }


class Study(NamedTuple):
    data: np.ndarray
    intervals: dict[str, Bounds]
    covers: dict[str, np.ndarray]


def study(process: Process, n: int, freedom: int | None, count: int, seed: int) -> Study:
    data = simulate(process.ar, process.ma, count, n, seed, freedom)
    fits = fit_all(process, data)
    intervals = {
        "Hessian": bounds(fits.conf_int(LEVEL)),
        "sandwich": bounds(fit_all(process, data, cov_type="sandwich").conf_int(LEVEL)),
        **batched_bootstrap(process, fits, n, seed + 1),
    }
    truth = np.array(list(process.truth.values()))
    covers = {kind: (low <= truth) & (truth <= high) for kind, (low, high) in intervals.items()}
    covers["calibrated"] = calibrated_covers(process, data, fits, seed + 1000)
    return Study(data, intervals, covers | {"profile": profile_covers(process, data, fits)})


def report(process: Process, n: int, errors: str, found: Study) -> None:
    for j, (name, value) in enumerate(process.truth.items()):
        shares = [found.covers[kind][:, j].mean() for kind in INTERVALS]
        cells = [f"**{100 * s:.1f}**" if 0.93 <= s <= 0.97 else f"{100 * s:.1f}" for s in shares]
        row(process.name, f"{name} = {value}", n, errors, *cells)


def check_shortcuts(process: Process, found: Study, count: int) -> None:
    """Compare the batched shortcuts with `fit.profile` and `fit.bootstrap` on a few series."""
    agreements, gaps = [], {kind: [] for kind in BOOTSTRAPS}
    for i, y in enumerate(found.data[:count]):
        fit = jarma.fit(y, process.order)
        for j, (name, value) in enumerate(process.truth.items()):
            profile = fit.profile(name)
            for kind, column in (("chi2", "profile"), ("calibrated", "calibrated")):
                low, high = profile.conf_int(LEVEL, kind)
                agreements.append((low <= value <= high) == found.covers[column][i, j])
        boot = fit.bootstrap(999, seed=i)
        for kind in BOOTSTRAPS:
            own = np.array(bounds(boot.conf_int(LEVEL, kind=kind)))
            batched = np.array([end[i] for end in found.intervals[kind]])
            gaps[kind].append(np.abs(batched - own) / (own[1] - own[0]))
    medians = (f"{np.nanmedian(gaps[kind]):.1%}" for kind in BOOTSTRAPS)
    model = f"{process.name}, " + ", ".join(f"{k} = {v}" for k, v in process.truth.items())
    row(model, f"{sum(agreements)} of {len(agreements)}", *medians)


def lr_sizes(scale: float) -> None:
    """How often each kind of `lr_test` rejects white noise for ARMA(1,1), when it is true."""
    count = scaled(SERIES, scale)
    data = np.random.default_rng(0).standard_normal((count, 100))
    small, large = (jarma.fit_many(data, (p, 0, p), progress=False) for p in (0, 1))
    tested = np.flatnonzero(large.converged).tolist()
    p_values = [
        [jarma.lr_test(small[i], large[i], own, seed=i).p_value for own in (None, TEST_REPLICATES)]
        for i in tested
    ]
    say(
        f"The percentage of {len(tested):,} white-noise series of 100 points, of {count:,} drawn, "
        f"that `lr_test` rejects for ARMA(1,1). The bootstrap has {TEST_REPLICATES} replicates."
    )
    header("Level", "Chi-squared", "Bootstrap")
    for level in (0.05, 0.1):
        row(f"{level:.0%}", *(f"{100 * s:.1f}" for s in (np.array(p_values) <= level).mean(0)))


def run(scale: float) -> None:
    count = scaled(SERIES, scale)
    error = 100 * np.sqrt(LEVEL * (1 - LEVEL) / count)
    say(
        f"Coverage of 95% intervals in percent, bold from 93 to 97; {count:,} series a case, so "
        f"the standard error is about {error:.1f}. Exact ML with a mean and default starts. A "
        "profile interval covers when its test accepts the true value; the calibrated test has "
        f"{CALIBRATION} replicates. The last three intervals are from a parametric bootstrap of "
        f"{REPLICATES} replicates for each series, refitted by `fit_many` with `starts=1`."
    )
    header("Model", "Coefficient", "n", "Errors", *INTERVALS)
    errors = {"normal": None, "t(5)": 5}
    cases = [(label, process, n) for label in errors for process in PROCESSES for n in (50, 200)]
    kept = {}
    for index, (label, process, n) in enumerate(cases):
        found = study(process, n, errors[label], count, seed=2 * index)
        report(process, n, label, found)
        kept.setdefault(process, found)

    checked = scaled(CHECKED, scale, least=1)
    say(
        f"The shortcuts against the calls they stand for, on {checked} series of 50 points a "
        "model: how often `fit.profile` gives the same verdict, and the median distance of an "
        "end from that of `fit.bootstrap(999)`, as a share of the interval's width."
    )
    header("Model", "Profile agrees", *BOOTSTRAPS)
    for process, found in kept.items():
        check_shortcuts(process, found, checked)
    lr_sizes(scale)
