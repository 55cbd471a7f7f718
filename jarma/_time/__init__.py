"""Times, calendars and the time axis of one series. NumPy only; it knows nothing of frames."""
