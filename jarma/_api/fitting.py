"""Fit one series or many, or load fits that were saved."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from jarma._runtime.jobs import Executor, Workers
from jarma._types import BatchLike, Frequency, Optimizer, Regressors, SeriesLike
from jarma.core._spec import Spec
from jarma.terms._collection import Term, Terms

from . import storage
from .estimating import estimate, estimate_one
from .fits import Fit, Fits
from .notes import warn_of_batch, warn_of_fit
from .options import Orders, Seasonals, periods_of, read_inputs, read_settings, read_spec
from .state import Row


def fit(
    y: SeriesLike,
    order: Sequence[int],
    *,
    seasonal: Sequence[int] | None = None,
    method: str = "ml",
    mean: bool | None = None,
    exog: Regressors | None = None,
    fixed: Mapping[str, float] | None = None,
    boxcox: float | str | None = None,
    cov_type: str = "hessian",
    starts: int | None = None,
    optimizer: Optimizer | None = None,
    max_steps: int | None = None,
    fourier: Mapping[float, int] | None = None,
    terms: Sequence[Term] | None = None,
    outliers: bool = False,
    time_col: str | None = None,
    target_col: str | None = None,
    freq: Frequency | None = None,
) -> Fit:
    """Estimate φ(B) Φ(Bˢ) (w - μ) = θ(B) Θ(Bˢ) e, where w is y less its regressors, differenced.

    Args:
        y: The series: an array, a list, or a pandas or polars series. NaN marks a gap.
        order: (p, d, q).
        seasonal: (P, D, Q, s).
        method: "ml" for exact maximum likelihood, "css" or "uls" for conditional or unconditional
            least squares, or "mom" for the method of moments.
        mean: Whether to estimate μ, which is a drift when d + D = 1. By default, only if d + D = 0.
        exog: Regressors, with a row for each value of `y`.
        fixed: Coefficients to hold at given values, by name, such as `{"ar2": 0}`.
        boxcox: The λ of a Box-Cox transformation: 0 takes logs, and "auto" estimates it.
        cov_type: "hessian", "opg" for the outer product of gradients, or "sandwich".
        starts: How many starts to search from; 1 is the best informed one. By default, as many as
            pay for the model and the length.
        optimizer: An optax optimiser to use instead of the default quasi-Newton one.
        max_steps: The most evaluations of the objective for each start.
        fourier: For long and second seasons, the number of harmonics of each period, such as
            `{365.25: 3}`. Their sines and cosines are regressors that continue by themselves.
        terms: Interventions, holidays and other parts of the mean, from `jarma.terms`.
        outliers: Whether to search for pulses, steps and decaying changes, and to fit with them.
        time_col: If `y` is a frame, its column of times. By default it is recognised.
        target_col: If `y` is a frame, its column of values.
        freq: The calendar of the times: a pandas alias or offset such as "MS", a polars duration
            such as "1mo", a timedelta, or the step of integer times. By default it is that of the
            index, or inferred. Absent times are gaps.

    Raises:
        ValueError: For a series or an option that cannot be used.

    Warns:
        FitWarning: If the status is not `CONVERGED`, a CSS fit is explosive, or the period does
            not suit the calendar.

    Examples:
        >>> import jarma
        >>> from jarma.datasets import nile
        >>> fit = jarma.fit(nile(), (1, 0, 1))
        >>> fit.params.ar.round(3), fit.stderr.ar.round(3)
        (array([0.861]), array([0.107]))
    """
    seasons, asked = {Spec(order, seasonal).seasonal[3]}, Terms.read(fourier, terms, outliers)
    columns: dict[str, Any] = {"time_col": time_col, "target_col": target_col, "freq": freq}
    panel, bound = read_inputs(y, exog, asked, seasons, single=True, **columns)
    spec = Spec(order, seasonal, mean, bound.after(panel.exog_names), fixed)
    search = {"starts": starts, "optimizer": optimizer, "max_steps": max_steps}
    settings = read_settings(spec, bound, method=method, boxcox=boxcox, cov_type=cov_type, **search)
    state = estimate_one(settings, panel, bound)
    warn_of_fit(state)
    return Fit(state)


def fit_many(
    data: BatchLike,
    order: Orders,
    *,
    seasonal: Seasonals = None,
    method: str = "ml",
    mean: bool | None = None,
    exog: Regressors | None = None,
    fixed: Mapping[str, float] | None = None,
    boxcox: float | str | None = None,
    cov_type: str = "hessian",
    starts: int | None = None,
    optimizer: Optimizer | None = None,
    max_steps: int | None = None,
    fourier: Mapping[float, int] | None = None,
    terms: Sequence[Term] | None = None,
    outliers: bool = False,
    id_col: str | Sequence[str] = "unique_id",
    time_col: str | None = "ds",
    target_col: str = "y",
    executor: Executor | None = None,
    progress: bool | None = None,
    freq: Frequency | None = None,
) -> Fits:
    """Fit a model to each of many series, vmapped, on every core and device.

    A bad series gets a status and costs the others nothing. The options not listed here are those
    of `fit`.

    Args:
        data: A (series, time) array, a list or dict of series, or a long frame. A Dask frame is
            fitted in its partitions, and never gathered.
        order: (p, d, q), or a dict with one for each id.
        seasonal: (P, D, Q, s), or a dict with one for each id that has a season.
        exog: For a long frame, the names of the regressors' columns. Otherwise a list or dict with
            each series' regressors, a (series, time, regressor) array, or one table for all.
            A column that is zero or collinear in one series is held at 0 there, with a note.
        id_col: The column of a long frame that names the series, or a list of several.
        time_col: Its column of times; None takes the rows in the order given.
        target_col: Its column of values.
        executor: A Dask client or a `concurrent.futures` executor to run on.
        progress: Whether to show a bar; by default, on long work in a terminal or notebook.

    Warns:
        FitWarning: Once, with the counts, if any series did not converge, or was read in a
            way that changes its data, such as with gaps for absent dates.

    Examples:
        >>> import jarma
        >>> from jarma.datasets import nile
        >>> jarma.fit_many([nile(), nile()[:60]], (1, 0, 1)).params.ar.shape
        (2, 1)
    """
    seasons, asked = periods_of(seasonal), Terms.read(fourier, terms, outliers)
    columns = {"id_col": id_col, "time_col": time_col, "target_col": target_col, "freq": freq}
    workers = Workers(executor, progress)
    panel, parts = read_inputs(data, exog, asked, seasons, False, workers=workers, **columns)
    spec, orders = read_spec(panel, order, seasonal, mean, parts.after(panel.exog_names), fixed)
    search = {"starts": starts, "optimizer": optimizer, "max_steps": max_steps}
    settings = read_settings(spec, parts, method=method, boxcox=boxcox, cov_type=cov_type, **search)
    state = estimate(replace(settings, drop_useless=True), panel, parts, workers, orders)
    warn_of_batch(state)
    return Fits(state)


def load(path: str | os.PathLike[str]) -> Any:
    """Read what `Fit.save` or `Fits.save` wrote. Nothing in the file is executed.

    Returns:
        A `Fit` or a `Fits`, whichever was saved.

    Raises:
        ValueError: If the file is damaged, is not jarma's, or comes from a newer format.
    """
    state = storage.read(path)
    return Fit(state) if isinstance(state, Row) else Fits(state)
