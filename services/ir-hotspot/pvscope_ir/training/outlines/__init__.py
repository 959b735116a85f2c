"""Trains the outline model, a small U-Net, on simulated plants and a few real frames."""
