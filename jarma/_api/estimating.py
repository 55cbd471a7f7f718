"""Make a state by estimating a panel."""

from dataclasses import replace
from functools import partial

import numpy as np

from jarma._data import Batch
from jarma._engine.blocks import Block, map_blocks
from jarma._engine.estimation import Fitted, fit_block
from jarma._engine.outliers import find_outliers
from jarma._engine.settings import Estimates, Settings
from jarma._runtime.jobs import QUIET, LastExecutor, Workers
from jarma.core._fitting.search import Search, most_starts
from jarma.core._methods import METHODS
from jarma.core._recursion.problem import config_of
from jarma.core._spec import layout, with_exog
from jarma.terms._collection import Terms
from jarma.terms._fourier import Fourier
from jarma.terms._outliers import FoundOutliers

from .state import Model, Row, State, models_of


def _descents(model: Model, panel: Batch) -> int:
    """About how many whole descents a series takes: most starts are cut short, or never run."""
    settings, method = model.settings, METHODS[model.settings.method]
    search = Search(layout(settings.spec), config_of(settings.spec, method), settings.starts)
    starts = int(most_starts(search, panel.lengths.max(initial=1))) if method.minimises else 1
    powers = 16 if settings.boxcox == "auto" else 1
    return -(-starts // (16 if settings.starts is None else 2)) * powers


def _fit_model(single: bool, model: Model, block: Block, guess: np.ndarray | None) -> Fitted:
    """Fit a block. Only a single fit keeps its prepared series, for the standard errors to come."""
    start = None if guess is None else guess[:, model.slots[: guess.shape[1]]]
    fitted = fit_block(model.settings, block, start)
    return fitted if single else fitted._replace(groups=[])


def _find_outliers(model: Model, block: Block) -> np.ndarray:
    return find_outliers(model.settings, block)


def search_outliers(models: list[Model], panel: Batch, terms: Terms, workers: Workers) -> Terms:
    """The terms with the outliers that each series has under its model."""
    jobs = [model.job(_find_outliers, tasks=4) for model in models]
    parts = list(map_blocks(jobs, terms.added_to(panel), workers))
    finds = np.full((len(panel), max((own.shape[1] for *_, own in parts), default=0), 2), -1)
    for _, rows, own in parts:
        finds[rows, : own.shape[1]] = own
    return terms.with_outliers(FoundOutliers(finds))


def estimate(
    settings: Settings,
    panel: Batch,
    terms: Terms,
    workers: Workers,
    orders: np.ndarray | None = None,
    guess: np.ndarray | None = None,
    subset: np.ndarray | None = None,
) -> State:
    """Fit every series of a panel, or those at the positions in `subset`.

    `orders` is as in `State`. `guess` has a row of padded coefficients for each series to start
    from, or of NaN. If the terms ask for outliers and have none yet, those are searched for first.
    """
    subset = np.arange(len(panel)) if subset is None else subset
    if terms.search and terms.outliers is None:
        terms = search_outliers(models_of(settings, orders, subset), panel, terms, workers)
        spec = with_exog(settings.spec, terms.after(panel.exog_names))
        settings = replace(settings, spec=spec)
    estimates, faults, groups = Estimates.blank(settings, len(panel)), dict[int, str](), []
    models = models_of(settings, orders, subset)
    work, regressed = partial(_fit_model, panel.single), terms.added_to(panel)
    jobs = [model.job(work, _descents(model, panel)) for model in models]
    for i, rows, fitted in map_blocks(jobs, regressed, workers, (guess,)):
        own, refused, groups = fitted
        room = own.peaks.shape[1], own.dropped.shape[1]
        estimates.put(rows, own if orders is None else own.padded(models[i].slots, *room))
        faults |= {int(rows[j]): text for j, text in refused.items()}
    faults = dict(sorted((faults | panel.faults).items()))
    state = State(settings, estimates, panel, terms, faults, panel.lengths, orders)
    return replace(state, executor=LastExecutor(workers.executor)).with_cached(groups=groups)


def estimate_one(
    settings: Settings, panel: Batch, terms: Terms, guess: np.ndarray | None = None
) -> Row:
    """Fit a panel of one series, and raise its fault if it has one."""
    # A useless column of a term is no mistake of the caller's, so it is dropped. A useless
    # regressor is one, and the strict settings then say what is wrong with it.
    lenient = replace(settings, drop_useless=True) if terms.items or terms.search else settings
    state = estimate(lenient, panel, terms, QUIET, guess=guess)
    if not settings.drop_useless and set(state.dropped(0)) & set(panel.exog_names):
        state = estimate(settings, panel, terms, QUIET, guess=guess)
    groups = {} if settings.shapes else state.cached("groups")
    if (fault := state.faults.get(0)) is not None:
        # Gaps that reading made are a cause that the caller cannot see in the data.
        notes = panel.notes.get(0, ()) if getattr(fault, "kind", "") == "gaps" else ()
        raise ValueError(" ".join([fault, *(note for note in notes if note.kind == "gaps")]))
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
    guess, rows = state.estimates.vector[:, state.layout.coefficients], np.flatnonzero(state.usable)
    workers = replace(state.workers, progress=False)
    new = estimate(settings, state.panel, terms, workers, state.orders, guess, rows)
    faults = state.faults | new.faults
    return replace(state, settings=settings, estimates=new.estimates, faults=faults)
