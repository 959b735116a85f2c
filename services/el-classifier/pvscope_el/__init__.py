"""Finds modules and their cells in electroluminescence photos, and labels each cell."""
