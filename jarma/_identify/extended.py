"""The extended sample autocorrelation table of Tsay and Tiao (1984)."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from jarma._checks import whole_number
from jarma._data import make_frame
from jarma._identify import sample
from jarma._show.plot_identify import plot_extended
from jarma._show.report import Report, Shown, Table, report
from jarma._types import Axes, Frame, Frequency, SeriesLike

_MAX_ORDER_SUM = 100


@dataclass(frozen=True, eq=False, repr=False)
class ExtendedCorrelogram(Shown):
    """The extended autocorrelation table: AR orders down, MA orders across.

    Attributes:
        values: The correlations, `values[p, q]`; NaN where a regression has no unique solution.
        significant: Where a correlation lies more than two standard errors from zero.
        name: The name of the series, if it has one.
    """

    values: np.ndarray
    significant: np.ndarray
    name: str | None = None
    _backend: str | None = None

    def to_frame(self) -> Frame:
        """A data frame with a row for each cell and the columns p, q, eacf and significant."""
        p, q = np.indices(self.values.shape).reshape(2, -1)
        cells = {"eacf": self.values.ravel(), "significant": self.significant.ravel()}
        return make_frame({"p": p, "q": q} | cells, self._backend)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the table with its significant cells shaded, and return the Axes."""
        return plot_extended(self.values, self._symbols(), self._title(), ax)

    def _title(self) -> str:
        return "Extended autocorrelations" + f" of {self.name}" * bool(self.name)

    def _symbols(self) -> np.ndarray:
        return np.where(np.isnan(self.values), "?", np.where(self.significant, "x", "o"))

    def summary(self) -> Report:
        """The result as text."""
        headers = ["AR/MA", *map(str, range(self.values.shape[1]))]
        rows = [[str(p), *row] for p, row in enumerate(self._symbols().tolist())]
        key = "x is significant. ARMA(p,q) shows as a triangle of o with its top left at (p,q)."
        if np.isnan(self.values).any():
            key += " ? is undefined: the lags of the series are collinear."
        return report(self._title(), Table(headers, rows), key)


def eacf(
    y: SeriesLike,
    max_p: int = 7,
    max_q: int = 13,
    *,
    time_col: str | None = None,
    target_col: str | None = None,
    freq: Frequency | None = None,
) -> ExtendedCorrelogram:
    """The extended autocorrelation table, which suggests both orders of a mixed model.

    For each cell (p, q), q + 1 iterated regressions estimate AR coefficients that are
    consistent if the series is ARMA(p,q). The cell is the autocorrelation at lag q + 1 of
    w_t = y_t - φ₁y_{t-1} - … - φ_p y_{t-p}, and is significant beyond ±2 / √(n - p - q - 1).
    An ARMA(p,q) series gives a triangle of zeros whose top left corner is (p, q). Unit roots
    count toward p. The method is from Tsay and Tiao (1984), JASA 79, 84-96.

    Args:
        y: The series, with no gaps between its first and last observation.
        max_p: The last AR order.
        max_q: The last MA order.
        time_col: As for `fit`.
        target_col: As for `fit`.
        freq: As for `fit`.

    Raises:
        ValueError: If the series has gaps, is constant, or has fewer than
            2 (max_p + max_q) + 3 points.

    Examples:
        >>> import jarma
        >>> from jarma.datasets import nile
        >>> jarma.eacf(nile(), max_p=1, max_q=3).significant
        array([[ True,  True,  True,  True],
               [ True, False, False, False]])
    """
    max_p, max_q = whole_number(max_p, "max_p"), whole_number(max_q, "max_q")
    if max_p + max_q > _MAX_ORDER_SUM:
        raise ValueError(
            f"max_p + max_q is {max_p + max_q} and the limit is {_MAX_ORDER_SUM}. Lower them."
        )
    series = sample.read(y, time_col=time_col, target_col=target_col, freq=freq)
    x = sample.prepare(series.values, "eacf", needed=3)
    highest = max_p + max_q + 1
    if np.isnan(x).any():
        position = np.isnan(series.values).argmin() + np.isnan(x).argmax()
        raise ValueError(
            f"eacf cannot take gaps, and y has one at position {position}. "
            "Pass a stretch without gaps, or use acf, pacf or select, which take them."
        )
    if x.size <= 2 * highest:
        raise ValueError(
            f"eacf with max_p={max_p} and max_q={max_q} needs {2 * highest + 1} points and y has "
            f"{x.size}. Lower them so that max_p + max_q is at most {(x.size - 3) // 2}."
        )
    values = np.empty((max_p + 1, max_q + 1))
    filters = [_ar_filter(x, order) for order in range(highest + 1)]
    for q in range(max_q + 1):
        filters = _iterate(filters)
        for p in range(max_p + 1):
            values[p, q] = _autocorrelation(np.convolve(x, filters[p], "valid"), q + 1, x)
    pairs = x.size - 1 - np.indices(values.shape).sum(axis=0)
    significant = np.abs(values) > 2 / np.sqrt(pairs)
    return ExtendedCorrelogram(values, significant, series.name, series.backend)


def _ar_filter(x: np.ndarray, order: int) -> np.ndarray:
    """The polynomial 1, -φ₁, ..., -φ_order of the least-squares autoregression."""
    rows = sample.lag_matrix(x, order)
    phi, _, rank, _ = np.linalg.lstsq(rows[:, 1:], rows[:, 0], rcond=1e-11)
    return np.r_[1.0, -phi if rank == order else np.full(order, np.nan)]


def _iterate(filters: list[np.ndarray]) -> list[np.ndarray]:
    """The next iterated regression of each order, without running it.

    It spans the same regressors as the current one of the next order up. So take that filter,
    and cancel its last term with a multiple of this order's filter, delayed by one step.
    """
    result = [filters[0]]
    for current, longer in pairwise(filters[1:]):
        multiple = longer[-1] / current[-1] if abs(current[-1]) > 1e-12 else np.nan
        result.append(longer[:-1] - multiple * np.r_[0.0, current[:-1]])
    return result


def _autocorrelation(w: np.ndarray, lag: int, source: np.ndarray) -> float:
    if sample.is_constant(w, source):
        return np.nan
    w = w - w.mean()
    return float(w[lag:] @ w[:-lag] / (w @ w))
