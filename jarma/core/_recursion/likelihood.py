"""The sums of the Gaussian likelihood, and the gradient of any function of them.

With the errors e[t] and variances F[t] of `innovations.py`, over the n times that count,

    S = Σ e[t]² / F[t] = z'Γ⁻¹z,        log det Γ = Σ log F[t].

The errors are linear in the data. So the mean and the regressors are filtered as columns beside
the series, and S is minimised over their effects by least squares. A gap can be such a column too:
its *imprint*, the change in the differences when its filled value rises by 1. Integrating these
columns out adds the log determinant of their Gram matrix, and lowers n by one for each gap.

The gradient takes one more pass, backwards. S is at its minimum over the effects, so they count as
constants in its derivative, and that pass carries one column however many regressors there are.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .arrays import Values, namespace, resize, varying
from .innovations import FilterModel, FilterState, advance, with_columns
from .loops import compiled, scan
from .matrices import sweep

# A logarithm at every step would cost as much as the rest of it. So the variances are multiplied
# up, and the product is divided by this whenever it passes it.
_RESCALE = {"float32": 2.0**40, "float64": 2.0**400}


class Sums(NamedTuple):
    """What the likelihood needs from a series.

    Attributes:
        squares: S.
        log_determinant: log det Γ, at unit noise.
        count: How many errors count.
        effects: The coefficients of the regression columns at which S is taken.
    """

    squares: Values
    log_determinant: Values
    count: Values  # type: ignore[assignment]  # it hides a method of tuples
    effects: Values


class FilterInput(NamedTuple):
    """The columns to filter, and which of their rows count.

    Attributes:
        columns: (time, columns): the gaps' imprints, the regression columns, then the series.
        used: (columns): which of them take part.
        size: How many times there are before the padding.
        skipped: How many leading errors are 0 and do not count.
        observed: (time), for the Kalman filter; otherwise None.
    """

    columns: Array
    used: Array
    size: Array
    skipped: Array
    observed: Array | None


class ScanConfig(NamedTuple):
    """The static options of a pass over the data.

    Attributes:
        gap_columns: How many leading columns are gaps.
        by_series: Whether the derivative in the series is wanted.
        lanes: How many problems the batch engine will vmap together; 0 outside it. There the
            loops stop at the end of the data and have the lanes on their last axis. That is
            faster, but a derivative beyond the first must then be a forward one.
    """

    gap_columns: int
    by_series: bool
    lanes: int


# A pytree that is called with `Sums` and gives the number to differentiate, such as an objective
# in a `jax.tree_util.Partial`.
Score = Callable[[Sums], Array]


def gaussian(count: Values, squares: Values, log_determinant: Values, sigma2: Values) -> Values:
    """The log-likelihood, -(n log 2πσ² + log det Γ + S/σ²)/2."""
    log = namespace(count, squares, sigma2).log
    return -(count * log(2 * math.pi * sigma2) + log_determinant + squares / sigma2) / 2


def _take_in(
    model: FilterModel,
    state: FilterState,
    data: FilterInput,
    t: Array,
    values: Array,
    observed: Array | None,
) -> tuple[FilterState, tuple[Array, Array, Array]]:
    """One step, with its errors, their weight 1/F and F itself; 0 and 1 where they do not count."""
    observed, started = t < data.size if observed is None else observed, t >= data.skipped
    state, step = advance(model, state, values, observed, started)
    counted = observed & started & step.determined
    weight, variance = jnp.where(started, step.weight, 0), jnp.where(counted, step.variance, 1)
    return state, (step.errors, weight, variance)


def _over_time(
    config: ScanConfig,
    step: Callable,
    first: object,
    data: FilterInput,
    memory: tuple | None = None,
) -> tuple:
    """Scan `step` over the data: forwards, or backwards with what the forward pass remembered."""
    inputs = jnp.arange(len(data.columns), dtype=jnp.int32), data.columns, data.observed, memory
    stop = data.size.max() if config.lanes else None
    return scan(step, first, inputs, stop, reverse=memory is not None)


def _forward(
    config: ScanConfig, model: FilterModel, state: FilterState, data: FilterInput
) -> tuple[Sums, tuple]:
    """Scan the error recursion over the data: the sums, and what the backward pass needs."""
    width, gaps, dtype = data.columns.shape[1], config.gap_columns, model.ar.dtype
    zero, rescale = jnp.zeros(data.size.shape, dtype), _RESCALE[dtype.name]

    def step(carried: tuple, item: tuple) -> tuple[tuple, tuple]:
        state, gram, product, rescalings, count = carried
        after, (errors, weight, variance) = _take_in(model, state, data, *item[:3])
        gram += (errors * weight[None])[:, None] * errors[None]
        large = product > rescale
        product *= jnp.where(large, 1 / rescale, 1) * jnp.maximum(variance, 0)
        totals = jnp.where(large, rescalings + 1, rescalings), count + jnp.sign(weight)
        return (after, gram, product, *totals), (state.vectors, state.past[0])

    gram = jnp.zeros((width, width, *zero.shape), dtype)
    first = with_columns(model, state, width), gram, zero + 1, zero, zero
    (_, gram, product, rescalings, count), memory = _over_time(config, step, first, data)
    gram, pivots = sweep(jnp.where(data.used[:, None] & data.used[None], gram, 0), 0, gaps)
    gap_inverse, gram = -gram[:gaps, :gaps], sweep(gram, gaps, width - 1)[0]
    log_determinant = jnp.log(jnp.where(product > 0, product, jnp.nan))
    log_determinant += rescalings * math.log(rescale)
    if gaps:
        log_determinant += jnp.log(jnp.where(pivots == 0, 1, pivots)).sum(0)
        count -= jnp.sign(pivots).sum(0)
    squares = jnp.where(jnp.isnan(log_determinant), jnp.nan, jnp.abs(gram[-1, -1]))
    # The series less its least-squares fit is this combination of the columns.
    combination = jnp.concatenate([-gram[:-1, -1], zero[None] + 1])
    sums = Sums(squares, log_determinant, count, gram[gaps:-1, -1])
    return sums, (memory, combination, gap_inverse)


def _with_gradient(
    config: ScanConfig, score: Score, model: FilterModel, state: FilterState, data: FilterInput
) -> tuple[Sums, tuple[FilterModel, FilterState, Array | None]]:
    """The sums, and the gradient of their score in the model, the state and the series.

    `by_x` is the derivative of the score in x. Going back in time, each step is rebuilt from what
    the forward pass remembered. `jax.vjp` of it turns `by_state` after the step into `by_state`
    before it, and adds the step's share to `by_model`.
    """
    sums, (memory, combination, gap_inverse) = _forward(config, model, state, data)
    gaps, degree, ones = config.gap_columns, len(model.ar), jnp.ones_like(sums.squares)
    by_squares, by_determinant = jax.vjp(score, sums)[1](ones)[0][:2]

    def mixed(row: Array) -> Array:
        """The series less its least-squares fit, and then the gap columns."""
        return jnp.concatenate([(row * combination).sum(0)[None], row[:gaps]])

    def step(carried: tuple, item: tuple) -> tuple[tuple, Array | None]:
        (by_model, by_state, squares), (t, values, observed, (vectors, row)) = carried, item
        unused = jax.tree.map(jnp.zeros_like, by_state.matrices)
        state = FilterState(vectors, unused, resize(mixed(row)[None], degree, 0))

        def contribution(model: FilterModel, state: FilterState, values: Array) -> tuple:
            after, (errors, weight, variance) = _take_in(model, state, data, t, values, observed)
            square = weight * errors[0] ** 2
            total = by_squares * square
            if gaps:
                products = errors[1:, None] * errors[None, 1:]
                total += by_determinant * weight * (gap_inverse * products).sum((0, 1))
            return (after, total, variance), (square, weight)

        _, back, (square, weight) = jax.vjp(contribution, model, state, mixed(values), has_aux=True)  # type: ignore[var-annotated]
        more, by_state, by_values = back((by_state, ones, by_determinant * weight))  # d log F
        carried = jax.tree.map(jnp.add, by_model, more), by_state, squares + square
        return carried, by_values[0] if config.by_series else None

    last = jax.tree.map(jnp.zeros_like, (model, with_columns(model, state, 1 + gaps), ones))
    (by_model, by_state, squares), by_series = _over_time(config, step, varying(last), data, memory)
    # Summed afresh, S keeps its precision where the regressors explain nearly everything.
    sums = sums._replace(squares=squares + 0 * sums.squares)
    return sums, (by_model, by_state._replace(past=None), by_series)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def evaluate(
    config: ScanConfig, score: Score, model: FilterModel, state: FilterState, data: FilterInput
) -> tuple[Array, Sums]:
    """The score of the sums, and the sums themselves, which carry no derivative."""
    sums = compiled(lambda *args: _forward(config, *args)[0], config.lanes)(model, state, data)
    return score(sums), sums


@evaluate.defjvp
def _evaluate_jvp(config: ScanConfig, primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    sums, gradient = compiled(partial(_with_gradient, config), config.lanes)(*primals)
    value, change = jax.jvp(lambda score: score(sums), primals[:1], tangents[:1])
    moves = *tangents[1:3], tangents[3].columns[:, -1] if config.by_series else None
    for slope, move in zip(jax.tree.leaves(gradient), jax.tree.leaves(moves), strict=True):
        change += (slope * move).sum()
    return (value, sums), (change, jax.tree.map(jnp.zeros_like, sums))
