"""Make a state: by estimating a panel, or from earlier ones by subset, concat, update or apply."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from jarma._checks import flag, warn
from jarma._data import Batch, Panel, columns_of, levels_of, read_data
from jarma._engine.blocks import map_blocks
from jarma._engine.boxcox import domain_faults
from jarma._engine.estimation import Fitted, fit_block
from jarma._engine.outliers import find_outliers
from jarma._engine.settings import Block, Estimates, FittedBlock, Settings
from jarma._runtime.jobs import QUIET, LastExecutor, Workers
from jarma._types import BatchLike, Regressors, SeriesLike
from jarma.core._fitting.search import Search, most_starts
from jarma.core._methods import METHODS
from jarma.core._recursion.arrays import put, take
from jarma.core._recursion.problem import config_of
from jarma.core._spec import Spec, layout, with_exog
from jarma.terms._collection import Terms
from jarma.terms._fourier import Fourier
from jarma.terms._outliers import FoundOutliers

from .notes import require_estimate
from .options import reading_period
from .state import Model, Row, State, StateT, models_of, order_row, padded_spec

_NEW = "The series is new, and has no estimate yet. refit() fits it."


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
        put(estimates, rows, own if orders is None else own.padded(models[i].slots, *room))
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


def rows_of(state: StateT, rows: np.ndarray, panel: Batch) -> StateT:
    """A state for `panel`, with copies of all that the series at these positions have."""
    found = state.terms.outliers
    return replace(
        state,
        estimates=take(state.estimates, rows),
        panel=panel,
        terms=state.terms.with_outliers(found and FoundOutliers(found.finds[rows])),
        faults={j: state.faults[i] for j, i in enumerate(rows.tolist()) if i in state.faults},
        used=state.used[rows],
        orders=take(state.orders, rows),
    )


def subset(state: State, ids: Any) -> State:
    """The series with these ids or positions, or those that a mask picks."""
    rows = np.array(state.panel.positions_of(ids), np.int64)
    if not len(rows) or len(np.unique(rows)) < len(rows):
        raise ValueError("A subset needs at least one series, and each of them only once.")
    known = take(state.cached("stderr", "loglik", "exact_loglik"), rows)
    return rows_of(state, rows, state.panel.take(rows)).with_cached(**known)


def _shared(state: State) -> dict[str, object]:
    """What the batches that are joined must have in common, under the names of the options."""
    terms = state.terms.with_outliers(None)
    options = {name: getattr(state.settings, name) for name in ("method", "boxcox", "cov_type")}
    return options | {
        "fixed": dict(state.spec.fixed),
        "regressors and terms": terms.after(state.panel.exog_names),
        "terms": terms.items,
        "outliers": terms.search,
    }


def concat(states: Sequence[State]) -> State:
    """The series of several batches, one after another. A refit takes the options of the first."""
    first, shared = states[0], _shared(states[0])
    for state in states:
        for name, value in _shared(state).items():
            if value != shared[name]:
                raise ValueError(
                    f"Batches can be joined only if they agree in {name}; got {shared[name]!r} and "
                    f"{value!r}. To give a batch new series, pass their rows to its refit."
                )
    tables = [
        np.tile(order_row(state.spec), (len(state), 1)) if state.orders is None else state.orders
        for state in states
    ]
    exog, orders = max((state.spec.exog for state in states), key=len), np.concatenate(tables)
    spec, terms = with_exog(first.spec, exog), first.terms
    if mixed := any(state.orders is not None for state in states) or (orders != orders[0]).any():
        # A subset keeps the padding of its batch, which may be more than its own orders need.
        largest = np.vstack([orders, *(order_row(state.spec) for state in states)])
        spec = padded_spec(largest, exog, spec.fixed)
    if terms.search:
        terms = terms.with_outliers(FoundOutliers.concat([each.terms.outliers for each in states]))
    starts = np.cumsum([0, *map(len, states)])
    peaks = max(state.estimates.peaks.shape[1] for state in states)
    revised = any(state.revised for state in states)
    faults: dict[int, str] = {}
    parts, stderr = [], np.zeros((starts[-1], len(layout(spec).slots)))
    for start, state in zip(starts.tolist(), states, strict=False):
        slots = np.isin(layout(spec).slots, state.layout.slots)
        parts.append(state.estimates.padded(slots, peaks, len(exog)))
        faults |= {start + i: text for i, text in state.faults.items()}
        if revised:
            stderr[start : start + len(state), slots] = state.stderr
    estimates = Estimates._make(map(np.concatenate, zip(*parts, strict=True)))
    stderr[np.isnan(estimates.vector)] = np.nan
    joined = State(
        replace(first.settings, spec=spec),
        estimates,
        Panel.concat([state.panel for state in states]),
        terms,
        faults,
        np.concatenate([state.used for state in states]),
        orders if mixed else None,
        any(state.searched for state in states),
        first.executor,
        revised=revised,
    )
    return joined.with_cached(stderr=stderr) if revised else joined


def _take_stock(fitted: FittedBlock, known: np.ndarray) -> tuple[np.ndarray, np.ndarray, dict]:
    """n, the observations after the `known` values, and the faults of any outside λ's domain."""
    settings, block, point = fitted
    observed = ~np.isnan(block.values)
    later = observed & (np.arange(block.values.shape[1]) >= known[:, None])
    # An estimated λ is a given one by now, and a positive λ takes zeros.
    faults = {
        i: text
        for i in domain_faults(block.values, settings.boxcox)
        for text in domain_faults(block.values[[i]], float(point.power[i])).values()
    }
    return observed.sum(1) - fitted.model.startup, later.sum(1), faults


