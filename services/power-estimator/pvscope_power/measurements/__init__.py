"""Measured I-V curves and flash tables, read and brought to STC."""

from pvscope_power.measurements.reading import read_measurements
from pvscope_power.measurements.records import Conditions, Measurement, Readings

__all__ = ["Conditions", "Measurement", "Readings", "read_measurements"]
