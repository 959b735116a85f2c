"""Finds modules and their cells in electroluminescence (EL) photos, and labels each cell."""
