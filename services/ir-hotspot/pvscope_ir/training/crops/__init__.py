"""Trains the crop classifier, which models/crops.md describes."""
