"""jarma's models inside other forecasting libraries.

`jarma.adapters.sktime` and `jarma.adapters.statsforecast` each need the extra of the same name.
Importing this package imports neither library.
"""
