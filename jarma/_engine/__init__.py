"""ARIMA work in batches: it schedules the functions of `jarma.core` on blocks of NumPy arrays."""
