"""ARMA and ARIMA estimation with JAX."""
