"""Forecasts from a model: their distribution, calibration, labels and accuracy."""
