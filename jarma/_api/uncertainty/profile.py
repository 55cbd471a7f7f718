"""The profile likelihood of one parameter, and the interval that it gives."""

import math
from typing import Any

import numpy as np

from jarma._api.notes import require_variation
from jarma._api.state import Row
from jarma._checks import normal_quantile, one_of, whole_number
from jarma._data import make_frame
from jarma._engine.profile import profile_values
from jarma._engine.resampling import Scheme, null_ratios
from jarma._engine.shapes import largest_size
from jarma._show.plots import Axes, plot_profile
from jarma._show.report import Report, Shown, number, report
from jarma._types import Frame
from jarma.core._methods import cannot_take
from jarma.core._recursion.polynomials import SIGNS, inverse_roots

# In standard errors. The interval's ends are then refined between these points.
_GRID = np.linspace(-4, 4, 25)
_WIDENINGS, _POINTS = 8, 6
# A calibration visits this many values, out to this far beyond the normal quantile.
_NODES, _MARGIN = 9, 1.5
_MAX_REPLICATES = 10**6


class Profile(Shown):
    """The log-likelihood, maximised over the other parameters at each value of one.

    Under CSS and ULS it is -(n/2) log S plus a constant, the objective that they minimise.

    Attributes:
        name: The parameter.
        estimate: Its estimate.
        values: A grid of its values, in increasing order.
        loglik: The profile at each of them.
    """

    _refinements, _logarithmic = 3, False

    def __init__(
        self, name: str, estimate: float, stderr: float, step: float, limits: Any, backend: Any
    ) -> None:
        """`step` is the unit of the grid, about a standard error. It stays within the `limits`."""
        self.name, self.estimate, self._stderr, self._step = name, estimate, stderr, step
        self._limits, self._backend, self._seen = limits, backend, np.zeros((2, 0))
        self._intervals: dict[object, tuple[float, float]] = {}
        grid = self._at(_GRID)
        if (half := (limits[1] - limits[0]) / 2) <= 2:
            # Another peak can lie anywhere in the range.
            sines = np.sin(np.linspace(-0.5, 0.5, 21) * np.pi)
            grid = np.append(grid, np.clip(limits[0] + half + half * sines, *limits))
        self._visit(grid)
        self._widen(3.5)
        self.values, self.loglik = self._seen[:, np.isfinite(self._seen[1])]

    def _heights(self, values: np.ndarray) -> np.ndarray:
        """The profile at these values, or -inf where nothing is admissible."""
        raise NotImplementedError

    def _calibrated(self, level: float, count: int, seed: int) -> np.ndarray:
        raise ValueError('kind="calibrated" needs a model to draw from. Leave kind out.')

    def _at(self, steps: np.ndarray) -> np.ndarray:
        if self._logarithmic:
            return self.estimate * np.exp(np.clip(steps * self._step, -50, 50))
        return np.clip(self.estimate + steps * self._step, *self._limits)

    def _visit(self, values: np.ndarray) -> None:
        values = np.setdiff1d(values, self._seen[0])
        seen = np.hstack([self._seen, [values, self._heights(values)]])
        self._seen = seen[:, np.argsort(seen[0])]

    def _roots(self) -> np.ndarray:
        """The square root of the likelihood-ratio statistic at each value seen."""
        return np.sqrt(2 * (self._seen[1].max() - self._seen[1]))

    def _widen(self, z: float) -> None:
        for turn in range(_WIDENINGS):
            sides = np.array([-1, 1])[self._roots()[[0, -1]] <= z]
            reach = _GRID[-1] * 3**turn * np.linspace(1, 3, _POINTS + 1)[1:]
            self._visit(self._at(np.outer(sides, reach).ravel()))

    def _excess(self, cutoffs: np.ndarray) -> np.ndarray:
        return self._roots() - np.interp(self._seen[0], cutoffs[0], cutoffs[1])

    def _brackets(self, cutoffs: np.ndarray) -> list[list[int]]:
        """For each side, the outermost value inside the interval and its neighbour outside."""
        inside, last = np.flatnonzero(self._excess(cutoffs) <= 0), self._seen.shape[1] - 1
        return [[inside[0], max(inside[0] - 1, 0)], [inside[-1], min(inside[-1] + 1, last)]]

    def conf_int(
        self, level: float = 0.95, kind: str = "chi2", *, replicates: int = 399, seed: int = 0
    ) -> tuple[float, float]:
        """The values that a likelihood-ratio test does not reject, as (lower, upper).

        It ends at the boundary if it reaches it. If the values form several stretches, it spans
        them all.

        Args:
            level: The coverage.
            kind: "chi2" takes the test's critical value from large-sample theory. "calibrated"
                simulates it at each value tested, which holds the coverage on a short series and
                near the unit circle. That needs a fit by exact ML, and takes a few seconds.
            replicates: For "calibrated": how many series to simulate at each of nine values.
            seed: For "calibrated".
        """
        cutoffs = np.array([[self.estimate], [normal_quantile(level)]])
        one_of(kind, "kind", ("chi2", "calibrated"))
        fewest = math.ceil(round(level / (1 - level), 6)) if kind == "calibrated" else 1
        count = whole_number(replicates, "replicates", fewest, _MAX_REPLICATES)
        key = level, kind, count, whole_number(seed, "seed")
        if key not in self._intervals:
            if kind == "calibrated":
                cutoffs = self._calibrated(level, count, key[-1])
            self._widen(cutoffs[1].max())
            for _ in range(self._refinements):
                ends = (self._seen[0, pair] for pair in self._brackets(cutoffs))
                self._visit(np.concatenate([np.linspace(a, b, _POINTS + 2) for a, b in ends]))
            lower, upper = (self._end(cutoffs, *pair) for pair in self._brackets(cutoffs))
            self._intervals[key] = lower, upper
        return self._intervals[key]

    def _end(self, cutoffs: np.ndarray, inside: int, outside: int) -> float:
        values, excess = self._seen[0], self._excess(cutoffs)
        if inside == outside and values[inside] not in self._limits:
            return math.inf if inside else 0.0 if self._logarithmic else -math.inf
        if inside == outside or np.isinf(excess[outside]):
            return float(values[inside])
        return float(np.interp(0, excess[[inside, outside]], values[[inside, outside]]))

    def summary(self) -> Report:
        """The estimate and its interval, as text."""
        lower, upper = map(number, self.conf_int())
        interval = f"95% interval {lower} to {upper}"
        return report("", f"Profile of {self.name}: {number(self.estimate)}, {interval}")

    def to_frame(self) -> Frame:
        """The grid, with the columns value and loglik."""
        return make_frame({"value": self.values, "loglik": self.loglik}, self._backend)

    def plot(self, ax: Axes | None = None, *, level: float = 0.95) -> Axes:
        """Draw the profile with its interval, beside the parabola that the Hessian implies."""
        interval, stderr = self.conf_int(level), self._stderr
        values, loglik = self._seen[:, np.isfinite(self._seen[1])]
        return plot_profile(self.name, values, loglik, self.estimate, stderr, interval, level, ax)


