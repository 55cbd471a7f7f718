"""Pure functions of arrays for `jit`, `vmap` and `grad`, in the dtype they are given.

Each estimator has a file: `_css.py`, `_uls.py`, `_ml.py` and `_moments.py`. Start with `_css.py`,
which has the error recursion as a plain `lax.scan`. `_inference.py` has the standard errors,
`_prediction.py` the forecasts and `_simulation.py` the draws. `_maximum.py` maximises a likelihood
of the caller's own. One level down, `_recursion` is the fast general recursion, and `_fitting` the
search and its optax loop.
"""

from ._constraints import constrain, log_jacobian, unconstrain
from ._css import conditional_loglik, css
from ._estimation import Estimate, bootstrap, estimate
from ._inference import covariance, stderr
from ._maximum import maximize
from ._ml import loglik
from ._prediction import forecast, innovations, residuals
from ._simulation import impulse_response, simulate
from ._spec import Params, Spec, Status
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
    "impulse_response",
    "innovations",
    "log_jacobian",
    "loglik",
    "maximize",
    "residuals",
    "simulate",
    "stderr",
    "unconstrain",
    "uss",
]
