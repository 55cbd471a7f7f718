"""Maximum likelihood for a density of the caller's own, with a result like a fit's."""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jarma._checks import one_of, warn
from jarma._data import columns_of, make_frame
from jarma._runtime.programs import precise
from jarma._show.report import Report, Shown, Table, report, two_places
from jarma._types import Frame, Optimizer
from jarma.core._inference import invert, stderr_of
from jarma.core._maximum import STARTS, Ascent, Bounds, Density, LogPdf, ascend, read_density
from jarma.core._methods import COV_TYPES, check_search, criterion
from jarma.core._spec import Status

from .notes import undetermined_note
from .summary import COVARIANCES, coefficient_table, z_tests
from .uncertainty.derived import Curve, Derived, ParamsFunction, differentiated, traced
from .uncertainty.profile import Profile

_UNSETTLED = (
    "The search did not converge, least of all in {}. Check that logpdf is smooth and has a "
    "maximum, as a loss with the wrong sign has not. Or give bounds, or other starting values."
)
_ON_BOUND = (
    "The estimate of {0} is on a bound, or runs off to infinity. It has no standard error, and the "
    'others take it as known; use profile("{0}") for an interval.'
)


@np.errstate(all="ignore")
def _covariance(best: Ascent, cov_type: str) -> np.ndarray:
    """n times the covariance. A slot on a bound, or on a ridge, is held, and has infinity."""
    sizes = np.sqrt(np.abs(np.diag(best.hessian)) + np.diag(best.products))
    scales, free = np.outer(sizes, sizes), ~best.edge
    hessian, products = best.hessian / scales, best.products / scales
    # Along a bent ridge, as of a·b, the Hessian is only as flat as the search was exact.
    ridge = invert(products, free)[1] & invert(hessian - 1e-5 * np.eye(len(free)), free)[1]
    inverse, flat = invert(products if cov_type == "opg" else hessian, free & ~ridge)
    inverse = inverse @ np.nan_to_num(products) @ inverse if cov_type == "sandwich" else inverse
    return np.where(np.diag(flat | ridge | best.edge), np.inf, np.nan_to_num(inverse / scales))


