"""Fitted models against each other: the likelihood-ratio test, and a table."""
