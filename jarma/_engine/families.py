"""How arrays are padded so that few programs are compiled, and how problems are laid into those.

Compiling takes seconds, and fitting one series takes milliseconds. So small work runs in a
*family*: a config with room for many models, whose unused slots are held at 0. Two families serve
every everyday model, one with seasonal coefficients and one without. Only *large* work and very
long series get a program of their own size, which runs several times as fast. The choice depends
on the size of the work alone, never on what was compiled before. `padding` makes that choice for
fits, predictions and simulations alike.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jarma._runtime.programs import lanes_for, on_cpu
from jarma.core._methods import METHODS
from jarma.core._recursion.innovations import Gaps
from jarma.core._recursion.problem import KernelConfig, Problem

from .gaps import imprints

# The room that families have. The first step of each is the everyday one: the orders that `select`
# tries by default, a period of 12, four regressors, and two years of days with a quarter to come.
_ORDERS, _SEASONAL_ORDERS, _REGRESSORS = (5, 12, 24), (1, 2), (4, 16)
_LENGTHS, DEGREES = (832, 3328, 13312), (17, 32, 64)
# The lanes of small work that is vmapped.
LANES = 16
_MINIMISERS = tuple(method for method in METHODS.values() if method.minimises)


def _room(needed: int, steps: tuple[int, ...]) -> int:
    """The first step that is large enough. Beyond them all, the room is just what is needed."""
    return next((step for step in steps if step >= needed), needed)


def rounded(length: int) -> int:
    """A length at most an eighth larger, so that series of about one length share a program."""
    step = max(1 << max(length.bit_length() - 4, 0), 8)
    return -(-length // step) * step


class Padding(NamedTuple):
    """The room of a program for times and for lags, and how many series it vmaps at once."""

    length: int
    degree: int
    lanes: int


def padding(length: int, degree: int, large: bool, least: int, vmapped: bool = False) -> Padding:
    """The room for a recursion over `length` times with `degree` lags.

    Small work gets room for at least `least` lags, and has lanes only if it is to be `vmapped`.
    """
    if large or length > _LENGTHS[-1]:
        return Padding(rounded(length), degree, lanes_for(4 * (length + degree**2)) if large else 1)
    steps = least, *(step for step in (8, *DEGREES) if step > least)
    return Padding(_room(length, _LENGTHS), _room(degree, steps), LANES if vmapped else 1)


class Family(NamedTuple):
    """A program's room, and the place of one model in it.

    Attributes:
        config: The program's config.
        length: Its room for differences.
        regressors: Its room for regressors.
        diffuse: Whether its Kalman filter has a diffuse start.
        slots: For each slot of the model's vector, its slot in the program's.
        method: The position of the model's method among the program's.
    """

    config: KernelConfig
    length: int
    regressors: int
    diffuse: bool
    slots: np.ndarray
    method: int

    @property
    def size(self) -> int:
        """The number of slots in the program's vector."""
        return self.config.n_arma + self.regressors + 2

    @property
    def width(self) -> int:
        """The number of columns in the program's problems."""
        return self.config.gap_columns + self.config.mean + self.regressors + 1

    def blank_problems(self, count: int, used: int | None = None) -> Problem:
        """`count` problems of the program's shapes, with no series in them.

        Only the first `used` have their columns cleared, so room that is not needed costs nothing.
        """
        config, columns = self.config, _aligned((count, self.length, self.width))
        columns[:used] = 0
        size, period, ar_degree, method = np.zeros((4, count), np.int32)
        free, held = np.zeros((count, self.size - 1), bool), np.zeros((count, config.n_arma))
        styles, sigma2, gaps = held.astype(np.int32), np.zeros(count), None
        if config.kalman:
            observed, delta = np.zeros(columns.shape[:2], bool), np.zeros((count, config.degree))
            gaps = Gaps(observed, delta, delta.astype(bool) if self.diffuse else None)
        method += self.method
        return Problem(columns, size, free, held, styles, period, ar_degree, method, sigma2, gaps)

    def lay(self, problem: Problem, into: Problem) -> None:
        """Write some problems of the model over the first of the program's blank ones."""
        (rows, length, width), hidden = problem.columns.shape, self.config.gap_columns
        coefficients = self.slots[: problem.held.shape[1]]
        last = hidden + self.config.mean + len(self.slots) - len(coefficients) - 2
        into.columns[:rows, :length, last - width + 1 : last] = problem.columns[..., :-1]
        into.columns[:rows, :length, -1] = problem.columns[..., -1]
        into.free[:rows, self.slots[:-1]] = problem.free
        into.held[:rows, coefficients] = problem.held
        into.styles[:rows, coefficients] = problem.styles
        for name in ("size", "period", "ar_degree", "sigma2"):
            getattr(into, name)[:rows] = getattr(problem, name)
        if hidden and problem.gaps:
            inside = 0 * problem.size if self.config.kalman else problem.size
            into.columns[:rows, :length, :hidden] = imprints(problem.gaps, inside, hidden)
        for padded, own in zip(into.gaps or (), problem.gaps or (), strict=False):
            if padded is not None and own is not None:
                padded[:rows, : own.shape[1]] = own


