"""Estimation as one pure function, differentiable in the data, and its vmapped bootstrap.

A series is filled, standardised and checked (`_fitting/standardising.py`), searched
(`_fitting/search.py`) and finished (`_fitting/finishing.py`). The batch engine takes the same steps
with the same functions.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jarma._checks import whole_number

from ._arguments import Floats, read_data, read_regressors, read_vector
from ._fitting import search as rules
from ._fitting.coordinates import BARRIERS, to_coefficients
from ._fitting.descent import Descent, Optimizer, descend, launch, not_run, penalised
from ._fitting.finishing import finish, finish_descent
from ._fitting.search import Search
from ._fitting.standardising import fault_of, fill, points_needed, standardise
from ._fitting.starts import Posed, correlations
from ._methods import check_options, check_search
from ._recursion.arrays import Values, choose, varying
from ._recursion.matrices import solve
from ._recursion.problem import KernelConfig, Method, Problem, config_of
from ._simulation import simulate
from ._spec import Params, Spec, Status, Stop, layout

# Derivatives are checked against differences of estimates, so the best descent goes on toward this
# share of the usual tolerance, if it has so many evaluations to spare.
_FINER, _SPARE_STEPS = 1e-3, 100
MAX_REPLICATES = 10**8


class Estimate(NamedTuple):
    """What `estimate` and `maximize` return.

    Attributes:
        params: The estimates, as a `Params` or from `maximize` as a dict; NaN if there are none.
        status: A `jarma.Status`, as an integer.
        steps: The evaluations of the objective that the winning start took.
    """

    params: Any
    status: Array
    steps: Array


def estimate(
    spec: Spec,
    y: Floats,
    method: str = "ml",
    *,
    exog: Floats | None = None,
    starts: int | None = None,
    optimizer: Optimizer | None = None,
    max_steps: int | None = None,
    gaps: bool | None = None,
) -> Estimate:
    """Estimate a model. It works under `jit`, `vmap` and `grad`, in the dtype of `y`.

    Derivatives with respect to `y` and `exog` come from the implicit function theorem at the
    optimum, so their cost does not depend on the number of steps.

    Args:
        spec: The model.
        y: The series, before differencing.
        method: "mom", "css", "uls" or "ml".
        exog: The regressors, with a row for each value of `y`.
        starts: How many starts to run, in one `vmap`. By default, as many as `jarma.fit` would.
        optimizer: An optax optimiser to use instead of the default quasi-Newton one.
        max_steps: The most evaluations of the objective for each start.
        gaps: Whether NaN in `y` marks a gap. By default `y` is inspected, which is impossible
            while it is being traced: pass `gaps=True` there, or get `INVALID_INPUT`.

    Examples:
        >>> from jarma.datasets import nile
        >>> estimate(Spec((1, 0, 0)), nile()).params.ar.round(2)
        Array([0.51], dtype=float32)
    """
    if hasattr(method, "__len__") and not isinstance(method, str):
        raise ValueError("The third argument of estimate is the method. Pass regressors as exog=.")
    spec, gaps, series, rows = read_data(spec, y, exog, gaps)
    row = check_options(spec, method, gaps)
    check_search(starts, optimizer, max_steps)
    return _estimate(spec, row, gaps, (starts, optimizer, max_steps), series, rows, None)


def bootstrap(
    spec: Spec,
    params: Params,
    key: Array,
    n: int,
    replicates: int,
    method: str = "ml",
    exog: Floats | None = None,
) -> Estimate:
    """The parametric bootstrap: `simulate` series from the model, and refit each from `params`.

    Args:
        spec: The model.
        params: The parameters to draw from. The dtype is that of their `sigma2`.
        key: A JAX random key. Replicate i is drawn from `jax.random.fold_in(key, i)`.
        n: The length of each series. Under `jit` it must be static.
        replicates: How many series, vmapped together; also static.
        method: The estimator.
        exog: The regressors, with `n` rows.

    Returns:
        The estimates, with a leading axis. A replicate that did not converge has NaN `params`.
    """
    n, count = whole_number(n, "n", 1), whole_number(replicates, "replicates", 1, MAX_REPLICATES)
    like = jnp.zeros(n, jnp.result_type(params.sigma2, float))
    spec, rows = read_regressors(spec, exog, like)
    row = check_options(spec, method)
    guess = read_vector(spec, params, like)[layout(spec).coefficients]

    def refit(number: Array) -> Estimate:
        y = simulate(spec, params, jax.random.fold_in(key, number), n, rows.T)
        result = _estimate(spec, row, False, (1, None, None), y, rows, guess)
        converged = result.status <= Status.BOUNDARY.value
        kept = jax.tree.map(lambda leaf: jnp.where(converged, leaf, jnp.nan), result.params)
        return result._replace(params=kept)

    return jax.vmap(refit)(jnp.arange(count, dtype=jnp.uint32))


@jax.jit(static_argnums=range(4))
def _estimate(
    spec: Spec, method: Method, gaps: bool, options: tuple, y: Array, exog: Array, guess: Values
) -> Estimate:
    """`estimate`, with the `options` of its `Search`, and any `guess` at the coefficients."""
    if y.size < (needed := points_needed(spec, method)):
        raise ValueError(f"{spec} needs at least {needed} observations; y has {y.size}.")
    model, config = layout(spec), config_of(spec, method, gaps)
    filled = fill(model, y, exog, gaps)
    sample = standardise(spec, method, filled, gaps)
    problem, steps = sample.problem, jnp.int32(0)
    if method.formula is not None:
        standard, status = method.formula(config, problem)
        solution = finish(model, sample.units, standard, status, jnp.nan * standard[-1])
    else:
        search = Search(model, config, *options)._replace(guessed=guess is not None)
        known = correlations(model, sample, filled.observed if gaps else None)
        still = lax.stop_gradient((problem, known, guess))
        best = _search(search, Posed(model, config, *still[:2]), still[2])
        best = _implicit(config, problem, best)
        solution = finish_descent(model, config, problem, sample.units, best)
        steps = jnp.where(sample.units.constant, 0, best.steps)
    valid = fault_of(method, filled, sample, needed) == 0
    status = jnp.where(valid, solution.status, Status.INVALID_INPUT.value)
    return Estimate(model.unpack(jnp.where(valid, solution.vector, jnp.nan)), status, steps)


def _search(search: Search, posed: Posed, guess: Array | None) -> Descent:
    """The best descent. The rounds are the turns of one scan, so the minimiser is traced once."""
    config, problem, dtype = search.config, posed.problem, posed.problem.held.dtype
    # A series that gaps leave short may want more starts than its padded length would.
    count = int(rules.most_starts(search, len(problem.columns) if problem.gaps is None else 1))

    def refining_round(search: Search, posed: Posed, descents: Descent) -> Array:
        stalled = jnp.full_like(descents.stop, Stop.STALLED.value)
        stop = jnp.where(descents.stop == Stop.GRADIENT.value, stalled, 0 * stalled)
        budget = rules.closing_round(search, posed, descents._replace(stop=stop))
        return jnp.where(budget > _SPARE_STEPS, budget, 0)

    widening = [*[rules.trial_round] * rules.TRIAL_ROUNDS, rules.survivor_round]
    widening *= count > search.opening
    rounds = [rules.open_round, *widening, rules.closing_round, refining_round]
    limits = [rules.tolerance(dtype)] * len(rounds)
    limits[-1] = max(_FINER * limits[-1], 100 * float(jnp.finfo(dtype).eps))
    branches = [partial(rule, search, posed) for rule in dict.fromkeys(rounds)]
    which = jnp.array([list(dict.fromkeys(rounds)).index(rule) for rule in rounds], jnp.int32)

    def play(before: Descent, turn: tuple[Array, Array]) -> tuple[Descent, None]:
        def one(x: Array, budget: Array, peak: Array) -> Descent:
            run = partial(descend, config, search.optimizer, problem)
            return launch(config, problem, x, budget, turn[1], peak, run)

        budget = lax.switch(turn[0], branches, before)
        after = jax.vmap(one)(before.x, budget, rules.known_peak(before, budget))
        return choose(budget > 0, after._replace(steps=before.steps + after.steps), before), None

    x = rules.starts_of(posed, guess, count)
    first = varying(not_run(x, problem.free.size - config.n_arma), lambda _: problem)
    return rules.best_of(lax.scan(play, first, (which, jnp.array(limits, dtype)))[0])


def _implicit(config: KernelConfig, problem: Problem, best: Descent) -> Descent:
    """The same descent, with the derivative in the data that its being an optimum implies."""
    sums, k = best.sums, config.n_arma
    sigma2 = jnp.maximum(sums.squares / sums.count, jnp.finfo(best.x.dtype).eps ** 2)
    point = jnp.concatenate([best.x, sums.effects, jnp.log(sigma2)[None]])
    moved = _at_optimum(config, problem, point)
    sums = sums._replace(effects=moved[k:-1], squares=sums.squares * jnp.exp(moved - point)[-1])
    return best._replace(coefficients=to_coefficients(config, problem, moved[:k]), sums=sums)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _at_optimum(config: KernelConfig, problem: Problem, point: Array) -> Array:
    """`point`, the coordinates, effects and log σ² that minimise the objective of `problem`."""
    return point


@_at_optimum.defjvp
def _at_optimum_jvp(config: KernelConfig, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    problem, point, k = primals[0], _at_optimum(config, *primals), config.n_arma

    @jax.grad
    def gradient(point: Array, columns: Array) -> Array:
        posed = problem._replace(columns=columns, sigma2=jnp.exp(point[-1]))
        return penalised(config, posed, point[:k], BARRIERS[-1], point[k:-1])[0]

    free, identity = jnp.append(problem.free, True), jnp.eye(point.size, dtype=point.dtype)
    curvature = jax.jacfwd(gradient)(point, problem.columns)
    curvature = jnp.where(free[:, None] & free[None], curvature, identity)
    push = jax.jvp(partial(gradient, point), (problem.columns,), (tangents[0].columns,))[1]
    return point, -solve(curvature, jnp.where(free, push, 0))