class ArimaProfile(Profile):
    """The profile of a parameter of a `Fit`."""

    def __init__(self, state: Row, name: str) -> None:
        if not state.method.minimises:
            refused = "a profile, since it maximises nothing"
            raise ValueError(cannot_take(state.settings.method, refused))
        one_of(name, "name", state.spec.names)
        require_variation(state, "A profile")
        self._state, self._slot = state, state.layout.slots.index(name)
        estimate, stderr = float(state.vector[self._slot]), state.stderr[0, self._slot]
        if name == "sigma2":
            step, self._logarithmic = math.sqrt(2 / state.nobs), True
        elif self._slot < state.layout.n_arma:
            step = float(np.clip(stderr, 0.5 / state.nobs, 0.5))
        else:
            step = stderr if np.isfinite(stderr) else math.sqrt(state.params.sigma2)
        limits = -self._bound(), self._bound()
        super().__init__(name, estimate, stderr, step, limits, state.series.backend)

    def _polynomial(self) -> tuple[int, np.ndarray]:
        """Which polynomial holds the coefficient, and its slots."""
        parts = self._state.layout.split(np.arange(self._state.layout.n_arma))
        return next((which, slots) for which, slots in enumerate(parts) if self._slot in slots)

    def _bound(self) -> float:
        """The largest size of the coefficient in any polynomial with no root inside the circle."""
        if self._slot >= self._state.layout.n_arma:
            return largest_size(self._state.settings, self._slot)
        which, slots = self._polynomial()
        if self._state.method.conditional and SIGNS[which] < 0:
            return math.inf
        return float(math.comb(len(slots), int(self._slot - slots[0]) + 1))

    def _admissible(self, values: np.ndarray) -> np.ndarray:
        """The search guards a polynomial only if some other coefficient in it is free."""
        model = self._state.layout
        unbounded = math.isinf(self._limits[1]) or self._slot >= model.n_arma
        if unbounded or model.free[self._polynomial()[1]].sum() > 1:
            return np.ones(len(values), bool)
        which, slots = self._polynomial()
        rows = np.where(slots == self._slot, values[:, None], self._state.layout.held[slots])
        return ~(np.abs(inverse_roots(-SIGNS[which] * rows)) > 1 + 1e-12).any(1)

    def _heights(self, values: np.ndarray) -> np.ndarray:
        loglik, allowed = np.full(len(values), -np.inf), self._admissible(values)
        loglik[allowed] = profile_values(self._state.sample, self._slot, values[allowed])
        return loglik

    def _calibrated(self, level: float, count: int, seed: int) -> np.ndarray:
        """Some plausible values, and under each the critical value of the statistic's root."""
        state, reach = self._state, normal_quantile(level) + _MARGIN
        if not state.method.exact:
            raise ValueError(cannot_take(state.settings.method, 'kind="calibrated"'))
        if self.name == "sigma2":
            raise ValueError('kind="calibrated" is for coefficients. For sigma2, leave it out.')
        # The first grid alone, so that the answer does not depend on what was asked before.
        plausible = self.values[2 * (self.loglik.max() - self.loglik) <= reach**2]
        nodes = np.unique(np.quantile(plausible, np.linspace(0, 1, _NODES), method="nearest"))
        cutoffs = []
        for value in nodes.tolist():
            ratios = null_ratios(state.sample, self.name, value, Scheme(count, seed))
            if (usable := np.isfinite(ratios)).any():
                cutoffs.append([value, np.quantile(ratios[usable], level, method="weibull") ** 0.5])
        if not cutoffs:
            raise ValueError("Every replicate failed, so there is no calibration. Leave kind out.")
        return np.transpose(cutoffs)
