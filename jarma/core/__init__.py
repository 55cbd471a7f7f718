"""Pure functions of arrays for `jit`, `vmap` and `grad`, in the dtype they are given.

Each estimator has a file: `_css.py`, `_uls.py`, `_ml.py` and `_moments.py`. Start with `_css.py`,
which has the error recursion as a plain `lax.scan`. `_inference.py` has the standard errors,
`_prediction.py` the forecasts and `_simulation.py` the draws. One level down, `_recursion` is the
fast general recursion, and `_fitting` the search and its optax loop.
"""

from ._constraints import constrain, unconstrain
from ._css import conditional_loglik, css
from ._estimation import Estimate, bootstrap, estimate
from ._inference import covariance, stderr
from ._ml import loglik
from ._prediction import forecast, residuals
from ._simulation import simulate
from ._spec import Params, Spec
from ._status import Status
from ._uls import uss

__all__ = [
    "Estimate",
    "Params",
    "Spec",
    "Status",
    "bootstrap",
    "conditional_loglik",
    "constrain",
    "covariance",
    "css",
    "estimate",
    "forecast",
    "loglik",
    "residuals",
    "simulate",
    "stderr",
    "unconstrain",
    "uss",
]
