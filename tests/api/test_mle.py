"""`jarma.mle`: the manual's densities against published results, and what goes wrong."""

import ast
import re
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest
from jax.scipy import stats
from scipy import optimize
from shared_files import reference_lines, shared_series

import jarma

pytestmark = pytest.mark.filterwarnings("error::jarma.FitWarning")

RNG = np.random.default_rng(0)
X, NOISE = np.arange(1871.0, 1971), RNG.normal(size=100)


def from_the_manual(name):
    """A function that docs/likelihoods.md defines, without running its examples."""
    page = (Path(__file__).parents[2] / "docs" / "likelihoods.md").read_text(encoding="utf-8")
    code = ast.parse("".join(re.findall(r"^```python\n(.*?)^```", page, re.DOTALL | re.MULTILINE)))
    kept = [n for n in code.body if isinstance(n, ast.FunctionDef | ast.Import | ast.ImportFrom)]
    namespace = {}
    exec(compile(ast.Module(kept, []), "likelihoods.md", "exec"), namespace)
    return namespace[name]


@pytest.mark.parametrize(
    ("case", "name", "start", "bounds"),
    [
        (
            "dem_garch",
            "garch",
            {"mu": 1, "omega": 1, "alpha1": 0, "beta1": 0.5},
            {"omega": (0, None), "alpha1": (0, 1), "beta1": (0, 1)},
        ),
        (
            "nile_minima",
            "arfima",
            {"d": 0.2, "mean": 1000, "sigma2": 1e4},
            {"d": (-0.5, 0.5), "sigma2": (0, None)},
        ),
    ],
)
def test_published_results(case, name, start, bounds):
    line = next((x for x in reference_lines("likelihoods.jsonl") if x and x["id"] == case), {})
    y = shared_series(line.get("data"))
    got = jarma.mle(from_the_manual(name), start, y, bounds, starts=1)
    assert got.status == jarma.Status.CONVERGED and got.names == tuple(start)
    assert got.coef == pytest.approx(line["coef"], rel=2e-3)
    assert {k: got.stderr[k] for k in line["stderr"]} == pytest.approx(line["stderr"], rel=0.01)
    assert got.loglik == pytest.approx(line["loglik"], abs=0.002)


def regression(p, data):
    return stats.norm.logpdf(data["y"], jnp.polyval(p["b"], data["x"] * 1.0), jnp.sqrt(p["v"]))


def test_a_regression_in_awkward_units_matches_least_squares():
    frame = pd.DataFrame({"x": X.astype(int), "y": 1e4 * NOISE + 50 * (X - 1900) ** 2, "id": "a"})
    got = jarma.mle(regression, {"v": 1, "b": [0, 0, 0]}, frame, {"v": (0, None)})
    b, unscaled = np.polyfit(X, frame.y, 2, cov="unscaled")
    v = np.mean((frame.y - np.polyval(b, X)) ** 2)
    assert got.names == ("v", "b[0]", "b[1]", "b[2]")
    np.testing.assert_allclose(got.to_frame().estimate, [v, *b], rtol=1e-5)
    np.testing.assert_allclose(got.cov[1:, 1:], v * unscaled, rtol=1e-4)
    assert got.bic == pytest.approx(100 * np.log(2 * np.pi * np.e * v) + 4 * np.log(100))
    assert got.delta(lambda p: jnp.log(p["v"])).stderr == pytest.approx(0.02**0.5, rel=1e-4)
    # With v maximised out, the likelihood ratio for a coefficient is n log(1 + z²/n).
    margin = np.sqrt(100 * np.expm1(1.959964**2 / 100) * v * unscaled[0, 0])
    np.testing.assert_allclose(got.profile("b[0]").conf_int(), [b[0] - margin, b[0] + margin], 1e-5)
    assert jarma.table({"own": got}).to_frame().own.tolist()[-1] == 100


@pytest.mark.parametrize(
    ("cov_type", "optimizer", "power"), [("opg", None, -1), ("sandwich", optax.adam(0.1), 1)]
)
def test_other_covariances_and_optimisers(cov_type, optimizer, power):
    y = (3 * NOISE).astype(np.float32)
    got = jarma.mle(
        lambda p, y: stats.norm.logpdf(y, p["m"]),
        {"m": 5},
        y.tolist(),
        None,
        cov_type,
        1,
        optimizer,
    )
    assert got.coef["m"] == pytest.approx(y.mean(), abs=1e-4)
    assert got.cov[0, 0] == pytest.approx(y.var() ** power / 100, rel=1e-5)


