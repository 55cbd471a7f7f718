"""Array operations that serve NumPy and JAX alike.

The rules that prepare a series, choose its starts and finish its estimate are written once, with
these. `jarma.core` traces them. The batch engine runs them on NumPy arrays, where they need no
compiling. Unless it says otherwise, a function works along the last axis, and any axes in front
are a batch.
"""

import operator
from collections.abc import Callable, Sequence
from functools import reduce
from types import ModuleType
from typing import Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

# A NumPy or a JAX array. The two behave alike here, which a union of their types cannot express.
Values: TypeAlias = Any
Tree = TypeVar("Tree")

# Up to this many turns, a loop compiles sooner written out than as a scan.
_UNROLLED = 2


def namespace(*arrays: object) -> ModuleType:
    """`jax.numpy` if any of the arrays is JAX's, and otherwise NumPy."""
    for array in arrays:
        if type(array) is not np.ndarray and isinstance(array, jax.Array):  # the second is slow
            return jnp
    return np


def pad(x: Values, before: int, after: int, axis: int = -1) -> Values:
    """Add zeros at each end of an axis. A negative count cuts."""
    axis %= x.ndim
    if not (before or after):
        return x
    if namespace(x) is jnp:
        widths = [(before, after, 0) if i == axis else (0, 0, 0) for i in range(x.ndim)]
        return lax.pad(x, np.zeros((), x.dtype), widths)
    length, lead = x.shape[axis], (slice(None),) * axis
    padded = np.zeros((*x.shape[:axis], length + before + after, *x.shape[axis + 1 :]), x.dtype)
    first, last = max(-before, 0), length + min(after, 0)
    if first < last:
        padded[(*lead, slice(first + before, last + before))] = x[(*lead, slice(first, last))]
    return padded


def resize(x: Values, length: int, axis: int = -1) -> Values:
    """Cut an axis to `length`, or fill it up with zeros."""
    return pad(x, 0, length - x.shape[axis], axis)


def delay(x: Values, lag: int, axis: int = -1) -> Values:
    """B^lag x, with zeros shifted in. A negative lag advances."""
    length = x.shape[axis]
    lag = max(min(lag, length), -length)
    return pad(x, lag, -lag, axis)


def constant(values: np.typing.ArrayLike, like: Values) -> Values:
    """A constant with the dtype and the rank of `like`, as JAX's strictest rules ask for."""
    array = np.asarray(values, like.dtype)
    return array.reshape((1,) * (like.ndim - array.ndim) + array.shape)


def join(parts: Sequence[Values]) -> Values:
    """`concatenate`. For JAX it is a sum of padded parts, which XLA fuses with what follows."""
    if namespace(*parts) is np:
        return np.concatenate(parts, -1)
    ends = np.cumsum([0, *(part.shape[-1] for part in parts)]).tolist()
    places = zip(parts, ends, ends[1:], strict=False)
    padded = [pad(part, i, ends[-1] - j) for part, i, j in places if j > i]
    return reduce(operator.add, padded) if padded else parts[0]


def monic(c: Values) -> Values:
    """The polynomial c with its leading 1: 1, c₁, c₂, …."""
    return pad(c, 1, 0) + constant(np.eye(1, c.shape[-1] + 1)[0], c)


def difference(x: Values, lags: tuple[int, ...]) -> Values:
    """Difference at each lag in turn, which shortens the axis by their sum."""
    for lag in lags:
        x = x[..., lag:] - x[..., :-lag]
    return x


def integrate(w: Values, lags: tuple[int, ...]) -> Values:
    """Sum up at each lag in turn, taking the values before the start as zero."""
    length = w.shape[-1]
    for lag in lags:
        seasons = pad(w, 0, -length % lag).reshape(*w.shape[:-1], -1, lag)
        w = seasons.cumsum(-2).reshape(*w.shape[:-1], -1)[..., :length]
    return w


def varying(state: Tree, advance: Callable[[Tree], object] = lambda _: None) -> Tree:
    """The first state of a loop, typed as `shard_map` needs if it is traced under one.

    There every array must vary over the devices from the start if any does, or if `advance` will
    make it. A selection between equals gives it that type, and the compiler drops both.
    """
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return state
    flags = (jnp.zeros_like(leaf, bool, ()) for leaf in jax.tree.leaves((state, advance(state))))
    return choose(reduce(operator.or_, flags), state, state)


def clip(x: Values, limit: Values | float) -> Values:
    """`x` cut to ±`limit`. On a small array, NumPy's own `clip` takes several times as long."""
    xp = namespace(x, limit)
    return xp.minimum(xp.maximum(x, -limit), limit)


def fold(step: Callable, state: Tree, inputs: Any, reverse: bool = False) -> tuple[Tree, Any]:
    """`lax.scan` over the first axis of `inputs`, or the same as a plain loop for NumPy arrays."""
    leaves, tree = jax.tree.flatten(inputs)
    xp, count = namespace(*leaves, *jax.tree.leaves(state)), len(leaves[0])
    if xp is jnp and count > _UNROLLED:
        state = varying(state, lambda state: step(state, take(inputs, 0)))
        # Recomputing the step for a derivative stores fewer arrays, which compiles sooner.
        return lax.scan(jax.checkpoint(step, prevent_cse=False), state, inputs, reverse=reverse)
    outputs, order = [], -1 if reverse else 1
    for i in range(count)[::order]:
        state, output = step(state, jax.tree.unflatten(tree, [leaf[i] for leaf in leaves]))
        outputs.append(output)
    return state, None if output is None else xp.asarray(outputs[::order])


def take(tree: Tree, index: object) -> Tree:
    """The same index into every array of a pytree."""
    leaves, structure = jax.tree.flatten(tree)
    return jax.tree.unflatten(structure, [leaf[index] for leaf in leaves])


def put(tree: Tree, index: object, part: Tree) -> None:
    """Write each array of `part` at the same index into its NumPy array in `tree`."""
    for old, new in zip(jax.tree.leaves(tree), jax.tree.leaves(part), strict=True):
        old[index] = new


def choose(condition: Values, a: Tree, b: Tree) -> Tree:
    """`where` on every array of two pytrees. `condition` runs along their leading axes."""

    def pick(own: Values, other: Values) -> Values:
        mask = condition.reshape(condition.shape + (1,) * (np.ndim(own) - condition.ndim))
        return namespace(mask, own, other).where(mask, own, other)

    return jax.tree.map(pick, a, b)
