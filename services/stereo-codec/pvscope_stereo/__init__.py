"""Stores a stereo pair as a small, standard MPO file, and restores its right view from the left."""
