"""Trains the network that restores the right view."""
