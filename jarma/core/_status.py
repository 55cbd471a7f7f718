"""How an estimation ended. Under `jit` a failure is a value, not an exception."""

from enum import IntEnum


class Status(IntEnum):
    """How an estimation ended. Arrays of statuses hold these integers.

    Attributes:
        CONVERGED: At an optimum inside the stationary and invertible region.
        BOUNDARY: At an optimum with a root on the unit circle.
        MAX_STEPS: Out of steps; the best point seen is returned.
        NO_SOLUTION: The moment equations have no stationary and invertible solution.
        DEGENERATE: The model reproduces the series exactly, so σ² is 0.
        INVALID_INPUT: The series could not be used.
        FAILED: No admissible point was found, or the search stalled away from an optimum.
    """

    CONVERGED = 0
    BOUNDARY = 1
    MAX_STEPS = 2
    NO_SOLUTION = 3
    DEGENERATE = 4
    INVALID_INPUT = 5
    FAILED = 6


class Stop(IntEnum):
    """Why the minimiser stopped. The values are saved in files."""

    NOT_RUN = 0
    GRADIENT = 1
    STALLED = 2
    BUDGET = 3
    INADMISSIBLE = 4
    KNOWN = 5  # it fell into the basin of a peak already found; never that of an estimate
