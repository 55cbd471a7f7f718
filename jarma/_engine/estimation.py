"""Estimate every series of a block: transform it, prepare it, search and finish.

The search plays the rounds of the core's, and queues only the descents that have a budget.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jarma.core._fitting import search as rules
from jarma.core._fitting.descent import not_run
from jarma.core._fitting.finishing import Solution, finish, finish_descent
from jarma.core._fitting.minimiser import SAME_PEAK, Descent
from jarma.core._methods import METHODS
from jarma.core._recursion.arrays import put, take
from jarma.core._recursion.precise import is_imprecise
from jarma.core._shapes import Shapes, is_shape
from jarma.core._spec import Spec, Status, Stop, layout

from .boxcox import best_power, constant_of, domain_faults, transformed
from .inference import loglik_block
from .prepare import Prepared, prepare
from .queue import descend, run_kernel, search_shapes, without_series
from .settings import Block, Estimates, FittedBlock, Settings
from .shapes import first_guesses, held_shapes, on_edge, tangent_columns

# The most descents to hold at once.
_MOST_DESCENTS = 2**16


class Fitted(NamedTuple):
    """What fitting a block gives.

    Attributes:
        estimates: A row for each series.
        faults: Those of the series that have no estimate, by position.
        groups: The series as they were prepared, which the covariance can use again.
    """

    estimates: Estimates
    faults: dict[int, str]
    groups: list[Prepared]


def fit_block(settings: Settings, block: Block, guess: np.ndarray | None = None) -> Fitted:
    """Fit a block after its Box-Cox transformation. `guess` has coefficients to start from."""
    if settings.boxcox is None:
        return estimate_block(settings, block, guess)
    if outside := domain_faults(block.values, settings.boxcox):
        block = block._replace(values=block.values.copy())
        block.values[list(outside)] = np.nan
    if isinstance(settings.boxcox, str):
        power, stderr = best_power(settings, block, estimate_block)
    else:
        power, stderr = np.full(len(block.values), settings.boxcox), np.zeros(len(block.values))
    estimates, faults, groups = estimate_block(settings, transformed(block, power), guess)
    valid = estimates.status != Status.INVALID_INPUT
    estimates.boxcox[valid], estimates.boxcox_stderr[valid] = power[valid], stderr[valid]
    estimates.boxcox_constant[:] = constant_of(block.values, power)
    return Fitted(estimates, faults | outside, groups)


@np.errstate(all="ignore")
def estimate_block(settings: Settings, block: Block, guess: np.ndarray | None = None) -> Fitted:
    """Fit a block that needs no transformation. A `guess` may be a whole vector for each series."""
    if settings.shapes:
        return _estimate_shapes(settings, block, guess)
    whole, model = Estimates.blank(settings, len(block.values)), layout(settings.spec)
    groups, faults = prepare(settings.spec, settings.method, block, None, settings.drop_useless)
    for group in groups:
        whole.nobs[group.rows], whole.dropped[group.rows] = group.nobs, group.dropped
        unvarying, formula = group.units.constant, group.config.methods[0].formula
        varying = group.take(~unvarying)
        if unvarying.any():
            rows, units = take((group.rows, group.units), unvarying)
            blank = whole.vector[rows], whole.status[rows], whole.loglik[rows]
            _record(whole, rows, finish(model, units, *blank))
        if len(rows := varying.rows) and formula is not None:
            (standard, status), slots = run_kernel(formula, varying)
            solution = finish(model, varying.units, standard[:, slots], status, np.nan * status)
            _record(whole, rows, solution)
        elif len(rows):
            guessed = take(guess, (rows, model.coefficients))
            for part, descents in search(varying, settings, guessed):
                _record_search(whole, part, descents)
    _check_likelihoods(settings, block, whole)
    return Fitted(whole, faults, groups)


def _check_likelihoods(settings: Settings, block: Block, whole: Estimates) -> None:
    """Recompute each likelihood that rounding may have spoilt. Where that fails, so has the fit."""
    rows = np.flatnonzero(np.isfinite(whole.loglik) & (whole.status != Status.CONVERGED))
    if len(rows) and not METHODS[settings.method].conditional:
        rows = rows[is_imprecise(layout(settings.spec), whole.vector[rows], whole.nobs[rows])]
        for i in rows[:, None]:
            alone = block.take(i)._replace(large=False)
            whole.loglik[i] = loglik_block(FittedBlock.at(settings, alone, whole.vector[i]))
        whole.status[rows[np.isnan(whole.loglik[rows])]] = Status.FAILED


def in_units(group: Prepared, value: np.ndarray) -> np.ndarray:
    """Minus the whole objective in the caller's units, from its standardised mean."""
    gaps = group.units.log_determinant / 2 * group.config.methods[0].exact
    return gaps - group.nobs * (value + np.log(group.units.scales[:, -1]))


