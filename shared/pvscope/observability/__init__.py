"""Logs, metrics and traces. See docs/operating.md."""
