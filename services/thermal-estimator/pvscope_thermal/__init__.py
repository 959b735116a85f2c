"""Estimates module temperature from the weather, and monitors the measured temperature against it."""