class LikelihoodFit(Shown):
    """The result of `jarma.mle`.

    Attributes:
        coef: The estimates, as a dict like `start`.
        stderr: Their standard errors, likewise. One is infinite on a bound, and where the data do
            not determine the parameter.
        names: The name of each number that was estimated, such as "nu" or "ar[0]".
        cov: Their covariance, in that order.
        cov_type: The kind of covariance.
        loglik: The log-likelihood.
        aic: -2·loglik + 2K, where K counts the `names`.
        bic: -2·loglik + K log n.
        nobs: n, the number of log densities.
        status: How the search ended.
        converged: Whether that is `CONVERGED` or `BOUNDARY`.
        notes: What to know before relying on the estimates.
    """

    def __init__(self, density: Density, search: Callable, best: Ascent, n: int, kind: str) -> None:
        self._density, self._search, self._best = density, search, best
        self.names, self.nobs, self.cov_type, k = density.names, n, kind, len(density.names)
        self.status, self.converged = Status(best.status), bool(best.status <= Status.BOUNDARY)
        self.loglik, self.cov = float(-n * best.value), _covariance(best, kind) / n
        self.aic, self.bic = (float(criterion(c, self.loglik, k, n)) for c in ("aic", "bic"))
        self.coef, self.stderr = map(density.unpack, (best.vector.copy(), stderr_of(self.cov)))
        names, notes = np.array(self.names), []
        if not self.converged:
            notes.append(_UNSETTLED.format(names[abs(best.gradient).argmax()]))
        notes += map(_ON_BOUND.format, names[best.edge])
        if (flat := np.isinf(np.diag(self.cov)) & ~best.edge).any():
            notes.append(undetermined_note(kind, names[flat]))
        self.notes = tuple(notes)

    def _columns(self, level: float) -> dict[str, Any]:
        return z_tests(list(self.names), self._best.vector, stderr_of(self.cov), level)

    def summary(self, *, level: float = 0.95) -> Report:
        """The estimates, the criteria and the notes, as text."""
        facts = {
            "Log-likelihood": two_places(self.loglik),
            "AIC, BIC": f"{two_places(self.aic)}, {two_places(self.bic)}",
            "Observations": str(self.nobs),
            "Standard errors": f"from {COVARIANCES[self.cov_type]}",
            "Status": self.status.name,
        }
        edge, notes = np.array(self.names)[self._best.edge], (f"Note: {x}" for x in self.notes)
        estimates = coefficient_table(self._columns(level), level, edge)
        return report("Maximum likelihood", estimates, Table([], [*facts.items()], left=2), *notes)

    def to_frame(self, *, level: float = 0.95) -> Frame:
        """A row for each of `names`: name, estimate, stderr, z, p_value, lower and upper."""
        return make_frame(self._columns(level), None)

    def conf_int(self, level: float = 0.95) -> tuple[dict[str, Any], dict[str, Any]]:
        """The lower and upper ends of estimate ± z · standard error, each a dict like `coef`."""
        columns = self._columns(level)
        return self._density.unpack(columns["lower"]), self._density.unpack(columns["upper"])

    def delta(self, fn: ParamsFunction) -> Derived:
        """A `jax.numpy` function of the dict of parameters, with its delta-method error."""
        value, jacobian = differentiated(fn, self._density.unpack, self._best.vector)
        return Derived(value, jacobian, self.cov, Curve(), None)

    def profile(self, name: str) -> Profile:
        """The likelihood of one of `names`, maximised over the others. It holds on a bound too."""
        one_of(name, "name", self.names)
        return _LikelihoodProfile(self, self.names.index(name))


class _LikelihoodProfile(Profile):
    """A profile that walks outward from the estimate, each value starting from the nearest one."""

    def __init__(self, fit: LikelihoodFit, slot: int) -> None:
        self._fit, self._slot, self._solved, own = fit, slot, [fit._best], fit._density
        estimate, start = float(fit._best.vector[slot]), float(own.start[slot])
        step = stderr = fit.cov[slot, slot] ** 0.5
        limits = [float(own.lower[slot]), float(own.upper[slot])]
        if np.isinf(stderr):  # the step is then a guess, so the ends need more refining
            step, self._refinements = abs(estimate - start) / 4 or 0.1, 12
        # Past an estimate that ran off toward infinity, the density is mostly rounding error.
        if fit._best.edge[slot] and np.isinf(limits[side := int(estimate > start)]):
            limits[side] = estimate if abs(estimate - limits[1 - side]) > 1 else limits[side]
        super().__init__(fit.names[slot], estimate, stderr, step, limits, None)

    def _heights(self, values: np.ndarray) -> np.ndarray:
        fit, slot, heights = self._fit, self._slot, np.full(len(values), -np.inf)
        free = np.arange(len(fit.names)) != slot
        slopes = np.where(free, fit.cov[slot], 0) / fit.cov[slot, slot]
        for i in np.argsort(np.abs(values - self.estimate)):
            near = min(self._solved, key=lambda at: abs(at.vector[slot] - values[i]))
            start = np.where(near.edge, fit._density.start, near.vector)
            # The others move as their covariance predicts, or stay if that leads out of bounds.
            for first in (start + slopes * (values[i] - near.vector[slot]), start):
                found = fit._search(np.where(free, first, values[i]), free, 1)
                if np.isfinite(found.value):
                    heights[i], self._solved = -fit.nobs * found.value, [*self._solved, found]
                    break
        return heights


