"""What the reporter keeps and shows of telemetry."""
