"""`subsets`: choose which lags of a long ARMA model to keep.

Promising subsets of lags are found by regression, and then fitted by exact maximum likelihood.
"""

from typing import NamedTuple

import numpy as np

from jarma._api.options import read_power
from jarma._api.state import Row
from jarma._checks import whole_number
from jarma._data import Batch, read_data
from jarma._engine.blocks import single_block
from jarma._engine.boxcox import constant_of, domain_faults, transformed
from jarma._engine.prepare import Prepared, prepare
from jarma._engine.queue import descend
from jarma._engine.settings import Estimates
from jarma._identify import sample
from jarma._runtime.programs import concatenate
from jarma._show.plots import Axes, plot_lags
from jarma._types import Frequency, Regressors, SeriesLike
from jarma.core._methods import criterion
from jarma.core._recursion.arrays import take
from jarma.core._recursion.polynomials import inverse_roots
from jarma.core._recursion.problem import Style
from jarma.core._spec import Spec, Status, layout
from jarma.terms._collection import Terms

from .candidates import NO_AUTOMATIC_POWER, masked, read_descents, without_regressors
from .ranking import EXACT, Ranking, Reason, chosen_state, measures

_BEAM, _LEADERS, _ROUNDS = 64, 12, 6
# Evaluations for a refit, over the three stages of its barrier.
_BUDGET, _BUDGET_PER_TERM = 440, 10
_ROWS_PER_TERM = 3
_START_RADIUS = 0.995

Subset = tuple[int, ...]  # positions among the AR lags followed by the MA lags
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


class Refits(NamedTuple):
    """The subsets fitted by maximum likelihood: those that may win first, then by BIC.

    Attributes:
        free: Which slots of the full vector each estimates.
        estimates: In the layout of the model with every lag.
        reasons: Why each is set aside.
    """

    free: np.ndarray
    estimates: Estimates
    reasons: np.ndarray


def _lagged(x: np.ndarray, lags: int) -> np.ndarray:
    """Columns x[t-1] … x[t-lags], with zeros before the start."""
    return sample.lag_matrix(np.pad(x, (lags, 0)), lags)[:, 1:]


