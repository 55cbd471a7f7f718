"""From the end of a descent to an estimate: its vector, its log-likelihood and its status.

Everything here takes NumPy or JAX arrays, with any batch in front.
"""

from typing import NamedTuple

import numpy as np

from jarma.core._spec import Status, Stop

from .._recursion.arrays import Values, constant, namespace
from .._recursion.likelihood import gaussian
from .._recursion.problem import KernelConfig, Problem
from .._spec import Layout
from .coordinates import nearness
from .descent import Descent
from .standardising import Units


class Solution(NamedTuple):
    """An estimate in the caller's units.

    Attributes:
        vector: The estimates; NaN if there are none.
        loglik: The log-likelihood: exact, or conditional under CSS. NaN if it was not computed.
        status: A `Status`.
    """

    vector: Values
    loglik: Values
    status: Values


def status_of(config: KernelConfig, problem: Problem, descent: Descent) -> Values:
    """The `Status` of a descent on a standardised series."""
    xp, eps = namespace(descent.x), float(np.finfo(descent.x.dtype).eps)
    spread = xp.sqrt(descent.sums.squares / descent.sums.count)
    on_boundary, near_boundary = nearness(config, problem, descent.x)
    # Where rounding stalls the search, what is left of the gradient grows with the curvature.
    left = abs(descent.gradient).max(-1, initial=0) * xp.minimum(spread, 1)
    settled = (descent.stop == Stop.GRADIENT.value) | (left < eps**0.25)
    status = xp.full(settled.shape, Status.FAILED.value, np.int32)
    # Each case overrules those before it.
    for case, verdict in (
        (settled, Status.CONVERGED),
        (on_boundary | (near_boundary & ~settled), Status.BOUNDARY),
        (descent.stop >= Stop.BUDGET.value, Status.MAX_STEPS),
        (spread < eps**0.75, Status.DEGENERATE),
        (descent.stop == Stop.INADMISSIBLE.value, Status.FAILED),
    ):
        status = xp.where(case, verdict.value, status)
    return status


def standard_vector(descent: Descent) -> Values:
    """The standardised estimates of a descent; NaN if it found no admissible point."""
    xp, sums = namespace(descent.x), descent.sums
    parts = descent.coefficients, sums.effects, (sums.squares / sums.count)[..., None]
    hopeless = descent.stop[..., None] == Stop.INADMISSIBLE.value
    return xp.where(hopeless, np.nan, xp.concatenate(parts, -1))


def finish(
    model: Layout, units: Units, standard: Values, status: Values, loglik: Values
) -> Solution:
    """Restore the caller's units, and call a fit exact if it leaves nothing but rounding error."""
    xp, unvarying = namespace(standard), units.constant
    standard = xp.where(unvarying[..., None], 0, standard)
    vector = units.restore(model, standard)
    exact = (status == Status.DEGENERATE.value) | (xp.sqrt(vector[..., -1]) <= units.rounding / 8)
    exact = (exact & ~xp.isnan(standard[..., -1])) | unvarying
    is_variance = constant(np.arange(len(model.slots)), status[..., None]) == model.sigma2
    vector = xp.where(exact[..., None] & is_variance, 0, vector)
    vector = xp.where(xp.isnan(standard[..., -1:]), np.nan, vector)
    status = xp.where(exact, Status.DEGENERATE.value, status)
    return Solution(vector, xp.where(exact, np.inf, loglik), status)


def finish_descent(
    model: Layout, config: KernelConfig, problem: Problem, units: Units, descent: Descent
) -> Solution:
    """The estimates, log-likelihood and status at the end of a descent."""
    sums, standard = descent.sums, standard_vector(descent)
    # A conditional method reports its density scaled up to all n terms, as its objective is.
    n = sums.count + problem.ar_degree.astype(standard.dtype) * int(config.methods[0].conditional)
    sigma2 = standard[..., -1] * units.scales[..., -1] ** 2
    loglik = gaussian(n, n * sigma2, sums.log_determinant - units.log_determinant, sigma2)
    return finish(model, units, standard, status_of(config, problem, descent), loglik)
