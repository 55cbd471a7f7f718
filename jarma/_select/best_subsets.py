"""Choose which lags of a long ARMA model to keep."""

from __future__ import annotations

import numpy as np

from jarma._api.fit import Fit
from jarma._api.notes import data_notes
from jarma._api.state import Row, State
from jarma._checks import whole_number
from jarma._data import Batch, read_data
from jarma._engine.blocks import single_block
from jarma._engine.boxcox import domain_faults, transformed
from jarma._engine.prepare import Prepared, prepare
from jarma._engine.settings import Settings
from jarma._show.plot_identify import plot_lags
from jarma._types import Axes, Frequency, Regressors, SeriesLike
from jarma._warnings import warn
from jarma.core import Spec, Status
from jarma.core._recursion.arrays import take
from jarma.core._spec import layout
from jarma.terms._collection import Terms

from .grid import read_search_power
from .lags import Refits, search_subsets
from .ranking import Ranking, measures
from .selection import EXACT

_MAX_LAG = 60
_SPARE_POINTS = 6  # beyond the longest lag


class Subsets(Ranking):
    """The result of `subsets`. Its frame has a column for each lag, true where a model holds it.

    Attributes:
        best: The chosen model: a `Fit` with the lags that it leaves out fixed at 0.
        criterion: What the candidates were ranked by, "bic".
        notes: What to know before relying on the choice.
    """

    def _lags(self) -> list[str]:
        return [name for name in self._columns if name[-1].isdigit()]

    def _title(self) -> str:
        return "Subsets of lags, by BIC"

    def _labels(self, row: int) -> dict[str, str]:
        held = [name for name in self._lags() if self._columns[name][row]]
        return {
            f"{kind.upper()} lags": " ".join(name[2:] for name in held if name[:2] == kind) or "-"
            for kind in ("ar", "ma")
        }

    def plot(self, ax: Axes | None = None, *, rows: int = 10) -> Axes:
        """Draw a row for each of the best models, shaded at the lags that it holds.

        Args:
            ax: The axes to draw on; by default, those of a new figure.
            rows: How many models to show. Those set aside are left out.
        """
        columns, names = self._columns, self._lags()
        shown = np.flatnonzero(columns["set_aside"] == "")[: whole_number(rows, "rows", 1)]
        held = np.column_stack([columns[name][shown] for name in names])
        return plot_lags(names, held, columns["bic"][shown], ax)


def _posed(spec: Spec, panel: Batch, boxcox: float | None) -> Prepared:
    block, (p, d, q) = single_block(panel, layout(spec).startup), spec.order
    if outside := domain_faults(block.values, boxcox):
        raise ValueError(outside[0])
    needed = d + max(p, q) + _SPARE_POINTS + len(spec.exog)
    if (observed := np.count_nonzero(~np.isnan(block.values))) < needed:
        raise ValueError(
            f"A search to lag {max(p, q)} needs at least {needed} observations; the series has "
            f"{observed}. Lower max_p and max_q, or use a longer series."
        )
    block = transformed(block, np.array([boxcox], float))
    groups, faults = prepare(spec, "ml", block, needed=needed)
    if faults:
        raise ValueError(faults[0])
    return groups[0]


def _best(full: Spec, refits: Refits, panel: Batch, boxcox: float | None) -> Row:
    """The leader, with orders that end at its last lags."""
    ar, ma = (np.trim_zeros(part, "b") for part in layout(full).split(refits.free[0])[:2])
    fixed = {
        f"{prefix}{j + 1}": 0.0
        for prefix, part in (("ar", ar), ("ma", ma))
        for j in np.flatnonzero(~part)
    }
    spec = Spec((len(ar), full.order[1], len(ma)), None, full.mean, full.exog, fixed)
    settings = Settings(spec, boxcox=boxcox, drop_useless=True)
    estimates = take(refits.estimates, [0]).narrowed(full, spec)
    if boxcox is not None:
        estimates.boxcox[:], estimates.boxcox_stderr[:] = boxcox, 0
    return State(settings, estimates, panel, Terms(), {}, panel.lengths).row(0, panel)


def subsets(
    y: SeriesLike,
    max_p: int,
    max_q: int,
    *,
    d: int = 0,
    max_terms: int = 10,
    mean: bool | None = None,
    exog: Regressors | None = None,
    boxcox: float | None = None,
    time_col: str | None = None,
    target_col: str | None = None,
    freq: Frequency | None = None,
) -> Subsets:
    """Find the ARMA models that fit best with only a few of the lags up to the limits.

    Subsets are screened by regressing the series on its own lags and on those of a long
    autoregression's errors. The leaders are refitted by exact maximum likelihood and ranked by
    BIC, and the screening is repeated with the errors of the best.

    Args:
        y: The series.
        max_p: The longest AR lag.
        max_q: The longest MA lag.
        d: The number of differences.
        max_terms: The most lags in one model.
        mean: Whether the differenced series has a mean. By default, only if d = 0.
        exog: Regressors, which every candidate includes.
        boxcox: The λ of a Box-Cox transformation; 0 takes logs.
        time_col: As for `fit`.
        target_col: As for `fit`.
        freq: As for `fit`.

    Returns:
        The table of refitted subsets, with the chosen `Fit` as `best`.

    Examples:
        >>> import jarma
        >>> from jarma.datasets import sunspots
        >>> jarma.subsets(sunspots(), max_p=10, max_q=0).best.names
        ('ar1', 'ar2', 'ar9', 'mean', 'sigma2')
    """
    p, q = whole_number(max_p, "max_p", 0, _MAX_LAG), whole_number(max_q, "max_q", 0, _MAX_LAG)
    if not p + q:
        raise ValueError("max_p and max_q are both 0, which leaves no lags to choose. Raise one.")
    max_terms, boxcox = whole_number(max_terms, "max_terms", 1), read_search_power(boxcox)
    panel = read_data(y, exog, single=True, time_col=time_col, target_col=target_col, freq=freq)
    spec = Spec((p, whole_number(d, "d"), q), None, mean, panel.exog_names)
    refits = search_subsets(_posed(spec, panel, boxcox), max_terms)
    notes = (EXACT,) if refits.estimates.status[0] == Status.DEGENERATE else ()
    for note in notes:
        warn(note)
    columns = dict(zip(layout(spec).slots[: p + q], refits.free.T, strict=False))
    columns |= measures(refits.estimates, refits.free.sum(1), refits.reasons)
    state = _best(spec, refits, panel, boxcox)
    return Subsets(Fit(state), "bic", notes + data_notes(state), columns, panel.backend)
