"""Make a state from an earlier one and other observations: update, refit and apply."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from jarma._checks import flag
from jarma._data import Panel, columns_of, levels_of, read_data
from jarma._engine.boxcox import domain_faults
from jarma._engine.settings import Estimates, FittedBlock, Settings
from jarma._runtime.jobs import Workers
from jarma._types import BatchLike, Regressors, SeriesLike
from jarma._warnings import warn
from jarma.core import Spec
from jarma.core._recursion.arrays import take
from jarma.core._spec import with_exog
from jarma.terms._collection import Terms

from .estimating import estimate, estimate_one
from .joining import rows_of
from .notes import require_estimate
from .options import reading_period
from .state import Row, State

StateT = TypeVar("StateT", bound=State)

_NEW = "The series is new, and has no estimate yet. refit() fits it."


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
    state.estimates.put(list(faults), blank._replace(peaks=np.array(np.nan)))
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
        new.estimates.put(faulty, own._replace(peaks=np.array(np.nan)))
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