def _recounted(state: StateT, known: np.ndarray, revised: bool) -> tuple[StateT, bool]:
    """A state with other data than its estimates were counted on, with those data counted in.

    It also says whether the first `known` values of any series have changed.
    """
    old, outside = state.estimates, dict[int, str]()
    estimates, changed = take(old, np.arange(len(state))), revised
    for rows, _, (nobs, later, faults) in state.map(_take_stock, (known,)):
        estimates.nobs[rows] = nobs
        estimates.loglik[rows[revised | (nobs != old.nobs[rows])]] = np.nan
        changed |= bool((nobs - later != old.nobs[rows]).any())
        outside |= {int(rows[i]): text for i, text in faults.items()}
    if outside and state.panel.single:
        raise ValueError(outside[0])
    return _without_estimates(replace(state, estimates=estimates), outside), changed


def _without_estimates(state: StateT, faults: dict[int, str]) -> StateT:
    """The state with these faults. Its estimates, which must be a copy, are blanked there."""
    blank = Estimates.blank(state.settings, len(faults))
    put(state.estimates, list(faults), blank._replace(peaks=np.array(np.nan)))
    return replace(state, faults=dict(sorted((state.faults | faults).items())))


def _commonest(state: State) -> int:
    """The position of a series that has the commonest model."""
    return int(max((model.rows for model in state.models), key=len, default=[0])[0])


def _appended(state: StateT, new_data: Any, exog: Regressors | None, revise: bool) -> StateT:
    """The state with further rows. A new series has the commonest model, and no estimate."""
    panel = state.panel.append(new_data, exog, revise)
    if len(panel) == len(state):
        return replace(state, panel=panel)
    rows = np.r_[np.arange(len(state)), np.full(len(panel) - len(state), _commonest(state))]
    longer = replace(rows_of(state, rows, panel), faults=state.faults)
    if longer.terms.outliers is not None:
        longer.terms.outliers.finds[len(state) :] = -1
    longer.used[len(state) :] = 0
    new = dict.fromkeys(range(len(state), len(panel)), _NEW) | panel.faults
    return _without_estimates(longer, new)


