"""Models given by their parameters: series drawn from them, and their autocorrelations."""

from collections.abc import Sequence

import numpy as np

from jarma._checks import flag, whole_number
from jarma._data import read_series
from jarma._engine.blocks import MAX_LENGTH
from jarma._engine.boxcox import invert
from jarma._engine.resampling import simulate_rows
from jarma._identify.correlation import durbin_levinson
from jarma._types import Regressors
from jarma.core._spec import Params, Spec, layout

from .options import MAX_VALUES, read_power
from .roots import Roots, is_stationary
from .uncertainty.derived import MAX_LAGS, autocorrelations, run_recursion


def _checked(spec: Spec, params: Params, cure: str) -> Params:
    vector = layout(spec).pack(params)
    if not np.isfinite(vector).all() or vector[-1] < 0:
        raise ValueError(f"params must be finite, with a sigma2 of 0 or more; got {params}.")
    if not is_stationary(Roots.of(layout(spec).split(vector))):
        raise ValueError(f"The AR part has a root on or inside the unit circle. {cure}")
    return layout(spec).unpack(vector)


def simulate(
    order: Sequence[int],
    params: Params,
    n: int,
    *,
    seasonal: Sequence[int] | None = None,
    exog: Regressors | None = None,
    boxcox: float | None = None,
    count: int | None = None,
    seed: int = 0,
) -> np.ndarray:
    """Draw series from a model, with normal errors and an exactly stationary start.

    A differenced model is summed up from zero.

    Args:
        order: (p, d, q).
        params: The parameters, such as `jarma.Params(ar=[0.6], ma=[0.3])` or a fit's `params`.
        n: The length.
        seasonal: (P, D, Q, s).
        exog: Regressors, with `n` rows.
        boxcox: The λ of a Box-Cox transformation to undo.
        count: How many series to draw, as the rows of an array; by default one, as a vector.
        seed: It fixes each row, whatever `count` is.

    Examples:
        >>> import jarma
        >>> jarma.simulate((1, 1, 0), jarma.Params(ar=[0.6]), 100, count=3).shape
        (3, 100)
    """
    n, seed = whole_number(n, "n", 1, MAX_LENGTH), whole_number(seed, "seed")
    rows = 1 if count is None else whole_number(count, "count", 1, MAX_VALUES // n)
    power = read_power(boxcox, cure=" An estimate of λ needs data.")
    regressors = np.zeros((n, 0)) if exog is None else read_series(np.zeros(n), exog).exog
    spec = Spec(order, seasonal, True, regressors.shape[1])
    params = _checked(spec, params, "Express a unit root through d or D instead.")
    errors = simulate_rows(spec, layout(spec).pack(params), n, rows, seed)
    values = invert(errors + regressors @ params.exog, np.nan if power is None else power)
    return values[0] if count is None else values


def arma_acf(
    params: Params, lags: int = 20, *, period: int | None = None, partial: bool = False
) -> np.ndarray:
    """The theoretical autocorrelations of a stationary model, at lags 0 to `lags`.

    Args:
        params: The coefficients; their numbers give the orders.
        lags: The last lag.
        period: The seasonal period, if there are seasonal coefficients.
        partial: Give the partial autocorrelations instead.

    Examples:
        >>> import jarma
        >>> jarma.arma_acf(jarma.Params(ar=[0.5]), 3)
        array([1.   , 0.5  , 0.25 , 0.125])
    """
    count = whole_number(lags, "lags", 0, MAX_LAGS // (100 if flag(partial, "partial") else 1)) + 1
    if not isinstance(params, Params):
        raise TypeError(f"params must be a jarma.Params, such as Params(ar=[0.5]); got {params!r}.")
    p, q, sp, sq = map(np.size, params[:4])
    if sp + sq and period is None:
        raise ValueError("Seasonal coefficients need a period, such as period=12.")
    spec = Spec((p, 0, q), (sp, 0, sq, period or 0), True, np.size(params.exog))
    params = _checked(spec, params, "Such a model has no autocorrelations.")
    values = run_recursion(lambda given: autocorrelations(spec, count, given), params, count)
    return durbin_levinson(values) if partial else values
