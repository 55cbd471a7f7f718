"""One-step errors, forecasts and the values in gaps, from the error recursion at given parameters.

`prediction_task` and `predictions` take NumPy or JAX arrays, with any batch in front. The
kernels that they feed are JAX functions of one series, which hold the model as data.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jarma._checks import whole_number

from ._arguments import Floats, read_arguments, read_regressors
from ._css import start as conditional_start
from ._fitting.standardising import FilledSeries, fill, gaps_of
from ._methods import check_options
from ._recursion import innovations as recursion
from ._recursion.arrays import Values, constant, delay, difference, namespace, pad, resize
from ._recursion.innovations import FilterModel, FilterState, Gaps, Innovation, with_columns
from ._recursion.loops import compiled, scan, whole
from ._recursion.polynomials import expand, to_reflections
from ._spec import Layout, Params, Spec, layout

# Beyond this variance of the AR part, rounding would leave too little of the noise in the filter.
_LARGEST_VARIANCE = {"float64": 1e11, "float32": 1e5}


class PredictionTask(NamedTuple):
    """A series to filter.

    Attributes:
        ar: (r): the AR polynomial.
        ma: (r): the MA polynomial.
        series: (time): the differences less their mean and regressors, with the gaps filled.
        gaps: The gaps. The padding is one long gap, so its predictions are forecasts.
        size: How many times to filter.
        ar_degree: p + sP.
        conditional: Whether to start as conditional least squares does.
    """

    ar: Values
    ma: Values
    series: Values
    gaps: Gaps
    size: Values
    ar_degree: Values
    conditional: Values


class Predictions(NamedTuple):
    """The prediction of each time from the observations before it; NaN where undefined.

    Attributes:
        values: The prediction of the series less the effect of its regressors.
        errors: The value less its prediction.
        variances: The errors' variances at unit noise; infinite where nothing determines a value.
    """

    values: Values
    errors: Values
    variances: Values


def filter_series(
    lanes: int,
    model: FilterModel,
    state: FilterState,
    series: Array,
    observed: Array,
    skipped: Array,
    size: Array,
    gains: bool = False,
) -> Innovation:
    """Every `Innovation` of one series, time first. The `gains` are kept if asked for."""

    def run(
        model: FilterModel, state: FilterState, inputs: tuple, skipped: Array, size: Array
    ) -> Innovation:
        def step(state: FilterState, item: tuple) -> tuple[FilterState, Innovation]:
            t, value, seen = item
            state, own = recursion.advance(model, state, value[None], seen, t >= skipped)
            own = own._replace(errors=own.errors[0], determined=jnp.full_like(seen, own.determined))
            return state, own if gains else own._replace(covariances=None, gains=None)

        inputs = jnp.arange(len(inputs[0]), dtype=jnp.int32), *inputs
        return scan(step, with_columns(model, state, 1), inputs, size.max() if lanes else None)[1]

    return compiled(run, lanes)(model, state, (series, observed), skipped, size)


def _steps(lanes: int, task: PredictionTask, gains: bool) -> Innovation:
    """Filter the series of a task, from a conditional or a stationary start as it asks."""
    ar = jnp.where(task.conditional, 0, task.ar)
    rules = conditional_start, recursion.stationary_start
    starts = (rule(ar, task.ma, task.ar_degree) for rule in rules)
    start = jax.tree.map(partial(jnp.where, task.conditional), *starts)
    model, state = recursion.begin(task.ar, task.ma, start, task.gaps)
    inputs = task.series, task.gaps.observed
    return filter_series(lanes, model, state, *inputs, start.skipped, task.size, gains)


def predict(lanes: int, task: PredictionTask) -> tuple[Array, Array]:
    """Each filled value less its prediction from those before it, and the variance of that."""
    steps = _steps(lanes, task, False)
    return steps.errors, jnp.where(steps.determined, steps.variance, jnp.inf)


def smooth(lanes: int, task: PredictionTask) -> tuple[Array, Array]:
    """The fixed-interval smoother: what `predict` gives at the gaps, from all the observations.

    Going backwards, r sums the later errors that bear on the state, and N is its variance. With c
    the covariance of a gap's error with the next state, the value moves by c'r from its prediction
    and its variance falls by c'Nc.
    """

    def back(carried: tuple[Array, Array], step: Innovation) -> tuple[tuple, tuple]:
        (r, n), weight = carried, step.weight
        c, g = step.covariances - step.variance * step.gains, step.gains
        smoothed = step.errors - (c * r).sum(), step.variance - (c[:, None] * n * c[None]).sum()
        pushed = (n * g[None]).sum(1)
        edge = delay(-pushed, 1).at[0].set((weight + (g * pushed).sum()) / 2)
        edges = resize(edge[None], len(r), 0)
        r = delay(r, 1).at[0].set(weight * step.errors - (g * r).sum())
        return (r, delay(delay(n, 1, 0), 1, 1) + edges + edges.T), smoothed

    def run(steps: Innovation, size: Array) -> tuple[Array, Array]:
        r = jnp.zeros_like(steps.gains[0])
        last = r, jnp.zeros(r.shape * 2, r.dtype)
        return scan(back, last, steps, size, reverse=True)[1]

    steps = _steps(lanes, task, True)
    errors, variances = whole(run, True)(steps, task.size)
    return errors, jnp.where(steps.determined, variances, jnp.inf)


def gains_and_variances(lanes: int, task: PredictionTask) -> tuple[Array, Array]:
    """The gains, (time, r), and the variances of the one-step errors."""
    steps = _steps(lanes, task, True)
    return steps.gains, jnp.where(steps.determined, steps.variance, jnp.inf)


def is_stationary(model: Layout, vector: Values) -> Values:
    """Whether the AR part is stationary, with a variance that the filter can start from."""
    xp, (ar, _, seasonal_ar, _) = namespace(vector), model.split(vector)
    k = xp.concatenate([to_reflections(-ar), to_reflections(-seasonal_ar)], -1)
    return xp.maximum((1 - k) * (1 + k), 0).prod(-1) > 1 / _LARGEST_VARIANCE[vector.dtype.name]


def prediction_task(
    model: Layout, vector: Values, x: Values, conditional: bool
) -> tuple[PredictionTask, FilledSeries]:
    """The task of filtering `x`, the series less the effect of its regressors.

    A model that is not stationary starts conditionally, whatever `conditional` says.
    """
    xp, filled = namespace(vector, x), fill(model, x, x[..., None, :][..., :0, :])
    degree = max(model.ar_degree + model.startup, model.ma_degree, 1)
    ar, ma = expand(model.split(vector), model.period, degree)
    mean = vector[..., model.mean, None]
    series = difference(filled.levels[..., 0, :], model.difference_lags) - mean
    size = xp.maximum(series.shape[-1] - filled.first, 0)
    conditional = ~is_stationary(model, vector) | conditional
    gaps, ar_degree = gaps_of(model, filled, degree), xp.full_like(size, model.ar_degree)
    task = PredictionTask(resize(ar, degree), ma, series, gaps, size, ar_degree, conditional)
    return task, filled


def predictions(
    model: Layout,
    vector: Values,
    x: Values,
    conditional: bool,
    run: Callable[[PredictionTask], tuple[Values, Values]],
) -> Predictions:
    """The predictions of `x`, aligned with it. `run` gives a kernel's result on the task."""
    xp, (task, filled) = namespace(vector, x), prediction_task(model, vector, x, conditional)
    errors, variances = (pad(rows, model.startup, 0) for rows in run(task))
    times = constant(np.arange(x.shape[-1]), filled.first[..., None])
    unpredicted = model.startup + conditional * model.ar_degree
    defined = (times >= unpredicted) & (filled.span[..., None] > 0)
    finite = defined & xp.isfinite(variances)
    rows = [
        xp.where(finite, filled.levels[..., 0, :] - errors, np.nan),
        xp.where(finite & filled.observed, errors, np.nan),
        xp.where(defined, variances, np.nan),
    ]
    if xp is np and not filled.first.any():
        return Predictions(*rows)
    source = times - filled.first[..., None]
    moved = (xp.take_along_axis(row, xp.maximum(source, 0), -1) for row in rows)
    return Predictions(*(xp.where(source >= 0, row, np.nan) for row in moved))


