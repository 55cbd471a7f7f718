"""Which compiled program serves a group of series, and how their problems are laid into it.

Compiling takes seconds, and fitting one series takes milliseconds. So small work runs in a
*family*: a config with room for many models, whose unused slots are held at 0. Two families serve
every everyday model, one with seasonal coefficients and one without. Only *large* work and very
long series get a program of their own size, which runs several times as fast. The choice depends
on the size of the work alone, never on what was compiled before.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jarma._runtime.devices import lanes_for, on_cpu
from jarma.core._methods import METHODS
from jarma.core._recursion.arrays import resize
from jarma.core._recursion.innovations import Gaps
from jarma.core._recursion.problem import KernelConfig, Method, Problem

from .gaps import imprints

# The room that families have. The first step of each is the everyday one: the orders that `select`
# tries by default, a period of 12, four regressors, and two years of days.
_ORDERS, _SEASONAL_ORDERS, _DEGREES, _REGRESSORS = (5, 12, 24), (1, 2), (17, 32, 64), (4, 16)
_LENGTHS = (768, 3072, 12288)
_MINIMISERS = tuple(method for method in METHODS.values() if method.minimises)


def room(needed: int, steps: tuple[int, ...]) -> int:
    """The first step that is large enough. Beyond them all, the room is just what is needed."""
    return next((step for step in steps if step >= needed), needed)


def rounded(length: int) -> int:
    """A length at most an eighth larger, so that series of about one length share a program."""
    step = max(1 << max(length.bit_length() - 4, 0), 8)
    return -(-length // step) * step


class Family(NamedTuple):
    """A program's room, and the place of one model in it.

    Attributes:
        config: The program's config.
        length: Its room for differences.
        regressors: Its room for regressors.
        slots: For each slot of the model's vector, its slot in the program's.
        method: The position of the model's method among the program's.
    """

    config: KernelConfig
    length: int
    regressors: int
    slots: np.ndarray
    method: int

    @property
    def size(self) -> int:
        """That of the program's vector."""
        return self.config.n_arma + self.regressors + 2

    @property
    def cells(self) -> int:
        """About how many numbers one evaluation of the objective stores."""
        config = self.config
        columns = config.gap_columns + self.regressors + 2
        return self.length * 2 * (config.degree + columns) + 4 * (config.degree + columns) ** 2


@lru_cache(maxsize=1024)
def _family(config: KernelConfig, length: int, regressors: int, large: bool) -> Family:
    (p, q, sp, sq), method = config.sizes, config.methods[0]
    program, width = config._replace(lanes=1), regressors
    if large or length > _LENGTHS[-1]:
        length = rounded(length)
    else:
        length = room(length, _LENGTHS)
        if (
            max(p, q) <= _ORDERS[-1]
            and max(sp, sq) <= _SEASONAL_ORDERS[-1]
            and config.degree <= _DEGREES[-1]
        ):
            order = room(max(p, q), _ORDERS)
            seasonal = room(max(sp, sq), _SEASONAL_ORDERS) if sp + sq else 0
            degree = room(config.degree, _DEGREES if seasonal else (order, 8, *_DEGREES))
            methods = _MINIMISERS if method.minimises else (method,)
            sizes, width = (order, order, seasonal, seasonal), room(regressors, _REGRESSORS)
            program = KernelConfig(
                sizes, degree, True, methods, True, config.gap_columns, 1, config.kalman
            )
    firsts = np.cumsum([0, *program.sizes])
    places = [
        first + np.arange(size)
        for first, size in zip(firsts, (*config.sizes, 1 + regressors), strict=True)
    ]
    slots = np.concatenate([*places, [program.n_arma + 1 + width]])
    return Family(program, length, width, slots, program.methods.index(method))


def family_of(config: KernelConfig, problem: Problem, large: bool, copies: int = 1) -> Family:
    """The program for a config. A lane of it works on so many `copies` of the series."""
    regressors = problem.free.shape[-1] - config.n_arma - 1
    family = _family(config, problem.columns.shape[-2], regressors, large)
    if large or not on_cpu():
        lanes = min(lanes_for(family.cells * copies), 8192 if large else 64)
        family = family._replace(config=family.config._replace(lanes=lanes))
    return family


def everyday(seasonal: bool, method: Method) -> Family:
    return _family(KernelConfig((0, 0, int(seasonal), 0), 1, True, (method,)), 1, 0, False)


def is_shared(family: Family) -> bool:
    """Whether its program has room for many models, and is not one model's own."""
    return family.config.methods == _MINIMISERS


def is_everyday(family: Family) -> bool:
    usual = everyday(family.config.sizes[2] > 0, family.config.methods[0])
    return family[:3] == usual[:3]


def _zeros(shape: tuple[int, ...]) -> np.ndarray:
    """Aligned in memory as XLA wants, so that it reads the array where it is."""
    size = int(np.prod(shape))
    spare = np.zeros(size + 8)
    first = -spare.ctypes.data % 64 // 8
    return spare[first : first + size].reshape(shape)


def spread(values: np.ndarray, slots: np.ndarray, count: int, size: int) -> np.ndarray:
    """(count, size): zeros, with the rows of `values` at the top and in these slots."""
    wider = np.zeros((count, size), values.dtype)
    wider[: len(values), slots] = values
    return wider


def blank_problems(family: Family, count: int) -> Problem:
    config = family.config
    columns = _zeros(
        (count, family.length, config.gap_columns + config.mean + family.regressors + 1)
    )
    size, period, ar_degree, method = np.zeros((4, count), np.int32)
    free, held = np.zeros((count, family.size - 1), bool), np.zeros((count, config.n_arma))
    styles, method = held.astype(np.int32), method + family.method
    return Problem(columns, size, free, held, styles, period, ar_degree, method, np.zeros(count))


def laid_in(family: Family, problem: Problem, count: int) -> Problem:
    """`count` problems of the family's program. The first are these, and the rest are blank."""
    laid, rows, hidden = blank_problems(family, count), len(problem.size), family.config.gap_columns
    length, width = problem.columns.shape[1:]
    n_arma, regressors = problem.held.shape[1], len(family.slots) - problem.held.shape[1] - 2
    last = hidden + family.config.mean + regressors
    laid.columns[:rows, :length, last - width + 1 : last] = problem.columns[..., :-1]
    laid.columns[:rows, :length, -1] = problem.columns[..., -1]
    laid.free[:rows, family.slots[:-1]] = problem.free
    laid.held[:rows, family.slots[:n_arma]] = problem.held
    laid.styles[:rows, family.slots[:n_arma]] = problem.styles
    for name in ("size", "period", "ar_degree", "sigma2"):
        getattr(laid, name)[:rows] = getattr(problem, name)
    if (gaps := problem.gaps) is None:
        return laid
    if hidden:
        inside = 0 * problem.size if family.config.kalman else problem.size
        laid.columns[:rows, :length, :hidden] = imprints(gaps, inside, hidden)
        gaps = gaps._replace(early=None)
    if not family.config.kalman:
        return laid
    return laid._replace(gaps=wider_gaps(gaps, count, family.length, family.config.degree))


def wider_gaps(gaps: Gaps, count: int, length: int, degree: int) -> Gaps:
    def wider(rows: np.ndarray, size: int) -> np.ndarray:
        return resize(resize(rows, size), count, 0)

    early = None if gaps.early is None else wider(gaps.early, degree)
    return Gaps(wider(gaps.observed, length), wider(gaps.delta, degree), early)
