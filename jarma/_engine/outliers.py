"""Search each series of a block for pulses, steps and decaying changes.

An outlier is a regressor x that begins at some date. With the AR and MA coefficients held, let W
whiten the series, so that generalised least squares becomes ordinary least squares. Adding x then
lowers the sum of squares by (r'Wx)² / ‖Wx‖², where r is what the other regressors leave of the
whitened series, and they have been taken out of Wx too. One backward pass gives r'Wx for every date
and kind, and the largest are scored exactly.

The search has two stages. The first admits candidates generously, against a robust scale, and
refits the model with them, since an outlier that is left in distorts the coefficients that should
expose it. The second refits without the weakest, and drops it unless the likelihood ratio passes
the threshold.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jarma.core._prediction import gains_and_variances, prediction_task
from jarma.core._recursion.arrays import delay, difference, monic, pad, resize
from jarma.core._spec import layout, with_exog

from .boxcox import transformed
from .estimation import fit_block
from .prediction import contributions, run_filter
from .settings import Block, FittedBlock, Settings

KINDS = ("pulse", "step", "decay")
_DECAYS = np.array([0.0, 1.0, 0.7])  # each kind is decay**k at k steps after its date
# The chance of any find in a clean series, if each date had an independent test for each kind. In
# simulations the chance is near 5%.
_LEVEL = 0.06
_GENEROUS = 0.8  # the share of the threshold that admits a candidate to the first stage
# Without a difference, a step passes for a root near 1 and keeps little of its t. So in the first
# round it needs only this share of the threshold, and the refit shows whether it is real.
_MASKED_STEP = 0.3
_SHORTLIST = 3  # how many dates each kind of score puts forward in a round
# A round adds at most so many outliers to a series, in so many moves. A series with more than the
# rounds allow, or than one in ten values, has heavy tails rather than outliers.
_MOST_ADDED, _MOST_MOVES, _MOST_ROUNDS = 6, 18, 8
_MOST_CELLS = 2**20  # of the whitened columns that are held at once


def outlier_rows(finds: np.ndarray, length: int, first: np.ndarray | int = 0) -> np.ndarray:
    """(…, outlier, time): the regressors of (…, outlier, 2) positions and kinds, from time `first`.

    Each is a window on one long row for its kind, and the kind -1 has a row of zeros.
    """
    positions, kinds = finds[..., 0] - first, finds[..., 1]
    table = pad(_DECAYS[:, None] ** np.arange(length - positions.min(initial=0)), length, 0)
    windows = np.lib.stride_tricks.sliding_window_view(pad(table, 0, 1, 0), length, 1)
    return windows[kinds, np.maximum(length - positions, 0)]


def threshold(nobs: np.ndarray) -> np.ndarray:
    """The likelihood ratio that an outlier must pass: that of a t test, with Bonferroni's bound."""
    from scipy.special import stdtrit

    n = np.maximum(nobs, 8)
    return n * np.log1p(stdtrit(n - 4, _LEVEL / (2 * len(KINDS) * n)) ** 2 / (n - 4))


def with_outliers(settings: Settings, block: Block, finds: np.ndarray) -> tuple[Settings, Block]:
    """The model and the block with a regressor for each outlier, held at 0 where there is none."""
    names = tuple(f"outlier {j + 1}" for j in range(finds.shape[1]))
    spec = with_exog(settings.spec, settings.spec.exog + names)
    columns = outlier_rows(finds, block.exog.shape[1]).mT
    block = block._replace(exog=np.concatenate([block.exog, columns], -1))
    return replace(settings, spec=spec, drop_useless=True), block


def _counts(finds: np.ndarray) -> np.ndarray:
    return (finds[..., 0] >= 0).sum(1)


