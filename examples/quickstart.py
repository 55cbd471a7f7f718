"""Estimate the sunspot cycle four ways, then bootstrap the maximum-likelihood fit."""

import numpy as np

import jarma
from jarma.datasets import sunspots

ORDER = (2, 0, 0)
REPLICATES = 1000


def main() -> None:
    y = np.sqrt(sunspots())
    print("AR(2) for the square root of the yearly sunspot numbers, 1700 to 2008\n")
    print(jarma.compare(y, ORDER), end="\n\n")

    fit = jarma.fit(y, ORDER)
    print(fit.summary(), end="\n\n")

    boot = fit.bootstrap(REPLICATES, seed=0)
    columns = (fit.params, fit.stderr, boot.stderr, *boot.conf_int(0.95))
    table = np.column_stack([np.hstack([p.ar, p.mean, p.sigma2]) for p in columns])
    headings = ("estimate", "Hessian s.e.", "boot s.e.", "boot 2.5%", "boot 97.5%")
    print(f"Parametric bootstrap: {REPLICATES:,} replicates, {boot.failed} failed")
    print(" " * 6 + "".join(f"{heading:>14}" for heading in headings))
    for name, row in zip(fit.names, table, strict=True):
        print(f"{name:<6}" + "".join(f"{value:14.4f}" for value in row))


if __name__ == "__main__":
    main()
