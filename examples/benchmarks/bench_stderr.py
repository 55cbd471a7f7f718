"""Reported and bootstrap standard errors against the true spread of the estimates."""

from typing import Any

import numpy as np

import jarma
from likelihood import simulate
from reporting import header, row, say, scaled, verdict

ORDER = (1, 0, 1)
METHODS = ("mom", "css", "uls", "ml")
NAMES = ("ar1", "ma1", "mean", "sigma2")


def flat(params: Any) -> np.ndarray:
    return np.stack([params.ar[..., 0], params.ma[..., 0], params.mean, params.sigma2], axis=-1)


def run(scale: float) -> None:
    count, parents, replicates = scaled(2000, scale), scaled(20, scale, 1), scaled(500, scale, 30)
    data = simulate([0.6], [0.3], count, 1000)
    say(
        f"ARMA(1,1) with φ = 0.6, θ = 0.3 and n = 1,000. The spread is the standard deviation of "
        f"the estimates over {count:,} series. The mean reported standard error should be within "
        f"7% of it, and the parametric bootstrap's ({replicates} replicates, the mean over "
        f"{parents} of the series) within 10%."
    )
    header(
        "Method", "Fits", "Parameter", "Spread", "Reported", "Off by", "Bootstrap", "Off by", "Met"
    )
    for method in METHODS:
        fits = jarma.fit_many(data, ORDER, method=method, progress=False)
        usable = np.flatnonzero(fits.converged)
        spread = flat(fits.params)[usable].std(axis=0, ddof=1)
        reported = flat(fits.stderr)[usable].mean(axis=0)
        boots = [fits[i].bootstrap(replicates, seed=i) for i in usable[:parents].tolist()]
        resampled = np.mean([flat(boot.stderr) for boot in boots], axis=0)
        for name, true, own, boot in zip(NAMES, spread, reported, resampled, strict=True):
            own_off, boot_off = own / true - 1, boot / true - 1
            cells = f"{own:.4f}", f"{own_off:+.1%}", f"{boot:.4f}", f"{boot_off:+.1%}"
            met = verdict(abs(own_off) <= 0.07 and abs(boot_off) <= 0.10)
            row(method, f"{len(usable):,}", name, f"{true:.4f}", *cells, met)
