"""One estimation problem, split into what is compiled in and what is data.

A `KernelConfig` gives only capacities. The orders within them, the period, the fixed terms, the
length and the estimator are all data in the `Problem`, so one compiled program serves many models.
"""

from __future__ import annotations

from collections.abc import Callable
from enum import IntEnum
from functools import lru_cache, partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from .._spec import Layout, Spec, layout, split
from .arrays import Values, pad, varying
from .innovations import FilterModel, FilterStart, FilterState, Gaps, begin
from .likelihood import FilterInput, ScanConfig, Score, Sums, evaluate
from .polynomials import SIGNS, expand


class Method(NamedTuple):
    """An estimator: a row of the table in `_methods.py`.

    Attributes:
        title: Its name in a sentence.
        start: How it starts the error recursion, from the AR and MA polynomials and p + sP.
        objective: What it minimises, from the `Sums`, the number of errors skipped and σ². The
            Hessian of this is its information.
        formula: In place of those two: the vector of estimates and the status, from a config and a
            problem. A formula takes no seasonal coefficients, regressors or fixed terms.
        covariance: For a formula, the covariance of the vector, from a config, a problem and it.
        exact: Whether the objective is the exact likelihood, determinant included.
        conditional: Whether it conditions on the first p + sP values. Its AR part may then be
            explosive, and its log-likelihood is the conditional one.
        gaps: Whether it takes a series with gaps.
    """

    title: str
    start: Callable[[Array, Array, Array], FilterStart] | None = None
    objective: Callable[[Sums, Array, Array], Array] | None = None
    formula: Callable[[KernelConfig, Problem], tuple[Array, Array]] | None = None
    covariance: Callable[[KernelConfig, Problem, Array], Array] | None = None
    exact: bool = False
    conditional: bool = False
    gaps: bool = False

    @property
    def minimises(self) -> bool:
        """Whether it has an objective, and so scores and a profile."""
        return self.objective is not None

    def __repr__(self) -> str:
        return f"Method({self.title!r})"


class Style(IntEnum):
    """How the minimiser moves one polynomial. `_fitting/coordinates.py` explains each."""

    ANGULAR = 0
    FOLDED = 1
    WALLED = 2
    UNBOUNDED = 3


class KernelConfig(NamedTuple):
    """The static description of a compiled program: what it has room for.

    Attributes:
        sizes: The room for p, q, P and Q.
        degree: The room for lags in the error recursion, r.
        mean: Whether there is a column for the mean.
        methods: The estimators that `Problem.method` chooses from.
        walled: Whether any polynomial may have the style `WALLED`.
        gap_columns: How many leading columns are gaps.
        lanes: As in `ScanConfig`; the batch engine sets it.
        kalman: Whether the Kalman filter crosses the gaps. Any gap columns are then early gaps.
    """

    sizes: tuple[int, ...]
    degree: int
    mean: bool
    methods: tuple[Method, ...]
    walled: bool = False
    gap_columns: int = 0
    lanes: int = 0
    kalman: bool = False

    @property
    def n_arma(self) -> int:
        return sum(self.sizes)

    @property
    def is_shared(self) -> bool:
        """Whether the program minimises for many models, and is not one model's own."""
        return len(self.methods) > 1


class Problem(NamedTuple):
    """The data: one differenced series and the model to fit to it.

    Attributes:
        columns: (time, columns), padded with zeros: the gaps' imprints, the constant, the
            regressors and last the series.
        size: How many differences there are before the padding.
        free: Which slots are estimated, σ² left out.
        held: The values of the fixed coefficients, and 0 for the rest.
        styles: The `Style` of each coefficient.
        period: The seasonal period.
        ar_degree: p + sP.
        method: A position in `KernelConfig.methods`.
        sigma2: A value to hold σ² at, or 0 to estimate it.
        gaps: The gaps, if they are left to the Kalman filter.
    """

    columns: Values
    size: Values
    free: Values
    held: Values
    styles: Values
    period: Values
    ar_degree: Values
    method: Values
    sigma2: Values
    gaps: Gaps | None = None


@lru_cache(maxsize=256)
def config_of(spec: Spec, method: Method, gaps: bool = False) -> KernelConfig:
    """The config with just the room for one model, and for the Kalman filter if it has `gaps`."""
    model = layout(spec)
    degree = max(model.ar_degree + gaps * model.startup, model.ma_degree, 1)
    walled = bool((styles_of(model, method) == Style.WALLED).any())
    return KernelConfig(model.sizes, degree, spec.mean, (method,), walled, kalman=gaps)


