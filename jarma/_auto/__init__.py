"""Automatic forecasts and backtests."""