def _estimate_shapes(settings: Settings, block: Block, guess: np.ndarray | None) -> Fitted:
    """Fit terms with parameters of their own: linearly at a few shapes, then jointly from each."""
    model, grid = layout(settings.spec), first_guesses(settings, block, guess)
    (count, tries), bent = grid.shape[:2], is_shape(settings.shapes, len(settings.spec.exog))
    series, start = np.repeat(np.arange(count), tries), np.concatenate(grid)
    inputs = block.take(series)
    linear, posed = held_shapes(settings, inputs, start)
    every, faults, groups = estimate_block(linear, posed, take(guess, series))
    start[:, model.coefficients], heights = every.vector[:, model.coefficients], every.loglik.copy()
    for group in groups if model.free[model.exog][bent].any() else ():
        if len(rows := (group := group.take(np.isfinite(heights[group.rows]))).rows):
            best, start[rows, model.exog] = search_shapes(settings, inputs, group, start[rows])
            record_descents(every, rows, solution_of(group, best), best)
            heights[rows] = in_units(group, best.value)
    for shape in (shape for shape in settings.shapes if shape.stable):
        # Where a term has no effect, its denominator is held at 0 too.
        useless = every.dropped[:, shape.effects].all(1, keepdims=True)
        every.dropped[:, shape.parameters] = useless & model.free[model.exog][shape.parameters]
    every.vector[:, model.exog] += start[:, model.exog] * (bent & ~every.dropped)
    every.status[on_edge(settings, every.vector).any(1) & every.converged] = Status.BOUNDARY
    ranked = np.argsort(-heights.reshape(count, tries).round(6), 1, kind="stable")
    ranked += tries * np.arange(count)[:, None]
    whole = take(every, ranked[:, 0])._replace(starts=every.starts[ranked].sum(1))
    whole.peaks[:] = np.nan
    if whole.peaks.size:
        distinct = (np.diff(heights[ranked]) < -1e-3) & every.converged[ranked[:, 1:]]
        others = np.where(distinct, ranked[:, 1:], len(series))
        others = np.take_along_axis(others, np.argsort(~distinct, 1, kind="stable"), 1)
        peaks = np.column_stack([every.vector, every.loglik])
        whole.peaks[:, : tries - 1] = np.vstack([peaks, np.nan * peaks[:1]])[others]
    faults = {i: faults[j] for i, j in enumerate(ranked[:, 0].tolist()) if j in faults}
    undefined = (~np.isfinite(posed.exog[::tries]) & ~np.isnan(block.values)[..., None]).any(1)
    for i in (i for i in faults if undefined[i].any()):
        name = settings.spec.exog[undefined[i].argmax()]
        faults[i] = f"The term {name!r} is not finite at its start. Give it other starting values."
    _check_likelihoods(settings, block, whole)
    return Fitted(whole, faults, [])


def linearised(exog: tuple[str, ...], shapes: Shapes, period: int, block: Block) -> Block:
    """The block with plain regressors that stand in for terms with parameters of their own.

    They are the terms' derivatives at their estimates under one general model. So a search over
    many models can allow for every parameter without a joint descent for each.
    """
    if not shapes:
        return block
    spec = Spec((1, 1, 1), (0, 1, 1, period) if period > 1 else None, exog=exog)
    pilot = Settings(spec, drop_useless=True, shapes=shapes)
    vector = estimate_block(pilot, block).estimates.vector
    vector = np.where(np.isnan(vector), first_guesses(pilot, block, None)[:, 0], vector)
    return block._replace(exog=tangent_columns(pilot, block, vector))


def _play(search: rules.Search, group: Prepared, descents: Descent, budget: np.ndarray) -> bool:
    """Run the descents that a round has given a budget, and say whether there were any."""
    if (chosen := np.nonzero(budget > 0))[0].size:
        x, known = descents.x[chosen], rules.known_peak(descents, budget)[chosen]
        after = descend(group, search.optimizer, chosen[0], x, budget[chosen], known)
        put(descents, chosen, after._replace(steps=descents.steps[chosen] + after.steps))
    return bool(chosen[0].size)