@lru_cache(maxsize=256)
def styles_of(model: Layout, method: Method) -> np.ndarray:
    """The `Style` of each coefficient of a model."""
    styles = []
    for sign, free, held in zip(SIGNS, *map(model.split, (model.free, model.held)), strict=True):
        # Zeroing partial autocorrelations gives a lower order, or a polynomial in a power of B.
        lags = np.flatnonzero(free) + 1
        if (method.conditional and sign < 0) or (held.any() and not free.any()):
            styles.append(Style.UNBOUNDED)
        elif held.any() or not np.array_equal(lags, lags[:1] * np.arange(1, lags.size + 1)):
            styles.append(Style.WALLED)
        else:
            styles.append(Style.FOLDED if method.exact and sign > 0 else Style.ANGULAR)
    return np.repeat(np.array(styles, np.int32), model.sizes)


def deviations(config: KernelConfig, problem: Problem, effects: Array) -> Array:
    """(time): the series less its mean and regressors."""
    regression = problem.columns[:, config.gap_columns : -1]
    return problem.columns[:, -1] - (regression * effects[None, 1 - config.mean :]).sum(1)


def recursion(
    config: KernelConfig, problem: Problem, coefficients: Array
) -> tuple[FilterModel, FilterState, Array]:
    """The model and first state of the error recursion, and how many errors it skips."""
    ar, ma = expand(split(config.sizes, coefficients), problem.period, config.degree)
    rules = [method.start for method in config.methods]
    start = None
    for rule in dict.fromkeys(rules):
        users = [problem.method == i for i, other in enumerate(rules) if other is rule]
        chosen = reduce(jnp.logical_or, users)
        # A rule that is not chosen gets no AR part, for which it might have no answer.
        own = rule(jnp.where(chosen, ar, 0), ma, problem.ar_degree)  # type: ignore[misc]
        start = own if start is None else jax.tree.map(partial(jnp.where, chosen), own, start)
    assert start is not None
    return *begin(ar, ma, start, problem.gaps), jnp.asarray(start.skipped)


def score_sums(
    config: KernelConfig,
    problem: Problem,
    coefficients: Array,
    effects: Array | None,
    score: Callable[[Array], Score],
) -> tuple[Array, Sums]:
    """A score of the `Sums`, and the sums. `score` makes it from the number of errors skipped.

    With `effects=None` they are taken at the best effects, and are differentiable only in the
    coefficients.
    """
    model, state, skipped = recursion(config, problem, coefficients)
    columns, used = problem.columns, problem.free[config.n_arma + 1 - config.mean :]
    if effects is not None:
        series = deviations(config, problem, effects)[:, None]
        columns, used = jnp.concatenate([columns[:, : config.gap_columns], series], 1), used[:0]
    used = ~pad(~used, config.gap_columns, 1)
    data = FilterInput(columns, used, problem.size, skipped, problem.gaps and problem.gaps.observed)
    scan = ScanConfig(config.gap_columns, effects is not None, config.lanes)
    value, sums = evaluate(scan, *varying((score(skipped), model, state, data)))
    best = pad(sums.effects, 1 - config.mean, 0)
    return value, sums._replace(effects=best if effects is None else effects)


def objective_of_sums(
    methods: tuple[Method, ...], method: Array, sigma2: Array, skipped: Array, sums: Sums
) -> Array:
    """The objective of the estimator at position `method`, from the sums of its recursion."""
    skipped = skipped.astype(sigma2.dtype)
    values = [row.objective(sums, skipped, sigma2) for row in methods]  # type: ignore[misc]
    return lax.select_n(method, *values) if len(values) > 1 else values[0]


def objective(config: KernelConfig, problem: Problem, vector: Array) -> Array:
    """The estimator's objective at a vector: minus the log-likelihood, or what stands in for it."""
    score = partial(Partial, partial(objective_of_sums, config.methods), problem.method, vector[-1])
    coefficients, effects = vector[: config.n_arma], vector[config.n_arma : -1]
    return score_sums(config, problem, coefficients, effects, score)[0]


def _mean_objective(
    methods: tuple[Method, ...], method: Array, sigma2: Array, skipped: Array, sums: Sums
) -> Array:
    # The floor keeps an exact fit finite.
    best = sums.squares / sums.count + jnp.finfo(sigma2.dtype).eps ** 2
    total = objective_of_sums(methods, method, jnp.where(sigma2 > 0, sigma2, best), skipped, sums)
    return total / (sums.count + skipped.astype(total.dtype))


def mean_objective(
    config: KernelConfig, problem: Problem, coefficients: Array, effects: Array | None = None
) -> tuple[Array, Sums]:
    """The objective for one observation, at the best effects and σ² unless they are given."""
    function = partial(_mean_objective, config.methods)
    score = partial(Partial, function, problem.method, problem.sigma2)
    return score_sums(config, problem, coefficients, effects, score)
