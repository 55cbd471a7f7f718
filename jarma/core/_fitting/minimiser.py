"""The optax loop, which minimises any function of a vector, and its default optimiser.

Each turn of `minimise` evaluates the function and its gradient once, keeps the best point seen, and
asks the optimiser for the next. The default optimiser, `quasi_newton`, is BFGS with one evaluation
a turn, written as an optax transformation. The function should be of order 1, such as minus a mean
log density, in coordinates for which a step of 1 is a long one.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jarma._types import Optimizer
from jarma.core._spec import Stop

from .._recursion.arrays import Values, choose, varying

if TYPE_CHECKING:
    import optax

# The objective at any inadmissible point, above every true value. A slope leads back inside.
INADMISSIBLE = 1e3
# Optima whose coefficients all lie closer than this are the same peak.
SAME_PEAK = 0.03
# A warm-up schedule or a gradient accumulator may rightly stand still for this many updates.
_LONGEST_PAUSE = 1000
_FIRST_RADIUS, _LARGEST_RADIUS = 0.5, 1.0

# From the coordinates to the value, and to the `coefficients` and `sums` of a `Descent`.
Objective = Callable[[Array], tuple[Array, tuple[Array, Any]]]


class DescentTask(NamedTuple):
    """A descent to run.

    Attributes:
        x: The start.
        inverse: The first guess at the inverse of the Hessian there.
        budget: The most evaluations. A task with 0 is padding.
        tolerance: The descent ends once no element of the gradient is larger.
        weight: The weight of a barrier, if the objective has one.
        known: The coefficients of a peak already found, and last its value. The descent is dropped
            once it comes close to that peak without beating it. NaN if there is none.
    """

    x: Values
    inverse: Values
    budget: Values
    tolerance: Values
    weight: Values
    known: Values


class Descent(NamedTuple):
    """The best point that a descent saw.

    Attributes:
        x: Its coordinates.
        value: The objective there, for one observation.
        gradient: The gradient in the coordinates.
        coefficients: The parameters that those stand for.
        sums: Whatever else the objective gave there: for ARIMA, the likelihood's `Sums`.
        steps: How many evaluations the descent took.
        stop: Why it ended, a `Stop`.
    """

    x: Values
    value: Values
    gradient: Values
    coefficients: Values
    sums: Any
    steps: Values
    stop: Values


class LoopState(NamedTuple):
    best: Descent
    proposal: Array  # the point to evaluate next
    state: optax.OptState
    pause: Values  # for a caller's optimiser, how many updates in a row have not moved


def minimise(
    objective: Objective, optimizer: Optimizer | None, task: DescentTask, blank: Descent
) -> Descent:
    """Minimise from one start. `blank` is the descent before its first evaluation."""
    advance = partial(turn, objective, optimizer, task)
    first = varying(begin(optimizer, task, blank), advance)
    return lax.while_loop(lambda at: (at.best.stop == 0) & (task.budget > 0), advance, first).best


def begin(optimizer: Optimizer | None, task: DescentTask, blank: Descent) -> LoopState:
    if optimizer is None:
        return LoopState(blank, task.x, quasi_newton(task.inverse).init(task.x), None)
    return LoopState(blank, task.x, optimizer.init(task.x), blank.steps)


def turn(
    objective: Objective, optimizer: Optimizer | None, task: DescentTask, loop: LoopState
) -> LoopState:
    """Evaluate the proposal, keep it if it is the best so far, and ask for the next."""
    x, best, pause = loop.proposal, loop.best, loop.pause
    (value, (coefficients, sums)), gradient = jax.value_and_grad(objective, has_aux=True)(x)
    here = Descent(x, value, gradient, coefficients, sums, best.steps, best.stop)
    best = choose(improves(value, gradient, best.value, best.gradient), here, best)
    steepest = jnp.abs(best.gradient).max(initial=0)
    if optimizer is None:
        move, state = quasi_newton().update(gradient, loop.state, x, value=value)
        proposal = x + move
        promise = jnp.abs((best.gradient * (proposal - best.x)).sum())
        stalled = ~(promise > 1e-4 * task.tolerance**2) | (proposal == best.x).all()
    else:
        move, state = _ask(optimizer, lambda x: objective(x)[0], here, loop.state)
        usable = jnp.isfinite(value + jnp.sum(move))
        proposal = jnp.where(usable, x + move, (x + best.x) / 2)
        state = jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), state, loop.state)
        state = choose(usable, state, loop.state)
        pause = jnp.where((proposal == x).all(), pause + 1, 0)
        stalled = pause > _LONGEST_PAUSE
    distance = jnp.abs(best.coefficients - task.known[:-1]).max(initial=0)
    stop, steps = jnp.zeros_like(best.stop), best.steps + 1
    # Each reason overrules those before it.
    for reached, reason in (
        (steps >= task.budget, Stop.BUDGET),
        (stalled, Stop.STALLED),
        (steepest <= task.tolerance, Stop.GRADIENT),
        ((distance < SAME_PEAK) & (best.value > task.known[-1]), Stop.KNOWN),
    ):
        stop = jnp.where(reached, reason.value, stop)
    hopeless = (best.value >= INADMISSIBLE) & ((stop > 0) | jnp.isinf(best.value))
    stop = jnp.where(hopeless, Stop.INADMISSIBLE.value, stop)
    return LoopState(best._replace(steps=steps, stop=stop), proposal, state, pause)


def _ask(optimizer: Any, function: Callable, here: Descent, state: optax.OptState) -> tuple:
    """The update of a caller's optimiser, given the first set of optax's extras that it accepts.

    A signature does not tell which that is: a chain takes any keyword, and a line search in it
    refuses those that it does not know.
    """
    line_search = {"value": here.value, "grad": here.gradient, "value_fn": function}
    sharpness = {"grad_fn": lambda x, _: jax.grad(function)(x)}
    errors = []
    for extras in (line_search, {}, {"obj_fn": function}, sharpness):
        try:
            return optimizer.update(here.gradient, state, here.x, **extras)
        except (AttributeError, TypeError, ValueError) as error:
            errors.append(error)
    raise TypeError(
        "optimizer must move one plain vector, given its gradient and at most the objective. "
        f"This one needs more, as optax.lookahead does ({errors[0]}). Use another, such as "
        "optax.lbfgs(), or leave optimizer out."
    ) from errors[0]


class QuasiNewtonState(NamedTuple):
    anchor: Array  # the last accepted point, with its value and gradient
    value: Array
    gradient: Array
    inverse: Array  # of the Hessian
    radius: Array  # the longest move of any coordinate in the next step
    fraction: Array  # of the full Newton step that the last proposal took


def improves(value: Array, gradient: Array, best: Array, best_gradient: Array) -> Array:
    """Whether a point is better. Within rounding error of the value, the gradient decides."""
    slack = 64 * jnp.finfo(value.dtype).eps * (1 + jnp.abs(value))
    flatter = jnp.square(gradient).sum() < jnp.square(best_gradient).sum()
    finite = jnp.isfinite(value + gradient.sum())
    return finite & (value < best + jnp.where(flatter, slack, -slack))


def quasi_newton(inverse_hessian: Array | None = None) -> optax.GradientTransformationExtraArgs:
    """BFGS inside a trust radius, starting from the given curvature.

    There is no line search, under which every lane of a vmap would wait for the hardest. Each
    `update` either accepts the point it is shown and steps on, or goes back and steps less far.
    A value that is not finite is a rejected step.
    """
    import optax  # only now, since a process that loads its programs from the disk never needs it

    def init(x: Any) -> QuasiNewtonState:
        one = jnp.ones((), x.dtype)
        inverse = jnp.eye(x.size, dtype=x.dtype) if inverse_hessian is None else inverse_hessian
        radius = one * _FIRST_RADIUS
        return QuasiNewtonState(x, one * jnp.inf, jnp.zeros_like(x), inverse, radius, one)

    def update(gradient: Any, state: Any, x: Any = None, *, value: Array, **_: Any) -> Any:
        step, rise = x - state.anchor, value - state.value
        slope, length = (state.gradient * step).sum(), jnp.abs(step).max(initial=0)
        accepted = improves(value, gradient, state.value, state.gradient)
        # A jump to or from an inadmissible point says nothing about curvature.
        smooth = jnp.isfinite(gradient.sum()) & (jnp.abs(rise) < 100) & (slope < 0)
        inverse = jnp.where(smooth, _bfgs(state, step, gradient - state.gradient), state.inverse)
        parabola = jnp.where(smooth, jnp.clip(0.5 * slope / (slope - rise), 0.1, 0.5), 0.25)
        grown = jnp.minimum(jnp.maximum(state.radius, 3 * length), _LARGEST_RADIUS)
        radius = jnp.where(accepted, grown, parabola * length)
        anchor = jnp.where(accepted, x, state.anchor)
        gradient = jnp.where(accepted, gradient, state.gradient)
        newton = -(inverse * gradient[None]).sum(1)
        longest = jnp.abs(newton).max(initial=0)
        fraction = jnp.where(longest > radius, radius / longest, 1)
        value = jnp.where(accepted, value, state.value)
        state = QuasiNewtonState(anchor, value, gradient, inverse, radius, fraction)
        return anchor + fraction * newton - x, state

    return optax.GradientTransformationExtraArgs(init, update)  # type: ignore[arg-type]


def _bfgs(state: QuasiNewtonState, step: Array, change: Array) -> Array:
    """The update of the inverse, with Powell's damping to keep it positive definite."""
    expected = -state.fraction * state.gradient
    modelled, seen = (step * expected).sum(), (step * change).sum()
    mix = jnp.where(seen < 0.2 * modelled, 0.8 * modelled / (modelled - seen), 1)
    change = mix * change + (1 - mix) * expected
    scale = 1 / jnp.maximum(seen, 0.2 * modelled)
    pushed = (state.inverse * change[None]).sum(1)
    half = scale * (0.5 * (1 + scale * (change * pushed).sum()) * step - pushed)
    return state.inverse + step[:, None] * half[None] + half[:, None] * step[None]
