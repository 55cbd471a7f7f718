"""Forecast intervals that allow for the error in the parameters.

In the bootstrap's world the fit is the truth, and each replicate is an estimate of it. The error of
a replicate's forecast from the observed history, over that forecast's own standard error, has a
distribution that hardly depends on the truth. Its quantiles take the place of the normal ones.
"""

from dataclasses import replace

import numpy as np

from jarma._api.forecasts.distribution import Distribution
from jarma._api.state import Row
from jarma._checks import normal_quantile, tails
from jarma._engine.blocks import Block, is_large
from jarma._engine.prediction import forecast_block
from jarma._engine.resampling import Plan
from jarma._engine.settings import FittedBlock
from jarma._runtime.jobs import Workers, run_jobs

from .derived import impulse_response

_MOST_REPLICATES = 10_000
_PATHS = 20_000
_MOST_VALUES = 2**23
_HALVINGS = 30


class _Predictive(Distribution):
    """A replicate's studentised error is (z - shift)/ratio, where z has unit variance.

    `shocks` are sorted draws of z, a column for each step, or None if it is normal. `spread` is
    the σ of the bootstrap's world over the fit's.
    """

    def __init__(
        self, plain: Distribution, others: np.ndarray, shocks: np.ndarray | None, spread: float
    ) -> None:
        self._scale, self._shocks = plain.stderr, shocks
        with np.errstate(all="ignore"):
            self._shifts = (others[:, 0] - plain.centre) / (spread * plain.stderr)
            self._ratios = others[:, 1] / (spread * plain.stderr)
            inflation = np.sqrt(((1 + self._shifts**2) / self._ratios**2).mean(0))
        self._inflation = np.where(np.isinf(plain.stderr), 1, inflation)
        super().__init__(plain.centre, plain.stderr * self._inflation)

    def _probability(self, t: np.ndarray) -> np.ndarray:
        from scipy.special import ndtr

        z = t * self._ratios + self._shifts
        if self._shocks is None:
            return ndtr(z).mean(0)
        pairs = zip(self._shocks.T, z.T, strict=True)
        return np.array([np.searchsorted(*pair).mean() for pair in pairs]) / len(self._shocks)

    def interval(self, level: float) -> np.ndarray:
        ends = []
        for tail in tails(level):
            t, step = np.zeros_like(self.centre), 4 * (1 + normal_quantile(level)) * self._inflation
            for _ in range(_HALVINGS):
                t, step = np.where(self._probability(t) < tail, t + step, t - step), step / 2
            ends.append(self.centre + t * self._scale)
        return np.where(np.isinf(self._scale), np.array([[[-np.inf]], [[np.inf]]]), ends)


def _shocks(state: Row, plan: Plan, steps: int) -> np.ndarray:
    """Forecast errors at unit variance, from resampled residuals."""
    from scipy.signal import fftconvolve

    pool, weights = plan.residuals, impulse_response(state, steps - 1).value
    rng = np.random.default_rng(plan.source.seed)
    errors = rng.choice(pool / pool.std(), (max(min(_PATHS, _MOST_VALUES // steps), 200), steps))
    paths = fftconvolve(errors, weights[None], axes=1)[:, :steps]
    return np.sort(paths / np.sqrt(np.cumsum(weights**2)), axis=0)


def _forecasts(one: FittedBlock, length: int, future: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """(replicate, 2, step): the forecasts of one series under each of these vectors."""
    (settings, block, point), copies = one, np.zeros(len(vector), np.int64)
    repeated = Block.sharing(block.values[copies], block.exog[0], block.large)
    fitted = FittedBlock.at(settings, repeated, vector, point.power, point.constant)
    return forecast_block(fitted, length + copies, future[copies])


def predictive(
    state: Row,
    plan: Plan,
    replicates: np.ndarray,
    future: np.ndarray,
    plain: Distribution,
    workers: Workers,
) -> Distribution:
    if not len(replicates):
        raise ValueError("Every replicate failed, so there is no forecast. Use fit.forecast.")
    steps, replicates = future.shape[1], replicates[:_MOST_REPLICATES]
    block = state.whole(steps).block._replace(large=is_large(len(replicates), state.length))
    settings = replace(state.settings, optimizer=None)
    shared = FittedBlock(settings, block, state.point), state.length, future
    size = min(max(_MOST_VALUES // 8 // block.values.size, 1), 1024)
    jobs = [(*shared, replicates[i : i + size]) for i in range(0, len(replicates), size)]
    parts = run_jobs(_forecasts, jobs, [len(job[-1]) for job in jobs], workers, "replicates")
    others = np.concatenate(list(parts))
    shocks = None if plan.kind == "parametric" else _shocks(state, plan, steps)
    spread = plan.residuals.std() / np.sqrt(plan.vector[-1]) if plan.kind == "residual" else 1.0
    return _Predictive(plain, others, shocks, spread)
