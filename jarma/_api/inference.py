"""The methods of a fit that measure its uncertainty."""

from __future__ import annotations

from numpy.typing import ArrayLike

from jarma._types import Executor

from . import derived, model_functions
from .bootstrap import Bootstrap, run_bootstrap
from .derived import Derived, ParamsFunction
from .influence import Influence
from .profile import Profile
from .results import Results
from .state import FitState


class Inference(Results[FitState]):
    def delta(self, fn: ParamsFunction) -> Derived:
        """Any function of the parameters, with its standard error by the delta method.

        Args:
            fn: A function from `Params` to a number or an array, written with `jax.numpy`.

        Examples:
            >>> import jarma
            >>> import jax.numpy as jnp
            >>> from jarma.datasets import nile
            >>> sigma = jarma.fit(nile(), (1, 0, 1)).delta(lambda p: jnp.sqrt(p.sigma2))
            >>> round(sigma.value), round(sigma.stderr)
            (141, 10)
        """
        return derived.delta(self._state, fn)

    def quasi_period(self, pair: int = 0) -> Derived:
        """The length of the cycle that a pair of complex AR roots implies, in observations.

        Args:
            pair: Which pair, counted from the one nearest the unit circle.
        """
        return model_functions.quasi_period(self._state, pair)

    def impulse_response(self, steps: int = 20) -> Derived:
        """The effect of a unit error on the series, undifferenced, at lags 0 to `steps`."""
        return model_functions.impulse_response(self._state, steps)

    def spectral_density(self, frequencies: ArrayLike | None = None) -> Derived:
        """σ²|θΘ|²/|φΦ|², the spectral density of the differenced series.

        Its integral from -½ to ½ is the variance. The bands are set on the log scale.

        Args:
            frequencies: In cycles an observation; by default, 257 from 0 to ½.
        """
        return model_functions.spectral_density(self._state, frequencies)

    def acf(self, lags: int = 20) -> Derived:
        """The model's autocorrelations for the differenced series, at lags 0 to `lags`."""
        return model_functions.acf(self._state, lags)

    def profile(self, name: str) -> Profile:
        """The likelihood of one parameter, maximised over all the others.

        Its interval holds at the boundary too, where standard errors do not.

        Args:
            name: One of `names`.
        """
        return Profile(self._state.source or self._state, name)

    def influence(self) -> Influence:
        """The derivative of each estimate with respect to each observation, at a fixed λ."""
        return Influence(self._state.source or self._state)

    def bootstrap(
        self,
        replicates: int = 1000,
        kind: str = "parametric",
        conditional: bool = False,
        seed: int = 0,
        *,
        block_length: int | None = None,
        starts: int | None = 1,
        executor: Executor | None = None,
        progress: bool | None = None,
    ) -> Bootstrap:
        """Simulate series from the fit, and refit each by the same method.

        Gaps stay where they are, and a Box-Cox λ stays at its value.

        Args:
            replicates: How many series.
            kind: "parametric" for normal errors, "residual" for centred residuals resampled,
                "wild" for residuals times random weights, or "block" for blocks of the
                differenced series.
            conditional: Keep the first p + sP differences, instead of a stationary start.
            seed: It gives the same replicates on any number of threads, devices or workers.
            block_length: For "block"; by default about 2∛n, and more than the longest lag.
            starts: For each refit. The first is this fit's estimate; None adds the usual ones.
            executor: A Dask client or a `concurrent.futures` executor to run on. While it stays
                open, studentized intervals and the bootstrap's forecasts run on it too.
            progress: Whether to show a bar; by default, on long work in a terminal or notebook.
        """
        scheme = kind, conditional, seed, block_length
        return run_bootstrap(self._state, replicates, *scheme, starts, executor, progress)