def test_estimates_on_a_bound_and_at_infinity():
    def density(p, y):
        return stats.t.logpdf(y, p["nu"], p["m"], 0.6)

    y, bounds = RNG.uniform(-1, 1, 200), {"m": (0.2, 5), "nu": (1, None)}
    with pytest.warns(jarma.FitWarning, match="m is on a bound.*nu is on a bound, or runs off"):
        got = jarma.mle(density, {"m": 1, "nu": 5}, y, bounds)
    assert got.status == jarma.Status.BOUNDARY and got.coef["m"] == pytest.approx(0.2)

    def height(nu):
        return float(density({"m": 0.2, "nu": nu}, y).sum())

    limit = np.sum(-(((y - 0.2) / 0.6) ** 2) / 2 - np.log(0.6 * np.sqrt(2 * np.pi)))
    assert got.loglik == pytest.approx(limit, abs=0.01)
    end = optimize.brentq(lambda nu: height(nu) - limit + 1.9207, 1, 500)
    assert got.profile("nu").conf_int() == pytest.approx((end, got.coef["nu"]), rel=0.01)
    assert got.profile("m").conf_int()[0] == 0.2


def test_a_ridge_and_a_kink_are_named():
    def density(p, y):
        return stats.norm.logpdf(y, p["a"] * p["b"]) + stats.laplace.logpdf(y, p["c"])

    with pytest.warns(jarma.FitWarning, match="least of all in c.*do not determine a, b"):
        got = jarma.mle(density, {"a": 3, "b": 1, "c": 0}, NOISE[1:] + 5, starts=1)
    assert not got.converged
    assert got.coef["a"] * got.coef["b"] == pytest.approx(NOISE[1:].mean() + 5, abs=1e-2)


def test_other_starts_find_a_higher_peak():
    def density(p, y):
        return jnp.logaddexp(stats.norm.logpdf(y, p["a"]), stats.norm.logpdf(y, p["b"]))

    # The start is a saddle, which no gradient leads away from.
    got = jarma.mle(density, {"a": 0, "b": 0}, np.r_[NOISE + 4, -NOISE - 4])
    assert sorted(got.coef.values()) == pytest.approx([-4, 4], abs=0.2)


def normal(p, y):
    return stats.norm.logpdf(y, p["m"], jnp.sqrt(p["v"]))


@pytest.mark.parametrize(
    ("density", "start", "bounds", "message"),
    [
        (normal, {"m": 0, "v": -1}, None, r"not finite at the start. Change v = -1\."),
        (normal, {"m": 0, "v": 1, "nu": 3}, None, "does not change smoothly with nu"),
        (normal, {"m": 0, "v": 1}, {"v": (2, None)}, "The start of v"),
        (normal, {"m": 0, "v": 1}, {"s": (0, None)}, "got 's'"),
        (lambda p, y: normal(p, y).sum(), {"m": 0, "v": 1}, None, "each observation"),
    ],
)
def test_mistakes_are_named(density, start, bounds, message):
    with pytest.raises(ValueError, match=message):
        jarma.mle(density, start, NOISE, bounds)


@pytest.mark.parametrize(
    ("loss", "start", "bounds"),
    [
        (lambda p, y: (y - p["mu"]) ** 2, {"mu": 0.0}, None),
        (lambda p, y: -stats.norm.logpdf(y, 0, p["s"]), {"s": 1.0}, {"s": (0, None)}),
    ],
)
def test_a_loss_in_place_of_a_log_density_does_not_converge(loss, start, bounds):
    with pytest.warns(jarma.FitWarning, match="wrong sign"):
        got = jarma.mle(loss, start, np.random.default_rng(0).normal(1, 2, 200), bounds)
    assert not got.converged


def test_a_column_that_broadcasts_and_a_density_in_numpy_are_refused():
    x, y = np.random.default_rng(0).normal(size=(2, 30))
    with pytest.raises(ValueError, match="30 × 30 densities"):
        jarma.mle(lambda p, d: -((d[1] - p["b"] * d[0]) ** 2), {"b": 0.0}, (x, y[:, None]))
    with pytest.raises(TypeError, match=r"jax\.numpy"):
        jarma.mle(lambda p, y: -np.log(p["s"]) - y**2 / p["s"], {"s": 1.0}, y)


def test_the_interval_of_a_normal_mean():
    y = np.random.default_rng(0).normal(size=100)
    lower, upper = jarma.mle(lambda p, y: stats.norm.logpdf(y, p["mu"]), {"mu": 0}, y).conf_int()
    np.testing.assert_allclose([lower["mu"], upper["mu"]], y.mean() + np.r_[-0.196, 0.196], 1e-3)
