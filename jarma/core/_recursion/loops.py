"""Loops over time that stay fast under XLA's CPU compiler. Nothing here changes a result."""

import math
import threading
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .arrays import Tree, Values, take, varying

try:
    from jax.experimental.xla_metadata import set_xla_metadata
except ImportError:  # without it the loops go unmarked, which only costs time
    set_xla_metadata = None  # type: ignore[assignment, misc]

Result = TypeVar("Result")

# From JAX 0.12 on, XLA compiles loops whole unasked.
_MARK_LOOPS = jax.__version_info__ < (0, 12) and set_xla_metadata is not None
_NEVER = -1.2345678e37  # no sum of first elements is exactly this
_STRETCH = 8  # the engine's lengths are multiples of this
_tracing = threading.local()  # `marked` is set while this thread traces a marked call


def whole(function: Callable[..., Result], forward: bool) -> Callable[..., Result]:
    """Have a CPU compile `function` as one kernel. Other devices get no mark.

    Before JAX 0.12 it otherwise dispatches each operation of each turn of a loop, which takes ten
    times as long as the arithmetic. The function must hold no library call, and must get every
    traced value as an argument. Its derivative is marked too if `forward` promises that it is never
    transposed.
    """
    if not _MARK_LOOPS or getattr(_tracing, "marked", False):
        return function
    marked = jax.custom_jvp(lambda *args: _kernel(lambda args: [function(*args)], args)[0])

    @marked.defjvp
    def derivative(primals: tuple, tangents: tuple) -> tuple:
        if not forward:
            return jax.jvp(function, primals, tangents)
        return tuple(_kernel(partial(_jvp, function), primals, _real(tangents)))

    return marked


def _kernel(function: Callable[..., Sequence], *groups: object) -> list:
    """Call `function`, which has a result for each group of arguments, in a marked call.

    XLA aborts if such a call has an argument that it does not read, and fails if its only result
    is one large array. So empty arrays are left outside, and the call also gives a flag for each
    group, which reads all of its arrays, is never set, and is applied to that group's result. A
    barrier keeps XLA from copying constant arguments into the call, which would leave them unread.
    """
    leaves, tree = jax.tree.flatten(groups)

    def never(group: object) -> Array:
        arrays = (x for x in jax.tree.leaves(group) if x.size)
        firsts = [lax.slice(x, [0] * x.ndim, [1] * x.ndim) for x in arrays]
        return reduce(lax.add, [x.reshape(()).astype(np.float32) for x in firsts]) == _NEVER

    @jax.jit
    def kernel(*given: Array) -> list:
        rest = iter(given)
        arrays = [next(rest) if x.size else np.zeros(x.shape, x.dtype) for x in leaves]
        inner = jax.tree.unflatten(tree, arrays)
        return list(zip(map(never, inner), function(*inner), strict=True))

    def marked(*given: Array) -> list:
        results = kernel(*lax.optimization_barrier(given))
        return set_xla_metadata(results, xla_cpu_small_call="true", inlineable="false")

    before, _tracing.marked = getattr(_tracing, "marked", False), True
    try:
        results = lax.platform_dependent(*(x for x in leaves if x.size), cpu=marked, default=kernel)
    finally:
        _tracing.marked = before
    return [jax.tree.map(partial(_unless, flag), result) for flag, result in results]


def _unless(flag: Array, x: Array) -> Array:
    return lax.select(flag, lax.full_like(x, 0), x)


def _real(tangents: tuple) -> list[Array]:
    return [leaf for leaf in jax.tree.leaves(tangents) if leaf.dtype != jax.dtypes.float0]


def _jvp(function: Callable[..., Result], primals: tuple, real: list[Array]) -> tuple:
    """`jax.jvp`, given the tangents of the floating-point arguments alone."""
    rest = iter(real)

    def tangent(x: Array) -> Array | np.ndarray:
        return next(rest) if x.dtype.kind == "f" else np.zeros(x.shape, jax.dtypes.float0)

    return jax.jvp(function, primals, jax.tree.map(tangent, primals))


