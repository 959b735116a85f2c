"""Trains the two shipped models. Nothing else in the service imports torch."""
