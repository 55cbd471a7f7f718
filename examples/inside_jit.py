"""Fit a model, take its standard errors and bootstrap it, all inside one `jax.jit`."""

import jax
import jax.numpy as jnp

from jarma import core
from jarma.datasets import nile

SPEC = core.Spec(order=(1, 0, 0))
REPLICATES = 200


@jax.jit
def analyse(y: jax.Array, key: jax.Array) -> tuple[core.Estimate, core.Params, core.Estimate]:
    estimate = core.estimate(SPEC, y)
    stderr = core.stderr(SPEC, estimate.params, y)
    return estimate, stderr, core.bootstrap(SPEC, estimate.params, key, len(y), REPLICATES)


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    estimate, stderr, boot = analyse(jnp.asarray(nile() / 100), jax.random.key(0))

    # A replicate that did not converge is NaN.
    failed = jnp.isnan(boot.params.sigma2).sum()
    spread = jax.tree.map(lambda replicates: jnp.nanstd(replicates, axis=0), boot.params)
    columns = [jnp.hstack([p.ar, p.mean, p.sigma2]) for p in (estimate.params, stderr, spread)]

    status = core.Status(int(estimate.status)).name
    print(f"{SPEC} for the Nile: {status}; {REPLICATES} replicates, {failed} failed")
    print(f"{'':6}{'estimate':>14}{'Hessian s.e.':>14}{'boot s.e.':>14}")
    for name, *row in zip(SPEC.names, *columns, strict=True):
        print(f"{name:<6}" + "".join(f"{value:14.4f}" for value in row))


if __name__ == "__main__":
    main()