def _aligned(shape: tuple[int, ...]) -> np.ndarray:
    """An empty array that is aligned in memory as XLA wants, so that it is read where it is."""
    spare = np.empty(math.prod(shape) + 8)
    return spare[-spare.ctypes.data % 64 // 8 :][: math.prod(shape)].reshape(shape)


@lru_cache(maxsize=1024)
def _family(own: KernelConfig, length: int, regressors: int, diffuse: bool, large: bool) -> Family:
    (p, q, sp, sq), method = own.sizes, own.methods[0]
    order = _room(max(p, q), _ORDERS)
    seasonal = _room(max(sp, sq), _SEASONAL_ORDERS) if sp + sq else 0
    length, degree, _ = padding(length, own.degree, large, DEGREES[0] if seasonal else order)
    config, room = own._replace(lanes=1), regressors
    everyday = order <= _ORDERS[-1] and seasonal <= _SEASONAL_ORDERS[-1] and degree <= DEGREES[-1]
    if everyday and length <= _LENGTHS[-1] and not large:
        sizes, room = (order, order, seasonal, seasonal), _room(regressors, _REGRESSORS)
        methods = _MINIMISERS if method.minimises else (method,)
        config = config._replace(
            sizes=sizes, degree=degree, mean=True, methods=methods, walled=True
        )
    used = zip((*own.sizes, 1 + regressors, 1), (*config.sizes, 1 + room, 1), strict=True)
    slots = np.flatnonzero(np.concatenate([np.arange(size) < count for count, size in used]))
    return Family(config, length, room, diffuse, slots, config.methods.index(method))


def family_of(config: KernelConfig, problem: Problem, large: bool, copies: int = 1) -> Family:
    """The program for a config. A lane of it works on so many `copies` of the series."""
    regressors = problem.free.shape[-1] - config.n_arma - 1
    diffuse = not config.gap_columns and problem.gaps is not None and problem.gaps.early is not None
    family = _family(config, problem.columns.shape[-2], regressors, diffuse, large)
    if large or not on_cpu(large):
        # An evaluation of the objective stores two rows of this size for each time.
        size = family.config.degree + family.width
        lanes = lanes_for(copies * size * (2 * family.length + 4 * size))
        if not large or (config.kalman and config.degree >= 4 and on_cpu()):
            # The Kalman filter has a matrix for each lane. From four lags on, a CPU runs fewer
            # lanes faster; with one or two, that would take up to 1.4 times as long.
            lanes = min(lanes, LANES if large else 64)
        family = family._replace(config=family.config._replace(lanes=lanes))
    return family


# The family of everyday models without seasonal coefficients, and that of those with them.
EVERYDAY = tuple(
    _family(KernelConfig((0, 0, seasonal, 0), 1, True, _MINIMISERS), 1, 0, False, False)
    for seasonal in (0, 1)
)
