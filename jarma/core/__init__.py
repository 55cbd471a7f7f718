"""Pure functions of arrays for `jit`, `vmap` and `grad`, in the dtype they are given.

Each estimator has a file: `_moments`, `_css`, `_uls` and `_ml`. `_methods` is their table.
"""

from ._analysis import bootstrap, covariance, forecast, residuals, stderr
from ._constraints import constrain, unconstrain
from ._css import conditional_loglik, css
from ._estimation import Estimate, estimate
from ._ml import loglik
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
