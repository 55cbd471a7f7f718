"""Make a state: by estimating a panel, or from an earlier state and other observations."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from jarma._data import Batch, Panel, columns_of, levels_of, read_data
from jarma._engine.blocks import Block, map_blocks
from jarma._engine.boxcox import domain_faults
from jarma._engine.estimation import Fitted, transform_and_estimate
from jarma._engine.outliers import find_outliers
from jarma._engine.settings import Estimates, Point, Settings
from jarma._runtime.jobs import LastExecutor, check_executor
from jarma._types import BatchLike, Executor, Regressors, SeriesLike
from jarma.core import Spec
from jarma.core._fitting.search import Search, most_starts
from jarma.core._methods import METHODS
from jarma.core._recursion.arrays import take
from jarma.core._recursion.problem import config_of
from jarma.core._spec import layout, with_exog
from jarma.terms._collection import Terms
from jarma.terms._fourier import Fourier
from jarma.terms._outliers import FoundOutliers

from .notes import require_estimate
from .options import for_refit, reading_period
from .state import Model, Row, State, models_of

StateT = TypeVar("StateT", bound=State)


def _descents(model: Model, panel: Batch) -> int:
    """About how many whole descents a series takes: most starts are cut short, or never run."""
    settings, method = model.settings, METHODS[model.settings.method]
    search = Search(layout(settings.spec), config_of(settings.spec, method), settings.starts)
    starts = int(most_starts(search, panel.lengths.max(initial=1))) if method.minimises else 1
    powers = 16 if settings.boxcox == "auto" else 1
    return -(-starts // (16 if settings.starts is None else 2)) * powers


def _fit_block(single: bool, model: Model, block: Block, guess: np.ndarray | None) -> Fitted:
    """Fit a block. Only a single fit keeps its prepared series, for the standard errors to come."""
    start = None if guess is None else guess[:, model.slots[: guess.shape[1]]]
    fitted = transform_and_estimate(model.settings, block, start)
    return fitted if single else fitted._replace(groups=[])


def _padded(estimates: Estimates, slots: np.ndarray) -> Estimates:
    """Estimates with zeros in the slots of a padded model that their own model lacks."""

    def pad(rows: np.ndarray, present: np.ndarray) -> np.ndarray:
        padded = np.where(np.isnan(rows[..., -1:]), np.nan, np.zeros(len(present)))
        padded[..., present] = rows
        return padded

    peaks = pad(estimates.peaks, np.append(slots, True))
    return estimates._replace(vector=pad(estimates.vector, slots), peaks=peaks)


def _find_outliers(model: Model, block: Block) -> np.ndarray:
    return find_outliers(model.settings, block)


def search_outliers(
    models: list[Model],
    panel: Batch,
    terms: Terms,
    executor: Executor | None,
    progress: bool | None,
) -> Terms:
    """The terms with the outliers that each series has under its model."""
    jobs = [model.job(_find_outliers, tasks=4) for model in models]
    parts = list(map_blocks(jobs, terms.added_to(panel), (), 0, executor, progress))
    finds = np.full((len(panel), max((own.shape[1] for *_, own in parts), default=0), 2), -1)
    for _, rows, own in parts:
        finds[rows, : own.shape[1]] = own
    return terms.with_outliers(FoundOutliers(finds))


def estimate(
    settings: Settings,
    panel: Batch,
    terms: Terms,
    orders: np.ndarray | None = None,
    guess: np.ndarray | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    subset: np.ndarray | None = None,
) -> State:
    """Fit every series of a panel, or those at the positions in `subset`.

    `orders` is as in `State`. `guess` has a row of padded coefficients for each series to start
    from, or of NaN. If the terms ask for outliers and have none yet, those are searched for first.
    """
    subset = np.arange(len(panel)) if subset is None else subset
    if terms.search and terms.outliers is None:
        terms = search_outliers(
            models_of(settings, orders, subset), panel, terms, executor, progress
        )
        spec = with_exog(settings.spec, terms.after(panel.exog_names))
        settings = replace(settings, spec=spec)
    estimates, faults, groups = Estimates.blank(settings, len(panel)), dict[int, str](), []
    models = models_of(settings, orders, subset)
    work, regressed = partial(_fit_block, panel.single), terms.added_to(panel)
    jobs = [model.job(work, _descents(model, panel)) for model in models]
    for i, rows, fitted in map_blocks(jobs, regressed, (guess,), 0, executor, progress):
        own, refused, groups = fitted
        estimates.put(rows, own if orders is None else _padded(own, models[i].slots))
        faults |= {int(rows[j]): text for j, text in refused.items()}
    faults = dict(sorted((faults | panel.faults).items()))
    state = State(settings, estimates, panel, terms, faults, panel.lengths, orders)
    return replace(state, executor=LastExecutor(executor)).with_cached(groups=groups)


def estimate_one(
    settings: Settings, panel: Batch, terms: Terms, guess: np.ndarray | None = None
) -> Row:
    """Fit a panel of one series, and raise its fault if it has one."""
    # A useless column of a term is no mistake of the caller's, so it is dropped. A useless
    # regressor is one, and the strict settings then say what is wrong with it.
    lenient = replace(settings, drop_useless=True) if terms.items or terms.search else settings
    state = estimate(lenient, panel, terms, guess=guess)
    if not settings.drop_useless and set(state.dropped(0)) & set(panel.exog_names):
        state = estimate(settings, panel, terms, guess=guess)
    groups = {} if settings.shapes else state.cached("groups")
    if (fault := state.faults.get(0)) is not None:
        # Gaps that reading made are a cause that the caller cannot see in the data.
        made = [
            note
            for note in panel.notes.get(0, ())
            if note.kind == "gaps" == getattr(fault, "kind", "")
        ]
        raise ValueError(" ".join([fault, *made]))
    dropped = {*state.dropped(0)} if not settings.drop_useless else set()
    for term in terms.items:
        if term.names and dropped >= {*term.names} and not isinstance(term, Fourier):
            raise ValueError(
                f"The term {term._components[0]!r} has no effect of its own in this series: it is "
                "zero, or collinear with the mean and the other terms, after any differencing. "
                "Drop it."
            )
    state = replace(state, settings=replace(state.settings, drop_useless=settings.drop_useless))
    return state.row(0, panel).with_cached(**groups)


def with_shapes_fitted(state: State) -> State:
    """The models that a search chose, fitted again with any terms that it took as linearised."""
    if not (shapes := state.terms.shapes(state.spec.exog)):
        return state
    settings, terms = replace(state.settings, shapes=shapes), replace(state.terms, search=False)
    guess, usable = (
        state.estimates.vector[:, state.layout.coefficients],
        np.flatnonzero(state.usable),
    )
    new = estimate(
        settings, state.panel, terms, state.orders, guess, state.executor.get(), False, usable
    )
    return replace(
        state, settings=settings, estimates=new.estimates, faults=state.faults | new.faults
    )


def _take_stock(
    settings: Settings, block: Block, point: Point, known: np.ndarray
) -> tuple[np.ndarray, dict[int, str]]:
    """How many observations follow the `known` ones, and the faults of those outside λ's domain."""
    new = np.arange(block.values.shape[1]) >= known[:, None]
    # An estimated λ is a given one by now, and a positive λ takes zeros.
    faults = {
        i: text
        for i in domain_faults(block.values, settings.boxcox)
        for text in domain_faults(block.values[[i]], float(point.power[i])).values()
    }
    return (new & ~np.isnan(block.values)).sum(1), faults


