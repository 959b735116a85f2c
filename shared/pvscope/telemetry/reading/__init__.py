"""Telemetry out of tables as loggers, portals and spreadsheets write them. See docs/formats.md."""

from pvscope.telemetry.reading.result import ColumnUse, Telemetry
from pvscope.telemetry.reading.steps import read_records, read_telemetry
from pvscope.telemetry.sniffing import is_telemetry, looks_like_telemetry

__all__ = ["ColumnUse", "Telemetry", "is_telemetry", "looks_like_telemetry", "read_records", "read_telemetry"]
