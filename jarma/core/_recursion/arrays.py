"""Array operations and small linear algebra that serve NumPy and JAX alike.

The rules that prepare a series, choose its starts and finish its estimate are written once, with
these. `jarma.core` traces them. The batch engine runs them on NumPy arrays, where they need no
compiling. Unless it says otherwise, a function works along the last axis, and any axes in front
are a batch.
"""

import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce
from types import ModuleType
from typing import Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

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


def hankel(x: Values, count: int) -> Values:
    """The matrix whose row i is `x` advanced by i, for `count` rows."""
    xp, batch, length = namespace(x), x.shape[:-1], x.shape[-1]
    width = length + count
    tiled = xp.broadcast_to(resize(x, width)[..., None, :], (*batch, count + 1, width))
    skewed = tiled.reshape(*batch, (count + 1) * width)[..., : count * (width + 1)]
    return skewed.reshape(*batch, count, width + 1)[..., :length]


def toeplitz(x: Values, count: int) -> Values:
    """The matrix whose row i is `x` delayed by i, for `count` rows."""
    return hankel(x[..., ::-1], count)[..., ::-1]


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


def choose(condition: Values, a: Tree, b: Tree) -> Tree:
    """`where` on every array of two pytrees. `condition` runs along their leading axes."""

    def pick(own: Values, other: Values) -> Values:
        mask = condition.reshape(condition.shape + (1,) * (np.ndim(own) - condition.ndim))
        return namespace(mask, own, other).where(mask, own, other)

    return jax.tree.map(pick, a, b)


# Beyond this many lags, one FFT costs less than a product for each.
_FEW_LAGS = 40
# A larger matrix than this is inverted a block of this size at a time, by matrix products.
_BLOCK = 40


def sweep(matrix: Values, start: int, stop: int, floor: Values = None) -> tuple[Values, Values]:
    """Apply the sweep operator to the pivots start … stop - 1, and return those pivots too.

    The matrix takes the first two axes, and any further ones are a batch. In a swept Gram matrix,
    the swept block is minus its inverse, and the swept rows of any other column hold that column's
    regression coefficients. The product of the pivots is the determinant of the block.

    A pivot of exactly 0, or one no larger than its entry of `floor`, is passed over. Its row is
    cleared, its column keeps its regression on those before it, and it is returned as 0.
    """
    xp = namespace(matrix)
    if start == stop:
        return matrix, matrix[:0, 0]
    positions = np.arange(len(matrix), dtype=np.uint32).reshape(-1, *[1] * (matrix.ndim - 2))

    def eliminate(m: Values, j: Values) -> tuple[Values, Values]:
        at, column, row = positions == j, m[:, j], m[j]
        pivot = row[j]
        usable = pivot != 0 if floor is None else pivot > xp.asarray(floor)[j]
        row = xp.where(usable[None], xp.where(at, -1, row) / xp.where(usable, pivot, 1)[None], 0)
        cleared = xp.where(at[:, None] | (at & usable[None])[None], 0, m)
        return cleared - xp.where(at, -1, column)[:, None] * row[None], xp.where(usable, pivot, 0)

    return fold(eliminate, matrix, np.arange(start, stop, dtype=np.uint32))


def sweep_each(matrices: Values, count: int, floor: Values = None) -> tuple[Values, Values]:
    """`sweep` the first `count` pivots of each matrix, with any batch in front."""
    # Reversing all the axes puts the batch last, and the copy lays it out that way.
    swept, pivots = sweep(matrices.mT.T.copy(), 0, count, None if floor is None else floor.T)
    return swept.T.mT, pivots.T


def solve(matrix: Values, b: Values, pivot: bool = True) -> Values:
    """`linalg.solve` for one system. Without `pivot`, its leading minors must not be zero.

    Pivoting calls LAPACK, whose threads spin, so that beside other work a large system takes twenty
    times as long. A batched LAPACK call on a CPU also waits on the thread pool that it runs in, so
    several at once can deadlock. Under `vmap` there, this solves one system at a time, and no other
    code that is vmapped over models calls LAPACK.
    """
    if namespace(matrix, b) is np:
        return np.linalg.solve(matrix, b)
    fixed = lax.stop_gradient(matrix)
    run: Callable[[Array, Array], Array]
    if pivot:
        each = jax.custom_batching.sequential_vmap(jnp.linalg.solve)
        run = partial(lax.platform_dependent, cpu=each, default=jnp.linalg.solve)
    else:
        fixed, run = _inverse(fixed), _times
    return lax.custom_linear_solve(
        partial(_times, matrix), b, lambda _, b: run(fixed, b), lambda _, b: run(fixed.T, b)
    )


def _inverse(matrix: Array) -> Array:
    """The inverse by Gauss-Jordan elimination, without pivoting."""
    if (size := len(matrix)) <= _BLOCK:
        return -sweep(matrix, 0, size)[0]

    def eliminate(m: Array, _: None) -> tuple[Array, None]:
        """Eliminate the leading block and move it to the end, so that the next one leads."""
        corner, column = _inverse(m[:_BLOCK, :_BLOCK]), m[_BLOCK:, :_BLOCK]
        row = corner @ m[:_BLOCK, _BLOCK:]
        rest = m[_BLOCK:, _BLOCK:] - column @ row
        return jnp.block([[rest, -column @ corner], [row, corner]]), None

    padded = jnp.eye(size + -size % _BLOCK, dtype=matrix.dtype).at[:size, :size].set(matrix)
    return lax.scan(eliminate, padded, length=len(padded) // _BLOCK)[0][:size, :size]


def _times(matrix: Array, vector: Array) -> Array:
    return (matrix * vector[None]).sum(1)


def lagged_products(x: Values, count: int) -> Values:
    """Σ_t x[t] x[t - lag] for lag = 0 … count - 1."""
    xp, length = namespace(x), x.shape[-1]
    if count <= _FEW_LAGS:
        lags = (min(lag, length) for lag in range(count))
        products = [xp.einsum("...t,...t->...", x[..., j:], x[..., : length - j]) for j in lags]
        return xp.stack(products, -1)
    size = 1 << (length + count).bit_length()
    spectrum = xp.fft.rfft(x, size)
    return xp.fft.irfft(spectrum.real**2 + spectrum.imag**2, size)[..., :count]