def _tidy(finds: np.ndarray, room: int) -> np.ndarray:
    """(series, room, 2): each series' outliers in the order of time, and then -1."""
    order = np.argsort(np.where(finds[..., 0] < 0, np.inf, finds @ [len(KINDS), 1]), axis=1)
    return resize(np.take_along_axis(finds, order[..., None], 1) + 1, room, 1) - 1


class _Whitened:
    """Some series at fixed coefficients: whitened, and without their means and regressors.

    The error recursion of `core._recursion.innovations` is a banded triangular system in the
    errors. So W, which differences, solves that system and scales, costs O(nr) for r lags, and so
    does its transpose. Each series is moved to the left edge, and the errors at its gaps and after
    its end have the weight 0.
    """

    def __init__(self, fitted: FittedBlock) -> None:
        model, block, parts = fitted.model, fitted.block, contributions(fitted)
        task, filled = prediction_task(
            model, fitted.point.vector, block.values - parts.sum(2), False
        )
        gains, variances = run_filter(gains_and_variances, block.large, task)
        self.lags, self.ar, self.observed = model.difference_lags, task.ar, filled.observed
        self.bands = monic(gains[..., : task.ar.shape[1]])
        self.weights = np.where(task.gaps.observed, variances, np.inf)[:, None] ** -0.5
        self.times = filled.first[:, None] + np.arange(block.values.shape[1])
        moved = np.take_along_axis(parts, np.minimum(self.times, len(parts[0]) - 1)[..., None], 1)
        ones = np.ones_like(task.series)[:, None]
        free = np.hstack([ones, difference(moved.mT, self.lags)])[:, model.free[model.effects]]
        rows = self._whiten(np.hstack([free, task.series[:, None]]))
        _, values, basis = np.linalg.svd(_unit(rows[:, :-1], rows[:, :-1]), full_matrices=False)
        self.basis = basis * (values > 1e-8)[..., None]
        self.series = self._rest(rows[:, -1:])

    def _filtered(self, rows: np.ndarray) -> np.ndarray:
        """φ(B)Φ(Bˢ) applied to (series, row, time), with nothing before the start."""
        lags = np.flatnonzero(self.ar.any(0)).tolist()
        return sum((self.ar[:, j, None, None] * delay(rows, j + 1) for j in lags), rows)

    def _solved(self, rows: np.ndarray, transposed: str) -> np.ndarray:
        from scipy.linalg.lapack import dtbtrs

        pairs = zip(self.bands, rows, strict=True)
        return np.array([dtbtrs(band.T, own.T, "L", transposed, "U")[0].T for band, own in pairs])

    def _whiten(self, differences: np.ndarray) -> np.ndarray:
        return self._solved(self._filtered(differences), "N") * self.weights

    def _rest(self, rows: np.ndarray) -> np.ndarray:
        return rows - rows @ self.basis.mT @ self.basis

    def columns(self, finds: np.ndarray) -> np.ndarray:
        """(series, outlier, time): the whitened regressors of outliers, at unit length or zero."""
        rows = outlier_rows(finds, self.times.shape[1], self.times[:, :1])
        rows = self._whiten(difference(rows, self.lags))
        return _unit(self._rest(rows), rows)

    def scores(self, residuals: np.ndarray) -> np.ndarray:
        """(series, kind, date): r'Wx for the regressor x of every kind and date."""
        from scipy.signal import lfilter

        back = self._filtered(self._solved(residuals * self.weights, "T")[..., ::-1])
        for lag in self.lags:
            back = pad(back, 0, lag) - pad(back, lag, 0)
        return np.hstack([lfilter([1], [1, -decay], back) for decay in _DECAYS])[..., ::-1]


def _unit(rows: np.ndarray, before: np.ndarray) -> np.ndarray:
    """The rows at unit length, or zero where they are no more than the rounding of `before`."""
    sizes, earlier = np.vecdot(rows, rows), np.vecdot(before, before)
    return rows * np.where(sizes > 1e-10 * earlier, sizes, np.inf)[..., None] ** -0.5


