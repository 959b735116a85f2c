"""Keeps the results, derives findings from them, and writes the report."""
