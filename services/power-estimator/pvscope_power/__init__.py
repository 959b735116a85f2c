"""Estimates the power that faults cost, from EL photos, thermal classes and telemetry."""