def _inverse(gram: np.ndarray) -> np.ndarray:
    """That of a Gram matrix of unit columns, in which an empty place counts as a column apart."""
    return np.linalg.inv(gram + np.eye(gram.shape[-1]) * np.where(gram == 0, 1, 1e-12))


def _candidates(own: _Whitened, finds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The finds, then every kind at their dates and at the likeliest others; and a robust σ.

    σ comes from the median size of the residuals. Those that are fitted exactly do not count.
    """
    columns = own.columns(finds)
    residuals = own.series - own.series @ columns.mT @ _inverse(columns @ columns.mT) @ columns
    # Near the ends of a series the scores vary less, but a large residual still shows.
    scores = np.hstack([own.scores(residuals), pad(residuals, sum(own.lags), 0)])
    scores = np.abs(scores) * own.observed[:, None]
    scores *= (scores >= delay(scores, 1)) & (scores > delay(scores, -1))
    best = np.argsort(-scores)[..., :_SHORTLIST].reshape(len(finds), -1)
    dates = np.where(np.take_along_axis(own.observed, best, 1), own.times[:, :1] + best, -1)
    dates = np.tile(np.hstack([finds[..., 0], dates]), len(KINDS))
    kinds = np.where(dates < 0, -1, np.arange(dates.shape[1]) * len(KINDS) // dates.shape[1])
    sizes, n = -np.sort(-np.abs(residuals[:, 0])), (own.weights > 0).sum((1, 2))
    median = sizes[np.arange(len(n)), np.maximum(n - _counts(finds), 0) // 2]
    floor = np.maximum(0.5 * sizes.sum(1) / n, 1e-9 * np.abs(own.series).max((1, 2)))
    return np.hstack([finds, np.stack([dates, kinds], -1)]), np.maximum(median / 0.6745, floor)


def _stepwise(own: _Whitened, finds: np.ndarray, cutoffs: np.ndarray) -> np.ndarray:
    """Add, exchange and drop outliers, for as long as a move gains more than it costs.

    An outlier costs its (series, kind) `cutoffs`, and gains its squared t against the robust σ. A
    move empties one place, which may be empty already, and fills it with a candidate or with none.
    """
    listed, sigma = _candidates(own, finds)
    listed = pad(listed + 1, 0, 1, 1) - 1  # the last candidate is none
    columns, rows, none = own.columns(listed), np.arange(len(finds)), listed.shape[1] - 1
    gram, pulls = columns @ columns.mT, own.series @ columns.mT / sigma[:, None, None]
    # Where kinds cannot be told apart, as at the last date, the pulse wins.
    kinds = listed[..., 1]
    costs = np.take_along_axis(cutoffs, kinds, 1) * (kinds >= 0) * (1 + 1e-6 * kinds)
    chosen = np.where(finds[..., 0] < 0, none, np.arange(finds.shape[1]))
    chosen = np.hstack([chosen, np.full((len(rows), _MOST_ADDED), none)])
    allowed = np.arange(chosen.shape[1]) <= (own.weights > 0).sum((1, 2))[:, None] // 10
    for _ in range(_MOST_MOVES):
        across = gram[rows[:, None], chosen]
        inverse = _inverse(np.take_along_axis(across, chosen[:, None], 2))
        shares, spreads = inverse @ across, inverse.diagonal(0, 1, 2)[..., None]
        effects = inverse @ np.take_along_axis(pulls, chosen[:, None], 2).mT
        # (series, place, candidate): its pull and its squared length, given the other places.
        left = pulls - effects.mT @ across + shares * effects / spreads
        room = (gram.diagonal(0, 1, 2) - (shares * across).sum(1))[:, None] + shares**2 / spreads
        worth = left**2 / np.where(room > 1e-8, room, np.inf) - costs[:, None]
        gains = (worth - np.take_along_axis(worth, chosen[..., None], 2)) * allowed[..., None]
        place, candidate = np.divmod(gains.reshape(len(rows), -1).argmax(1), none + 1)
        if not (moving := gains[rows, place, candidate] > 1e-6).any():
            break
        chosen[moving, place[moving]] = candidate[moving]
    return listed[rows[:, None], chosen]


def _without_weakest(own: _Whitened, finds: np.ndarray, _: np.ndarray) -> np.ndarray:
    """The finds of each series but for the one with the smallest t."""
    columns = own.columns(finds)
    inverse = _inverse(columns @ columns.mT)
    squares = (own.series @ columns.mT @ inverse)[:, 0] ** 2 / inverse.diagonal(0, 1, 2)
    weakest = np.where(finds[..., 0] < 0, np.inf, squares).argmin(1)
    return np.where(np.arange(finds.shape[1])[:, None] == weakest[:, None, None], -1, finds)


@np.errstate(all="ignore")
def find_outliers(settings: Settings, block: Block) -> np.ndarray:
    """(series, outlier, 2): the position and the kind of each series' outliers, and then -1.

    The search uses exact ML, and the Box-Cox λ of the model without outliers.
    """
    settings = replace(settings, method="ml", starts=1, optimizer=None, drop_useless=True)
    first, model = fit_block(settings, block)[0], layout(settings.spec)
    block, settings = transformed(block, first.boxcox), replace(settings, boxcox=None)
    vector, loglik, cutoffs = first.vector, first.loglik, threshold(first.nobs)
    shares = np.array([_GENEROUS, _GENEROUS if settings.spec.order[1] else _MASKED_STEP, _GENEROUS])
    finds = np.full((len(vector), _MOST_ADDED * _MOST_ROUNDS, 2), -1)

    def attempt(propose: Callable, rows: np.ndarray, allowance: np.ndarray) -> np.ndarray:
        """Refit with the proposed outliers, and keep those that lose less than the allowance.

        That is in 2 log L. The rows that changed come back.
        """
        trials, most = finds.copy(), _counts(finds[rows]).max()
        cells = len(rows) * block.values.shape[1] * len(KINDS) * (4 * _SHORTLIST + most)
        for own in np.array_split(rows, min(-(-cells // _MOST_CELLS), len(rows))):
            whitened = _Whitened(FittedBlock.at(settings, block.take(own), vector[own]))
            proposed = propose(whitened, finds[own, : max(most, 1)], cutoffs[own, None] * shares)
            trials[own] = _tidy(proposed, finds.shape[1])
        rows = np.flatnonzero((trials != finds).any((1, 2)))
        # The room for outliers comes in few sizes, so that few programs are compiled.
        rooms = np.where(_counts(trials) <= 4, 4, -(-_counts(trials) // 12) * 12)
        for room in np.unique(rooms[rows]).tolist():
            own = rows[rooms[rows] == room]
            posed = with_outliers(settings, block.take(own), trials[own, :room])
            new = fit_block(*posed, vector[own, model.coefficients])[0]
            kept = (2 * (loglik[own] - new.loglik) < allowance[own]) | (new.loglik == np.inf)
            vector[own[kept], : model.sigma2] = new.vector[kept, : model.sigma2]
            loglik[own[kept]], finds[own[kept]] = new.loglik[kept], trials[own[kept]]
        return rows[(finds[rows] == trials[rows]).all((1, 2))]

    rows = np.flatnonzero(np.isfinite(loglik))
    for _ in range(_MOST_ROUNDS):
        if len(rows := rows[np.isfinite(loglik[rows])]):
            rows = attempt(_stepwise, rows, np.full(len(finds), np.inf))
        shares[:] = _GENEROUS
    rows = np.arange(len(finds))
    while len(rows := rows[_counts(finds[rows]) > 0]):
        rows = attempt(_without_weakest, rows, cutoffs)
    return finds[:, : _counts(finds).max()]
