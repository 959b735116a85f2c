"""Receive files and telemetry, check and store them, and publish each as a capture."""