@jax.jit(static_argnums=(0, 1, 2))
def _predictions(
    spec: Spec, conditional: bool, steps: int, y: Array, exog: Array, vector: Array
) -> Predictions:
    """The predictions of `y` less the effect of its regressors, and of `steps` values after it."""
    # A regressor need not be known at a gap, and must not bring NaN into a derivative there.
    x = y - vector[layout(spec).exog] @ jnp.where(jnp.isnan(y)[None], 0, exog)
    x = jnp.pad(x, (0, steps), constant_values=np.nan)
    return predictions(layout(spec), vector, x, conditional, partial(predict, 0))


def residuals(
    spec: Spec, params: Params, y: Floats, exog: Floats | None = None, *, method: str = "ml"
) -> Array:
    """The one-step prediction errors, aligned with `y`.

    They are NaN at gaps, which NaN in `y` marks, and at the values that differencing uses up. With
    `method="css"` they are those of its recursion, and NaN at the values that it conditions on.
    """
    spec, _, *arrays = read_arguments(spec, params, y, exog, True)
    return _predictions(spec, check_options(spec, method).conditional, 0, *arrays).errors


def innovations(
    spec: Spec, params: Params, y: Floats, exog: Floats | None = None, method: str = "ml"
) -> tuple[Array, Array]:
    """The one-step errors of the differences and their variances, from which to build a density.

    Their normal log densities sum to `loglik`. Neither they nor their derivatives are ever NaN:

    - A time without an error, such as a gap, has the error 0 and the variance 1/2π, so that its
      normal log density is 0. Mask any other density with `errors != 0`.
    - If the AR part is not stationary, the exact variances are infinite.

    Args:
        spec: The model.
        params: The parameters.
        y: The series, before differencing. NaN marks a gap.
        exog: The regressors, with a row for each value of `y`.
        method: "css" gives the errors of its recursion, whose variance is σ², and leaves out the
            p + sP differences that it conditions on. The sum is then `conditional_loglik`.

    Examples:
        >>> innovations(Spec((1, 0, 0)), Params(ar=[0.6]), [1.0, 2.0])
        (Array([1. , 1.4], dtype=float32), Array([1.5625, 1.    ], dtype=float32))
    """
    spec, _, series, rows, vector = read_arguments(spec, params, y, exog, True)
    model, conditional = layout(spec), check_options(spec, method).conditional
    found = _predictions(spec, conditional, 0, series, rows, vector)
    errors, variances = (row[model.startup + conditional * model.ar_degree :] for row in found[1:])
    counted = ~jnp.isnan(errors) | jnp.isnan(vector).any()  # NaN parameters are no gap
    variances = vector[model.sigma2] * jnp.where(counted, variances, 1)
    variances = jnp.where(is_stationary(model, vector) | conditional, variances, jnp.inf)
    return jnp.where(counted, errors, 0), jnp.where(counted, variances, 1 / (2 * np.pi))