def _with_panel(state: StateT, other: StateT, known: np.ndarray) -> StateT:
    """`other`, which has the estimates of `state` and other data, with those data counted in."""
    estimates, outside = take(other.estimates, np.arange(len(other))), dict[int, str]()
    for rows, _, (added, faults) in other.map(_take_stock, (known,)):
        estimates.nobs[rows] += added
        estimates.loglik[rows[added > 0]] = np.nan
        outside |= {int(rows[i]): text for i, text in faults.items()}
    if not outside:
        kept = state.cached("covariance", "stderr")
        return replace(other, estimates=estimates).with_cached(**kept)
    if state.panel.single:
        raise ValueError(outside[0])
    blank = Estimates.blank(state.settings, len(outside))
    estimates.put(list(outside), blank._replace(peaks=np.array(np.nan)))
    faults = dict(sorted((state.faults | outside).items()))
    return replace(other, estimates=estimates, faults=faults)


def _appended(state: State, new_data: Any, exog: Regressors | None) -> Batch:
    panel = state.panel.append(new_data, exog)
    if unknown := panel.ids[len(state) :]:
        raise ValueError(
            f"The new data has the id {unknown[0]!r}, which no fitted series has. Drop its rows, "
            "or fit it with fit_many."
        )
    return panel


def update(state: StateT, new_data: BatchLike | float, exog: Regressors | None) -> StateT:
    """The same estimates, with later observations added to the series."""
    longer = replace(state, panel=_appended(state, new_data, exog))
    return _with_panel(state, longer, state.panel.lengths)


