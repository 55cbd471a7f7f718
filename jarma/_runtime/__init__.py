"""Compiling, caches, threads, devices and executors. Nothing here knows of ARIMA models."""
