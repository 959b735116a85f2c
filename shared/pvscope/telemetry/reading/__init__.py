"""Read telemetry from tables as loggers, portals and spreadsheets write them. See docs/formats.md."""

from pvscope.telemetry.reading.reader import Telemetry, read_records, read_telemetry

__all__ = ["Telemetry", "read_records", "read_telemetry"]
