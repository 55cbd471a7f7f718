"""Pure functions of arrays for `jit`, `vmap` and `grad`, in the dtype they are given."""

from ._estimation import Estimate, estimate
from ._layout import Params
from ._objectives import conditional_loglik, css, loglik, uss
from ._simulation import simulate
from ._spec import Spec
from ._status import Status

__all__ = [
    "Estimate",
    "Params",
    "Spec",
    "Status",
    "conditional_loglik",
    "css",
    "estimate",
    "loglik",
    "simulate",
    "uss",
]
