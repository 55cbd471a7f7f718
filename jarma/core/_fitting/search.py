"""The search for the highest peak: how many starts a series gets, and which of them go on.

A series has a row of `Descent`s, one for each start, and the search is a few *rounds* over that
row. A round gives each descent a budget of evaluations, 0 for most. `jarma.core.estimate` vmaps
them all. The batch engine queues only those with a budget. Nothing depends on another series.

Everything here takes NumPy or JAX arrays, with any batch in front.
"""

from typing import NamedTuple

import numpy as np

from jarma.core._spec import Stop

from .._recursion.arrays import Values, choose, constant, namespace, take
from .._recursion.problem import KernelConfig
from .._spec import Layout
from .coordinates import angle_range, folded_angles, inverse_information, is_angular, to_coordinates
from .minimiser import SAME_PEAK, Descent, Optimizer
from .starts import Posed, further_starts, informed_start

# Starts times length, for the smallest models, beyond which the number of starts is cut.
_EFFORT = 100_000
# A trial is this many evaluations, and some for each coefficient: enough for most to finish.
_TRIAL, _TRIAL_PER_TERM = 10, 5
# Of the trials left unfinished, this many of the best go on, and one more for every 16 starts.
_SURVIVORS = 6
# A series in doubt has a round of trials for each degree of it: slight, a rival, and grave. Then
# the survivors go on. Every search ends with the closing round.
TRIAL_ROUNDS = 3
# The limits on `evidence`. Among 4,000 real and simulated series, the first start missed the
# highest peak of one that was inside all three, and of a third of those that were blunt.
_SHARP, _BLUNT, _CLEAR_OF_EDGE, _MISFIT = 36, 16, 4, 3
# The starts added in slight doubt, and once they find a rival: enough to take in every notch.
_SCOUTS, _AGAINST_RIVAL = 4, 23
# Another peak is a rival if its log-likelihood is within this of the best.
_RIVAL = 10
# Gaps add about this many times n · lost · (variance / σ²)² to the variance of the misfit, as
# measured on simulated ARMA and seasonal series with 5 and 10% missing.
_GAP_NOISE = 16


class Search(NamedTuple):
    """The options of a search.

    Attributes:
        model: The layout of the model.
        config: What is compiled in for it.
        starts: How many starts to run, or None for as many as the series needs.
        optimizer: The caller's optimiser, or None.
        max_steps: The caller's limit on the evaluations of one descent, or None.
        guessed: Whether the first start is the caller's guess.
    """

    model: Layout
    config: KernelConfig
    starts: int | None = None
    optimizer: Optimizer | None = None
    max_steps: int | None = None
    guessed: bool = False

    @property
    def budget(self) -> int:
        """The most evaluations of one descent. First-order optimisers need thousands."""
        usual = (400 + 20 * self.model.n_arma) * (1 + self.config.walled)
        return self.max_steps or (usual if self.optimizer is None else 10_000)

    @property
    def opening(self) -> int:
        """How many starts every series gets: the informed one, after any guess."""
        return 2 if self.guessed and self.starts != 1 and self.movable else 1

    @property
    def movable(self) -> bool:
        """Whether any AR or MA coefficient is free."""
        return any(self.model.free_sizes)


def tolerance(dtype: np.typing.DTypeLike) -> float:
    """The limit on the gradient for one observation, far below any standard error."""
    return max(1e-7, 100 * float(np.finfo(dtype).eps))


def most_starts(search: Search, length: Values | int) -> Values:
    """The starts of a series in grave doubt: more as the model and its peaks grow."""
    xp, model = namespace(length), search.model
    if search.starts is not None or not search.movable:
        return xp.full_like(length, (search.starts or 1) if search.movable else 1)
    p, q, sp, sq = model.free_sizes
    wanted = min(4 * (p + q + sp + sq), 24) if q + sq else 4
    if (p and q) or (sp and sq):
        wanted = min(16 * 2 ** (p + q + sp + sq - 2), 128)
    cost = xp.asarray(length, np.float32) * (1 + (model.n_arma + model.ma_degree) / 16) + 1
    affordable = xp.maximum((_EFFORT / cost).astype(np.int32), 2)
    return xp.maximum(xp.minimum(affordable, wanted), search.opening)


