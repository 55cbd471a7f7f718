"""Presentation: text and HTML reports, and plots."""
