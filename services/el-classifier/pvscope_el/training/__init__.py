"""Recipes that rebuild the shipped models. They need the `train` extra."""
