"""The search for a model: over orders, and over subsets of lags."""
