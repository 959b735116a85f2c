"""Reads measured I-V curves and flash tables, and translates them to standard test conditions (STC)."""

from pvscope_power.measurements.reading import read_measurements
from pvscope_power.measurements.records import Conditions, Measurement, Readings

__all__ = ["Conditions", "Measurement", "Readings", "read_measurements"]