def _arrays(data: Any) -> Any:
    """The data with its numeric arrays, columns and lists as JAX arrays, any floats in float64."""

    def is_list(node: Any) -> bool:
        return isinstance(node, list) and all(isinstance(item, Real) for item in node)

    def convert(leaf: Any) -> Any:
        if names := columns_of(leaf):
            return {name: convert(leaf[name]) for name in names}
        if not hasattr(leaf, "__len__") or (values := np.asarray(leaf)).dtype.kind not in "fiub":
            return leaf
        return jnp.asarray(values, float if values.dtype.kind == "f" else None)

    return jax.tree.map(convert, data, is_leaf=is_list)


def _fault(density: Density) -> str:
    """Why the start cannot be used. It names the parameters that could each mend it alone."""
    start, terms = np.array(density.start), density.terms
    sums = jax.jit(lambda x: terms(x).sum() + jax.jacfwd(terms)(x).sum())
    trials = [np.where(np.eye(len(start)), x, start) for x in (0.1, 0.5, 10, 1e6)]
    mends = np.isfinite([[sums(x) for x in own] for own in trials]).any(0)
    named = np.array([f"{k} = {x:g}" for k, x in zip(density.names, start, strict=True)])
    cure = " or ".join(named[mends]) or f"{', '.join(named)}, or any NaN in the data"
    return f"logpdf or its gradient is not finite at the start. Change {cure}."


def mle(
    logpdf: LogPdf,
    start: Mapping[str, Any],
    data: Any,
    bounds: Bounds | None = None,
    cov_type: str = "hessian",
    starts: int | None = None,
    optimizer: Optimizer | None = None,
) -> LikelihoodFit:
    """Maximise any differentiable likelihood, in float64, with exact standard errors.

    Each call compiles `logpdf` anew. For many fits, `vmap` `jarma.core.maximize`.

    Args:
        logpdf: A `jax.numpy` function from a dict of parameters and `data`, to the log density of
            each observation given those before it.
        start: The starting value of each parameter: a number or an array.
        data: Whatever `logpdf` needs: an array, or a tuple or dict of them. Columns and lists of
            numbers become JAX arrays, and a frame becomes a dict of its columns.
        bounds: (lower, upper) for any of the parameters, with None for no bound.
        cov_type: "hessian", "opg" or "sandwich", as for `fit`.
        starts: How many starts to run; by default 8. The first is `start`.
        optimizer: An optax optimiser to use instead of the default quasi-Newton one.
    """
    one_of(cov_type, "cov_type", COV_TYPES)
    check_search(starts, optimizer, None)
    with traced("logpdf"):
        density = read_density(logpdf, start, _arrays(data), bounds, np.float64)
        first, lower, upper = (np.array(x) for x in (density.start, density.lower, density.upper))
        density = density._replace(start=first, lower=lower, upper=upper)
        for i in np.flatnonzero(~((lower <= first) & (first <= upper) & (lower < upper))):
            raise ValueError(
                f"The start of {density.names[i]}, {first[i]:g}, must lie in a range between its "
                f"bounds, {lower[i]:g} and {upper[i]:g}."
            )

        @jax.jit
        def compiled(start: jax.Array, free: jax.Array, count: jax.Array) -> Ascent:
            return ascend(density._replace(start=start), optimizer, free, count)

        @precise()
        def search(*arguments: Any) -> Ascent:
            return jax.tree.map(np.array, compiled(*arguments))

        best = search(first, np.ones(len(first), bool), starts or STARTS)
        if best.status == Status.INVALID_INPUT:
            raise ValueError(_fault(density))
        n = jax.eval_shape(density.terms, first).size
    if (unused := ~(best.hessian.any(0) | best.products.any(0))).any():
        raise ValueError(
            f"logpdf does not change smoothly with {', '.join(np.array(density.names)[unused])}. "
            "Use it in the density, or drop it from start."
        )
    result = LikelihoodFit(density, search, best, n, cov_type)
    if result.notes:
        warn(" ".join(result.notes))
    return result