def _long_ar_errors(z: np.ndarray, longest: int) -> np.ndarray:
    past = _lagged(z, min(max(2 * longest, 10), len(z) // 3))
    return z - past @ np.linalg.lstsq(past.T @ past, past.T @ z)[0]


def _gram(z: np.ndarray, errors: np.ndarray, p: int, q: int) -> np.ndarray:
    columns = np.column_stack([_lagged(z, p), _lagged(errors, q), z])[p:]
    return columns.T @ columns


def _screen(gram: np.ndarray, rows: int, largest: int) -> list[Subset]:
    """The regressions with the best BIC, from a beam search that adds one lag at a time."""
    floor = 1e-9 * np.diag(gram)
    beam: dict[Subset, np.ndarray] = {(): gram}
    scores: dict[Subset, float] = {}
    for size in range(1, largest + 1):
        subsets, left = list(beam), np.array(list(beam.values()))
        pivots = np.diagonal(left, axis1=1, axis2=2)[:, :-1]
        usable = pivots > floor[:-1]
        squares = left[:, -1, -1:] - left[:, -1, :-1] ** 2 / np.where(usable, pivots, 1)
        order = np.argsort(np.where(usable, squares, np.inf), axis=None, kind="stable")
        beam = {}
        for i, j in zip(*np.unravel_index(order[: usable.sum()], usable.shape), strict=True):
            subset = tuple(sorted((*subsets[i], int(j))))
            if subset not in beam:
                beam[subset] = left[i] - np.outer(left[i, j], left[i, j]) / pivots[i, j]
                scores[subset] = rows * np.log(max(squares[i, j], floor[-1])) + size * np.log(rows)
            if len(beam) == _BEAM:
                break
        if not beam:
            break
    ranked = sorted(scores, key=scores.__getitem__)
    of_each_size = {len(subset): subset for subset in reversed(ranked)}
    near = [of_each_size[size] for size in sorted(of_each_size) if size <= len(ranked[0]) + 2]
    return ranked[:_LEADERS] + near


def _starts(gram: np.ndarray, subsets: list[Subset], p: int) -> np.ndarray:
    """The regressions' coefficients, with any root inside the unit circle moved outside."""
    x = np.zeros((len(subsets), len(gram) - 1))
    for row, subset in zip(x, map(list, subsets), strict=True):
        if subset:
            row[subset] = np.linalg.lstsq(gram[np.ix_(subset, subset)], gram[subset, -1])[0]
    for part, sign in ((x[:, :p], 1), (x[:, p:], -1)):
        radius = np.nan_to_num(np.abs(inverse_roots(sign * part))).max(1, initial=_START_RADIUS)
        part *= (_START_RADIUS / radius[:, None]) ** np.arange(1, part.shape[1] + 1)
    return x


def _refit(group: Prepared, subsets: list[Subset], x: np.ndarray) -> Refits:
    free = np.tile(np.append(group.problem.free[0], True), (len(subsets), 1))
    free[:, : x.shape[1]] = [[j in subset for j in range(x.shape[1])] for subset in subsets]
    group, owner = masked(group, np.zeros(len(x), int), free[:, :-1]), np.arange(len(x))
    descents = descend(group, None, owner, x, _BUDGET + _BUDGET_PER_TERM * x.shape[1])
    found = read_descents(group, descents)
    finished = found.converged | (found.status == Status.DEGENERATE)
    reasons = np.where(finished, Reason.NONE, Reason.NOT_CONVERGED)
    reasons[found.status == Status.BOUNDARY] = Reason.UNIT_ROOT
    return Refits(free, found, reasons)


def _ranked(refits: Refits) -> Refits:
    parameters, found = refits.free.sum(1), refits.estimates
    bic = criterion("bic", found.loglik, parameters, found.nobs)
    return take(refits, np.lexsort((parameters, bic, refits.reasons > 0)))


def _search(group: Prepared, max_terms: int) -> Refits:
    """Screen and refit, then again with the leader's own errors, until no new subset turns up.

    `group` holds one series, posed to the model with every lag.
    """
    from scipy.signal import lfilter

    group = group._replace(config=group.config._replace(walled=True))
    group.problem.styles[:] = Style.WALLED
    columns = group.problem.columns[0, : group.problem.size[0], group.config.mean :]
    p, q, _, _ = group.config.sizes
    refits = _refit(group, [()], np.zeros((1, p + q)))
    if refits.estimates.status[0] == Status.DEGENERATE:
        return refits
    z = without_regressors(columns[:, -1], columns[:, :-1])
    errors, rows = _long_ar_errors(z, max(p, q)), len(z) - p
    largest = min(max_terms, min(rows, group.nobs[0] - len(group.spec.exog)) // _ROWS_PER_TERM)
    seen: set[Subset] = {()}
    leader: Subset = ()
    for _ in range(_ROUNDS):
        gram = _gram(z, errors, p, q)
        smaller = [leader[:i] + leader[i + 1 :] for i in range(len(leader))]
        fresh = sorted({*_screen(gram, rows, largest), *smaller} - seen)
        if not fresh:
            break
        seen.update(fresh)
        refits = _ranked(concatenate([refits, _refit(group, fresh, _starts(gram, fresh, p))]))
        leader = tuple(np.flatnonzero(refits.free[0, : p + q]).tolist())
        best = refits.estimates.vector[0]
        errors = lfilter(np.append(1, -best[:p]), np.append(1, best[p : p + q]), z)
    return refits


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


def _leader(full: Spec, refits: Refits, panel: Batch, boxcox: float | None) -> Row:
    """The leader, with orders that end at its last lags."""
    ar, ma = (np.trim_zeros(part, "b") for part in layout(full).split(refits.free[0])[:2])
    left_out = [f"ar{j + 1}" for j in np.flatnonzero(~ar)]
    left_out += [f"ma{j + 1}" for j in np.flatnonzero(~ma)]
    order = len(ar), full.order[1], len(ma)
    spec = Spec(order, None, full.mean, full.exog, dict.fromkeys(left_out, 0.0))
    estimates = take(refits.estimates, [0]).narrowed(full, spec)
    if boxcox is not None:
        estimates.boxcox[:], estimates.boxcox_stderr[:] = boxcox, 0
        estimates.boxcox_constant[:] = constant_of(panel.series(0).values[None], estimates.boxcox)
    return chosen_state(spec, estimates, boxcox, panel, Terms())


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
    max_terms = whole_number(max_terms, "max_terms", 1)
    boxcox = read_power(boxcox, cure=NO_AUTOMATIC_POWER)
    panel = read_data(y, exog, single=True, time_col=time_col, target_col=target_col, freq=freq)
    spec = Spec((p, whole_number(d, "d"), q), None, mean, panel.exog_names)
    refits = _search(_posed(spec, panel, boxcox), max_terms)
    cautions = [EXACT] if refits.estimates.status[0] == Status.DEGENERATE else []
    columns = dict(zip(layout(spec).slots[: p + q], refits.free.T, strict=False))
    columns |= measures(refits.estimates, refits.free.sum(1), refits.reasons)
    return Subsets(_leader(spec, refits, panel, boxcox), "bic", cautions, columns)