def _targets_cpu() -> bool:
    """Whether JAX's default device is a CPU. The engine sets it to the one that it traces for."""
    device = jax.config.jax_default_device or jax.default_backend()  # type: ignore[attr-defined]
    return getattr(device, "platform", device) == "cpu"


def scan(
    step: Callable, state: Tree, inputs: object, stop: Array | None = None, reverse: bool = False
) -> tuple[Tree, Values]:
    """`lax.scan`. With a traced `stop`, it scans short stretches until it has passed that input.

    The outputs after the last stretch are 0. Stopping lets one program serve every length. It
    allows no reverse-mode derivative. An accelerator would have to ask its host after each stretch
    whether to go on, so there the scan runs to its end.
    """
    if stop is None or not _targets_cpu():
        state = varying(state, lambda state: step(state, take(inputs, 0)))
        return lax.scan(step, state, inputs, reverse=reverse)
    step = jax.jit(step)  # so that finding the shapes of its outputs does not trace it twice
    length = len(jax.tree.leaves(inputs)[0])
    stretch = math.gcd(length, _STRETCH)
    count = lax.div(stop + (stretch - 1), jnp.full_like(stop, stretch))

    def at(t: Array) -> object:
        pick = partial(lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
        return jax.tree.map(lambda leaf: pick(leaf, t), inputs)

    def turn(carried: tuple, _: None) -> tuple[tuple, None]:
        t, state, outputs = carried
        state, output = step(state, at(t))
        put = partial(lax.dynamic_update_index_in_dim, axis=0, allow_negative_indices=False)
        outputs = jax.tree.map(lambda rows, row: put(rows, row, t), outputs, output)
        return (t - 1 if reverse else t + 1, state, outputs), None

    shapes = jax.eval_shape(step, state, at(stop))[1]
    outputs = jax.tree.map(lambda row: jnp.zeros((length, *row.shape), row.dtype), shapes)
    first = count * stretch - 1 if reverse else 0 * count, state, outputs
    return lax.fori_loop(0, count, lambda _, it: lax.scan(turn, it, length=stretch)[0], first)[1:]


def lanes_last(function: Callable[..., Result], paired: bool = False) -> Callable[..., Result]:
    """Make `vmap` hand `function` its axis last, where the lanes fill the vector registers.

    Left to itself, `vmap` puts its axis first. The function must broadcast over any axes that
    follow its own. It allows no reverse-mode derivative. `paired` marks a forward one, which takes
    a point and a direction and gives a value and its change.
    """
    mapped = jax.custom_batching.custom_vmap(function)

    @mapped.def_vmap
    def rule(size: int, batched: list[object], *args: object) -> tuple[object, object]:
        def move(x: Array, has_axis: bool) -> Array:
            return jnp.moveaxis(x, 0, -1) if has_axis else jnp.repeat(x[..., None], size, -1)

        def marked(tree: object, has_axis: bool) -> object:
            return jax.tree.map(lambda _: has_axis, tree)

        if paired and not any(jax.tree.leaves(batched[0])):
            # The directions of a Jacobian share their point, so they stay in front.
            axes = jax.tree.map(lambda has_axis: 0 if has_axis else None, tuple(batched))
            both: Callable[..., tuple] = jax.vmap(function, axes, (None, 0))  # type: ignore[assignment]
            value, change = lanes_last(both)(*args)
            return (value, change), (marked(value, False), marked(change, True))
        result = lanes_last(function)(*jax.tree.map(move, list(args), batched))
        return jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), result), marked(result, True)

    wrapped = jax.custom_jvp(lambda *args: mapped(*args))
    wrapped.defjvp(lambda at, moves: lanes_last(partial(_jvp, function), True)(at, _real(moves)))
    return wrapped


def compiled(function: Callable[..., Result], lanes: int) -> Callable[..., Result]:
    """A function of loops, as it runs best under a `vmap` of so many lanes; 0 if unknown."""
    function = whole(function, forward=lanes > 0)
    return lanes_last(function) if lanes > 1 else function
