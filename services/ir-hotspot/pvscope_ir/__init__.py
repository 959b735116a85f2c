"""Finds the modules in thermal frames, and judges each against its neighbours."""
