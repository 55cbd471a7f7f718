"""The general error recursion, behind every fit, residual and forecast.

It generalises the textbook recursion of `_css.conditional_errors`, and is tested against it. The
weights of the past errors, which are θ there, may change with time, and so may the errors'
variance. It also filters several columns at once, and carries one vector of what the past adds to
each coming error in place of the last values and errors.

Write the AR polynomial as 1 + a₁B + … + a_r B^r, with r large enough for the MA one too. The
one-step prediction error of a series z is

    e[t] = z[t] + Σ_j a[j] z[t - j] - Σ_j g[t - j, j] e[t - j],

with nothing before t = 0. Its variance at unit noise is F[t]. The *gains* g[t] and F[t] depend on
the coefficients and on where the gaps are, but not on the values. There are three cases.

- With g[t] = θ and F[t] = 1, this is the textbook recursion of conditional least squares.
- The exact errors have gains that tend to θ. Write the covariance matrix of φ(B)z as LDL'. Then
  F[t] is D[t, t], and g[t] is column t of L, below its unit diagonal. Schur's algorithm gives each
  column from the last in O(r) (`_schur`).
- A gap breaks the structure that Schur's algorithm needs. The Kalman filter then gives the gains
  in O(r²) (`_kalman`).

Gaps are filled with arbitrary values before the series is differenced. At a gap, e[t] is the
filled value less its prediction, and the gains are set to the AR polynomial times the differencing
one, so that the filled value cancels from every later error. The recursion therefore needs only
the differences, and a forecast is a run of gaps. Gaps among the values that differencing uses up
get an exact diffuse start (Koopman 1997). docs/maths.md has more on each case.

`begin` takes one model. `advance` has the lags on the first axis, then the columns that are
filtered side by side, and broadcasts over any further axes.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .arrays import Values, delay, fold, monic, pad, resize
from .matrices import hankel, toeplitz
from .polynomials import correlate, filtered_covariances

# A diffuse variance is a sum of squares of small integers, so anything below this is rounding.
_NO_VARIANCE = 1e-4


class FilterStart(NamedTuple):
    """How an estimator starts the recursion.

    Attributes:
        covariances: (r + 1): F[0], then F[0] g[0].
        excess: (r): F[0] (g[0] - a). Schur's algorithm updates it together with `covariances`. It
            dies away as the gains settle, and where it is 0 they never move.
        skipped: How many leading errors are set to 0 and not counted.
        stationary: Whether the past is unknown. If not, it is taken as 0.
    """

    covariances: Array
    excess: Array
    skipped: Array
    stationary: Array | np.bool_


class Gaps(NamedTuple):
    """Where the gaps of a series are.

    Attributes:
        observed: (time): whether the newest value in each difference is observed.
        delta: (r): the differencing polynomial.
        early: (r): which of the values that differencing uses up are gaps, the newest first;
            None if none is.
    """

    observed: Values
    delta: Values
    early: Values | None


class FilterModel(NamedTuple):
    """The model's polynomials, each (r). Only the Kalman filter needs more than `ar`.

    `noise` is the first row of N, the covariance that the last r noises give to `past` through θ.
    `gap_gains` is the AR polynomial times the differencing one.
    """

    ar: Array
    ma: Values = None
    noise: Values = None
    gap_gains: Values = None


class FilterState(NamedTuple):
    """The state that the recursion carries from one time to the next.

    A step is linear in the matrices, and in `past` but for its first row. So its derivative needs
    only the vectors and that row.

    Attributes:
        vectors: For Schur's algorithm, the covariances and excess of `FilterStart`. For the Kalman
            filter, the first row of each covariance, then how many early gaps are undetermined.
        matrices: For the Kalman filter, each (r, r): the covariance of what is unknown in `past`,
            less N, and its diffuse part if there are early gaps. Only their symmetric parts count.
        past: (r, columns): what the past adds to each coming error.
    """

    vectors: tuple[Array, ...]
    matrices: tuple[Array, ...] = ()
    past: Values = None


class Innovation(NamedTuple):
    """One time's prediction errors, with their variance and their gains.

    Attributes:
        errors: e[t] for each column.
        variance: F[t].
        weight: 1 / F[t] if the value is observed and `determined`, and otherwise 0.
        determined: Whether F[t] is all of the variance, with no diffuse part.
        covariances: (r): those of e[t] with what the past adds to each coming error.
        gains: (r): g[t].
    """

    errors: Array
    variance: Array
    weight: Array
    determined: Array | bool
    covariances: Values
    gains: Values


def stationary_start(ar: Array, ma: Array, ar_degree: Array) -> FilterStart:
    """The start from the stationary distribution; NaN if the AR part has none.

    The first error is z[0] itself. So F[0] is its variance, and F[0] g[0, j] is its covariance
    with φ(B)z at time j, where φ(B) takes nothing from before t = 0.
    """
    covariances = filtered_covariances(ar, ma)
    excess = covariances[1:] - covariances[0] * resize(ar, len(ma))
    return FilterStart(covariances, excess, 0 * ar_degree, np.True_)


def _change(variance: Array, covariances: Array, gains: Array) -> Array:
    """What taking `gains` times the error off the state does to its covariance.

    That is F gg' - gc' - cg', the symmetric part of a product that takes half the work.
    """
    return gains[:, None] * (variance[None] * gains - 2 * covariances)[None]


def _kalman_state(model: FilterModel, matrices: tuple[Array, ...], left: tuple) -> FilterState:
    first, *diffuse = ((matrix[0] + matrix[:, 0]) / 2 for matrix in matrices)
    return FilterState((first + model.noise, *diffuse, *left), matrices)


@jax.custom_jvp
def _reciprocal(x: Array) -> Array:
    """1 / x, with a derivative that needs no second division, the slowest operation of a step."""
    return 1 / x


_reciprocal.defjvps(lambda move, reciprocal, _: -reciprocal * reciprocal * move)


def begin(
    ar: Array, ma: Array, start: FilterStart, gaps: Gaps | None
) -> tuple[FilterModel, FilterState]:
    """The model and the first state, without its `past`: see `with_columns`."""
    ar, degree = resize(ar, len(ma)), len(ma)
    if gaps is None:
        return FilterModel(ar), FilterState((start.covariances, pad(start.excess, 0, 1)))

    def add_diagonally(below: Array, row: Array) -> tuple[Array, Array]:
        return (row + delay(below, -1),) * 2

    # The stationary covariance is the one that a step without an observation leaves unchanged.
    # A conditional start has no covariance, and so holds minus N.
    change = _change(start.covariances[0], start.covariances[1:], ar)
    added = jnp.where(start.stationary, change, -ma[:, None] * ma[None])
    matrices: tuple[Array, ...] = (fold(add_diagonally, 0 * ma, added, True)[1],)
    delayed = toeplitz(monic(ar), degree + 1)
    left: tuple[Array, ...] = ()
    if gaps.early is not None:
        imprints = jnp.where(gaps.early[:, None], hankel(gaps.delta, degree), 0)
        loadings = imprints @ delayed[:-1, :-1]
        matrices, left = (*matrices, loadings.T @ loadings), (gaps.early.sum(dtype=ar.dtype),)
    gap_gains = (monic(gaps.delta)[:, None] * delayed).sum(0)[1:]
    model = FilterModel(ar, ma, correlate(ma, ma), gap_gains)
    return model, _kalman_state(model, matrices, left)


def with_columns(model: FilterModel, state: FilterState, count: int) -> FilterState:
    """The first state for filtering `count` columns."""
    past = jnp.zeros((len(model.ar), count, *model.ar.shape[1:]), model.ar.dtype)
    return state._replace(past=past)


def _schur(state: FilterState, inside: Array) -> tuple[FilterState, tuple]:
    """One step of Schur's algorithm. It gives the next state, and `Innovation` less its errors.

    With k = excess[0] / F, take k times each vector from the other. That makes the leading term
    of the excess 0, and the excess is shifted to drop it. The next F is F (1 - k²).
    """
    covariances, excess = state.vectors
    weight = _reciprocal(jnp.where(inside[None], covariances[:1], jnp.inf))
    k = excess[:1] * weight
    after = FilterState((covariances - k * excess, delay(excess - k * covariances, -1, 0)))
    return after, (covariances[0], weight[0], True, covariances[1:], covariances[1:] * weight)


def _kalman(model: FilterModel, state: FilterState, observed: Array) -> tuple[FilterState, tuple]:
    """As `_schur`, by one step of the Kalman filter on P, the covariance of `past`.

    The error is past[0] plus new noise, so F = P[0, 0] + 1, and its covariances with the next
    state are c = P[0, 1:] + θ. The gains are c / F, or `gap_gains` at a gap. P then moves up its
    diagonal by one lag, and gains θθ' and the `_change` that those gains make. The move and θθ'
    together leave N as it is, so the state holds P - N and adds no θθ'. While `left` early gaps are
    undetermined, an error with a diffuse part takes its gains from that part instead.
    """
    row = state.vectors[0]
    determined: Values = True
    variance, covariances = row[0] + 1, delay(row, -1, 0) + model.ma
    ahead, spread, left = covariances, variance, state.vectors[2:]
    if left:
        diffuse, loadings = state.vectors[1][0], delay(state.vectors[1], -1, 0)
        determined = (left[0] < 1) | (diffuse < _NO_VARIANCE)
        ahead = jnp.where(determined[None], ahead, loadings)
        spread = jnp.where(determined, spread, diffuse)
    # As one quotient the gains are computed once, and not again for each entry of a matrix.
    gains = jnp.where(observed[None], ahead, model.gap_gains) / jnp.where(observed, spread, 1)[None]
    changes = [_change(variance, covariances, gains)]
    if left:
        changes.append(_change(diffuse, loadings, gains))
        left = (jnp.where(observed & ~determined, left[0] - 1, left[0]),)
    shifted = (delay(delay(matrix, -1, 0), -1, 1) for matrix in state.matrices)
    after = _kalman_state(model, tuple(map(jnp.add, shifted, changes)), left)
    weight = _reciprocal(jnp.where(observed & determined, variance, jnp.inf))
    return after, (variance, weight, determined, covariances, gains)


def advance(
    model: FilterModel, state: FilterState, values: Array, observed: Array, started: Array
) -> tuple[FilterState, Innovation]:
    """Take in one time's `values`, one for each column.

    Without gaps, `observed` says that the series has not ended. Until `started`, errors are 0.
    """
    after, rest = _schur(state, observed) if model.ma is None else _kalman(model, state, observed)
    step = Innovation(jnp.where(started[None], values + state.past[0], 0), *rest)
    past = delay(state.past, -1, 0) + model.ar[:, None] * values[None]
    return after._replace(past=past - step.gains[:, None] * step.errors[None]), step