def search(
    group: Prepared, settings: Settings, guess: np.ndarray | None = None
) -> Iterator[tuple[Prepared, Descent]]:
    """Yield parts of the group, each with its (series, start) descents.

    A `guess` at the coefficients of each series is one more start. With `starts=1` it is the only
    one.
    """
    options = settings.starts, settings.optimizer, settings.max_steps, guess is not None
    search = rules.Search(layout(settings.spec), group.config, *options)

    def unstarted(part: Prepared, guess: np.ndarray | None, count: int) -> Descent:
        x = rules.starts_of(part.posed, guess, count)
        return not_run(x, group.dropped.shape[1] + 1)

    opened = unstarted(group, guess, search.opening)
    _play(search, group, opened, rules.open_round(search, group.posed, opened))
    wanted = rules.starts_wanted(search, group.posed, opened)
    if (settled := wanted <= search.opening).any():
        part, descents = group.take(settled), take(opened, settled)
        _play(search, part, descents, rules.closing_round(search, part.posed, descents))
        yield part, descents
    if len(rows := np.flatnonzero(~settled)):
        count = int(rules.most_starts(search, group.problem.size[rows]).max())
        for own in np.array_split(rows, min(-(-len(rows) * count // _MOST_DESCENTS), len(rows))):
            part = group.take(own)
            descents = unstarted(part, take(guess, own), count)
            put(descents, np.s_[:, : search.opening], take(opened, own))
            ran = _play(search, part, descents, rules.trials(search, descents, wanted[own]))
            # Once a round of trials has nothing to run, neither have the later ones.
            for _ in range(rules.TRIAL_ROUNDS - 1):
                if ran and not descents.steps.all():
                    budget = rules.trial_round(search, part.posed, descents)
                    ran = _play(search, part, descents, budget)
            for rule in rules.survivor_round, rules.closing_round:
                _play(search, part, descents, rule(search, part.posed, descents))
            yield part, descents


def solution_of(group: Prepared, descents: Descent) -> Solution:
    """The estimates at the end of one descent on each problem of a group."""
    return finish_descent(layout(group.spec), group.config, group.problem, group.units, descents)


def _record(whole: Estimates, rows: np.ndarray, solution: Solution) -> None:
    whole.vector[rows], whole.loglik[rows], whole.status[rows] = solution


def record_descents(whole: Estimates, rows: np.ndarray, solution: Solution, best: Descent) -> None:
    """Write the solutions of some series, and how their best descents ended, into their rows."""
    _record(whole, rows, solution)
    whole.stop[rows], whole.steps[rows] = best.stop, best.steps
    whole.gradient_norm[rows] = np.abs(best.gradient).max(1, initial=0)


def _distinct_peaks(descents: Descent, wanted: int) -> np.ndarray:
    """The position of each series' best descent, then of up to `wanted` other optima, or -1."""
    values, rows = rules.merit(descents), np.arange(len(descents.value))
    chosen = [values.argmin(1)]
    left = (descents.stop == Stop.GRADIENT) | (descents.stop == Stop.STALLED)
    for _ in range(wanted if values.shape[1] > 1 else 0):
        distance = np.abs(descents.coefficients - descents.coefficients[rows, chosen[-1], None])
        left &= distance.max(-1, initial=0) > SAME_PEAK
        if not left.any():
            break
        chosen.append(np.where(left.any(1), np.where(left, values, np.inf).argmin(1), -1))
    return np.stack(chosen, 1)


def _record_search(whole: Estimates, group: Prepared, descents: Descent) -> None:
    chosen = _distinct_peaks(descents, whole.peaks.shape[1])
    peaks = rules.pick(descents, chosen) if descents.value.shape[1] > 1 else descents
    problem, units = take((without_series(group.problem), group.units), np.s_[:, None])
    solutions = finish_descent(layout(group.spec), group.config, problem, units, peaks)
    record_descents(whole, group.rows, *take((solutions, peaks), np.s_[:, 0]))
    whole.starts[group.rows] = (descents.steps > 0).sum(1)
    others = np.concatenate([solutions.vector, solutions.loglik[..., None]], -1)
    real = (chosen >= 0) & (solutions.status <= Status.BOUNDARY)
    others[~(real & np.isfinite(solutions.loglik[:, :1]))] = np.nan
    whole.peaks[group.rows, : chosen.shape[1] - 1] = others[:, 1:]
