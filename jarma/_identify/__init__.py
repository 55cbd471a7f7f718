"""Choosing a model before the fit, and checking it afterwards. NumPy only."""

from jarma._identify.correlation import Correlogram, acf, pacf
from jarma._identify.diagnostics import Diagnostics, diagnose
from jarma._identify.differencing import (
    Differences,
    choose_d,
    choose_seasonal_d,
    differences,
    overdifferenced,
)
from jarma._identify.extended import ExtendedCorrelogram, eacf
from jarma._identify.unit_root import UnitRootTest, adf, kpss

__all__ = [
    "Correlogram",
    "Diagnostics",
    "Differences",
    "ExtendedCorrelogram",
    "UnitRootTest",
    "acf",
    "adf",
    "choose_d",
    "choose_seasonal_d",
    "diagnose",
    "differences",
    "eacf",
    "kpss",
    "overdifferenced",
    "pacf",
]
