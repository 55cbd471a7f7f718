"""Choosing a model before the fit, and checking it afterwards. NumPy only."""
