"""Restores the right view from the left: our network, and the paper's two decoders."""
