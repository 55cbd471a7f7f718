"""Execution: NumPy batches in, NumPy out, through a few compiled programs from `jarma.core`."""