def starts_of(posed: Posed, guess: Values | None, count: int) -> Values:
    """(count, coefficient): the first starts, as coordinates. A guess of NaN is no guess."""
    xp = namespace(posed.known.own)
    if xp is np and count == 1 and guess is not None and not np.isnan(guess).any():
        return to_coordinates(posed.config, posed.problem, guess)[..., None, :]
    parts = [informed_start(posed)]
    if guess is not None:
        near = to_coordinates(posed.config, posed.problem, xp.nan_to_num(guess))
        parts.insert(0, choose(xp.isnan(guess).any(-1), parts[0], near))
    parts = [part[..., None, :] for part in parts[:count]]
    if count > len(parts):
        parts.append(further_starts(posed, count - len(parts)))
    return xp.concatenate(parts, -2)


def _slots(descents: Descent) -> Values:
    """The position of each start in its row."""
    return constant(np.arange(descents.steps.shape[-1]), descents.steps)


def merit(descents: Descent) -> Values:
    """What descents are ranked by, the lowest first. A tie within rounding goes to the first."""
    slack = max(1e-11, 100 * float(np.finfo(descents.value.dtype).eps))
    return descents.value - constant(slack * np.eye(1, descents.value.shape[-1])[0], descents.value)


def pick(descents: Descent, which: Values) -> Descent:
    """Some descents of each row: `which` has their positions, and may have a last axis for more."""
    rows = np.indices(which.shape, np.int32, sparse=True)[: descents.value.ndim - 1]
    return take(descents, (*rows, which))


def best_of(descents: Descent) -> Descent:
    """The best descent of each row."""
    if descents.value.shape[-1] == 1:
        return take(descents, (slice(None),) * (descents.value.ndim - 1) + (0,))
    return pick(descents, merit(descents).argmin(-1))


def evidence(posed: Posed, best: Descent) -> tuple:
    """What one optimum says about the chance of a higher one.

    Returns:
        sharpness: One over the largest variance of a coordinate. Roots that cancel make it small.
        edge: How many standard errors the nearest coordinate is from the boundary.
        misfit: How much better a long autoregression fits: its likelihood ratio against the model,
            in standard deviations of that ratio. What the model misses, another peak may fit.
    """
    _, config, problem, known = posed
    xp, n, free = namespace(best.x), best.sums.count, problem.free[..., : config.n_arma]
    variances = xp.where(free, inverse_information(config, problem, best.x).diagonal(0, -2, -1), 0)
    variances = variances / n[..., None]
    room = angle_range(problem) - abs(folded_angles(problem, best.x))
    edge = xp.where(free & is_angular(problem), room / xp.sqrt(variances), np.inf)
    unexplained = xp.maximum(known.with_errors[..., 0], 1e-9)
    ratio = n * xp.log(best.sums.squares / n / (known.variance * unexplained))
    spare = xp.maximum(known.order.astype(n.dtype) - free.sum(-1).astype(n.dtype), 1)
    noise = 2 * spare + _GAP_NOISE * n * known.lost / unexplained**2
    return 1 / variances.max(-1), edge.min(-1), (ratio - spare) / xp.sqrt(noise)


