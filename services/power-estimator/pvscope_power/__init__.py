"""Tells what a fault costs in power, from pictures and from telemetry."""
