"""The search for the highest peak: how many starts a series gets, and which of them go on.

A series has a row of `Descent`s, one for each start, and the search is a few *rounds* over that
row. A round gives each descent a budget of evaluations, 0 for most. `jarma.core.estimate` vmaps
them all. The batch engine queues only those with a budget. Nothing depends on another series.

Everything here takes NumPy or JAX arrays, with any batch in front.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from ._arrays import Values, choose, constant, namespace
from ._coordinates import (
    angle_range,
    folded_angles,
    inverse_information,
    is_angular,
    to_coordinates,
)
from ._descent import SAME_PEAK, Descent, Optimizer
from ._layout import Layout
from ._problem import Form, Problem, styles_of
from ._starts import Correlations, further_starts, informed_start
from ._status import Stop

# Starts times length, for the smallest models, beyond which the number of starts is cut.
_EFFORT = 100_000
# A trial is this many evaluations, and some for each coefficient: enough for most to finish.
_TRIAL, _TRIAL_PER_TERM = 10, 5
# Of the trials left unfinished, this many of the best go on, and one more for every 16 starts.
_SURVIVORS = 6
TUNE = dict(clear=36, grave=16, edge=4, misfit=3, scouts=4, mult=1)


class Search(NamedTuple):
    """The options of a search.

    Attributes:
        model: The layout of the model.
        form: Its form.
        starts: How many starts to run, or None for as many as the series needs.
        optimizer: The caller's optimiser, or None.
        max_steps: The caller's limit on the evaluations of one descent, or None.
        guessed: Whether the first start is the caller's guess.
    """

    model: Layout
    form: Form
    starts: int | None = None
    optimizer: Optimizer | None = None
    max_steps: int | None = None
    guessed: bool = False

    @property
    def budget(self) -> int:
        """The most evaluations of one descent. First-order optimisers need thousands."""
        usual = (400 + 20 * self.model.terms) * (1 + self.form.walled)
        return self.max_steps or (usual if self.optimizer is None else 10_000)

    @property
    def opening(self) -> int:
        """How many starts every series gets: the informed one, after any guess."""
        return 2 if self.guessed and self.starts != 1 and self.movable else 1

    @property
    def movable(self) -> bool:
        return bool(self.model.free[: self.model.terms].any())


def tolerance(dtype: np.typing.DTypeLike) -> float:
    """On the gradient for one observation. It leaves an error far below any standard error."""
    return max(1e-7, 100 * float(np.finfo(dtype).eps))


def most_starts(search: Search, length: Values | int) -> Values:
    """The starts of a series in grave doubt: more as the model and its peaks grow."""
    xp, model = namespace(length), search.model
    if search.starts is not None or not search.movable:
        return xp.full_like(length, (search.starts or 1) if search.movable else 1)
    p, q, sp, sq = (int(part.sum()) for part in model.split(model.free))
    wanted = min(4 * (p + q + sp + sq), 24) if q + sq else 4
    if (p and q) or (sp and sq):
        wanted = min(16 * 2 ** (p + q + sp + sq - 2), 128) * TUNE["mult"]
    cost = xp.asarray(length, np.float32) * (1 + (model.terms + model.ma_degree) / 16) + 1
    affordable = xp.maximum((_EFFORT * TUNE["mult"] / cost).astype(np.int32), 2)
    return xp.maximum(xp.minimum(affordable, wanted), search.opening)


def starts_of(
    search: Search, problem: Problem, known: Correlations, guess: Values | None, count: int
) -> Values:
    """(count, coefficient): the first starts, as coordinates. A guess of NaN is no guess."""
    xp, model, form = namespace(known.own), search.model, search.form
    parts = [informed_start(model, form, problem, known)]
    if guess is not None:
        near = to_coordinates(form, problem, xp.nan_to_num(guess))
        parts.insert(0, choose(xp.isnan(guess).any(-1), parts[0], near))
    parts = [part[..., None, :] for part in parts[:count]]
    if count > len(parts):
        styles = styles_of(model, form.methods[0])
        parts.append(further_starts(model, form, problem, known, styles, count - len(parts)))
    return xp.concatenate(parts, -2)


def _slots(descents: Descent) -> Values:
    return constant(np.arange(descents.steps.shape[-1]), descents.steps)


def merit(descents: Descent) -> Values:
    """What descents are ranked by, the lowest first. A tie within rounding goes to the first."""
    slack = max(1e-11, 100 * float(np.finfo(descents.value.dtype).eps))
    return descents.value - constant(
        slack * (np.arange(descents.value.shape[-1]) == 0), descents.value
    )


def pick(descents: Descent, which: Values) -> Descent:
    """Some descents of each row: `which` has a last axis of their positions."""

    def along(leaf: Values) -> Values:
        index = which.reshape(which.shape + (1,) * (leaf.ndim - which.ndim))
        return namespace(leaf, index).take_along_axis(leaf, index, which.ndim - 1)

    return jax.tree.map(along, descents)


def best_of(descents: Descent) -> Descent:
    axes = descents.value.ndim - 1
    if descents.value.shape[-1] > 1:
        descents = pick(descents, merit(descents).argmin(-1)[..., None])
    return jax.tree.map(lambda leaf: leaf[(slice(None),) * axes + (0,)], descents)


def evidence(search: Search, problem: Problem, known: Correlations, best: Descent) -> tuple:
    xp, form, n = namespace(best.x), search.form, best.terms.count
    free = problem.free[..., : form.terms]
    variances = xp.where(free, inverse_information(form, problem, best.x).diagonal(0, -2, -1), 0)
    sharpness = n / variances.max(-1)
    room = angle_range(form, problem) - abs(folded_angles(form, problem, best.x))
    edge = xp.where(
        free & is_angular(form, problem), room / xp.sqrt(variances / n[..., None]), np.inf
    )
    gain = n * xp.log(best.terms.squares / n / (known.variance * known.with_errors[..., 0]))
    spare = xp.maximum(known.order.astype(n.dtype) - free.sum(-1).astype(n.dtype), 1)
    return (
        sharpness,
        edge.min(-1),
        (gain - spare) / xp.sqrt(2 * spare + 16 * n * known.lost / known.with_errors[..., 0] ** 2),
    )


def starts_wanted(
    search: Search, problem: Problem, known: Correlations, descents: Descent
) -> Values:
    xp, most = namespace(descents.x), most_starts(search, problem.size)
    if search.starts is not None or not search.movable:
        return most
    best, model = best_of(descents), search.model
    p, q, sp, sq = (int(part.sum()) for part in model.split(model.free))
    sharpness, edge, misfit = evidence(search, problem, known, best)
    failed = best.stop != Stop.GRADIENT.value
    if not q + sq:
        plain = not (
            problem.gaps is not None or (p and sp) or problem.free.shape[-1] > model.terms + 1
        )
        return xp.where(failed | (not plain), most, search.opening)
    clear = (
        (sharpness > TUNE["clear"]) & (edge > TUNE["edge"]) & (misfit < TUNE["misfit"]) & ~failed
    )
    distance = abs(descents.coefficients - best.coefficients[..., None, :]).max(-1)
    grave = (distance > SAME_PEAK).any(-1) | failed
    if (p and q) or (sp and sq):
        grave |= (sharpness < TUNE["grave"]) | (edge < TUNE["edge"]) | (misfit > TUNE["misfit"])
    scouts = xp.minimum(most, search.opening + TUNE["scouts"])
    return xp.where(grave, most, xp.where(clear, search.opening, scouts))


Round = Callable[[Search, Problem, Correlations, Descent], Values]


def open_round(search: Search, problem: Problem, known: Correlations, descents: Descent) -> Values:
    """Run the opening starts to their end."""
    return (_slots(descents) + 0 * descents.steps < search.opening).astype(np.int32) * search.budget


def trial_round(search: Search, problem: Problem, known: Correlations, descents: Descent) -> Values:
    """Give a trial to each start that is wanted and has not run."""
    trial = (_TRIAL + _TRIAL_PER_TERM * search.model.terms) * (1 + 2 * search.form.walled)
    budget = min(trial, search.budget) if search.optimizer is None else search.budget
    wanted = _slots(descents) < starts_wanted(search, problem, known, descents)[..., None]
    return (wanted & (descents.steps == 0)).astype(np.int32) * budget


def survivor_round(
    search: Search, problem: Problem, known: Correlations, descents: Descent
) -> Values:
    """Run the best of the unfinished trials to their end."""
    xp = namespace(descents.x)
    unfinished = (descents.stop == Stop.BUDGET.value) & (descents.steps < search.budget)
    rank = xp.where(unfinished, descents.value, np.inf).argsort(-1).argsort(-1).astype(np.int32)
    share = _SURVIVORS + (descents.steps > 0).sum(-1, keepdims=True, dtype=np.int32) // 16
    return xp.where(unfinished & (rank < share), search.budget - descents.steps, 0)


def closing_round(
    search: Search, problem: Problem, known: Correlations, descents: Descent
) -> Values:
    """Give the best descent fresh curvature, if it stalled or is an unfinished trial."""
    xp, stop = namespace(descents.x), descents.stop
    best = _slots(descents) == merit(descents).argmin(-1)[..., None].astype(np.int32)
    stalled = (stop == Stop.STALLED.value) & (search.optimizer is None)
    return xp.where(
        best & (stalled | (stop == Stop.BUDGET.value)), search.budget - descents.steps, 0
    )


# What follows the opening, for a series that wants more starts. Every search ends with the closing.
WIDENING: tuple[Round, ...] = (trial_round, trial_round, survivor_round)


def known_peak(descents: Descent, budget: Values) -> Values:
    """For each descent, `Task.known`: the best peak of its row, unless that is still moving."""
    xp, best = namespace(descents.x), best_of(descents)
    peak = xp.concatenate([best.coefficients, best.value[..., None]], -1)[..., None, :]
    settled = (best.stop == Stop.GRADIENT.value)[..., None] & (
        descents.value > best.value[..., None]
    )
    return xp.where((settled & (budget > 0))[..., None], peak, np.nan)