def refit(
    state: State,
    new_data: BatchLike | float | None,
    exog: Regressors | None,
    starts: int | None,
    max_steps: int | None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Any:
    """Estimate again from the old estimates, after adding any new observations."""
    if new_data is None and exog is not None:
        name = "new_y" if state.panel.single else "new_data"
        raise ValueError(f"exog belongs to new observations. Pass {name} too, or leave it out.")
    check_executor(executor)
    # The outliers are searched for again.
    terms, guess = state.terms.with_outliers(None), state.estimates.vector
    guess = guess[:, state.layout.coefficients] if terms.search else guess
    spec = with_exog(state.spec, terms.after(state.panel.exog_names))
    settings = for_refit(replace(state.settings, spec=spec), starts, max_steps)
    panel = state.panel if new_data is None else _appended(state, new_data, exog)
    if isinstance(state, Row):
        # A regressor that was dropped is judged again, since new observations may give it a use.
        fixed = [pair for pair in spec.fixed if pair[0] not in state.dropped(0)]
        spec = Spec(spec.order, spec.seasonal, spec.mean, spec.exog, fixed)
        settings = replace(settings, spec=spec)
        return estimate_one(settings, panel, terms, guess if state.usable[0] else None)
    # A series that a search could not use has no model to refit, and keeps its fault.
    kept = state.faults if state.searched else {}
    subset = np.setdiff1d(np.arange(len(state)), list(kept))
    executor = state.executor.get() if executor is None else executor
    new = estimate(settings, panel, terms, state.orders, guess, executor, progress, subset)
    return replace(new, faults=dict(sorted((new.faults | kept).items())), searched=state.searched)


def _with_regressors(panel: Panel, wanted: tuple[str, ...]) -> Panel:
    """The panel with the model's regressors: by name, or in order where either has no names."""
    given = panel.exog_names
    if set(wanted) <= set(given) and bool(wanted) == bool(given):
        columns = [given.index(name) for name in wanted]
    elif len(given) == len(wanted) and Spec((0, 0, 0), exog=len(given)).exog in (given, wanted):
        columns = list(range(len(given)))
    else:
        raise ValueError(
            f"The model has the regressors {list(wanted)}, and the other series has {list(given)}. "
            "Pass the same ones as exog."
        )
    exog = panel.exog and replace(panel.exog, flat=panel.exog.flat[:, columns])
    return replace(panel, exog=exog, exog_names=wanted)


def apply(state: Row, y: SeriesLike, exog: Regressors | None, **columns: Any) -> Row:
    """The same estimates with another series.

    A frame with the columns that the first series was read from needs no names.
    """
    first, present = state.series, columns_of(y)
    if exog is None and first.exog_names and set(levels_of(first.exog_names)) <= set(present):
        exog = list(levels_of(first.exog_names))
    for option, name in (
        ("time_col", first.timeline.name),
        ("target_col", state.panel.source_column),
    ):
        if columns[option] is None and name in present:
            columns[option] = name
    period = reading_period({state.layout.period}, state.terms)
    panel = read_data(y, exog, single=True, period=period, like=state.panel, **columns)
    assert isinstance(panel, Panel)
    panel = _with_regressors(panel, first.exog_names)
    require_estimate(state, "Another series")
    observed = int(np.count_nonzero(~np.isnan(panel.series(0).values)))
    needed = state.layout.startup + state.method.conditional * state.layout.ar_degree + 1
    if observed < needed:
        raise ValueError(
            f"{state.spec} needs at least {needed} observation{'s' * (needed > 1)} to be applied "
            f"to; the series has {observed}. Use a longer series."
        )
    # Where both series have dates, the terms keep their place on the calendar.
    shift = first.timeline.offset(panel.timeline(0)) if state.terms.items else None
    terms = replace(state.terms, offset=0 if shift is None else state.terms.offset + shift)
    none = np.zeros(1, np.int64)
    estimates = state.estimates._replace(nobs=none - state.layout.startup)
    source = state.source or state
    other = replace(state, estimates=estimates, panel=panel, terms=terms, used=none, source=source)
    return _with_panel(state, other, none)