def forecast(
    spec: Spec,
    params: Params,
    y: Floats,
    steps: int,
    exog: Floats | None = None,
    future_exog: Floats | None = None,
) -> tuple[Array, Array]:
    """The means of the next values and their exact standard errors, at the given parameters.

    Args:
        spec: The model.
        params: The parameters.
        y: The series, before differencing. NaN marks a gap.
        steps: How many periods ahead. Under `jit` it must be static.
        exog: The regressors, with a row for each value of `y`.
        future_exog: The regressors, with a row for each step.

    Examples:
        >>> forecast(Spec((1, 0, 0)), Params(ar=[0.5]), [1.0, 3.0, 4.0], 2)[0]
        Array([2., 1.], dtype=float32)
    """
    spec, _, series, rows, vector = read_arguments(spec, params, y, exog, True)
    params, steps = layout(spec).unpack(vector), whole_number(steps, "steps", 1)
    if (future_exog is None) != (not spec.exog):
        raise ValueError(
            f"The model has {len(spec.exog)} regressors. Pass future_exog, with a row for each "
            "step, if and only if it has any."
        )
    effect = params.exog @ read_regressors(spec, future_exog, jnp.zeros(steps, series.dtype))[1]
    values, _, variances = _predictions(spec, False, steps, series, rows, vector)
    return values[-steps:] + effect, jnp.sqrt(params.sigma2 * variances[-steps:])
