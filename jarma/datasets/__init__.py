"""Five public-domain series to try things on, taken from the copies in statsmodels."""

from importlib.resources import files
from typing import Any

import numpy as np

from jarma._checks import importing

__all__ = ["co2", "gdp", "nile", "sunspots", "unemployment"]


def sunspots(*, dated: bool = False) -> Any:
    """Yearly mean sunspot numbers, 1700 to 2008: a cycle of about eleven years.

    Source: the US National Geophysical Data Center (NOAA). Public domain.

    Args:
        dated: Return a pandas Series on a date index, not a float64 array.

    Examples:
        >>> from jarma.datasets import sunspots
        >>> sunspots()[:3]
        array([ 5., 11., 16.])
    """
    return _load("sunspots", "YS", dated)


def nile(*, dated: bool = False) -> Any:
    """The yearly flow of the Nile at Aswan in 10⁸ m³, 1871 to 1970. Its level drops near 1898.

    Source: G. W. Cobb (1978), "The problem of the Nile: conditional solution to a changepoint
    problem", Biometrika 65, 243-251. Public domain.

    Args:
        dated: Return a pandas Series on a date index, not a float64 array.

    Examples:
        >>> from jarma.datasets import nile
        >>> nile().shape
        (100,)
    """
    return _load("nile", "YS", dated)


def co2(*, dated: bool = False) -> Any:
    """Monthly CO₂ in the air at Mauna Loa in ppmv, March 1958 to December 2001.

    It has a trend, a yearly cycle and gaps. Each value is the mean of the month's weekly
    readings, to three decimals; the five months without one are NaN.

    Source: C. D. Keeling and T. P. Whorf (2004), "Atmospheric CO2 concentrations derived from
    flask air samples at sites in the SIO network", in Trends: A Compendium of Data on Global
    Change, Carbon Dioxide Information Analysis Center, Oak Ridge. Public domain.

    Args:
        dated: Return a pandas Series on a date index, not a float64 array.

    Examples:
        >>> from jarma.datasets import co2
        >>> co2()[:4]
        array([316.1  , 317.2  , 317.433,     nan])
    """
    return _load("co2", "MS", dated)


def gdp(*, dated: bool = False) -> Any:
    """The real gross domestic product of the US in billions of 2005 dollars, 1959 Q1 to 2009 Q3.

    It is seasonally adjusted, at a yearly rate.

    Source: FRED, Federal Reserve Bank of St. Louis, as of December 2009. Public domain.

    Args:
        dated: Return a pandas Series on a date index, not a float64 array.
    """
    return _load("gdp", "QS", dated)


def unemployment(*, dated: bool = False) -> Any:
    """The seasonally adjusted unemployment rate of the US in percent, 1959 Q1 to 2009 Q3.

    Source: the US Bureau of Labor Statistics, as of December 2009. Public domain.

    Args:
        dated: Return a pandas Series on a date index, not a float64 array.
    """
    return _load("unemployment", "QS", dated)


def _load(name: str, frequency: str, dated: bool) -> Any:
    lines = files(__name__).joinpath(f"{name}.csv").read_text(encoding="ascii").splitlines()
    rows = [line.split(",") for line in lines[1:]]
    values = np.array([float(value or "nan") for _, value in rows])
    if not dated:
        return values
    with importing("pandas", "dated=True needs pandas"):
        import pandas as pd
    dates = pd.date_range(rows[0][0], periods=len(rows), freq=frequency, name="date")
    return pd.Series(values, index=dates, name=name)
