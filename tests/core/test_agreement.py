"""`fit`, `fit_many` and `core.estimate` follow one set of rules, so they give one answer."""

import dense
import jax
import numpy as np
import pytest

import jarma
from jarma import core
from jarma.core import Spec, Status

pytestmark = pytest.mark.filterwarnings("ignore::jarma.FitWarning")

CASES = {
    "moments": (Spec((1, 0, 1)), "mom", False),
    "css with a season": (Spec((1, 0, 0), (0, 1, 1, 4)), "css", False),
    "uls with a fixed term": (Spec((2, 1, 1), fixed={"ar1": 0.3}), "uls", False),
    "ml with everything": (Spec((1, 0, 1), (0, 1, 1, 4), exog=2), "ml", True),
}


@pytest.mark.parametrize(("spec", "method", "gaps"), CASES.values(), ids=CASES)
def test_the_three_ways_to_estimate_agree(spec, method, gaps):
    rng, count, n = np.random.default_rng(0), 12, 70
    exog = rng.normal(size=(n, len(spec.exog))) if spec.exog else None
    series = np.array(
        [dense.draw(rng, spec, dense.random_params(rng, spec), n, exog) for _ in range(count)]
    )
    series *= 10.0 ** rng.integers(-6, 7, (count, 1))
    series[-1] = 5.0
    if gaps:
        series[rng.uniform(size=series.shape) < np.linspace(0, 0.15, count)[:, None]] = np.nan
        series[-2, 1::4] = np.nan  # a season that is never observed
    options = {"seasonal": spec.seasonal, "fixed": dict(spec.fixed), "method": method, "exog": exog}

    def pure(y):
        estimate = core.estimate(spec, y, method, exog=exog, gaps=gaps)
        return estimate, core.loglik(spec, estimate.params, y, exog, gaps=gaps)

    estimates, logliks = jax.jit(lambda series: jax.lax.map(pure, series))(series)
    batch = jarma.fit_many(series, spec.order, **options)
    for i, y in enumerate(series):
        alone = jarma.fit(y, spec.order, **options)
        assert alone.status == batch[i].status == estimates.status[i]
        for params in (batch[i].params, [leaf[i] for leaf in estimates.params]):
            np.testing.assert_allclose(
                np.hstack(params[:4]), np.hstack(alone.params[:4]), atol=1e-4
            )
            np.testing.assert_allclose(params[-1], alone.params.sigma2, rtol=1e-4)
        if method == "ml" and alone.status <= Status.BOUNDARY:
            assert logliks[i] == pytest.approx(alone.loglik, abs=1e-6)