def _estimated(state: State, settings: Settings, terms: Terms, **options: Any) -> State:
    """`estimate` under the state's own models. A series without one takes the commonest."""
    lacking = [i for i, text in state.faults.items() if state.searched or text == _NEW]
    orders = None if state.orders is None else state.orders.copy()
    if orders is not None and lacking:
        orders[lacking] = orders[_commonest(state)]
    new = estimate(settings, state.panel, terms, orders=orders, **options)
    if orders is not None and (taken := [i for i in lacking if new.usable[i]]):
        warn(
            f"{len(taken):,} series had no model, and took the batch's commonest, "
            f"{new.row(taken[0]).spec}; the first is {state.panel.ids[taken[0]]!r}. For other "
            "orders, fit them in a batch of their own, and join it with jarma.concat."
        )
    return replace(new, searched=state.searched)


def update(
    state: StateT, new_data: BatchLike | float, exog: Regressors | None, revise: bool
) -> StateT:
    """The same estimates and standard errors, with further rows in the series."""
    longer = _appended(state, new_data, exog, flag(revise, "revise"))
    known = np.r_[state.panel.lengths, longer.used[len(state) :]]
    new, changed = _recounted(longer, known, revise)
    # The standard errors are computed on first use, from the values that the estimates come from.
    if isinstance(state, Row):
        new = replace(new, source=new.source or state) if changed else new
        return new.with_cached(**state.cached("covariance", "stderr"))
    stderr = np.full(new.estimates.vector.shape, np.nan)
    if kept := changed or bool(state.cached("stderr")):
        stderr[: len(state)] = state.stderr
        stderr[~new.usable] = np.nan
    # A series that had a fault has no estimates to keep, and a revision may have mended it.
    faulty = np.array([i for i, text in state.faults.items() if text != _NEW], np.int64)
    if revise and len(faulty):
        workers = replace(state.workers, progress=False)
        mended = _estimated(new, new.settings, new.terms, workers=workers, subset=faulty)
        own = take(mended.estimates, faulty)
        put(new.estimates, faulty, own._replace(peaks=np.array(np.nan)))
        stderr[faulty], used = mended.stderr[faulty], np.where(mended.usable, mended.used, new.used)
        faults = {i: text for i, text in new.faults.items() if not mended.usable[i]}
        new = replace(new, faults=faults, used=used, orders=mended.orders)
    new = replace(new, revised=state.revised or changed)
    return new.with_cached(stderr=stderr) if kept else new


def refit(
    state: State, new_data: Any, exog: Any, revise: bool, settings: Settings, workers: Workers
) -> Any:
    """Estimate again from the old estimates, after adding any new observations."""
    if new_data is None and exog is not None:
        name = "new_y" if state.panel.single else "new_data"
        raise ValueError(f"exog belongs to new observations. Pass {name} too, or leave it out.")
    flag(revise, "revise")
    state = state if new_data is None else _appended(state, new_data, exog, revise)
    # The outliers are searched for again.
    terms, guess = state.terms.with_outliers(None), state.estimates.vector
    guess = guess[:, state.layout.coefficients] if terms.search else guess
    spec = with_exog(state.spec, terms.after(state.panel.exog_names))
    if isinstance(state, Row):
        # A regressor that was dropped is judged again, since new observations may give it a use.
        fixed = [pair for pair in spec.fixed if pair[0] not in state.dropped(0)]
        spec = Spec(spec.order, spec.seasonal, spec.mean, spec.exog, fixed)
        settings = replace(settings, spec=spec)
        return estimate_one(settings, state.panel, terms, guess if state.usable[0] else None)
    return _estimated(state, replace(settings, spec=spec), terms, workers=workers, guess=guess)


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
    earlier = {"time_col": first.timeline.name, "target_col": state.panel.source_column}
    for option, name in earlier.items():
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
    source = state.source or state
    other = replace(state, panel=panel, terms=terms, used=none, source=source)
    return _recounted(other, none, True)[0].with_cached(**state.cached("covariance", "stderr"))