def starts_wanted(search: Search, posed: Posed, descents: Descent) -> Values:
    """How many starts each series should have had, given the descents that have run.

    A sharp optimum that is clear of the boundary and fits well needs no more. Any other gets a few
    scouts, and more if they find a rival. A failed descent is grave doubt, and gets `most_starts`.
    So is a blunt, marginal or ill-fitting optimum of a model whose AR and MA roots can cancel.
    """
    xp, problem = namespace(descents.x), posed.problem
    most = most_starts(search, problem.size)
    if search.starts is not None or not search.movable:
        return most
    best, model = best_of(descents), search.model
    p, q, sp, sq = model.free_sizes
    grave = best.stop != Stop.GRADIENT.value
    if not q + sq:
        # A plain autoregression has one peak. Gaps, two factors or regressors can give it more.
        regressors = problem.free.shape[-1] > model.n_arma + 1
        several = bool(problem.gaps is not None or (p and sp) or regressors)
        return xp.where(grave | several, most, search.opening)
    sharpness, edge, misfit = evidence(posed, best)
    sound = (edge > _CLEAR_OF_EDGE) & (misfit < _MISFIT)
    if (p and q) or (sp and sq):
        grave |= (sharpness < _BLUNT) | ~sound
    elsewhere = abs(descents.coefficients - best.coefficients[..., None, :]).max(-1) > SAME_PEAK
    close = (descents.value - best.value[..., None]) * best.sums.count[..., None] < _RIVAL
    rival = (elsewhere & (close | (descents.stop == Stop.BUDGET.value))).any(-1)
    more = xp.where(rival, _AGAINST_RIVAL, xp.where(sound & (sharpness > _SHARP), 0, _SCOUTS))
    return xp.where(grave, most, xp.minimum(search.opening + more.astype(most.dtype), most))


def open_round(search: Search, posed: Posed, descents: Descent) -> Values:
    """Run the opening starts to their end."""
    return (_slots(descents) + 0 * descents.steps < search.opening).astype(np.int32) * search.budget


def trial_round(search: Search, posed: Posed, descents: Descent) -> Values:
    """Give a trial to each start that is wanted and has not run."""
    return trials(search, descents, starts_wanted(search, posed, descents))


def trials(search: Search, descents: Descent, wanted: Values) -> Values:
    """The budgets of `trial_round`, given how many starts are `wanted`."""
    trial = (_TRIAL + _TRIAL_PER_TERM * search.model.n_arma) * (1 + 2 * search.config.walled)
    budget = min(trial, search.budget) if search.optimizer is None else search.budget
    due = (_slots(descents) < wanted[..., None]) & (descents.steps == 0)
    return due.astype(np.int32) * budget


def survivor_round(search: Search, posed: Posed, descents: Descent) -> Values:
    """Run the best of the unfinished trials to their end."""
    xp = namespace(descents.x)
    unfinished = (descents.stop == Stop.BUDGET.value) & (descents.steps < search.budget)
    rank = xp.where(unfinished, descents.value, np.inf).argsort(-1).argsort(-1).astype(np.int32)
    share = _SURVIVORS + (descents.steps > 0).sum(-1, keepdims=True, dtype=np.int32) // 16
    return xp.where(unfinished & (rank < share), search.budget - descents.steps, 0)


def closing_round(search: Search, posed: Posed, descents: Descent) -> Values:
    """Give the best descent fresh curvature, if it stalled or is an unfinished trial."""
    xp, stop = namespace(descents.x), descents.stop
    best = _slots(descents) == merit(descents).argmin(-1)[..., None].astype(np.int32)
    stalled = (stop == Stop.STALLED.value) & (search.optimizer is None)
    unfinished = stalled | (stop == Stop.BUDGET.value)
    return xp.where(best & unfinished, search.budget - descents.steps, 0)


def known_peak(descents: Descent, budget: Values) -> Values:
    """`DescentTask.known` of each descent: the best peak of its row, once that has settled."""
    xp, best = namespace(descents.x), best_of(descents)
    peak = xp.concatenate([best.coefficients, best.value[..., None]], -1)[..., None, :]
    settled = (best.stop == Stop.GRADIENT.value)[..., None]
    behind = (descents.value > best.value[..., None]) & (budget > 0)
    return xp.where((settled & behind)[..., None], peak, np.nan)
